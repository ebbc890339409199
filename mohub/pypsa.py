"""PyPSA networks by decomposition: `optimize(n)` in the place of `n.optimize()`, and Pareto fronts of cost and CO2."""

from __future__ import annotations

import inspect
import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import linopy
import numpy as np
import pandas as pd

from decomposition import (
    Answer,
    BlockSolver,
    Clock,
    LinopyModel,
    Plan,
    ProblemError,
    Split,
    Workers,
    check_options,
    solve_split,
)
from mohub.errors import suggestion
from mohub.limits import FRONT_POINTS
from mohub.pareto import Front, Point, Search
from mohub.pareto.band import Array
from mohub.pareto.search import HOLD
from mohub.pareto.tracing import traced
from mohub.study.search_keys import FrontKeys

__all__ = ["NetworkFront", "optimize", "pareto_front"]

_log = logging.getLogger(__name__)

# The arguments of `network.optimize` that do not shape the model.
_FOR_THE_SOLVER = ("solver_name", "solver_options", "log_to_console", "compute_infeasibilities")
# Ignoring these changes nothing that the caller has asked for, so it needs no warning.
_HARMLESS = ("log_to_console", "output_flag", "compute_infeasibilities", "io_api", "progress")
_PROBE = "mohub emissions"
# Emissions near zero are proven to this share of those of the cheapest plan, where a relative gap has no meaning.
_NEAR_ZERO = 1e-7
# The share of the gap that breaking a tie may cost.
_TIE_SHARE = 0.1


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
            `multi_investment_periods` is true by default if the network has investment periods. `solver_name`,
            `solver_options` and keywords for the solver, such as `output_flag`, have no effect.

    Returns:
        The status, the objective value, the dual bound and the gap. Without a feasible solution, as when the status is
            `infeasible`, the network's results are left as they were.

    Raises:
        ProblemError: If the model is quadratic or has SOS constraints, or an argument is wrong.
    """
    check_options(method, gap, workers, time_limit)
    options = _checked_options(network, options)
    model = _build(network, blocks, method, options)
    with Workers.using(workers):
        answer = solve_split(model, method, gap, Clock(math.inf if time_limit is None else time_limit))
    if answer.plan is not None:
        _assign(network, options)
    return answer


def _checked_options(network: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments for `network.optimize` that shape the model."""
    if not hasattr(getattr(network, "optimize", None), "create_model"):
        raise ProblemError(f"This takes a PyPSA network, not a {type(network).__name__}.")
    known = [name for name in inspect.signature(network.optimize).parameters if name != "kwargs"]
    is_highs = options.get("solver_name") in (None, "highs")
    for name in options:
        # Another solver's keywords cannot be told from misspelt ones.
        if is_highs and name not in (*known, *_FOR_THE_SOLVER) and not _is_solver_keyword(name):
            raise ProblemError(f"There is no argument '{name}'. {suggestion(name, [*known, 'blocks', 'time_limit'])}")
    kept = {name: value for name, value in options.items() if name in known and name not in _FOR_THE_SOLVER}
    others = {name: value for name, value in options.items() if name not in (*kept, *_HARMLESS)}
    ignored = [name for name, value in others.items() if value not in (None, {}, "highs")]
    if ignored:
        _log.warning("These have no effect here: %s. Use method, gap, workers and time_limit.", ", ".join(ignored))
    if "multi_investment_periods" not in kept and network.has_investment_periods:
        _log.warning("The network has investment periods, so multi_investment_periods is taken to be True.")
        kept["multi_investment_periods"] = True
    return kept


def _is_solver_keyword(name: str) -> bool:
    """Whether `network.optimize` would hand a keyword on to linopy's `solve`, or to HiGHS as one of its options."""
    highs = highspy.Highs()
    highs.silent()
    is_option = highs.getOptionType(name)[0] == highspy.HighsStatus.kOk
    return is_option or name in inspect.signature(linopy.Model.solve).parameters


