"""`optimize(n)` in the place of `n.optimize()`."""

from __future__ import annotations

import math
from typing import Any

from decomposition import Answer, Clock
from decomposition.block_solver import check_options
from decomposition.one_line import solve_split
from mohub.pypsa.building import assign, build, checked_options


def optimize(
    network: Any,
    blocks: int | None = None,
    method: str = "auto",
    gap: float = 1e-4,
    *,
    workers: int | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> Answer:
    """Optimise a PyPSA network by decomposition, and leave it as `network.optimize()` would.

    Args:
        network: The network. Its scenarios, if it has any, are the subproblems.
        blocks: Cut the snapshots into so many consecutive subproblems. The optimum stays that of the whole horizon.
        method: As for `decomposition.solve`.
        gap: The relative gap to prove.
        workers: How many local cores to use; by default all.
        time_limit: Seconds for the solve, after which the network gets the best plan so far, if there is one.
        **options: Arguments of `network.optimize`, such as `snapshots`, `extra_functionality` and `assign_all_duals`.
            `multi_investment_periods` is true by default if the network has investment periods.

    Returns:
        The answer. Without a plan, as when its `status` is `infeasible`, the network's results are left as they were.

    Raises:
        ProblemError: If the model is quadratic or has SOS constraints, or an argument is wrong.
    """
    check_options(method, gap, workers, time_limit)
    options = checked_options(network, options)
    model = build(network, blocks, options)
    answer = solve_split(model, method, gap, workers, Clock(math.inf if time_limit is None else time_limit))
    if answer.plan is not None:
        assign(network, options)
    return answer
