"""Integer L-shaped cuts (Laporte and Louveaux, 1993), for a recourse that depends on binaries alone."""

from __future__ import annotations

import numpy as np

from decomposition.methods.benders.master import Master
from decomposition.problem.two_stage import TwoStageProblem
from decomposition.recourse.evaluation import Pass


def takes_integer_cuts(problem: TwoStageProblem) -> bool:
    linking, (low, high) = problem.linking, problem.first_bounds
    binary = problem.integer[linking].all() and (low[linking] >= 0).all() and (high[linking] <= 1).all()
    return bool(binary and (problem.integer_recourse or len(problem.exclusive)))


def add_integer_cuts(master: Master, done: Pass) -> None:
    """Add cuts that equal the pass's bound at its own binaries, and fall to the group's floor if any one flips."""
    problem, linking = master.problem, master.problem.linking
    if not takes_integer_cuts(problem):
        return
    flips = np.zeros(problem.first_count)
    flips[linking] = 1 - 2 * np.round(done.first[linking])
    if any(reply.status == "infeasible" for reply in done.replies):
        master.add_cut(0, 0 * done.weights, 1.0, -flips, done.first)
    elif (floors := master.floors(done.weights)) is not None:
        for group, (reply, floor) in enumerate(zip(done.replies, floors)):
            master.add_cut(group, done.weights, reply.bound, -max(reply.bound - floor, 0) * flips, done.first)
