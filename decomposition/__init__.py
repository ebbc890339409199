"""Decomposition methods for two-stage stochastic and block-structured MILPs, from linopy models or SMPS files.

`solve` replaces `model.solve()` of linopy. For repeated solves with several objectives, `from_linopy` or `read_smps`
builds a `TwoStageProblem`, and `make_solver` gives a solver for it: the extensive form (deterministic equivalent),
Benders decomposition (the L-shaped method), progressive hedging or an interior-point method. Every solve returns an
`Answer` with the incumbent, a proven dual bound and the optimality gap.

The package logs to the logger `decomposition`, and prints nothing.
"""

import logging

from decomposition.benders.guide import Guide
from decomposition.block_solver import BlockSolver, check_options
from decomposition.clock import Clock, OutOfTime
from decomposition.formats.export import write_program
from decomposition.formats.layout import Layout, Readout
from decomposition.formats.linopy_model import LinopyModel
from decomposition.formats.linopy_reader import Split
from decomposition.formats.linopy_stages import from_linopy
from decomposition.formats.smps.reading import Smps, read_smps
from decomposition.methods import METHODS, Benders, Extensive, Hedging, make_solver, register_method
from decomposition.nonlinear.method import RoundsRecord, outer_approximation
from decomposition.one_line import solve, solve_split
from decomposition.out_of_sample import Operation, Policy, operate, policy_of, replay
from decomposition.problem.arrays import Varying, VaryingMatrix
from decomposition.problem.curves import Angle, Cone, Curve, Disc, SignedSquare
from decomposition.problem.goal import relative_gap
from decomposition.problem.joining import as_one_scenario, joined_problems, on_columns, stack, with_rows
from decomposition.problem.spilling import release_pages, spillable
from decomposition.problem.two_stage import ProblemError, TwoStageProblem, cvar, entry_count
from decomposition.sample_average import estimate, interval
from decomposition.shadow_prices import marginal_values
from decomposition.solver.answers import Answer, Plan, Progress
from decomposition.solver.checkpoint import Checkpoint, OtherProblemError, discard, stored_plans
from decomposition.solver.method import Incumbent, Method, Task
from decomposition.solver.solver import Solver
from decomposition.workers.workers import Workers

# The whole interface to other packages. The API reference lists the part of it that users can rely on.
__all__ = [
    "METHODS", "Angle", "Answer", "Benders", "BlockSolver", "Checkpoint", "Clock", "Cone", "Curve",
    "Disc", "Extensive", "Guide", "Hedging", "Incumbent", "Layout", "LinopyModel", "Method", "Operation",
    "OtherProblemError", "OutOfTime", "Plan", "Policy", "ProblemError", "Progress", "Readout", "RoundsRecord",
    "SignedSquare", "Smps", "Solver", "Split", "Task", "TwoStageProblem", "Varying", "VaryingMatrix", "Workers",
    "as_one_scenario", "check_options", "cvar", "discard", "entry_count", "estimate", "from_linopy", "interval",
    "joined_problems", "make_solver", "marginal_values", "on_columns", "operate", "outer_approximation", "policy_of",
    "read_smps", "register_method", "relative_gap", "release_pages", "replay", "solve", "solve_split", "spillable",
    "stack", "stored_plans", "with_rows", "write_program",
]  # fmt: skip

logging.getLogger(__name__).addHandler(logging.NullHandler())