def _build(
    network: Any, blocks: int | None, method: str, options: Mapping[str, Any], with_emissions: bool = False
) -> LinopyModel:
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
    return LinopyModel(network.model, splits + ([] if blocks is None else [Split("snapshot", blocks)]), further, method)


def _remove_probe(network: Any) -> None:
    constraints = network.c.global_constraints
    is_probe = constraints.static.index.get_level_values(-1) == _PROBE
    if is_probe.any():
        constraints.static = constraints.static.drop(constraints.static.index[is_probe])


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


def _assign(network: Any, options: Mapping[str, Any]) -> None:
    """From the solved model into the network's tables."""
    _forget_prices(network, options.get("snapshots"))
    network.optimize.assign_solution()
    network.optimize.assign_duals(options.get("assign_all_duals", False))
    network.optimize.post_processing()


def _forget_prices(network: Any, snapshots: Any) -> None:
    """Remove the dual values of earlier solves in these snapshots, or in all, as the new solution may bring none."""
    for component in network.components.values():
        for name, table in list(component.dynamic.items()):
            if (name == "marginal_price" or name.startswith("mu_")) and not table.empty:
                left = table.copy()
                left.loc[table.index if snapshots is None else snapshots] = np.nan
                component.dynamic[name] = left.dropna(axis="columns", how="all")
    constraints = network.c.global_constraints
    constraints.static["mu"] = float(constraints.defaults.loc["mu", "default"])


class _InteriorSearch(Search):
    """Breaks the ties at the front's ends within a share of the gap.

    Holding one objective at its very optimum would leave the interior-point method no interior.
    """

    def improved(self, label: str, plan: Plan, held: Sequence[str], following: Sequence[str]) -> Plan:
        cost = plan.values["cost"]
        emissions = plan.values["emissions"]
        room = _TIE_SHARE * self.gap
        if list(following) == ["emissions"] and cost and emissions:
            weights = {"cost": 1.0, "emissions": max(room, HOLD) * abs(cost / emissions)}
            return self.ask(f"{label}, then emissions", weights).plan or plan
        if list(following) == ["cost"]:
            limits = {"emissions": emissions + max(room * abs(emissions), 1e-9)}
            return self.ask(f"{label}, then cost", {"cost": 1.0}, limits).plan or plan
        return super().improved(label, plan, held, following)


@dataclass(frozen=True)
class NetworkFront:
    """The Pareto front of a PyPSA network's cost and CO2 emissions, as `pareto_front` returns it.

    Attributes:
        table: A row for each point, by rising `cost`, with its expected `emissions` and its proven optimality `gap`.
            The last point's gap is on its emissions.
        front: The same points with their solutions, the `status` of their solves, and the proven `band`.
    """

    table: pd.DataFrame
    front: Front
    _network: Any = field(repr=False)
    _model: LinopyModel = field(repr=False)
    _solver: BlockSolver = field(repr=False)
    _options: Mapping[str, Any] = field(repr=False)
    _gap: float = field(repr=False)
    _cheapest: Plan | None = field(repr=False)

    def write(self, point: int, network: Any = None) -> None:
        """Fill in the network's results as if it had been optimised under a CO2 limit at one point's emissions.

        The marginal prices include the shadow price of that limit, but the limit itself is not added to the network.

        Args:
            point: A row of `table`, from 0. Negative numbers count from the end.
            network: An unchanged copy of the network to write into. By default it is the network that the front was
                traced for.

        Raises:
            ProblemError: If there is no such point, or the network's model differs from that of the front.
        """
        if not -len(self.table) <= point < len(self.table):
            raise ProblemError(f"There is no point {point}; the front has those from 0 to {len(self.table) - 1}.")
        network = self._network if network is None else network
        model = self._model
        chosen = self.front.points[point]
        if network is not self._network or getattr(network, "model", None) is not model.model:
            model = _build(network, None, "extensive", self._options, with_emissions=True)
            if not model.problem.equals(self._model.problem):
                raise ProblemError("The network is not the one that this front was found for, or has changed since.")
        if self._cheapest and chosen is self.front.points[0]:
            # The limit does not bind there, so the prices are those without it.
            solution = self._solver.point(chosen.plan)
            duals = self._solver.priced(self._cheapest, self._gap, Clock())[1]
        else:
            solution, duals = self._solver.priced(chosen.plan, self._gap, Clock())
        if duals is None:
            _log.warning("The point is written without dual values, as none were found.")
        model.write(chosen.status, solution, duals)
        _assign(network, self._options)


