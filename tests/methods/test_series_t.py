"""Rates lie within 3 Monte Carlo standard errors of their bounds."""

import math

import numpy as np
import pytest
from scipy import signal, stats

from mcstudy.contract import Batch, Replications
from mcstudy.kernels.dependence import _cosine_covariances
from mcstudy.methods.series_t import SeriesT
from tests.support import apply

RUNS = 2000


def arma(rng, n, phi, theta=0.0, runs=RUNS):
    return signal.lfilter([1, theta], [1, -phi], rng.normal(size=(runs, n + 200)), axis=1)[:, 200:]


def of_differences(d, **levels):
    return apply("series_t", d, np.zeros_like(d)[:, None], **levels)


def slack(rate, runs=RUNS):
    return 3 * math.sqrt(rate * (1 - rate) / runs)


@pytest.fixture
def rng():
    return np.random.default_rng(31)


@pytest.mark.parametrize(
    ("n", "phi", "theta", "bound"),
    [
        (20, 0, 0, 0.06),
        (20, 0.8, 0, 0.06),
        (99, 0.5, 0, 0.06),
        (500, 0.95, -0.7, 0.08),
        (50, 0.8, -0.4, 0.09),
    ],
)
def test_the_size_holds_on_dependent_rows(rng, n, phi, theta, bound):
    assert np.mean(of_differences(arma(rng, n, phi, theta)).p_value <= 0.05) < bound + slack(bound)


@pytest.mark.parametrize(("n", "least"), [(20, 0.55), (50, 0.70), (100, 0.76)])
def test_it_keeps_most_of_students_power_on_independent_rows(rng, n, least):
    d = rng.normal(size=(RUNS, n)) + 2.83 / math.sqrt(n)
    assert np.mean(of_differences(d).p_value <= 0.05) > least - slack(least)


def test_unpaired_samples_may_differ_in_their_dependence(rng):
    outcome = apply("series_t", arma(rng, 40, 0.8), 2 * arma(rng, 90, 0)[:, None], paired=False)
    assert 0.01 < np.mean(outcome.p_value <= 0.05) < 0.06 + slack(0.06)


def test_several_responses_share_alpha(rng):
    d = np.stack([arma(rng, 30, 0.5, runs=50) + shift for shift in (0, 1, 0.5)], axis=-1)
    each = np.array([of_differences(d[..., j]).p_value for j in range(3)])
    assert of_differences(d).p_value == pytest.approx(np.minimum(3 * each.min(axis=0), 1))


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize("n", [2, 12, 700])
@pytest.mark.parametrize("alpha", [1e-6, 0.05, 0.9])
@pytest.mark.parametrize("levels", [{}, {"skewness": "corrected", "autocorrelation": "positive"}])
def test_the_interval_ends_where_the_test_begins_to_reject(rng, paired, n, alpha, levels):
    x, y = np.exp(arma(rng, n, 0.6, runs=20)), arma(rng, n, 0.2, runs=20)[:, None]
    outputs = apply("series_t", x, y, paired=paired, confidence=1 - alpha, **levels).outputs
    assert outputs["estimate"] == pytest.approx(x.mean(axis=1) - y.mean(axis=(1, 2)))
    for end in ("low", "high"):
        moved = apply("series_t", x - outputs[end][:, None], y, paired=paired, **levels)
        assert moved.p_value == pytest.approx(alpha, rel=1e-6)


@pytest.mark.parametrize(("n", "phi", "paired"), [(30, 0, True), (50, 0.8, True), (30, 0, False)])
def test_halls_transformation_mends_the_worse_tail(rng, n, phi, paired):
    x = np.exp(arma(rng, n, phi) * math.sqrt(1 - phi**2)) - math.exp(0.5)
    y = 0.1 * rng.normal(size=(RUNS, 1, n))
    plain, corrected = (
        np.mean(apply("series_t", x, y, paired=paired, skewness=each, confidence=0.95).outputs["high"] < 0)
        for each in ("ignored", "corrected")
    )
    assert corrected < 0.05 + slack(0.05) < plain


def test_halls_statistic_is_that_of_the_paper(rng):
    d = rng.lognormal(size=(50, 40)) - 1
    plain = of_differences(d, confidence=0.95)
    t, a = (
        plain.value,
        stats.skew(d, axis=1) / np.sqrt(np.clip(d.var(axis=1) / plain.outputs["se"] ** 2, 2, 40)),
    )
    assert of_differences(d, skewness="corrected").value == pytest.approx(
        t + a * t**2 / 3 + a**2 * t**3 / 27 + a / 6
    )


def test_the_cosines_covariances_are_those_of_the_correlation_matrix():
    times, phi = np.array([0, 1, 2, 5, 6, 16, 17]), np.array([-0.5, 0.3, 0.99])
    basis = np.cos(np.outer(np.arange(7), np.arange(7) + 0.5) * np.pi / 7)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    plain = [basis @ each ** np.abs(times[:, None] - times) @ basis.T for each in phi]
    assert _cosine_covariances(phi, tuple(np.diff(times).tolist())) == pytest.approx(np.array(plain))


def test_gaps_are_allowed_for(rng):
    """Stretches far apart are independent, which the rows alone do not show."""
    times = (np.arange(10) + 100 * np.arange(4)[:, None]).ravel()
    d = arma(rng, 310, 0.9)[:, times]

    def rate(shift, times):
        batch = Batch(d + shift, np.zeros_like(d)[:, None], times=(times, None))
        return np.mean(SeriesT().test(batch, Replications(0, 0, RUNS)).p_value <= 0.05)

    assert rate(0, times) < 0.07 + slack(0.07)
    assert rate(3, times) > rate(3, None) + slack(0.5)
    assert rate(3, 60 * times) == rate(3, times)


def test_on_many_independent_rows_it_is_close_to_students_test(rng):
    d = rng.normal(size=(40, 5000))
    outputs = of_differences(d, confidence=0.95).outputs
    low, high = stats.ttest_1samp(d, 0, axis=1).confidence_interval()
    assert np.median((outputs["high"] - outputs["low"]) / (high - low)) == pytest.approx(1.05, abs=0.1)


@pytest.mark.parametrize("paired", [True, False])
def test_no_bit_depends_on_the_batch(rng, paired):
    x, y = arma(rng, 70, 0.5, runs=9), rng.normal(size=(9, 3, 70))
    whole = apply("series_t", x, y, paired=paired, confidence=0.9)
    for r in range(9):
        one = apply("series_t", x[r : r + 1], y[r : r + 1], paired=paired, confidence=0.9)
        assert (one.p_value[0], one.outputs["low"][0]) == (whole.p_value[r], whole.outputs["low"][r])


def test_constant_differences_are_as_for_students_test():
    assert of_differences(np.array([[0.0] * 9, [2.0] * 9])).p_value.tolist() == [1, 0]
