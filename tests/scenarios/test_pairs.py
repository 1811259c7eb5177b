import numpy as np
import pytest
from scipy import stats

from mcstudy.contract import Replications
from tests.support import cell, draw


def pairs(use, **levels):
    batch = draw(use, 1000, **levels)
    return batch.real.ravel(), batch.simulated.ravel()


def assert_covariance(x, y, expected):
    products = (x - x.mean()) * (y - y.mean())
    assert abs(products.mean() - expected) < 4 * products.std() / np.sqrt(len(x))


def test_binormal_has_its_marginals_and_correlation():
    x, y = pairs("binormal", rho=-0.4, mu_y=0.3, sigma_y=1.2)
    assert stats.kstest(x, "norm").pvalue > 1e-4
    assert stats.kstest(y, stats.norm(0.3, 1.2).cdf).pvalue > 1e-4
    assert_covariance(x, y, -0.4 * 1.2)


@pytest.mark.parametrize(("rho", "p", "q"), [(0, 2, 2), (0.4, 2, 10), (0.5, 2, 8), (0.2, 0.5, 3)])
def test_gamma_pair_has_standardised_gamma_marginals_and_its_correlation(rho, p, q):
    x, y = pairs("gamma_pair", rho=rho, p=p, q=q)
    assert stats.kstest(x * p**0.5 + p, stats.gamma(p).cdf).pvalue > 1e-4
    assert stats.kstest(y * q**0.5 + q, stats.gamma(q).cdf).pvalue > 1e-4
    assert_covariance(x, y, rho)


@pytest.mark.parametrize(("use", "other"), [("binormal", "mu_y"), ("gamma_pair", "q")])
def test_cells_drawn_together_get_the_data_that_they_get_alone(use, other):
    levels = [{"rho": rho, other: level} for rho in (0, 0.3, 0) for level in (2, 3)]
    cells = [cell(use, **each) for each in levels]
    for each, together in zip(levels, type(cells[0]).draw(cells, Replications(0, 0, 4)), strict=True):
        alone = draw(use, 1, start=3, **each)
        assert np.array_equal(together.real[3:], alone.real)
        assert np.array_equal(together.simulated[3:], alone.simulated)


def test_validity_is_equality_of_the_marginals():
    assert cell("binormal", rho=0.6).valid
    assert not cell("binormal", sigma_y=1.1).valid
    assert cell("gamma_pair", p=5, q=5).valid
    assert not cell("gamma_pair", p=2, q=5).valid


@pytest.mark.parametrize("phi", [-0.5, 0.8])
def test_binormal_rows_are_a_stationary_autoregression(phi):
    batch = draw("binormal", 20_000, n=3, rho=0.6, sigma_y=2, phi=phi)
    x, y = batch.real, batch.simulated[:, 0]
    for lag in range(3):
        assert_covariance(x[:, 0], x[:, lag], phi**lag)
        assert_covariance(y[:, 2], y[:, 2 - lag], 4 * phi**lag)
        assert_covariance(x[:, 0], y[:, lag], 0.6 * 2 * phi**lag)


@pytest.mark.parametrize(
    ("use", "levels", "truth", "equal"),
    [
        ("binormal", {"rho": 0.5, "phi": 0.5}, 0, [True, True, True]),
        ("binormal", {"sigma_y": 2}, 0, [True, False, False]),
        ("binormal", {"mu_y": 0.3}, -0.3, [False, False, False]),
        ("gamma_pair", {}, 0, [True, True, True]),
        ("gamma_pair", {"q": 5}, 0, [True, True, False]),
    ],
)
def test_a_cell_knows_what_is_equal_and_the_difference_of_its_means(use, levels, truth, equal):
    made, batch = cell(use, **levels), draw(use, 1000, **levels)
    assert [made.holds(what) for what in ("means", "means and variances", "distributions")] == equal
    assert made.truth == truth
    real, difference = batch.real.mean(axis=1), (batch.real - batch.simulated[:, 0]).mean(axis=1)
    assert abs(difference.mean() - made.truth) < 4 * stats.sem(difference)
    assert abs(real.mean() - made.real_mean) < 4 * stats.sem(real)
