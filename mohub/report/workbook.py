"""A run's workbook, with units, number formats and real dates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl.styles import Alignment, Font

from mohub.errors import StudyError
from mohub.report.case_sheets import all_bill_rows
from mohub.report.client import chapters
from mohub.report.labels import Cell, Figure, Month, Sheet, design_units
from mohub.report.wording import decision
from mohub.results.folder import replacing
from mohub.results.results import Results
from mohub.study.study import unit_of

_EXCEL_ROWS = 1_048_575
_WIDEST = 60
_font = partial(Font, name="Calibri", sz=11)


def write_workbook(results: Results, path: str | Path, point: int | None = None) -> None:
    """Write an Excel workbook with any investment case, the summary, the Pareto front, and one plan in detail.

    The client's sheets are about the chosen plan. They come first in a study that asks for an investment case.

    Args:
        results: The results of a run.
        path: The `.xlsx` file to write.
        point: The point whose cost breakdown and schedule are included. By default it is the chosen plan.
    """
    with replacing(Path(path)) as scratch, pd.ExcelWriter(scratch, engine="openpyxl") as writer:
        for name, (table, units) in _data(results, point).items():
            table.to_excel(writer, sheet_name=name, index=False, freeze_panes=(1, 0))
            _format_data(writer.sheets[name], units)
        is_first = bool(results.study.economics or results.study.pathway)
        for number, chapter in enumerate(chapters(results)):
            page = writer.book.create_sheet(chapter.title, number if is_first else None)
            lead = [results.study.name, *decision(results), ""] if chapter.title == "Recommendation" else []
            details = [all_bill_rows(results)] if chapter.title == "Bills" else chapter.details
            _fill(page, lead, [*chapter.sheets, *details])
        for cell in (cell for page in writer.book for row in page for cell in row if cell.data_type == "f"):
            cell.data_type = "s"  # Users' text stays text.
        writer.book.active = 0
        for number, page in enumerate(writer.book):
            page.sheet_view.tabSelected = number == 0


def _data(results: Results, point: int | None) -> dict[str, tuple[pd.DataFrame, Mapping[str, str]]]:
    """The tables under the names that programs use, each with its columns' units."""
    schedule, study = results.schedule(point), results.study
    if len(schedule) > _EXCEL_ROWS:
        raise StudyError(f"The schedule has {len(schedule):,} rows, more than a sheet holds. Use schedule.csv.")
    if (times := results.times()).dtype.kind == "M":
        clock = pd.DatetimeIndex(times).tz_localize(None).tolist() * (len(schedule) // len(times))
        # A spreadsheet's dates have no zone, so stamps with an offset stay beside them.
        schedule = schedule.assign(**{"time" if pd.DatetimeIndex(times).tz is None else "local time": clock})
    elif "period_start" in results.dataset.coords:
        starts = pd.DatetimeIndex(schedule["period"].map(results.dataset["period_start"].to_series()))
        instants = starts + pd.to_timedelta(schedule["time"].to_numpy(), "h")
        if study.horizon.zone is not None:
            instants = instants.tz_localize("UTC").tz_convert(study.horizon.zone).tz_localize(None)
        schedule["local time"] = instants
    left_out = ("front", "economics", "builds")
    facts = pd.json_normalize({key: value for key, value in results.summary.items() if key not in left_out}).iloc[0]
    summary = facts.map(lambda cell: "; ".join(map(str, cell)) if isinstance(cell, list) else cell)
    units = {str(name): variable.attrs.get("units", "") for name, variable in results.dataset.variables.items()}
    energies, money = results.energies().reset_index(), study.units.currency
    of_front = {name: unit_of(study, name) for name in (*results.objectives, "lost_load")}
    of_front |= dict.fromkeys(("abatement_cost", "wins_from", "wins_to"), f"{money}/kg")
    of_front |= design_units(study) | {"gap": "%", "irr": "%", "cost_per_tonne": f"{money}/t"}
    tables: dict[str, tuple[pd.DataFrame, Mapping[str, str]]] = {
        "summary": (summary.rename_axis("key").reset_index(name="value"), {}),
        "front": (results.front.reset_index(), units | of_front),
        "breakdown": (results.breakdown(point), {"value": ""}),
        "energies": (energies, dict.fromkeys(energies.columns[1:], study.units.energy)),
        "schedule": (schedule, {name: unit for name, unit in units.items() if unit not in ("", "1")}),
    }
    for name in ("decisions", "bids", "sessions", "charging"):
        table = getattr(results, name)(point)
        if 0 < len(table) <= _EXCEL_ROWS:
            local = {column: table[column].dt.tz_localize(None) for column in table.select_dtypes("datetimetz")}
            tables[name] = table.assign(**local), {}
    return tables


def _format_data(page: Any, units: Mapping[str, str]) -> None:
    for header, *cells in page.iter_cols():
        page.column_dimensions[header.column_letter].width = min(max(len(str(header.value)) + 2, 18), 40)
        if (unit := units.get(header.value)) is not None:
            largest = max((abs(cell.value) for cell in cells if isinstance(cell.value, int | float)), default=0)
            decimals = 0 if largest >= 1e4 else 1 if largest >= 100 else 3
            shown = Figure(0, unit, 2 if unit == "%" else decimals).number_format
            for cell in cells:
                cell.number_format = shown


def _fill(page: Any, lead: Sequence[str], sheets: Sequence[Sheet]) -> None:
    """Tables one below the other, each under its title."""
    row, widths = 0, dict[str, int]()
    for row, sentence in enumerate(lead, 1):
        page.cell(row, 1, sentence or None).font = _font(bold=row <= 2, sz=14 if row == 1 else 11)
    for sheet in sheets:
        page.cell(row := row + 1, 1, sheet.title).font = _font(bold=True, sz=13)
        if sheet.note:
            page.cell(row := row + 1, 1, sheet.note).font = _font(italic=True)
        shown = sheet.as_text()
        for cells, texts in zip([sheet.columns, *sheet.rows], [sheet.columns, *shown["rows"]]):
            row += 1
            for column, (value, text) in enumerate(zip(cells, texts), 1):
                cell = _written(page.cell(row, column), value)
                cell.font = _font(bold=cells is sheet.columns)
                is_left = shown["text"][column - 1] or column == 1
                indent = int(is_left and column > 1)
                cell.alignment = Alignment(horizontal="left" if is_left else "right", indent=indent)
                widths[cell.column_letter] = max(widths.get(cell.column_letter, 10), min(len(text) + 3, _WIDEST))
        row += 1
    for letter, width in widths.items():
        page.column_dimensions[letter].width = width
    page.page_setup.orientation, page.page_setup.fitToHeight = "landscape", 0
    page.sheet_properties.pageSetUpPr.fitToPage = True


def _written(cell: Any, value: Cell) -> Any:
    if isinstance(value, Figure):
        cell.value, cell.number_format = value.value, value.number_format
    elif isinstance(value, Month):
        cell.value, cell.number_format = value.start, "mmm yyyy"
    elif isinstance(value, date):
        cell.value, cell.number_format = value, "d mmm yyyy"
    else:
        cell.value = value or None if isinstance(value, str) else value
    return cell
