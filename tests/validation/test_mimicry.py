import math

import numpy as np
import pytest
from scipy import stats

from mcstudy.validation.mimicry import mimicry
from tests.support import errors_away


@pytest.fixture
def pairs():
    rng = np.random.default_rng(1997)
    x = rng.gamma(3.0, size=40)
    return x, 0.3 + 1.2 * x + rng.normal(size=40)


def test_a_case_worked_by_hand_divides_by_n():
    found = mimicry([0.0, 2.0, 0.0, 2.0], [1.0, 3.0, 1.0, 3.0])
    assert found[:4] == pytest.approx((1.0, 1.0, 0.0, 0.0))


def test_the_terms_are_those_of_the_paper_and_add_up_to_m(pairs):
    x, y = pairs
    r = np.corrcoef(x, y)[0, 1]
    terms = np.array([(y.mean() - x.mean()) ** 2, (y.std() - x.std()) ** 2, 2 * (1 - r) * x.std() * y.std()])
    found = mimicry(x, y)
    assert found[1:4] == pytest.approx(terms / x.var())
    assert found.value == pytest.approx(np.mean((y - x) ** 2) / x.var())
    assert found.value == pytest.approx(sum(found[1:4]))


def test_the_interval_is_that_of_a_plain_jackknife(pairs):
    x, y = pairs
    left_out = [np.log(np.mean(np.delete(y - x, i) ** 2) / np.delete(x, i).var()) for i in range(40)]
    reach = stats.t.ppf(0.95, 39) * math.sqrt(39 * np.var(left_out))
    found = mimicry(x, y, confidence=0.9)
    assert (found.ci_low, found.ci_high) == pytest.approx(found.value * np.exp([-reach, reach]))


@pytest.mark.parametrize("family", ["normal", "gamma"])
def test_the_interval_covers_the_true_m_within_three_errors_of_95_percent(family):
    rng, trials = np.random.default_rng(1997), 1500
    if family == "normal":
        x, noise = rng.normal(size=(2, trials, 200))
        y, truth = 0.2 + 1.1 * (0.6 * x + 0.8 * noise), 0.2**2 + 0.1**2 + 2 * 0.4 * 1.1
    else:
        x, y = rng.gamma(0.8, size=(trials, 200)) + rng.gamma(1.2, size=(2, trials, 200))
        truth = 2 * (1 - 0.4)
    covered = [found.ci_low <= truth <= found.ci_high for found in map(mimicry, x, y)]
    assert errors_away(np.mean(covered), 0.95, trials) < 3


@pytest.mark.parametrize(("shift", "scale"), [(1e8, 1.0), (0.0, 1e-170), (0.0, -1e170)])
def test_a_common_change_of_units_changes_nothing(pairs, shift, scale):
    x, y = pairs
    assert mimicry(shift + scale * x, shift + scale * y) == pytest.approx(mimicry(x, y), rel=1e-6)


def test_a_perfect_model_gives_zero_and_the_real_mean_gives_one(pairs):
    x, _ = pairs
    assert mimicry(x, x) == (0, 0, 0, 0, 0, 0)
    assert mimicry(x, np.full(40, x.mean()))[:4] == pytest.approx((1, 0, 1, 0), abs=1e-12)


def test_a_constant_real_column_has_no_m():
    assert mimicry(np.full(7, 0.1), np.arange(7.0)) is None


@pytest.mark.parametrize(
    ("x", "y"),
    [([1, 2, 4], [2, 2, 5]), ([1, 1, 1, 1, 5], [1, 2, 3, 4, 5]), ([1, 2, 3, 4, 5], [1, 2, 3, 4, 6])],
)
def test_too_few_pairs_or_one_decisive_pair_give_m_without_an_interval(x, y):
    found = mimicry(x, y)
    assert found.value > 0
    assert math.isnan(found.ci_low) and math.isnan(found.ci_high)
