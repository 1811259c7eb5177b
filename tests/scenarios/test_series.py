import math

import numpy as np
import pytest
from scipy import stats

from mcstudy.errors import InputError
from mcstudy.scenarios.series import Marginal
from tests.support import cell, draw

NAMES = ["normal", "gamma", "lognormal", "poisson", "uniform"]


def law(name, mean, sd):
    spread = 1 + (sd / mean) ** 2
    made = {
        "normal": lambda: stats.norm(mean, sd),
        "gamma": lambda: stats.gamma((mean / sd) ** 2, scale=sd**2 / mean),
        "lognormal": lambda: stats.lognorm(math.sqrt(math.log(spread)), scale=mean / math.sqrt(spread)),
        "poisson": lambda: stats.poisson(mean),
        "uniform": lambda: stats.uniform(mean - math.sqrt(3) * sd, math.sqrt(12) * sd),
    }[name]()
    assert (made.mean(), made.std()) == pytest.approx((mean, sd))
    return made


@pytest.mark.parametrize(
    ("name", "mean", "sd"),
    [
        *((name, 9, 3) for name in NAMES),
        *(("gamma", 2, sd) for sd in (0.002, 2, 20, 200)),
        *(("poisson", mean, math.sqrt(mean)) for mean in (0.001, 950, 1e6)),
        ("lognormal", 1, 1e6),
    ],
)
def test_quantiles_match_scipys(name, mean, sd):
    z, exact = np.random.default_rng(5).uniform(-5, 5, 400), law(name, mean, sd)
    expected = np.where(z < 0, exact.ppf(stats.norm.cdf(z)), exact.isf(stats.norm.sf(z)))
    np.testing.assert_allclose(Marginal(name, mean, sd).quantiles(z), expected, rtol=1e-7, atol=1e-290)


@pytest.mark.parametrize("name", NAMES)
def test_the_first_and_last_values_of_an_autocorrelated_series_have_the_stated_moments(name):
    trials, exact = 20_000, law(name, 9, 3)
    batch = draw("series", trials, n=20, s=1, distribution=name, mean=9, sd=3, phi=0.9)
    for values in (batch.real[:, 0], batch.real[:, -1], batch.simulated[:, 0, -1]):
        assert abs(values.mean() - 9) < 4 * 3 / math.sqrt(trials)
        assert abs(values.var() - 9) < 4 * 9 * math.sqrt((exact.stats("k") + 2) / trials)


def test_each_series_has_its_own_autocorrelation_and_none_with_another():
    trials = 20_000
    x, y, *_ = draw("series", trials, n=3, s=2, phi=0.8, phi_model=-0.5)
    pairs = [
        (x[:, 0], x[:, 1], 0.8),
        (x[:, 0], x[:, 2], 0.64),
        (y[:, 1, 1], y[:, 1, 2], -0.5),
        (x[:, 0], y[:, 0, 0], 0),
        (y[:, 0, 0], y[:, 1, 0], 0),
    ]
    for a, b, truth in pairs:
        assert abs(np.corrcoef(a, b)[0, 1] - truth) < 4 * (1 - truth**2) / math.sqrt(trials)


def test_a_poisson_mean_sets_the_sd():
    wrong = cell("series", distribution="poisson", mean=9, mean_model=16)
    assert (wrong.sd, wrong.sd_model, wrong.valid) == (3, 4, False)
    assert wrong.reference() == cell("series", distribution="poisson", mean=9)
    assert wrong.reference().valid
    assert cell("series", distribution="poisson", mean=9, distribution_model="normal").sd_model == 3


@pytest.mark.parametrize("wrong", [{"phi_model": 0.5}, {"sd_model": 2}, {"distribution_model": "gamma"}])
def test_any_difference_makes_the_model_invalid(wrong):
    assert not cell("series", **wrong).valid


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"distribution": "gamma", "mean_model": 0}, "mean_model: gamma needs a positive mean"),
        ({"distribution": "gamma", "sd": 1e-9}, "sd: gamma needs sd / mean"),
        ({"distribution": "poisson", "mean": 1e7}, "mean: poisson allows at most"),
        ({"distribution": "poisson", "mean": "ten"}, "mean"),
        ({"distribution": "poisson", "sd": 2}, "sd: 2 has no effect"),
        ({"phi": 1}, "phi"),
    ],
)
def test_impossible_parameters_are_named(levels, message):
    with pytest.raises(InputError, match=message):
        cell("series", **levels)


@pytest.mark.parametrize(
    ("levels", "held", "truth"),
    [
        ({"phi_model": 0.5}, [True, True, True], 0),
        ({"distribution_model": "gamma"}, [True, True, False], 0),
        ({"sd_model": 2}, [True, False, False], 0),
        ({"mean_model": 12}, [False, False, False], -2),
    ],
)
def test_a_cell_says_what_its_two_distributions_share(levels, held, truth):
    made = cell("series", **levels)
    assert [made.holds(each) for each in ("means", "means and variances", "distributions")] == held
    assert (made.truth, made.real_mean) == (truth, 10)
