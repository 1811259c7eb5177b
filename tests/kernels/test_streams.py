import itertools

import numba
import numpy as np
import pytest
from scipy import stats

from mcstudy.contract import Replications
from mcstudy.kernels import streams, variates
from mcstudy.scenarios._durations import kernel_form
from tests import twins

KEY = twins.key(1, "test")


@numba.njit
def first_words(key, replication, role, index, count):
    state, out = streams.open_stream(key, replication, role, index), np.empty(count, np.uint64)
    for i in range(count):
        state, out[i] = streams.next_word(state)
    return out


@numba.njit
def indices(key, bound, count):
    state, out = streams.open_stream(key, 0, 0, 0), np.empty((count, 2), np.uint64)
    for i in range(count):
        state, out[i, 0], out[i, 1] = streams.next_indices(state, bound, bound)
    return out


@numba.njit
def durations(key, family, shape, count):
    out = np.empty(count)
    variates.fill_durations(streams.open_stream(key, 0, 0, 0), family, shape, out)
    return out


@pytest.mark.parametrize("address", [(0, 0, 0), (1, 2, 3), (10**9, 10_001, 10**6)])
def test_streams_are_numpys_philox_feeding_numpys_sfc64(address):
    expected = list(itertools.islice(twins.words(KEY, *address), 100))
    assert first_words(KEY, *address, 100).tolist() == expected


def test_keys_are_those_of_the_documented_recipe():
    assert Replications(1, 0, 1).key("test").tolist() == KEY.tolist()


def test_indices_are_unbiased_where_a_bare_multiplication_is_not():
    drawn = indices(KEY, np.uint64(3 * 2**30), 60_000).astype(
        np.int64
    )  # unmended, half would be multiples of 3
    counts = np.bincount(3 * (drawn[:, 0] % 3) + drawn[:, 1] % 3)
    assert stats.chisquare(counts).pvalue > 1e-4


@numba.njit
def filled_indices(key, bound, calls, size):
    words, out = np.empty(4, np.uint64), np.empty((calls, size), np.int32)
    streams.open_resampling(key, 0, words)
    for call in range(calls):
        streams.fill_indices(words, bound, bound, out[call])
    return out


@pytest.mark.parametrize("bound", [6, 12_345_678, 2**30 + 1])  # words are rejected never, seldom and often
def test_indices_drawn_in_bulk_are_those_drawn_one_by_one(bound):
    stream = twins.words(KEY, 0)
    expected = [twins.two_indices(stream, bound, bound) for _ in range(4000)]
    assert filled_indices(KEY, bound, 100, 80).ravel().tolist() == np.ravel(expected).tolist()


def assert_follows(sample, distribution):
    """A chi-square test on 2,000 equal classes, whose outermost are split down to 20 expected draws."""
    tail = np.geomspace(20 / len(sample), 1 / 2000, 6)[:-1]
    levels = np.concatenate([tail, np.arange(1, 2000) / 2000, 1 - tail[::-1]])
    counts = np.diff(
        np.searchsorted(np.sort(sample), distribution.ppf(levels)), prepend=0, append=len(sample)
    )
    expected = len(sample) * np.diff(levels, prepend=0, append=1)
    assert stats.chisquare(counts, expected).pvalue > 1e-4
    for ends in (slice(6), slice(-6, None)):
        assert stats.chi2.sf(np.sum((counts[ends] - expected[ends]) ** 2 / expected[ends]), 6) > 1e-4


def test_normals_follow_their_distribution_into_the_tails():
    sample = np.empty((1000, 10_000))
    variates.normals(KEY, 0, 0, sample)
    assert_follows(sample.ravel(), stats.norm)
    beyond = np.abs(sample[np.abs(sample) > variates._NORMAL_TAIL])
    assert stats.kstest(beyond, stats.truncnorm(variates._NORMAL_TAIL, np.inf).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("family", "cv"),
    [("exponential", 1), *itertools.product(["gamma", "lognormal", "weibull"], [0.3, 2.5])],
)
def test_durations_have_their_distribution_with_mean_one_and_the_given_cv(family, cv):
    code, shape = kernel_form(family, cv)
    distribution = {
        "exponential": stats.expon(),
        "gamma": stats.gamma(shape, scale=1 / shape),
        "lognormal": stats.lognorm(shape, scale=np.exp(-(shape**2) / 2)),
        "weibull": stats.weibull_min(shape, scale=1 / stats.weibull_min(shape).mean()),
    }[family]
    assert (distribution.mean(), distribution.std()) == pytest.approx((1, cv))
    assert_follows(durations(KEY, code, shape, 10**7 if family == "exponential" else 10**6), distribution)


def test_the_ziggurats_top_layer_has_the_area_of_the_others():
    for edges, heights in (
        (variates._NORMAL_EDGES, variates._NORMAL_HEIGHTS),
        (variates._EXPONENTIAL_EDGES, variates._EXPONENTIAL_HEIGHTS),
    ):
        areas = edges[1:-1] * np.diff(heights[1:])
        assert areas == pytest.approx(edges[0] * heights[1], rel=1e-9)


def test_neighbouring_replications_and_roles_are_uncorrelated():
    x, y = np.empty((2, 100_000, 2))
    variates.normals(KEY, 0, 0, x)
    variates.normals(KEY, 0, 1, y)
    correlations = np.corrcoef([x[:-1, 0], x[1:, 0], x[:-1, 1], y[:-1, 0]])[np.triu_indices(4, 1)]
    assert np.abs(correlations).max() < 4 / np.sqrt(len(x))
