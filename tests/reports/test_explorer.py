"""The explorer in a real browser, against `table`."""

import csv
import itertools
import re
import shutil

import pytest

import mcstudy
from mcstudy.analysis import averages
from mcstudy.display.labels import greek
from mcstudy.reports import explorer
from mcstudy.reports import page as report_page
from tests.studies import AWKWARD, FORMULA, needs

pytestmark = needs("chromium")


@pytest.fixture(scope="module")
def browser():
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(browser, tmp_path, monkeypatch):
    """Opens a study's report offline on a phone. An error, a dialog or a request fails the test."""
    monkeypatch.setattr(report_page, "_overview", lambda selection: None)
    context = browser.new_context(offline=True, viewport={"width": 360, "height": 740}, has_touch=True)
    page, faults = context.new_page(), []
    page.set_default_timeout(120_000)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda own: own.url.startswith(("file:", "data:")) or faults.append(own.url))

    def open_report(results):
        page.goto(mcstudy.report(results, out=tmp_path / "report.html").as_uri())
        page.evaluate("document.getElementById('explorer-numbers').open = true")
        return settled(page)

    yield open_report
    context.close()
    assert not faults


def settled(page):
    page.wait_for_selector("#explorer-figure[aria-busy=false]", state="attached")
    return page


def pick(page, **choices):
    """Sets the menus, which are known by their labels."""
    for label, option in choices.items():
        menu = page.locator(f"#explorer-controls label:has(> span:text-is('{greek(label)}')) select")
        menu.select_option(label=greek(option))
        settled(page)


def shown(page):
    """The rows of the view's table, whose values must be the ones that are drawn."""
    header, *rows = page.evaluate(
        """() => { document.getElementById("explorer-numbers").ontoggle();
        return [...document.getElementById("explorer-table").rows].map(r => [...r.cells].map(c => c.textContent)) }"""
    )
    drawn = page.evaluate(
        """[...document.querySelectorAll(".js-plotly-plot")].flatMap(plot => plot.data)
        .flatMap(trace => trace.y.map((y, i) => [y, trace.error_y.array[i]])).filter(([y]) => !Number.isNaN(y))"""
    )
    rows = [row for row in rows if row[-1] != "n/a"]
    assert sorted(drawn) == sorted([float(text) for text in numbers(row[-1])] for row in rows)
    return [dict(zip([*header[:-1], "entry"], row, strict=True)) for row in rows]


def centre(marker):
    marker.evaluate("marker => marker.scrollIntoView({block: 'center'})")
    box = marker.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def numbers(entry):
    return re.match(r"(\S+) \((\S+)\)", entry).groups()


def assert_as_in_table(page, results, factors, **options):
    """The same entries at the same levels of these factors, to the digits shown, with the same verdicts."""
    across = "measure" if "measure" in options else "alpha"
    table = mcstudy.table(results, rows=factors, columns=across, **options)
    header, *lines = csv.reader(table.csv().splitlines())
    fields = [name if name in (*factors, "estimand") else name.split()[-1] for name in header]
    wanted = [dict(zip(fields, line, strict=True)) for line in lines]
    wanted = [row for row in wanted if row.get("rate") or row.get("value")]
    found = shown(page)
    assert len(found) == len(wanted) > 0
    for row in wanted:
        if row.get("estimand") == "power" and row.get("null_holds") == "true":
            row["estimand"] = "null holds"
        (entry,) = [
            own["entry"]
            for own in found
            if all(own[greek(name)] == (row[name] or "–") for name in factors)
            if own.get("estimand") == row.get("estimand", own.get("estimand"))
        ]
        for text, exact in zip(numbers(entry), (row.get("rate") or row["value"], row["mcse"]), strict=True):
            assert float(text) == pytest.approx(float(exact), abs=0.5001 * 10 ** -len(text.split(".")[1]))
        mark = {"liberal": "↑", "conservative": "↓", "undecided": "?"}.get(row.get("verdict"), "")
        assert re.sub("[^↑↓?]", "", entry) == mark


@pytest.mark.parametrize("held", [averages._HELD_BYTES, 4 * 12 * 300])  # the second takes four passes
def test_every_way_to_average_gives_the_rates_and_errors_of_table(opened, study, monkeypatch, held):
    monkeypatch.setattr(averages, "_HELD_BYTES", held)
    results, factors = study("crossed"), ["mu_y", "method", "n"]
    page = opened(results)
    assert_as_in_table(page, results, factors)
    pick(page, Curves="none", Panels="none", method="average")
    for axis, other in itertools.permutations(["mu_y", "n"]):
        pick(page, Axis=axis)
        assert_as_in_table(page, results, [axis], average=[other, "method"])
    pick(page, Curves="method")
    assert_as_in_table(page, results, ["n", "method"], average="mu_y")
    assert sorted(page.locator("figcaption").all_inner_texts()) == ["power", "type I error"]
    pick(page, mu_y="0.2")
    assert_as_in_table(page, results, ["n", "method"], where={"mu_y": 0.2})


def test_measures_and_their_averages_are_those_of_table(opened, study):
    results = study("estimates")
    page = opened(results)
    pick(page, Axis="n", Panels="none")
    for heading, name in (("Bias", "bias"), ("Coverage", "coverage"), ("Empirical SE", "empirical_se")):
        pick(page, Measure=heading)
        assert_as_in_table(page, results, ["n", "method"], measure=name, average="law")


