import numpy as np
import pytest
from scipy import stats

from tests.support import apply


@pytest.mark.parametrize(("n", "m"), [(10, 10), (24, 7), (25, 9), (50, 50)])
def test_it_matches_scipy(n, m):
    rng = np.random.default_rng(n)
    x, y = rng.gamma(2, size=(6, n)), rng.normal(2, size=(6, 2, m))
    expected = np.array([stats.epps_singleton_2samp(a, b[0]) for a, b in zip(x, y, strict=True)])
    found = apply("epps_singleton", x, y)
    assert np.column_stack([found.value, found.p_value]) == pytest.approx(expected, rel=1e-7)


def test_with_two_values_it_is_walds_test_of_two_shares_and_with_no_spread_it_is_undefined():
    x, y = np.arange(40) < np.array([[12], [1]]), np.arange(40) < np.array([[[22]], [[2]]])
    found = apply("epps_singleton", x, y)
    wald = (0.3 - 0.55) ** 2 / ((0.3 * 0.7 + 0.55 * 0.45) / 40)
    assert found.p_value == pytest.approx([stats.chi2.sf(wald, 1), np.nan], nan_ok=True)
