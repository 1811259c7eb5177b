"""Intervals cover the true difference of 1 as often as they say, within 3 Monte Carlo standard errors."""

import math

import numpy as np
import pytest

from mcstudy.methods.hotelling import Hotelling
from mcstudy.validation.estimates import IntervalSource
from mcstudy.validation.observations import Observations

RUNS, ALPHA = 400, 0.1
ERROR = math.sqrt(ALPHA * (1 - ALPHA) / RUNS)


@pytest.fixture
def coverage(validate):
    def share(draw, **options):
        results = (validate(*draw(), alpha=ALPHA, **options) for _ in range(RUNS))
        return np.mean([all(r.ci_low <= 1 <= r.ci_high for r in result.responses) for result in results])

    return share


def test_replicates_that_share_a_subrun(coverage, paired):
    def draw():
        real, simulated = paired(n=10, s=8)
        return real + 1, simulated

    assert coverage(draw, rows="independent", parameters={"b": 19}) == pytest.approx(1 - ALPHA, abs=3 * ERROR)


def test_a_long_autocorrelated_series(coverage, ar1):
    def draw():
        forcing = 5 * ar1(0.95, 3000)
        return forcing + 1 + ar1(0.9, 3000), [forcing + ar1(0.9, 3000) for _ in range(2)]

    assert coverage(draw, rows="series") == pytest.approx(1 - ALPHA, abs=3 * ERROR)


def test_series_of_different_lengths_whose_replicates_share_their_input(coverage, ar1):
    def draw():
        forcing = ar1(0.8, 1500)
        return 1 + ar1(0.8, 2000), [forcing + 0.1 * ar1(0.8, 1500) for _ in range(3)]

    assert coverage(draw, rows="series") == pytest.approx(1 - ALPHA, abs=3 * ERROR)


def test_one_skewed_response_among_replicates(coverage, rng):
    covered = coverage(lambda: (1 + rng.exponential(), rng.exponential(size=39)))
    assert covered == pytest.approx(1 - ALPHA, abs=3 * ERROR)


def test_several_responses_are_covered_together(rng):
    def covers():
        data = Observations(1 + rng.normal(size=(12, 3)), rng.normal(size=(2, 12, 3)), ("a", "b", "c"))
        return all(low <= 1 <= high for low, high in IntervalSource(Hotelling(), data).intervals(ALPHA))

    assert np.mean([covers() for _ in range(RUNS)]) > 1 - ALPHA - 3 * ERROR
