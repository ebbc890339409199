"""Stochastic and block-structured MILPs with several objectives, from linopy models or SMPS files."""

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
