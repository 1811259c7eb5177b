"""The dependence and the tails that the benchmark adds to the pairs and the series."""

import numpy as np
import pytest
from scipy import stats

from tests.support import draw


def test_moving_averages_are_standard_and_their_correlation_ends_with_the_window():
    batch = draw("binormal", 20_000, n=6, window=4, rho=0.6)
    lags = np.abs(np.subtract.outer(range(6), range(6)))
    expected = np.kron([[1, 0.6], [0.6, 1]], (1 - lags / 4).clip(0))
    found = np.cov(np.hstack([batch.real, batch.simulated[:, 0]]).T)
    assert found == pytest.approx(expected, abs=4 * np.sqrt(2 / 20_000))


def test_student_has_the_quantiles_of_a_t_with_four_degrees_of_freedom():
    scores, found = (
        draw("series", 20, n=50, mean=0.0, distribution=name).real for name in ("normal", "student")
    )
    assert found == pytest.approx(stats.t.ppf(stats.norm.cdf(scores), 4) / np.sqrt(2))
