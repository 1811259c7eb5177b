import numpy as np
import pytest

import mcstudy
from mcstudy.figures.zip_figure import ranked_intervals
from tests.figures.test_figures import curves
from tests.studies import measure


def test_a_measure_is_drawn_with_its_interval(study):
    (ax,) = mcstudy.plot(study("estimates"), measure="bias", where={"law": "normal"}).axes
    rows = [measure(study("estimates"), "bias", method="wald", law="normal", n=n) for n in (5, 10, 40)]
    assert curves(ax)[0].get_xydata().tolist() == [[r["n"], r["value"]] for r in rows]
    band = ax.collections[0].get_paths()[0].vertices
    assert np.ptp(band[band[:, 0] == 5, 1]) == pytest.approx(2 * 1.96 * rows[0]["mcse"], rel=1e-4)


def test_without_rates_the_default_is_bias_and_coverage_each_on_its_own_scale(study):
    axes = mcstudy.plot(study("estimates")).axes
    assert [ax.get_ylabel() for ax in axes] == ["bias", "bias", "coverage", "coverage"]
    assert axes[0].get_ylim() == axes[1].get_ylim() != axes[2].get_ylim() == axes[3].get_ylim()
    assert [ax.get_ylabel() for ax in mcstudy.plot(study("no truth")).axes] == [
        "mean estimate",
        "empirical SE",
    ]


def test_the_colours_of_bias_are_centred_on_zero(study):
    low, high = mcstudy.plot(study("estimates"), kind="heatmap").axes[0].collections[0].get_clim()
    assert -low == high > 0


def test_a_zip_has_every_interval_and_misses_start_at_the_coverage(study):
    where = {"method": "wald", "n": 5, "law": "exponential"}
    (ax,) = mcstudy.plot(study("estimates"), kind="zip", where=where).axes
    covers, misses = (np.array(lines.get_segments()) for lines in ax.collections[:2])
    coverage = measure(study("estimates"), "coverage", **where)["value"]
    assert (len(covers), len(misses)) == (round(200 * coverage), round(200 * (1 - coverage)))
    assert covers[:, 0, 1].max() < 100 * coverage < misses[:, 0, 1].min()
    assert ((covers[:, 0, 0] <= 1) & (covers[:, 1, 0] >= 1)).all()
    assert ((misses[:, 0, 0] > 1) | (misses[:, 1, 0] < 1)).all()


def test_a_zip_subtracts_a_truth_that_varies(study):
    ax = mcstudy.plot(study("drifting"), kind="zip").axes[0]
    assert ax.get_xlabel() == "interval − true value"
    assert max(map(abs, ax.get_xlim())) < 5


def test_wald_intervals_are_ranked_by_z():
    rng = np.random.default_rng(1)
    estimate, se = rng.normal(size=100), rng.uniform(0.5, 2, 100)
    ranked = ranked_intervals({"estimate": estimate, "se": se, "truth": np.zeros(100)})
    assert (ranked.low + ranked.high) / 2 == pytest.approx(estimate[np.argsort(abs(estimate / se))])


def test_one_sided_intervals_are_ranked_by_their_end_and_missing_ones_left_out():
    high = np.array([-1.0, 3.0, np.nan, -2.0, 1.0])
    ranked = ranked_intervals({"low": np.full(5, -np.inf), "high": high, "truth": np.zeros(5)})
    assert (ranked.high.tolist(), ranked.covers.tolist()) == ([3, 1, -1, -2], [True, True, False, False])
