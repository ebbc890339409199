"""The sections that steer the optimisation: risk, the Pareto front, the solver, periods and the rolling horizon."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from decomposition import METHODS
from mohub import limits
from mohub.errors import quoted, suggestion
from mohub.schema import Count, Duration, Fraction, Name, NonNegative, Problems, Quantity, Section, key
from mohub.schema.times import Length


class Risk(Section):
    """Defines the objective `cvar`, the conditional value at risk (CVaR): the mean of the worst outcomes.

    Ties are broken by the expected value.
    """

    of: Name = key("cost", "The objective whose conditional value at risk is taken.")
    level: Annotated[Any, Quantity(0, 1, below_high=True)] = key(
        0.95, "The confidence level α of the CVaR, as a fraction: 0.95 takes the mean of the worst 5% of outcomes."
    )


class FrontKeys(Section):
    """How the Pareto front, the trade-off between several objectives, is traced."""

    points: Annotated[Any, Quantity(2, limits.FRONT_POINTS, whole=True)] = key(
        11, "The number of points on the Pareto front; for a grid, the number along each objective after the first."
    )
    method: Name = key(
        "augmented_epsilon",
        "The multi-objective method: `augmented_epsilon` (augmented epsilon-constraint, AUGMECON), `epsilon`, "
        "`weighted_sum`, `adaptive`, or the evolutionary `nsga2`, `nsga3` and `tlbo_crow`.",
    )
    quality: NonNegative = key(
        0.0,
        "The method `adaptive` stops once the band that is proven to hold the Pareto front is this narrow, as a "
        "fraction of the objectives' ranges.",
    )
    resolution: NonNegative = key(
        None,
        "For objectives that take only integer multiples of this value, in their own unit: find every point of the "
        "Pareto front.",
    )
    generations: Annotated[Any, Quantity(1, whole=True)] = key(
        20, "The number of generations of the evolutionary methods."
    )
    population: Annotated[Any, Quantity(4, 10_000, whole=True)] = key(
        24, "The population size of the evolutionary methods."
    )
    seed: Count = key(0, "The random seed of the evolutionary methods.")


class CompromiseKeys(Section):
    """How the compromise solution is chosen from the Pareto front (multi-criteria decision making)."""

    method: Literal["fuzzy_entropy", "max_min", "weights", "topsis", "knee"] = key(
        "fuzzy_entropy",
        "The compromise rule: fuzzy memberships with entropy weights, fuzzy max-min, your own `weights`, TOPSIS, or "
        "the knee point.",
    )
    weights_from: Literal["payoff", "front"] = key(
        "payoff",
        "Whether the entropy weights are computed from the payoff table or from the points of the Pareto front.",
    )
    weights: dict[Name, NonNegative] = key(
        {}, "The decision maker's preferences, for the methods `weights` and `topsis`: objective → its weight."
    )

    def problems(self) -> Problems:
        if (self.method == "weights" or self.weights) and not any(self.weights.values()):
            yield "weights", "needs a positive weight for at least one objective."
        if self.weights and self.method not in ("weights", "topsis"):
            yield "weights", "is used only by the methods 'weights' and 'topsis'. Set 'method' to one of them."


class SolverKeys(Section):
    """How each mixed-integer linear program (MILP) is solved."""

    method: Name = key(
        "auto",
        "The solution method: `extensive` (the deterministic equivalent), `benders` (Benders decomposition), `hedging` "
        "(progressive hedging) or, for a linear study, `interior` (interior point). `auto` picks one by the "
        "problem's size.",
    )
    gap: Fraction = key(0.002, "The relative optimality gap (MIP gap) to prove, as a fraction: 0.002 is 0.2%.")
    absolute_gap: NonNegative = key(
        1e-6, "The absolute optimality gap, in the objective's unit. A solve ends when it has proven either gap."
    )
    time_limit: Duration = key(
        0.5, "The wall-clock time limit for all solves of a run together. Reading, building and auditing do not count."
    )
    workers: Annotated[Any, Quantity(1, 4096, whole=True)] = key(
        None, "The number of parallel workers on this machine; by default one for each core."
    )
    scheduler: Annotated[Any, "address"] = key(
        None, "The address of a Dask scheduler, to solve subproblems on a cluster; from Python, also a `Client`."
    )
    name: Name = key(
        "highs",
        "The MILP solver for the extensive form: `highs`, or any installed one that linopy knows, such as `gurobi`.",
    )

    def problems(self) -> Problems:
        if self.method not in METHODS:
            yield "method", f"cannot be {quoted(self.method)}. {suggestion(self.method, METHODS)}"
        if self.name != "highs" and self.method not in ("auto", "extensive"):
            yield "name", f"can differ from 'highs' only for the extensive form, not for '{self.method}'."
        if not (self.scheduler is None or isinstance(self.scheduler, str) or hasattr(self.scheduler, "submit")):
            yield "scheduler", "must be an address such as tcp://127.0.0.1:8786."


class Periods(Section):
    """Time series aggregation into periods, such as days or weeks, of which representative (typical) ones may be kept.

    Periods share only the sizes, the states of charge at their boundaries, and peaks and sums.
    """

    length: Duration = key(
        24.0,
        "The length of each period, such as `1d` or `1w`. Steps left over at the end are left out, with a warning.",
    )
    count: Annotated[Any, Quantity(1, whole=True)] = key(
        None, "The number of representative periods (typical days or weeks) to keep; by default all periods are kept."
    )
    method: Literal["kmeans", "kmedoids"] = key(
        "kmedoids",
        "The clustering method that chooses the representative periods, k-means or k-medoids. Either keeps real "
        "periods.",
    )
    keep_highest: tuple[Name, ...] = key(
        (), "Extreme periods: the series for each of which the period with its peak is kept."
    )
    keep_lowest: tuple[Name, ...] = key(
        (), "Extreme periods: the series for each of which the period with its lowest value is kept."
    )


class Rolling(Section):
    """A rolling (receding) horizon: each window is solved with a look-ahead, and then carried out."""

    window: Length = key(24.0, "The control horizon: how much of each solve is carried out before the next begins.")
    look_ahead: Duration = key(24.0, "The look-ahead: how far each solve sees beyond the part that is carried out.")
