"""Integer L-shaped cuts (Laporte and Louveaux, 1993), for a recourse that depends on binaries alone."""

from __future__ import annotations

import numpy as np

from decomposition.benders.master import Master
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Pass


def takes_integer_cuts(problem: TwoStageProblem) -> bool:
    """Whether a recourse that is not convex depends only on binary first-stage columns."""
    linking = problem.linking
    low, high = problem.first_bounds
    binary = problem.integer[linking].all() and (low[linking] >= 0).all() and (high[linking] <= 1).all()
    return bool(binary and (problem.integer_recourse or len(problem.exclusive)))


def add_integer_cuts(master: Master, done: Pass) -> None:
    """Add cuts that equal the pass's bound at its own binaries, and fall to the group's floor if any one flips."""
    problem = master.problem
    if not takes_integer_cuts(problem):
        return
    flips = np.zeros(problem.first_count)
    flips[problem.linking] = 1 - 2 * np.round(done.first[problem.linking])
    if any(reply.status == "infeasible" for reply in done.replies):
        master.add_cut(0, 0 * done.weights, 1.0, -flips, done.first)
    elif (floors := master.floors(done.weights)) is not None:
        bounds = np.array([reply.bound for reply in done.replies])
        gradients = -np.outer((bounds - floors).clip(0), flips)
        master.add_cuts(np.arange(len(bounds)), done.weights, bounds, gradients, done.first)
