"""`optimize(n)` in the place of `n.optimize()`."""

from __future__ import annotations

import math
from typing import Any

from decomposition import Answer, Clock, Workers, check_options, solve_split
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

    PyPSA builds its own model. Afterwards the optimal capacities, the dispatch, the marginal prices and
    `network.objective` are filled in as usual.

    Args:
        network: The PyPSA network. Its scenarios, if it has any, are the subproblems.
        blocks: Split the snapshots into this many consecutive subproblems; about one a week is a good choice. The
            optimum stays that of the entire horizon. By default they are not split.
        method: `interior` (a block-structured interior-point method, for linear models), `benders` (Benders
            decomposition), `hedging` (progressive hedging), `extensive` (the undecomposed model on HiGHS), or `auto`,
            which chooses by the model's size and structure.
        gap: The relative optimality gap to prove, as a fraction from 0 to below 1.
        workers: How many local cores to use; by default all.
        time_limit: Seconds for the solve, without building the model. The network then gets the incumbent, if there is
            one. By default there is no limit.
        **options: Arguments of `network.optimize`, such as `snapshots`, `extra_functionality` and `assign_all_duals`.
            `multi_investment_periods` is true by default if the network has investment periods. `solver_name` and
            `solver_options` have no effect.

    Returns:
        The status, the objective value, the dual bound and the gap. Without a feasible solution, as when the status is
            `infeasible`, the network's results are left as they were.

    Raises:
        ProblemError: If the model is quadratic or has SOS constraints, or an argument is wrong.
    """
    check_options(method, gap, workers, time_limit)
    options = checked_options(network, options)
    model = build(network, blocks, options)
    with Workers.using(workers):
        answer = solve_split(model, method, gap, Clock(math.inf if time_limit is None else time_limit))
    if answer.plan is not None:
        assign(network, options)
    return answer
