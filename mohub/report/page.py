"""Pages that work offline, as one file each."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader
from markupsafe import Markup

from mohub.inputs.inputs import Inputs
from mohub.report.client import chapters
from mohub.report.labels import design_units, key_title, mass_unit, size_title, span, words
from mohub.report.plan_charts import plan_charts
from mohub.report.run_charts import certainty_charts, front_charts, sweep_chart
from mohub.report.style import BLUE, ORANGE, Chart, chart, line, text
from mohub.report.view import View
from mohub.report.wording import cell_text, decision, gap_text, status_text
from mohub.results.dataset import release, series_unit
from mohub.results.results import Results
from mohub.series.timeline import Array, Timeline
from mohub.study.study import Study, reported_objectives, unit_of

_PLAN_BYTES = 7_000_000
_TITLES = {"abatement_cost": "abatement cost", "wins_from": "wins from", "wins_to": "wins up to"}
_DESIGN_TITLES = {
    "npv": "net present value",
    "annual_cost": "cost per year, with annuities",
    "annual_running_cost": "running cost per year",
    "annual_emissions": "mean emissions per year",
    "payback_years": "payback",
}
_MOST_POINTS = 20_000  # Beyond these, a chart shows the lowest and the highest value of each stretch of steps.
_COLUMNS = {
    "file": "File",
    "column": "Column",
    "unit": "Unit in the file",
    "timezone": "Zone",
    "step_minutes": "Step (min)",
    "first_stamp": "First stamp",
    "stamps": "It marks the",
    "calendar": "Calendar",
}


def _script_data(data: Any) -> Markup:
    return Markup(json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"))


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    rows = [list(map(cell_text, row)) for row in frame.to_numpy(object)]
    return {"columns": list(map(str, frame.columns)), "rows": rows}


def readable_front(results: Results) -> pd.DataFrame:
    """The front and the compromise, with units in its headers, and carbon prices by the tonne."""
    table, units, dataset = results.points, results.study.units, results.dataset
    table["gap"] = table["gap"].map(gap_text).where(table["gap"].notna() | (table.index < len(results.front)), "")
    table = table.drop(columns=[name for name in ("irr", "cost_per_tonne") if name in results.sizes])
    known = design_units(results.study)
    titles = {}
    for name in table:
        if name in _TITLES and f"total.{name}" not in dataset:
            table[name] *= 1000
            titles[name] = f"{_TITLES[name]} ({units.currency}/t)"
            continue
        unit = next((dataset[key].attrs["units"] for key in (f"total.{name}", name) if key in dataset), known.get(name))
        if unit == "kg":
            unit, size = mass_unit(table[name].dropna())
            table[name] /= size
        label = size_title(name).lower() if name in results.summary.get("sizes", ()) else _DESIGN_TITLES.get(name, name)
        during = span(results.study, name) * (name in results.objectives)
        titles[name] = words(label) + during + (f" ({unit})" if unit else "")
    labels = [f"{point} (compromise)" if point == results.chosen else str(point) for point in table.index]
    return table.rename(columns=titles).set_axis(pd.Index(labels, name="point")).reset_index()


def readable_sweep(study: Study, table: pd.DataFrame) -> pd.DataFrame:
    """With units in the headers, and without the settings and the columns that are empty or all zero lost load."""
    idle = [name for name in table if name.startswith("lost_load.") and not table[name].any()]
    empty = ["note"] * ("note" in table and not table["note"].fillna("").any())
    shown = table.drop(columns=[*table.attrs.get("settings", ()), *idle, *empty])
    if "gap" in shown:
        shown["gap"] = [gap_text(gap) if pd.notna(gap) else "" for gap in shown["gap"]]
    if study.rolling and not study.periods:
        shown["status"] = shown["status"].replace("stalled", "finished")
    units, objectives = study.units, reported_objectives(study)
    titles = {"investment": f"investment ({units.currency})", "npv": f"net present value ({units.currency})"}
    titles |= {name: f"{size_title(name).lower()} ({unit})" for name, unit in table.attrs.get("units", {}).items()}
    for name in shown:
        objective = name.removeprefix("total.")
        if name.startswith("lost_load."):
            titles[name] = f"lost {words(name.partition('.')[2])} ({units.energy})"
        elif objective in (*objectives, "lost_load") and (name != objective or shown[name].dtype.kind in "fi"):
            titles[name] = f"{words(objective)}{span(study, objective)} ({unit_of(study, objective)})"
    return shown.rename(columns=titles)


def _period_tables(results: Results) -> list[dict[str, Any]]:
    """The typical periods, and how far the series are off on them."""
    if (periods := results.summary.get("periods")) is None:
        return []
    dates = [[str(each["period"]), each["start"], str(each["weight"])] for each in periods["typical"]]
    errors = []
    for name, error in periods["series"].items():
        label = key_title(results.study, name) if "." in name else words(name)
        errors.append([label, f"{error['total']:+.1%}", f"{error['peak']:+.1%}"])
    return [
        {"columns": ["typical period", "starts", "stands for"], "rows": dates},
        {"columns": ["series", "error in its total", "error in its peak"], "rows": errors},
    ]


def _render(**content: Any) -> str:
    from plotly.offline import get_plotlyjs

    environment = Environment(loader=PackageLoader("mohub.report", "templates"), autoescape=True, trim_blocks=True)
    return environment.get_template("page.html").render(plotly=Markup(get_plotlyjs()), **content)


def render_report(results: Results) -> str:
    view = View(results)
    fixed = {"front": view.finished(front_charts(view)), "certainty": view.finished(certainty_charts(view))}
    client = chapters(results)
    fixed |= {f"chapter-{number}": chapter.charts for number, chapter in enumerate(client, 1)}
    # With many points, the page holds as many plans as fit, spread evenly along the front.
    plans = {results.chosen: view.finished(plan_charts(view, results.chosen))}
    count, room = view.dataset.sizes["point"], _PLAN_BYTES // len(_script_data(plans))
    for point in np.unique(np.linspace(0, count - 1, max(min(count, room - 1, 60), 0)).round().astype(int)).tolist():
        release(results.dataset)
        if point not in plans:
            plans[point] = view.finished(plan_charts(view, point))
    sweep = results.details.get("sweep")
    if sweep:
        table = pd.DataFrame(sweep["rows"])
        table.attrs = {"settings": sweep["settings"], "units": sweep["units"]}
        fixed["sweep"] = {"sweep": sweep_chart(table, "cost", results.study.units.currency)}
    summary = results.summary
    scenarios = "the forecast" if summary["scenarios"] == 1 else f"{summary['scenarios']:,} scenarios"
    horizon = results.study.horizon
    facts = (
        f"The horizon is {horizon.steps:,} steps of {horizon.step:g} h. Solved on {scenarios} "
        f"in {summary['seconds']:,.0f} s. Method: {summary['method']}. Status: {status_text(results)}."
    )
    return _render(
        title=results.study.name,
        lead=decision(results),
        warnings=summary["warnings"],
        chapters=client,
        for_client=view.is_for_client,
        year=results.study.pathway and results.study.pathway.years[-1],
        front=_table(readable_front(results)) if "front" in summary else None,
        sweep=_table(readable_sweep(results.study, table)) if sweep else None,
        periods=_period_tables(results),
        points=sorted(plans),
        chosen=results.chosen,
        rolls=summary["method"] == "rolling",
        uncertain=summary["scenarios"] > 1,
        facts=facts,
        data=_script_data({"fixed": fixed, "plans": plans, "chosen": results.chosen}),
    )


def render_page(
    title: str,
    lead: Sequence[str],
    charts: Mapping[str, Chart],
    table: pd.DataFrame,
    warnings: Sequence[str] = (),
    more: Mapping[str, pd.DataFrame] | None = None,
) -> str:
    """A page of some sentences, some charts and a table. `more` tables follow under their titles."""
    return _render(
        title=title,
        lead=lead,
        warnings=warnings,
        sweep=_table(table),
        more={name: _table(own) for name, own in (more or {}).items()},
        plain=True,
        data=_script_data({"fixed": {"sweep": charts}}),
    )


def render_series(inputs: Inputs) -> str:
    """Each series over the horizon and, if that has several days, its mean day, in which a wrong zone shows."""
    timeline, charts = Timeline.of(inputs.study.horizon), {}
    for position, (name, values) in enumerate(inputs.series.items()):
        unit = series_unit(inputs, name)
        unit = "" if unit == "1" else text(unit)
        charts[f"series{position}"] = _course(name, values, unit, timeline)
        if timeline.steps * timeline.hours >= 48 and timeline.hours < 24:
            charts[f"day{position}"] = _mean_day(name, values, unit, timeline)
    rows = [
        {"Series": name} | {title: reading.source.get(key) or "" for key, title in _COLUMNS.items()}
        for name, reading in inputs.readings.items()
    ]
    span = f"{timeline.steps:,} steps from {timeline.label(0)} to {timeline.label(timeline.steps)}"
    lead = [f"Each series in the study's units, on its {span}."]
    table = pd.DataFrame(rows, columns=["Series", *_COLUMNS.values()])
    return render_page(f"{inputs.study.name}: series", lead, charts, table, inputs.warnings)


def _course(name: str, values: Array, unit: str, timeline: Timeline) -> Chart:
    starts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
    if len(starts) < len(values):
        values = np.column_stack([np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)]).ravel()
        starts = np.repeat(starts, 2)
    edges = timeline.edges[[*starts, -1]]
    times: list[Any] = ((edges - edges[0]) / 3600).tolist()
    if timeline.dated:
        times = list(timeline.clock_times(edges).strftime("%Y-%m-%d %H:%M:%S"))
    trace = line(times, [*values, values[-1]], text(name), BLUE, line={"shape": "hv", "width": 1})
    return chart(text(name), [trace], None if timeline.dated else "Hours from the start", unit)


def _mean_day(name: str, values: Array, unit: str, timeline: Timeline) -> Chart:
    means = pd.Series(values).groupby(np.round(timeline.stamps.hour + timeline.stamps.minute / 60, 3)).mean()
    trace = line([*means.index, 24], [*means, means.iloc[-1]], text(name), ORANGE, line={"shape": "hv"})
    return chart(f"{text(name)}: mean day", [trace], {"title": "Hour on the local clock", "dtick": 3}, unit)
