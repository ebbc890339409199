"""The report and the workbook of an investment case."""

import datetime
import re

import openpyxl
import pytest
from investment_hubs import grid, plant, site

import mohub

NAME = "=roof<b>"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """20,000 buys ten years of half the load, and saves 5,000 and 40 t in each."""
    keys = {
        "horizon": {"start": "2030-01-01", "steps": 1},
        "pathway": {"years": [2030, 2035], "until": 2039, "limits": {"emissions": {2035: 50_000}}},
        "economics": {"measures": True},
    }
    parts = {"grid": grid(10_000, 80_000, fixed_fee=100), NAME: plant(max=0.5, capital_cost=40_000, lifetime=10)}
    mohub.run(site(parts, **keys), folder := tmp_path_factory.mktemp("client") / "results")
    return folder


def test_report_begins_with_the_recommendation(folder):
    page = (folder / "report.html").read_text("utf-8")
    body = re.sub(r"<(script|style).*?</\1>", "", page, flags=re.DOTALL)
    titles = re.findall(r"<h2[^>]*>(.*?)</h2>", body)
    assert titles[0] == "Recommendation"
    order = [titles.index(title) for title in ("Cash flows", "What is built when", "Emissions by year", "Assumptions")]
    assert order == sorted(order)
    assert all(text in body for text in ("20,000", "30,000", "40.0 t per year"))
    assert "<b>" not in "".join(re.findall(r"roof.{3}", body))
    assert not re.findall(r">[^<]*\b(?:grid|total|components|pathway)\.[a-z]", body)


def test_workbook_has_numbers_dates_and_text(folder, tmp_path):
    mohub.write_workbook(mohub.read_results(folder), tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(tmp_path / "case.xlsx")
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.value is not None]
    assert book.sheetnames[0] == "Recommendation"
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert datetime.datetime(2030, 1, 1) in [cell.value for cell in cells]
    npv = [cell for cell in cells if cell.parent.title == "Recommendation" and cell.value == pytest.approx(30_000)]
    assert npv and "#,##0" in npv[0].number_format
