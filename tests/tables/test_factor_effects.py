import numpy as np
import pytest

import mcstudy
from mcstudy.analysis.study import Study
from mcstudy.display.selection import Selection
from mcstudy.tables.factor_effects import effect_table, factor_count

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
