import math

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.design.grid import build_method
from tests.support import apply, cell, errors_away

RUNS = 20_000


@pytest.fixture
def rng():
    return np.random.default_rng(32)


@pytest.mark.parametrize("levels", [{}, {"paired": False}, {"paired": False, "pooled": True}])
def test_the_p_value_is_the_larger_of_two_one_sided_ones(rng, levels):
    x, y = rng.normal(size=(30, 12)), 2 * rng.normal(size=(30, 3, 12))

    def one_sided(shift, alternative):
        sides, options = (x + shift, y.mean(axis=1)), {"axis": 1, "alternative": alternative}
        if not levels:
            return stats.ttest_rel(*sides, **options).pvalue
        return stats.ttest_ind(*sides, equal_var="pooled" in levels, **options).pvalue

    expected = np.maximum(one_sided(0.7, "greater"), one_sided(-0.7, "less"))
    assert apply("tost", x, y, tolerance=0.7, **levels).p_value == pytest.approx(expected)


@pytest.mark.parametrize(("n", "truth", "power"), [(10, 0, 0.39094), (20, 0, 0.85580), (15, 0.1, 0.67836)])
def test_the_power_is_that_of_sas(rng, n, truth, power):
    """The exact powers are from SAS, as printed in the R package OwenQ."""
    x, y = truth + rng.normal(size=(RUNS, n)), rng.normal(size=(RUNS, 1, n))
    p_value = apply("tost", x, y, tolerance=1, paired=False, pooled=True).p_value
    assert errors_away(np.mean(p_value <= 0.05), power, RUNS) < 3


@pytest.mark.parametrize("levels", [{}, {"paired": False}, {"paired": False, "pooled": True}])
@pytest.mark.parametrize(("mean", "factor"), [(10, 1.4), (10, 0.6), (-10, 0.6)])
def test_a_model_at_the_relative_tolerance_is_accepted_at_alpha(rng, levels, mean, factor):
    x, y = mean + rng.normal(size=(RUNS, 15)), factor * mean + rng.normal(size=(RUNS, 1, 15))
    p_value = apply("tost", x, y, relative_tolerance=0.4, **levels).p_value
    assert abs(np.mean(p_value <= 0.05) - 0.05) < 3.5 * math.sqrt(0.05 * 0.95 / RUNS)  # of nine rates


def test_its_null_holds_from_the_tolerance_on():
    (method,) = build_method({"use": "tost", "tolerance": 0.1 + 0.2})
    found = [method.null_holds(cell("binormal", mu_y=mu)) for mu in (0, 0.29, 0.3, -0.3, 1)]
    assert found == [False, False, True, True, True]


@pytest.mark.parametrize("levels", [{}, {"tolerance": 1, "relative_tolerance": 0.1}])
def test_it_takes_just_one_tolerance(levels):
    with pytest.raises(mcstudy.InputError, match=r"\btolerance.*relative_tolerance"):
        build_method({"use": "tost", **levels})
