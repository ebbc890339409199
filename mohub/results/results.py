"""What a run found."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from decomposition import release_pages
from mohub.errors import StudyError
from mohub.pareto import Band, abatement, choose
from mohub.pareto.front_tables import marginal_abatement_costs
from mohub.results.dataset import column_for
from mohub.results.folder import plain
from mohub.results.plan_tables import bids_table, builds_table, charging_table, decisions_table, sessions_table
from mohub.results.summary import BillRow, Details, Sections, Summary
from mohub.schema.times import parse_zone
from mohub.study.study import Study, objectives_of

_ABATEMENT = ("abatement_cost", "wins_from", "wins_to")
_SCHEDULE_LABELS = ("scenario", "probability", "time", "period", "weight", "future", "year")


@dataclass(frozen=True, repr=False)
class Results:
    """What a run found: the Pareto front, the plan at each of its points, and the chosen compromise.

    The dataset's points are those of the front, in order, and then the compromise if it is a plan of its own. With one
    objective there is one point.

    Attributes:
        study: The study that was solved.
        summary: The status, objectives, optimality gap, audit and warnings, as in `summary.json`.
        dataset: Every variable and input of every plan, labelled by point, scenario and time, with its unit.
        details: What is needed to replay the plans and to draw the report, as in `details.json`.
    """

    study: Study
    summary: Summary
    dataset: xr.Dataset
    details: Details

    @classmethod
    def of(cls, study: Study, dataset: xr.Dataset, sections: Sections) -> Results:
        """Assemble results from what the steps of a run returned. Users get theirs from `run` or `read_results`."""
        summary = sections.summary | {"warnings": sections.warnings}
        return cls(study, plain(summary), dataset.assign(sections.variables), plain(sections.details))

    @property
    def status(self) -> str:
        """How the run ended, such as `optimal` (the requested gap is proven), `time_limit` or `interrupted`."""
        return str(self.summary["status"])

    @property
    def objectives(self) -> dict[str, float]:
        """The chosen plan's expected value of each objective, by name, each in its own unit."""
        return dict(self.summary["objectives"])

    @property
    def chosen(self) -> int:
        """The number of the chosen point, from 0: the compromise if there are several objectives."""
        return int(self.summary["point"])

    @property
    def front(self) -> pd.DataFrame:
        """The Pareto front, with a row for each point: its objectives, its optimality gap and any sizes.

        For cost against emissions it also has the marginal abatement cost, and the carbon prices at which each point
        wins.
        """
        return self.points.iloc[: len(self.summary.get("front", [None]))].copy()

    @property
    def points(self) -> pd.DataFrame:
        """As `front`, with one more row if the compromise is a plan of its own. It competes for carbon prices too."""
        own: dict[str, Any] = {**self.objectives, "lost_load": self.summary["lost_load"], "gap": self.summary["gap"]}
        front = self.summary.get("front", [own])
        table = pd.DataFrame([*front, own][: max(len(front), self.chosen + 1)], dtype=float).rename_axis("point")
        objectives = objectives_of(self.study, self.summary["pollutants"])
        if "investment" in self.sizes and objectives["investment"].is_investment:
            table = table.drop(columns="investment", errors="ignore")  # The sizes have it.
        prices_carbon = {"cost", "emissions"} == set(self.study.objectives)
        taken = ["point", *_ABATEMENT * prices_carbon, *self.sizes.columns]
        table = table.rename(columns=lambda name: column_for(name, taken))
        if len(front) > 1 and prices_carbon:
            gaps = pd.Series([max(point["gap"] or 0, self.study.solver.gap) for point in front])
            steps = marginal_abatement_costs(table.iloc[: len(front)], gaps)
            table = table.join(abatement(table).assign(abatement_cost=steps))
        return table.join(self.sizes) if self.summary.get("sizes") else table

    @property
    def payoff(self) -> pd.DataFrame:
        """The payoff table: a row for each objective, with all objectives of the plan that minimises it.

        It is empty if the study has one objective.
        """
        return pd.DataFrame.from_dict(self.summary.get("payoff", {}), orient="index")

    @property
    def band(self) -> Band | None:
        """The region in which the true Pareto front is proven to lie, or None if the run has no such proof."""
        if "band" not in self.details:
            return None
        count = len(self.study.objectives)
        parts = {name: np.array(rows, dtype=float) for name, rows in self.details["band"].items()}
        limits = np.nan_to_num(parts["limits"], nan=np.inf).reshape(-1, count)  # JSON has null for infinity.
        bounds = np.nan_to_num(parts["bounds"], nan=np.inf)
        return Band(parts["weights"].reshape(-1, count), limits, bounds, parts["found"])

    @property
    def sizes(self) -> pd.DataFrame:
        """A row for each point, with its capacities, its investment, its annual cost and its payback time in years.

        It is empty if nothing is sized.
        """
        return pd.DataFrame(self.details.get("designs", []), dtype=float).rename_axis("point")

    def builds(self, point: int | None = None) -> pd.DataFrame:
        """List what a plan builds and closes.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            A row for each build or closure, with its year and future, its amount and its capital expenditure.
        """
        return builds_table(self.plan(point))

    @property
    def bills(self) -> pd.DataFrame:
        """Each market's bill by month and item, `before` in the baseline and `after` in the chosen plan."""
        return pd.DataFrame(self.details.get("bills", []), columns=list(BillRow.__annotations__))

    @property
    def futures(self) -> pd.DataFrame:
        """A row for each point and long-term future, with the plan's objectives and its regret there; else empty."""
        rows = [
            {**own["objectives"], "point": point, "future": name} | {k: v for k, v in own.items() if k != "objectives"}
            for point, listed in enumerate(self.details.get("futures", []))
            for name, own in listed.items()
        ]
        return pd.DataFrame(rows).set_index(["point", "future"]).astype(float) if rows else pd.DataFrame()

    def plan(self, point: int | None = None) -> xr.Dataset:
        """Select all variables of one plan.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            The `dataset` at that point. Variables are called `component.quantity`, and state their unit in `attrs`.

        Raises:
            StudyError: There is no such point.
        """
        point = self.chosen if point is None else point
        if not 0 <= point < self.dataset.sizes["point"]:
            raise StudyError(f"There is no point {point}; these results have 0 to {self.dataset.sizes['point'] - 1}.")
        return self.dataset.sel(point=point, drop=True)

    def times(self) -> pd.Index:
        """List the time steps.

        Returns:
            The start of each step: a time stamp on the study's clock, or in hours if the horizon has no dates.
        """
        index, zone = self.dataset.get_index("time"), self.dataset["time"].attrs.get("timezone")
        return index.tz_localize("UTC").tz_convert(parse_zone(zone)) if zone else index

    def schedule(self, point: int | None = None) -> pd.DataFrame:
        """Tabulate a plan's dispatch, as in `schedule.csv`.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            A row for each scenario and step, in each listed year of a pathway, and a column for each variable.
        """
        plan = self.plan(point)
        by_step = {name: variable for name, variable in plan.data_vars.items() if variable.dims[-1:] == ("time",)}
        names = [name for name, variable in by_step.items() if not variable.attrs.keys() & {"input", "dual", "signed"}]
        dims = [dim for dim in ("year", "scenario", "period", "time") if dim in plan.dims]
        labels = [name for name in _SCHEDULE_LABELS if name in plan.coords]
        sizes = {dim: plan.sizes[dim] for dim in dims}
        table = pd.DataFrame({name: plan[name].variable.set_dims(sizes).values.ravel() for name in [*labels, *names]})
        times = self.times()
        if times.dtype.kind == "M":
            times = times.map(pd.Timestamp.isoformat)
        table["time"] = np.tile(times, len(table) // len(times))
        return table

    def decisions(self, point: int | None = None) -> pd.DataFrame:
        """Tabulate the first-stage (here-and-now) decisions, which are fixed before the scenario is known.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            Day-ahead trades, orders, unit commitment and reserves, by step. A trade's `price` is the expected one, and
                an order's is its limit. With periods or futures the table is empty.
        """
        return decisions_table(self.study, self.plan(point))

    def bids(self, point: int | None = None) -> pd.DataFrame:
        """Tabulate the day-ahead bid curves of the markets that have `bids`.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            For each step and range of the price, the `quantity` that is bought, or if negative sold.
        """
        return bids_table(self.study, self.plan(point))

    def sessions(self, point: int | None = None) -> pd.DataFrame:
        """Tabulate what each electric vehicle charging session received.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            A row for each scenario and session, with the energy needed, stored, lacking and drawn.
        """
        return sessions_table(self.study.horizon, self.plan(point), self.details.get("sessions", {}))

    def charging(self, point: int | None = None) -> pd.DataFrame:
        """Tabulate the charging schedule of each electric vehicle charging session.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            A row for each scenario, session and step of its stay, with its mean power over the whole step.
        """
        return charging_table(self.study.horizon, self.plan(point), self.details.get("sessions", {}))

    def expected(self, variable: xr.DataArray) -> xr.DataArray:
        """Take a variable's expected value over the scenarios, and its weighted mean over the periods.

        Args:
            variable: A variable of `dataset` or of a `plan`, or an array computed from such variables.

        Returns:
            The same array without the dimensions `scenario` and `period`.
        """
        for dim, weights in (("scenario", "probability"), ("period", "weight")):
            if dim not in variable.dims:
                continue
            shares, values = self.dataset.variables[weights].values, variable.values
            if np.isnan(values).any() or not variable.get_index(dim).equals(self.dataset.get_index(dim)):
                variable = variable.weighted(self.dataset[weights]).mean(dim)
            else:
                means = np.moveaxis(values, variable.dims.index(dim), -1) @ (shares / shares.sum())
                variable = variable.isel({dim: 0}, drop=True).copy(data=means)
        return variable

    def _over_the_years(self, variable: xr.DataArray, discounted: bool = False) -> xr.DataArray:
        if "year" not in variable.dims:
            return variable
        return (variable * self.dataset["present_worth" if discounted else "repeats"]).sum("year")

    def breakdown(self, point: int | None = None) -> pd.DataFrame:
        """Split a plan's expected cost, emissions and lost load by component and kind.

        Args:
            point: The number of a point of the Pareto front, from 0. By default it is the chosen plan.

        Returns:
            Rows of `account`, `component`, `kind`, `value` and `unit`, which add up as the objectives do.
        """
        rows = []
        for variable in self.plan(point).filter_by_attrs(account=lambda account: account is not None).values():
            entry = variable.attrs
            value = self._over_the_years(self.expected(variable), discounted=entry["account"] == "cost")
            rows.append((entry["account"], entry["component"], entry["kind"], float(value), entry["units"]))
        return pd.DataFrame(rows, columns=["account", "component", "kind", "value", "unit"])

    def energies(self) -> pd.DataFrame:
        """Sum the expected energy of every flow over the horizon, or over the whole pathway.

        Returns:
            A row for each point and a column for each flow, in the study's energy unit.
        """
        repeats = float(self.dataset["weight"].sum()) if "period" in self.dataset.dims else 1.0
        flows = {name: variable for name, variable in self.dataset.data_vars.items() if "sign" in variable.attrs}
        hours = self.dataset.attrs["step_hours"] * repeats
        sums = {}
        for name, flow in flows.items():
            sums[name] = self._over_the_years(self.expected(flow).sum("time"))
            release_pages([flow.values])
        return pd.DataFrame({name: energy.to_series() * hours for name, energy in sums.items()})

    def choose(self, method: str = "fuzzy_entropy", **keys: Any) -> int:
        """Apply a compromise rule to the points of the Pareto front, without solving.

        Args:
            method: The rule: `fuzzy_entropy`, `max_min`, `weights`, `topsis` or `knee`.
            **keys: Further keys of the study's `compromise`, such as `weights={"cost": 2, "emissions": 1}`.

        Returns:
            The number of the point that the rule picks.

        Raises:
            StudyError: The results have one objective, or the keys are invalid.
        """
        rule = self.study.with_values({"compromise": {"method": method, **keys}}).compromise
        if "payoff" not in self.summary:
            raise StudyError("These results have one objective, so there is nothing to choose between.")
        front = pd.DataFrame(self.summary["front"], dtype=float)
        return choose(front, self.payoff[list(self.study.objectives)], rule).position

    def __repr__(self) -> str:
        values = ", ".join(f"{name} {value:,.6g}" for name, value in self.objectives.items())
        return f"Results of {self.study.name!r}: {self.status}, {values}, {len(self.front)} point(s)"

    def _repr_html_(self) -> str:
        return f"<p><b>{escape(repr(self))}</b></p>{self.front.to_html(float_format='{:,.6g}'.format, na_rep='')}"
