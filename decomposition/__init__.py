"""Two-stage stochastic programs with several objectives, from linopy models or SMPS files, solved on HiGHS."""

from decomposition.benders import Benders
from decomposition.checkpoint import Checkpoint
from decomposition.choice import make_solver
from decomposition.clock import Clock
from decomposition.extensive import Extensive
from decomposition.hedging import Hedging
from decomposition.layout import Layout
from decomposition.linopy_reader import from_linopy
from decomposition.problem import ProblemError, TwoStageProblem
from decomposition.replay import policy_of, replay
from decomposition.risk import cvar
from decomposition.smps import read_smps
from decomposition.solver import Answer, Plan, Progress, Solver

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
]
