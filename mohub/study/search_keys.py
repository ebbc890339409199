"""The sections that steer the search."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from mohub import limits
from mohub.schema import Count, Duration, Name, NonNegative, Problems, Quantity, Section, key


class Risk(Section):
    """Defines the objective `cvar`: the mean of the worst outcomes. Ties are broken by the expected value."""

    of: Name = key("cost", "Which objective.")
    level: Annotated[Any, Quantity(0, 1, below_high=True)] = key(0.95, "0.95 takes the worst 5%.")


class FrontKeys(Section):
    """How the trade-off between several objectives is traced."""

    points: Annotated[Any, Quantity(2, limits.FRONT_POINTS, whole=True)] = key(
        11, "How many; for a grid, along each objective after the first."
    )
    method: Name = key(
        "augmented_epsilon",
        "`augmented_epsilon`, `epsilon`, `weighted_sum`, `adaptive`, `nsga2`, `nsga3` or `tlbo_crow`.",
    )
    quality: NonNegative = key(0.0, "`adaptive` stops once the proven band is this narrow, as a share of the ranges.")
    resolution: NonNegative = key(None, "Find every point of objectives that move in whole multiples of this.")
    generations: Annotated[Any, Quantity(1, whole=True)] = key(20, "For the evolutionary methods.")
    population: Annotated[Any, Quantity(4, 10_000, whole=True)] = key(24, "For the evolutionary methods.")
    seed: Count = key(0, "For the evolutionary methods.")


class CompromiseKeys(Section):
    """Which plan is chosen."""

    method: Literal["fuzzy_entropy", "max_min", "weights", "topsis", "knee"] = key("fuzzy_entropy", "The rule.")
    weights_from: Literal["payoff", "front"] = key("payoff", "What entropy weights are taken from.")
    weights: dict[Name, NonNegative] = key({}, "Objective → weight, for `weights` and `topsis`.")

    def problems(self) -> Problems:
        if (self.method == "weights" or self.weights) and not any(self.weights.values()):
            yield "weights", "needs a positive weight for at least one objective."
        if self.weights and self.method not in ("weights", "topsis"):
            yield "weights", "is used only by the methods 'weights' and 'topsis'. Set 'method' to one of them."


class SolverKeys(Section):
    """How each optimisation is solved."""

    method: Literal["auto", "extensive", "benders", "hedging"] = key("auto", "`auto` picks by size.")
    gap: Annotated[Any, Quantity(0, 1)] = key(0.002, "The relative gap to prove.")
    absolute_gap: NonNegative = key(1e-6, "Either gap suffices.")
    time_limit: Duration = key(0.5, "For all solves together.")
    workers: Annotated[Any, Quantity(1, 4096, whole=True)] = key(None, "Local processes; by default as many as pay.")
    scheduler: Annotated[Any, "address"] = key(None, "The address of a Dask scheduler; from Python, also a `Client`.")
    name: Name = key("highs", "For the extensive form, any installed solver that linopy knows.")

    def problems(self) -> Problems:
        if self.name != "highs" and self.method in ("benders", "hedging"):
            yield "name", f"can differ from 'highs' only for the extensive form, not for '{self.method}'."
        if not (self.scheduler is None or isinstance(self.scheduler, str) or hasattr(self.scheduler, "submit")):
            yield "scheduler", "must be an address such as tcp://127.0.0.1:8786."


class Periods(Section):
    """Cut the horizon into stretches that share only sizes, levels at their boundaries, peaks and sums."""

    length: Duration = key(24.0, "Of each period. Steps left over at the end are left out, with a warning.")
    count: Annotated[Any, Quantity(1, whole=True)] = key(None, "Keep this many representative periods; by default all.")
    method: Literal["kmeans", "kmedoids"] = key("kmedoids", "How they are chosen. Either keeps real periods.")
    keep_highest: tuple[Name, ...] = key((), "Series whose peak period is kept.")
    keep_lowest: tuple[Name, ...] = key((), "Series whose lowest period is kept.")


class Rolling(Section):
    """Operate the horizon window by window."""

    window: Duration = key(24.0, "How much of each solve is carried out.")
    look_ahead: Duration = key(24.0, "How much further it sees.")

    def problems(self) -> Problems:
        if self.window == 0:
            yield "window", "must be longer than zero."
