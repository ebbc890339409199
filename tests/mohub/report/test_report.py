"""The report, in a real browser with no network."""

import os
import shutil

import pytest

import mohub

# Only its first three columns together tell this table's rows apart.
SPLIT_A_WIDE_TABLE = """() => {
  const wide = '<td>' + '0'.repeat(40);
  document.body.innerHTML = `<div class="scroll"><table>
    <tr><th>Year<th class="text">Future<th class="text">What<th>Added<th>Investment
    <tr><td>2031<td>All<td>Boiler${wide}${wide}
    <tr><td>2031<td>All<td>Battery${wide}${wide}</table></div>`;
  fit(document.querySelector('.scroll'));
  return [...document.querySelectorAll('table')].map(table => [...table.rows[0].cells].map(c => c.textContent.trim()));
}"""


def test_a_click_on_the_front_changes_the_dispatch_and_tables_fit_a_phone(stored):
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser_path is None:
        if os.environ.get("MOHUB_NEEDS_BROWSER"):
            pytest.fail("Chromium is not installed")
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    dispatch = "JSON.stringify(document.querySelector('[data-chart=dispatch_heat]').data.map(trace => trace.y))"
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=browser_path, args=["--disable-gpu", "--disable-background-networking"]
        )
        page, errors, requests = browser.new_context(offline=True).new_page(), [], []
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((stored / "report.html").as_uri())
        before = page.evaluate(dispatch)
        point = page.locator("[data-chart=front] .scatterlayer .point").first
        point.hover(force=True)
        point.click(force=True)
        page.wait_for_function("document.getElementById('point').value === '0'")
        assert page.evaluate(dispatch) != before
        assert page.locator(".decision p").first.inner_text().startswith("The compromise costs")
        phone = browser.new_page(viewport={"width": 360, "height": 700})
        phone.goto((stored / "report.html").as_uri())
        hidden = "[...document.querySelectorAll('.scroll')].map(frame => frame.scrollWidth - frame.clientWidth)"
        assert max(phone.evaluate(hidden)) <= 1
        assert set(phone.locator("th").all_inner_texts()) == set(page.locator("th").all_inner_texts())
        headings = phone.evaluate(SPLIT_A_WIDE_TABLE)
        assert headings == [["Year", "Future", "What", "Added"], ["Year", "Future", "What", "Investment"]]
        browser.close()
    assert errors == []
    assert all(url.startswith(("file:", "data:")) for url in requests)


def test_charts_from_python_carry_units(stored):
    charts = mohub.charts(mohub.read_results(stored))
    assert {
        "front",
        "abatement",
        "dispatch_heat",
        "levels",
        "commitment",
        "sankey",
        "spread_cost",
        "convergence",
    } <= charts.keys()
    assert charts["front"].layout.yaxis.title.text == "Cost (EUR)"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "changes"),
    [
        ("design_year", {"front.points": 11}),
        (
            "starter",
            {"front.points": 2, "uncertainty": {"samples": 10_000, "inputs": {"heat_load": {"relative_std": 0.1}}}},
        ),
    ],
    ids=["a year", "10,000 scenarios"],
)
def test_report_stays_small(tmp_path, example, changes):
    mohub.run(mohub.example(example, changes | {"solver.gap": 0.01}), tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 15e6
