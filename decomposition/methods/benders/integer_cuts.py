"""Integer L-shaped cuts (Laporte and Louveaux, 1993), for a recourse that depends on binaries alone."""

from __future__ import annotations

import numpy as np

from decomposition.methods.benders.master import Master
from decomposition.recourse.evaluation import Pass


def add_integer_cuts(master: Master, done: Pass) -> None:
    """Add cuts that equal the pass's bound at its own binaries, and fall to the group's floor if any one flips."""
    problem = master.problem
    linking, (low, high) = problem.linking, problem.first_bounds
    binary = problem.integer[linking].all() and (low[linking] >= 0).all() and (high[linking] <= 1).all()
    if not binary or not (problem.integer_recourse or len(problem.exclusive)):
        return
    flips = np.zeros(problem.first_count)
    flips[linking] = 1 - 2 * np.round(done.first[linking])
    if any(reply.status == "infeasible" for reply in done.replies):
        master.add_cut(0, 0 * done.weights, 1.0, -flips, done.first)
    elif (floors := master.floors(done.weights)) is not None:
        for group, (reply, floor) in enumerate(zip(done.replies, floors)):
            master.add_cut(group, done.weights, reply.bound, -max(reply.bound - floor, 0) * flips, done.first)