def pareto_front(
    network: Any,
    points: int = 11,
    blocks: int | None = None,
    method: str = "auto",
    gap: float = 1e-4,
    *,
    workers: int | None = None,
    time_limit: float | None = None,
    **options: Any,
) -> NetworkFront:
    """Trace the Pareto front of a network's cost and CO2 emissions, by the augmented epsilon-constraint method.

    The cost is the network's objective. Emissions come from the carriers' `co2_emissions`, are counted as by a
    `primary_energy` global constraint, and are weighted by the scenarios' probabilities. The network's results stay as
    they are until a point is written into it.

    Args:
        network: The PyPSA network. Its own global constraints hold at every point.
        points: How many points, from 2 to 1,000, evenly spaced in emissions from the cheapest solution to the cleanest.
            Those that come out the same are listed once.
        blocks: Split the snapshots into this many consecutive subproblems. By default they are not split.
        method: How each point is solved: `auto`, `interior`, `benders`, `hedging` or `extensive`, as for `optimize`.
        gap: The relative optimality gap to prove on each point's cost.
        workers: How many local cores to use; by default all.
        time_limit: Seconds for all solves together, after which the front has the points found so far. By default there
            is no limit.
        **options: Arguments of `network.optimize` that shape the model, as for `optimize`.

    Returns:
        The table of points, any of which can be written into the network.

    Raises:
        ProblemError: If nothing emits, the model is not linear, or an argument is wrong.
        InfeasibleError: If the network is infeasible or unbounded.
        NoPlanError: If no feasible solution was found in time.
    """
    check_options(method, gap, workers, time_limit)
    if not isinstance(points, int | np.integer) or not 2 <= points <= FRONT_POINTS:
        raise ProblemError(f"points must be an integer from 2 to {FRONT_POINTS:,}, not {points!r}.")
    options = _checked_options(network, options)
    model = _build(network, blocks, method, options, with_emissions=True)
    clock = Clock(math.inf if time_limit is None else time_limit)
    problem = replace(model.problem, objectives=("cost", "emissions"))
    with Workers.using(workers), BlockSolver(problem, method) as block_solver, clock.catching_interrupts():
        cheapest = block_solver.solver.solve(gap=gap, time_limit=clock).plan
        kind = _InteriorSearch if block_solver.solver.method == "interior" else Search
        search = kind(block_solver.solver, ["cost", "emissions"], gap=gap, clock=clock)
        if cheapest is not None:
            sizes = np.abs(list(cheapest.values.values()))
            search.absolute_gap = max(min(_NEAR_ZERO * sizes[1], gap * sizes[0]), search.absolute_gap)
        front = traced(search, FrontKeys(points=int(points)))

    def gap_of(point: Point) -> float:
        is_cleanest = point is front.payoff.rows.get("emissions")
        is_rounding = is_cleanest and point.values["emissions"] - point.bound <= search.absolute_gap
        return 0.0 if is_rounding and point.gap > gap else point.gap

    rows = [(model.sign * each.values["cost"], each.values["emissions"], gap_of(each)) for each in front.points]
    table = pd.DataFrame(rows, columns=["cost", "emissions", "gap"]).rename_axis("point")
    return NetworkFront(table, front, network, model, block_solver, options, gap, cheapest)
