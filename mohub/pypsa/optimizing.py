"""`optimize(n)` in the place of `n.optimize()`: PyPSA builds the model, and reads its solution into the network."""

from __future__ import annotations

import inspect
import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from decomposition import Answer, Clock, LinopyModel, ProblemError, Split, Workers, check_options, solve_split
from mohub.errors import suggestion
from mohub.pareto.band import Array

_log = logging.getLogger(__name__)
_FOR_THE_SOLVER = ("solver_name", "solver_options", "log_to_console", "compute_infeasibilities", "io_api")
_PROBE = "mohub emissions"


class _Built(Exception):
    """Ends `network.optimize` between building the model and solving it."""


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


def checked_options(network: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for `network.optimize` that shape the model."""
    if not hasattr(getattr(network, "optimize", None), "create_model"):
        raise ProblemError(f"This takes a PyPSA network, not a {type(network).__name__}.")
    known = [*(name for name in inspect.signature(network.optimize).parameters if name != "kwargs"), *_FOR_THE_SOLVER]
    for name in options:
        if name not in known:
            raise ProblemError(f"There is no argument '{name}'. {suggestion(name, [*known, 'blocks', 'time_limit'])}")
    if options.get("solver_options") or options.get("solver_name") not in (None, "highs"):
        _log.warning("solver_name and solver_options have no effect here. Use method, gap, workers and time_limit.")
    kept = {name: value for name, value in options.items() if name not in _FOR_THE_SOLVER}
    if "multi_investment_periods" not in kept and network.has_investment_periods:
        _log.warning("The network has investment periods, so multi_investment_periods is taken to be True.")
        kept["multi_investment_periods"] = True
    return kept


def build(network: Any, blocks: int | None, options: Mapping[str, Any], with_emissions: bool = False) -> LinopyModel:
    """The model, split by scenario and into blocks of snapshots. It is `network.model` too.

    PyPSA's own `optimize` builds it, so that its checks, defaults and `extra_functionality` are those of its version.
    """
    further = {}

    def finish(network: Any, snapshots: Any) -> None:
        if with_emissions:
            further["emissions"] = _take_emissions(network)
        if options.get("extra_functionality"):
            options["extra_functionality"](network, snapshots)
        raise _Built

    if with_emissions:
        network.add("GlobalConstraint", _PROBE, type="primary_energy", carrier_attribute="co2_emissions", sense="<=")
    try:
        with suppress(_Built):
            network.optimize(**{**options, "extra_functionality": finish})
    finally:
        _remove_probe(network)
    splits = [Split("scenario", probabilities=network.scenario_weightings["weight"])] if network.has_scenarios else []
    return LinopyModel(network.model, splits + ([] if blocks is None else [Split("snapshot", blocks)]), further)


def _remove_probe(network: Any) -> None:
    table = network.c.global_constraints.static
    table.drop(table.index[table.index.get_level_values(-1) == _PROBE], inplace=True)


def _take_emissions(network: Any) -> tuple[Array, Array, float]:
    """The expected emissions as PyPSA counts them, from a limit of zero on them, which is then taken out again."""
    model = network.model
    name = f"GlobalConstraint-{_PROBE}"
    _remove_probe(network)
    if name not in model.constraints:
        raise ProblemError("Nothing emits: no generator, store or storage unit has a carrier with co2_emissions.")
    limit = model.constraints[name]
    weights = network.scenario_weightings["weight"].to_xarray() if network.has_scenarios else 1
    labels = limit.vars
    factors = (limit.coeffs * weights).transpose(*limit.vars.dims)
    used = (labels.values >= 0) & ~np.isnan(factors.values)
    constant = -float((limit.rhs * weights).sum())
    model.remove_constraints(name)
    return labels.values[used], factors.values[used], constant


def assign(network: Any, options: Mapping[str, Any]) -> None:
    """From the solved model into the network's tables."""
    network.optimize.assign_solution()
    network.optimize.assign_duals(options.get("assign_all_duals", False))
    network.optimize.post_processing()
