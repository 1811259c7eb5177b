import itertools

import numpy as np
import pytest
from scipy import stats

from mcstudy.contract import Shape
from mcstudy.kernels.smirnov import lattice_tail
from mcstudy.methods import ks
from tests.support import apply


@pytest.mark.filterwarnings("ignore:ks_2samp")
@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("n", "m"), [(1, 1), (1, 6), (3, 3), (4, 6), (13, 5), (200, 200), (301, 450)])
def test_matches_scipys_exact_test(n, m, ties):
    rng = np.random.default_rng(2)
    x, y = rng.normal(size=(30, n)), rng.normal(np.linspace(-2, 2, 30)[:, None] ** 3, size=(30, m))
    if ties:
        x, y = np.round(x), np.round(y)
    outcome, expected = apply("ks", x, y[:, None]), stats.ks_2samp(x, y, axis=1, method="exact")
    np.testing.assert_allclose(outcome.value, expected.statistic, atol=1e-14)
    np.testing.assert_allclose(outcome.p_value, expected.pvalue, rtol=1e-10)


@pytest.mark.parametrize(("n", "m"), [(3, 3), (5, 5), (2, 14), (4, 7)])
def test_a_p_value_is_the_share_of_orderings_that_are_as_extreme(n, m):
    x = np.array(list(itertools.combinations(range(n + m), n)))
    y = np.array([np.setdiff1d(range(n + m), row) for row in x])
    outcome = apply("ks", x, y[:, None])
    shares = np.array([np.mean(outcome.value >= d) for d in outcome.value])
    np.testing.assert_allclose(outcome.p_value, shares, rtol=1e-12)
    assert np.array_equal(outcome.p_value <= 0.1, shares <= 0.1)
    assert ks.Ks().smallest_p(Shape(n, n_simulated=m)) == outcome.p_value.min()


def test_equal_constants_do_not_differ():
    outcome = apply("ks", np.ones((1, 5)), np.ones((1, 1, 8)))
    assert (outcome.value[0], outcome.p_value[0]) == (0, 1)


@pytest.mark.parametrize("z", [0.8, 1.36, 2.0])
def test_the_limit_for_huge_samples_is_close_to_the_exact_tail(monkeypatch, z):
    n, m = 20_011, 3_001
    gap = round(z * (n * m * (n + m)) ** 0.5)
    monkeypatch.setattr(ks, "_LATTICE_POINTS", 0)
    assert ks._tail.__wrapped__(n, m, gap) == pytest.approx(lattice_tail(n, m, gap), rel=0.005)