def test_statistics_targets_counts_and_parameters_of_methods_are_as_in_table(opened, study):
    page = opened(study("tail"))
    pick(page, Panels="none")
    assert_as_in_table(page, study("tail"), ["shift", "method"], average="n")
    page = opened(study("targets"))
    assert "target" not in page.inner_text("#explorer-title")
    pick(page, Measure="Family-wise error rate at α = 0.1", Axis="b", Curves="none", Panels="none")
    assert_as_in_table(page, study("targets"), ["b"], measure="fwer", alpha=0.1, average="n")
    page = opened(study("counts"))
    pick(page, Curves="none", method="average")
    assert_as_in_table(page, study("counts"), ["mu_y"], average="method")
    assert "upper bounds" in page.inner_text("#explorer-notes")
    page = opened(study("crowded"))
    pick(page, Measure="Rejection rate at α = 0.1", Panels="none", classes="3", edges="average")
    options = {"alpha": 0.1, "where": {"classes": 3}, "average": ["n", "edges"]}
    assert_as_in_table(page, study("crowded"), ["mu_y", "method", "classes"], **options)


def test_parameters_that_change_together_are_one_factor_and_scenarios_have_a_menu(opened, study):
    page = opened(study("tied"))
    pick(page, Curves="none")
    assert page.inner_text("#explorer-title").endswith("averaged over n, ρ")
    assert_as_in_table(page, study("tied"), ["mu_y"], average="n")
    page = opened(study("two"))
    pick(page, Scenario="gamma_pair")
    assert_as_in_table(page, study("two"), ["q", "method"], where={"scenario": "gamma_pair"})


def test_unlike_averages_and_what_the_page_has_no_room_for_are_declared(opened, study, monkeypatch):
    page = opened(study("gap"))
    assert "unbalanced" not in page.inner_text("#explorer-notes")
    pick(page, Panels="none")
    assert "unbalanced" in page.inner_text("#explorer-notes")
    monkeypatch.setattr(explorer, "_BUNDLES", 2)
    monkeypatch.setattr(explorer, "_BYTES", 1)
    page = opened(study("estimates"))
    assert "no room for: Coverage" in page.inner_text("body")
    pick(page, Axis="n", Panels="none", law="average")
    assert "only all together" in page.inner_text("#explorer-point")
    assert not shown(page)
    pick(page, Axis="method", Curves="none", n="average")
    assert_as_in_table(page, study("estimates"), ["method"], measure="bias", average=["n", "law"])


def test_it_works_by_keyboard_and_touch_on_a_phone_and_names_stay_text(opened, study):
    page = opened(study("awkward"))
    page.focus("#explorer-axis")
    page.keyboard.press("End")
    assert settled(page).evaluate("document.activeElement.selectedOptions[0].text") == "tag"
    assert page.locator(".xtick text").all_text_contents()[:2] == [AWKWARD, FORMULA]
    assert AWKWARD in page.inner_text("#explorer-legend")
    for key in ("Tab", "Tab", "Tab", "ArrowRight", "ArrowDown"):
        page.keyboard.press(key)
    rows = [row for row in shown(page) if row["shift"] == "0"]
    (last,) = [row for row in rows if row["tag"] == FORMULA and FORMULA in row["method"]]
    assert all(text in page.inner_text("#explorer-point") for text in (last["entry"], f"tag = {FORMULA}"))
    page.touchscreen.tap(*centre(page.locator(".scatterlayer .point").first))
    page.wait_for_function(
        "text => document.getElementById('explorer-point').textContent.includes(text)", arg=f"tag = {AWKWARD}"
    )
    assert page.locator("c").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_click_names_its_own_point_however_soon_it_follows_another(opened, run):
    scenario = {"use": "binormal", "n": [10, 20, 80], "mu_y": [0.2, 0.5]}
    page = opened(run(scenario, {"use": "paired_t"}, replications=200))
    pick(page, Axis="n", Curves="mu_y")
    rows = sorted(shown(page), key=lambda row: (float(row[greek("mu_y")]), int(row["n"])))
    markers = page.locator(".scatterlayer .point").all()
    assert len(markers) == 6
    for row, marker in zip(rows, markers, strict=True):
        x, y = centre(marker)
        page.mouse.move(x + 20, y - 20)
        page.mouse.click(x, y)
        assert page.inner_text("#explorer-point").endswith(f"n = {row['n']}: power {row['entry']}")


def test_choices_outlast_a_change_of_measure_and_a_resting_pointer_does_no_harm(opened, run):
    scenario = {"use": "binormal", "n": [8, 15], "mu_y": [0.0, 0.3], "phi": [0.0, 0.2, 0.5, 0.7]}
    results = run(scenario, [{"use": "paired_t", "confidence": 0.95}, {"use": "kleijnen"}], replications=50)
    page = opened(results)
    pick(page, Axis="n", Panels="none", mu_y="0.3", Measure="Coverage")
    where = {"mu_y": 0.3, "method": "paired_t"}
    assert_as_in_table(page, results, ["n"], measure="coverage", where=where, average="phi")
    page.mouse.move(*centre(page.locator(".scatterlayer .point").last))
    pick(page, Curves="phi")
    assert_as_in_table(page, results, ["n", "phi"], measure="coverage", where=where)
    assert page.locator(".stale").count() == 0


def test_a_tables_filter_takes_names_and_says_when_nothing_is_left(opened, run):
    scenario = {"use": "binormal", "n": list(range(5, 45)), "rho": [0.0, 0.5], "mu_y": [0.0, 0.3]}
    page = opened(run(scenario, {"use": "welch"}, replications=2))
    table = page.locator("details:has(input)").first
    table.locator("summary").click()
    for text, rows in (("8", 4), ("n=8", 4), ("n = 8, rho=0.5", 2), ("ρ=0.5", 80), ("rho=8", 0)):
        table.locator("input").fill(text)
        assert table.locator("tbody tr:not([hidden])").count() == rows
        assert ("n, ρ" in table.locator("[role=status]").inner_text()) == (not rows)
