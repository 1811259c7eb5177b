import numpy as np
import pytest
from statsmodels.stats.power import TTestPower

import mcstudy
from mcstudy import InputError, StudyWarning
from tests.support import errors_away

PAPER = {"covariance": [[0.000659, 0.000272], [0.000272, 0.265486]], "tolerance": [0.02, 0.03]}
COSTS = {"fixed_cost": 1600, "pair_cost": 450}


def rows(**options):
    return mcstudy.plan(**PAPER | options).schedule.to_pylist()


def test_the_papers_example():
    (row,) = rows(budget=8350, **COSTS)
    assert (row["n"], row["cost"]) == (15, 8350)
    assert (round(row["noncentrality"], 2), round(row["risk"], 3)) == (9.13, 0.331)


def test_simulation_confirms_the_risk_at_the_corner_and_in_the_worst_case(run):
    (row,) = rows(n=15)
    hardest = [0.03 * 0.000272 / 0.265486, 0.03]
    block = {"use": "multinormal", "covariance": PAPER["covariance"], "bias": [PAPER["tolerance"], hardest]}
    corner, worst = run(block, {"use": "hotelling"}, replications=50_000).summary["rate"].to_pylist()
    assert errors_away(1 - corner, row["risk"], 50_000) < 3
    assert errors_away(1 - worst, row["worst_risk"], 50_000) < 3


def test_the_smallest_budget_buys_the_wanted_risk_and_a_cent_less_does_not():
    (least,) = rows(risk=0.075, **COSTS)
    enough, short = rows(budget=[least["cost"], least["cost"] - 0.01], **COSTS)
    assert least["n"] == enough["n"] == 26
    assert enough["risk"] <= 0.075 < short["risk"]


def test_a_wanted_risk_can_hold_in_the_worst_case():
    (least,) = rows(risk=0.075, worst_case=True)
    assert least["worst_risk"] <= 0.075 < rows(n=least["n"] - 1)[0]["worst_risk"]


def test_one_response_gives_the_power_of_the_t_test():
    (row,) = rows(covariance=4, tolerance=1, n=20)
    assert row["risk"] == row["worst_risk"] == pytest.approx(1 - TTestPower().power(0.5, 20, 0.05))


@pytest.mark.parametrize(
    ("budget", "fixed", "pair", "n"), [(0.7, 0, 0.1, 7), (3 * 0.7, 0, 0.7, 3), (1.2, 0.9, 0.1, 3)]
)
def test_binary_fractions_lose_no_pair(budget, fixed, pair, n):
    assert rows(budget=budget, fixed_cost=fixed, pair_cost=pair)[0]["n"] == n


def test_costs_go_in_pairs_and_the_rest_is_crossed():
    found = rows(
        fixed_cost=[0, 100],
        pair_cost=[10, 5],
        budget={"from": 200, "to": 300, "step": 100},
        tolerance=np.array([[0.02, 0.03], [0.01, 0.3]]),
        alpha=np.array([0.05, 0.1]),
    )
    assert [row["n"] for row in found] == [20] * 4 + [30] * 4 + [20] * 4 + [40] * 4


def test_a_budget_that_is_too_small_leaves_its_row_empty():
    with pytest.warns(StudyWarning, match="2,950"):
        assert [row["n"] for row in rows(budget=[1000, 2949, 2950], **COSTS)] == [None, None, 3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": 0.02}, "2 in all"),
        ({"tolerance": [0.02, 0]}, "positive"),
        ({"tolerance": [1e-9, 1e-9]}, "over 1,000,000,000 pairs"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"covariance": [[1, np.nan], [np.nan, 1]]}, "finite"),
        ({"covariance": None}, "either a pilot"),
        ({"real": "x"}, "need a pilot"),
        ({"alpha": 5}, "between 0 and 1"),
        ({"alpha": "0.05"}, "a number"),
        ({"n": 2}, "at least 3"),
        ({"n": 7.5}, "whole"),
        ({"n": range(3, 20_000)}, "over the limit"),
        ({"budget": 100}, "pair cost"),
        ({"budget": 100, **COSTS}, "too small"),
        ({"fixed_cost": [1, 2], "pair_cost": 3}, "one for each"),
        ({"n": 9, "worst_case": True}, "wanted risk"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        rows(**options)


def test_the_figure_draws_the_schedules_risks_against_cost_and_noncentrality():
    planned = mcstudy.plan(**PAPER, **COSTS, budget=[5200, 8350])
    left, right = planned.plot().axes
    last = planned.schedule.to_pylist()[-1]
    assert left.lines[0].get_xydata()[-1] == pytest.approx([8350, last["risk"]])
    curve = right.lines[0].get_data()
    assert np.interp([0, last["noncentrality"]], *curve) == pytest.approx([0.95, last["risk"]], abs=1e-4)
