import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from mcstudy.analysis.measures import stored_values
from mcstudy.store.sums import Sums, add_sums, sums_of_outputs


def measured(**outputs):
    sums = sums_of_outputs({name: np.asarray(values, float) for name, values in outputs.items()})
    return stored_values(sums)


def test_measures_are_those_of_the_plain_formulas():
    rng, n = np.random.default_rng(1), 500
    b, se, other = rng.normal(0.6, 0.2, n), rng.uniform(0.1, 0.3, n), rng.poisson(3, n)
    found = measured(estimate=b, se=se, truth=np.full(n, 0.5), steps=other)
    e, covered = b - 0.5, np.mean(np.abs(b - 0.5) <= 1.959963984540054 * se)
    rmse, model_se, width = np.sqrt(np.mean(e**2)), np.sqrt(np.mean(se**2)), 2 * 1.959963984540054 * se
    kurtosis = stats.kurtosis(b, fisher=False)
    wanted = {
        "bias": (e.mean(), b.std(ddof=1) / n**0.5),
        "empirical_se": (b.std(ddof=1), b.std(ddof=1) * ((kurtosis - (n - 3) / (n - 1)) / (4 * n)) ** 0.5),
        "rmse": (rmse, np.std(e**2, ddof=1) / n**0.5 / (2 * rmse)),
        "model_se": (model_se, np.sqrt(np.var(se**2, ddof=1) / (4 * n * model_se**2))),
        "coverage": (covered, np.sqrt(covered * (1 - covered) / n)),
        "width": (width.mean(), width.std(ddof=1) / n**0.5),
        "steps": (other.mean(), other.std(ddof=1) / n**0.5),
    }
    assert list(found) == list(wanted)
    for name, pair in wanted.items():
        assert found[name] == pytest.approx((*pair, n), rel=1e-12)


def test_each_monte_carlo_error_is_the_spread_of_its_measure_over_studies():
    rng, studies = np.random.default_rng(2), 400
    found = []
    for _ in range(studies):
        x = rng.normal(size=(200, 8))
        found.append(
            measured(estimate=x.mean(axis=1), se=x.std(axis=1, ddof=1) / 8**0.5, truth=np.zeros(200))
        )
    for name in found[0]:
        values, errors = (np.array([each[name][place] for each in found]) for place in (0, 1))
        assert abs(values.std(ddof=1) / errors.mean() - 1) < 4 / math.sqrt(2 * studies)


def test_a_given_interval_comes_before_the_normal_one_and_may_be_unbounded():
    found = measured(estimate=[0, 0], se=[9, 9], low=[-np.inf, 2], high=[1.5, 3], truth=[1, 1])
    assert (found["coverage"][0], found["width"][0]) == (0.5, math.inf)


def test_without_a_truth_there_is_a_mean_estimate_and_no_bias_or_coverage():
    found = measured(estimate=[1, 2, np.nan, 6], se=[1, 1, 1, 1])
    assert list(found) == ["estimate", "empirical_se", "model_se", "width"]
    assert (found["estimate"][0], found["estimate"][2], found["model_se"]) == (3, 3, (1, 0, 4))


def test_sums_are_exact_however_the_values_are_split_and_stored():
    rng = np.random.default_rng(3)
    values = rng.normal(size=300) * 10.0 ** rng.integers(-30, 30, 300)
    total = {}
    for piece in np.split(values, [1, 77, 78, 200]):
        add_sums(total, {"x": Sums.from_json(sums_of_outputs({"x": piece})["x"].to_json())})
    exact = [Fraction(value) for value in values]
    assert total["x"][:3] == (300, sum(exact), sum(value**2 for value in exact))


def test_a_large_mean_does_not_swamp_a_small_spread():
    assert measured(estimate=1e15 + np.array([1, 2, 3]))["empirical_se"][0] == 1


def test_the_kurtosis_is_the_same_for_any_split_and_survives_a_large_mean():
    values, total = 1e5 + np.random.default_rng(4).lognormal(size=300), {}
    for piece in np.split(values, [1, 77, 200]):
        add_sums(total, {"x": Sums.from_json(sums_of_outputs({"x": piece})["x"].to_json())})
    assert total == sums_of_outputs({"x": values})
    assert total["x"].kurtosis == pytest.approx(stats.kurtosis(values - 1e5, fisher=False), rel=1e-8)
