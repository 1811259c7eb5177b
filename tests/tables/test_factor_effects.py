import re
import shutil

import numpy as np
import pytest

import mcstudy
from mcstudy.analysis.study import Study
from mcstudy.display.labels import greek
from mcstudy.display.selection import Selection
from mcstudy.figures.main_effects import effects_chart
from mcstudy.tables.factor_effects import effect_table, factor_count
from mcstudy.tables.overview import main_effects_table

GRID = {"use": "binormal", "n": [10, 40], "rho": [0.0, 0.5], "mu_y": [0.0, 0.3, 0.6]}


def shares(table):
    return {row[-3]: float(row[-2]) for row in table.rows}


@pytest.mark.parametrize("keep", ["p_values", "counts"])
def test_the_shares_of_a_rate_and_of_a_measure(run, keep):
    results = run(GRID, {"use": "paired_t", "confidence": 0.95}, replications=1000, keep=keep)
    selection = Selection(Study(results.folder))
    rates = np.reshape(results.summary["rate"].to_pylist(), (2, 2, 3))
    table = effect_table(selection)
    found = shares(table)
    assert (factor_count(selection), next(iter(found))) == (3, "mu_y")
    assert found["mu_y"] == pytest.approx(rates.mean(axis=(0, 1)).var() / rates.var(), abs=0.002)
    assert sum(found.values()) == pytest.approx(1, abs=0.005)
    assert any("only counts" in note for note in table.notes) == (keep == "counts")
    found = shares(effect_table(selection, ["width"]))
    assert (next(iter(found)), found.get("mu_y", 0)) == ("n", 0)


def test_the_variation_of_an_exact_tests_size_is_monte_carlo_error(run):
    results = run(
        {"use": "binormal", "n": list(range(5, 45)), "rho": [0, 0.5]}, {"use": "paired_t"}, replications=500
    )
    table = effect_table(Selection(Study(results.folder)))
    assert all(abs(float(share)) < 3 * float(mcse) + 0.001 for _, share, mcse in table.rows[:-1])
    assert "mostly noise" in table.notes[-1]
    found = shares(table).values()
    assert (min(found), sum(found)) == (0, pytest.approx(1, abs=0.002))


def test_scenarios_are_split_apart_and_the_method_is_a_factor(study):
    table = effect_table(Selection(Study(study("two").folder)))
    assert table.header == [["scenario", "source", "share", "mcse"]]
    assert {"q", "method", "q × method"} <= {row[1] for row in table.rows if row[0] == "gamma_pair"}
    with pytest.raises(mcstudy.InputError, match="nothing varies"):
        effect_table(Selection(Study(study("single").folder)))


def test_pooled_kinds_and_an_idle_factor_are_declared(run):
    results = run({**GRID, "sigma_y": [1.0, 2.0]}, {"use": "paired_t", "confidence": 0.95}, replications=200)
    (note,) = [own for own in mcstudy.table(results, effects=True).notes if "pools" in own]
    ways = [dict(re.findall(r'--where "?(\w+)=([\w ]*\w)', own)) for own in note.split(" or ")]
    assert len(ways) == 3
    for where in ways:
        assert "pools" not in " ".join(mcstudy.table(results, effects=True, where=where).notes)
    notes = " ".join(mcstudy.table(results, effects=True, measure="width").notes)
    assert "pools" not in notes
    assert re.search("no row.*: mu_y", notes)


def test_the_summary_and_the_plot_have_the_tables_shares_and_warning(run):
    """The estimate has no bias, and the cells' errors are alike as they share random numbers."""
    results = run(GRID, [{"use": use, "confidence": 0.95} for use in ("paired_t", "welch")], replications=200)
    selection = Selection(Study(results.folder))
    for measure, where in (("bias", {}), ("coverage", {}), ("rate", {"estimand": "power"})):
        table = mcstudy.table(results, effects=True, measure=measure, where=where, digits=6)
        wanted, measured = shares(table), selection.measured([measure])
        summary, chart = main_effects_table(measured), effects_chart(measured)
        found = [row[1:3] for row in summary.rows if row[0] != "type I error"]
        assert found
        for name, share in found:
            if share == "unclear":
                assert f"{greek(name)} has no clear effect" in [panel.title for panel in chart.panels]
                continue
            assert float(share.rstrip("%")) / 100 == pytest.approx(wanted.get(name, 0), abs=0.01)
            assert f"{greek(name)} explains {share}" in [panel.title for panel in chart.panels]
        if measure == "bias":
            assert {share for _, share in found} == {"unclear"}
            assert all("mostly noise" in " ".join(own.notes) for own in (table, summary, chart))


def test_a_study_that_has_lost_replications_still_has_a_summary(study, tmp_path):
    folder = shutil.copytree(study("large").folder, tmp_path / "copy")
    min((folder / "replicates").iterdir()).unlink()
    assert "matter most" in repr(mcstudy.load(folder))


@pytest.mark.parametrize("together", [False, True])
def test_a_summary_says_so_where_factors_vary_together(tmp_path, together):
    cells = {"use": "binormal", "n": [10, 20, 80], "mu_y": [0.3, 0.6]}
    cells |= {"exclude": [{"n": 10, "mu_y": 0.6}]} if together else {}
    design = mcstudy.Design(scenarios=[cells], methods=[{"use": "paired_t"}], replications=200)
    table = main_effects_table(Selection(Study(mcstudy.run(design, out=tmp_path, progress=False).folder)))
    assert any("vary together" in note for note in table.notes) == together
