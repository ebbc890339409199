"""Decomposition methods for two-stage stochastic and block-structured MILPs, from linopy models or SMPS files.

`solve` replaces `model.solve()` of linopy. For repeated solves with several objectives, `from_linopy` or `read_smps`
builds a `TwoStageProblem`, and `make_solver` gives a solver for it: the extensive form (deterministic equivalent),
Benders decomposition (the L-shaped method) or progressive hedging. Every solve returns an `Answer` with the incumbent,
a proven dual bound and the optimality gap.

The package logs to the logger `decomposition`, and prints nothing.
"""

import logging

from decomposition.clock import Clock
from decomposition.formats.layout import Layout
from decomposition.formats.linopy_reader import from_linopy
from decomposition.formats.smps import read_smps
from decomposition.methods.answers import Answer, Plan, Progress
from decomposition.methods.auto import make_solver
from decomposition.methods.benders import Benders
from decomposition.methods.checkpoint import Checkpoint
from decomposition.methods.extensive import Extensive
from decomposition.methods.hedging import Hedging
from decomposition.methods.solver import Solver
from decomposition.one_line import solve
from decomposition.problem.risk import cvar
from decomposition.problem.two_stage import ProblemError, TwoStageProblem
from decomposition.recourse.replay import policy_of, replay

__all__ = [
    "Answer",
    "Benders",
    "Checkpoint",
    "Clock",
    "Extensive",
    "Hedging",
    "Layout",
    "Plan",
    "ProblemError",
    "Progress",
    "Solver",
    "TwoStageProblem",
    "cvar",
    "from_linopy",
    "make_solver",
    "policy_of",
    "read_smps",
    "replay",
    "solve",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())
