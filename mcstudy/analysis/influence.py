"""Statistics of a cell's replications, each with every replication's first-order share in its error.

A share is the influence function over n: for a mean, (x - mean) / n. Squared and summed, they give its variance.

All take arrays by replication, with NaN where there is no result, and give None if there is none at all.
`mean`, `root_mean` and `standard_deviation` also take several cells at once, with a row for each.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mcstudy.columns import Z95

RESAMPLES = 200  # which leaves a bootstrap's standard error uncertain by 5%
_SEED = 2019
_MOST_UNDEFINED = 0.05  # of the resamples. With more, the spread of the others says little
_MOST_CACHED = 20_000  # replications, whose resamples take 16 MB


class Measured(NamedTuple):
    """A statistic. The squares of its shares sum to its variance; they are NaN if that is not known."""

    value: Any  # a number, or one for each row
    shares: np.ndarray
    defined: np.ndarray  # by replication, whether it gave what the statistic needs


def mean(terms: np.ndarray) -> Measured | None:
    if not (defined := ~np.isnan(terms)).any():
        return None
    n = np.count_nonzero(defined, axis=-1, keepdims=True)
    value = np.where(defined, terms, 0.0).sum(axis=-1, keepdims=True) / n
    return Measured(
        value[..., 0][()], np.where(defined, terms - value, 0.0) / np.where(n > 1, n, np.nan), defined
    )


def root_mean(squares: np.ndarray) -> Measured | None:
    if (square := mean(squares)) is None:
        return None
    root = np.sqrt(square.value)
    return Measured(root, square.shares / np.where(root == 0, 1, 2 * root)[..., None], square.defined)


def standard_deviation(values: np.ndarray) -> Measured | None:
    """With n - 1 as the divisor. Its error rests on the fourth moment, and not on normal values."""
    if (centre := mean(values)) is None:
        return None
    n = np.count_nonzero(centre.defined, axis=-1, keepdims=True)
    middle = np.where(np.isfinite(centre.value), centre.value, np.nan)[..., None]
    return root_mean(np.square(values - middle) * n / (n - 1))


def relative_excess(first: Measured | None, second: Measured | None, power: int = 1) -> Measured | None:
    """(first / second) ** power - 1, by the delta method. It is NaN if the second is 0."""
    if first is None or second is None:
        return None
    ratio = first.value / (second.value or math.nan)
    shares = power * ratio ** (power - 1) * (first.shares - ratio * second.shares) / second.value
    return Measured(ratio**power - 1, shares, first.defined & second.defined)


def centred_coverage(estimates: np.ndarray, low: np.ndarray, high: np.ndarray) -> Measured | None:
    """The share of the intervals that hold the mean estimate.

    That mean is uncertain too. This matters where intervals miss more on one side, so the error includes it,
    through the slope of the coverage across the mean's own interval.
    """

    def covering(point: float) -> Measured | None:
        return mean(np.where(np.isnan(low) | np.isnan(high), np.nan, (low <= point) & (point <= high)))

    if (centre := mean(estimates)) is None or not math.isfinite(centre.value):
        return None
    step = Z95 * float(np.linalg.norm(centre.shares))
    below, found, above = (covering(centre.value + shift) for shift in (-step, 0, step))
    if below is None or found is None or above is None or not step > 0:
        return found
    return found._replace(shares=found.shares + (above.value - below.value) / (2 * step) * centre.shares)


def quantile(values: np.ndarray, level: float) -> Measured | None:
    """The quantile, interpolated as by numpy. Its error comes from its 95% interval of order statistics.

    The error is that interval's half width over 1.96 (McKean and Schrader 1984). Among ties the quantile moves
    in jumps, so there the longer side counts. It is not known if the interval reaches past the last value.
    """
    ordered = np.sort(values[defined := ~np.isnan(values)])
    if not (n := len(ordered)):
        return None
    place, reach = level * (n - 1), Z95 * math.sqrt(n * level * (1 - level))
    value = _interpolated(ordered, place)
    if not reach <= place <= n - 1 - reach:
        return Measured(value, values * math.nan, defined)
    first, last = math.floor(place - reach), math.ceil(place + reach)
    if np.all(np.diff(ordered[first : last + 1]) > 0):
        half_width = (_interpolated(ordered, place + reach) - _interpolated(ordered, place - reach)) / 2
    else:
        half_width = max(ordered[last] - value, value - ordered[first])
    side = mean(np.sign(values - value))
    shares = np.zeros(len(values)) if side is None else side.shares / (np.linalg.norm(side.shares) or 1)
    return Measured(value, shares * half_width / Z95, defined)


def _interpolated(ordered: np.ndarray, place: float) -> float:
    """Unlike numpy's, it is right beside an infinite value."""
    below, above, part = float(ordered[math.floor(place)]), float(ordered[math.ceil(place)]), place % 1
    return below if below == above else (1 - part) * below + part * above


def bootstrap(statistic: Callable[[np.ndarray], float], defined: np.ndarray) -> Measured | None:
    """A statistic of some replications' numbers, at those that are `defined`. Its error comes from resampling.

    Its shares are by resample. All cases draw the same resamples, so these pair as replications do.
    """
    if not (n := int(np.count_nonzero(defined))):
        return None
    value, size = statistic(np.flatnonzero(defined)), len(defined)
    if n < 2 or not math.isfinite(value):
        return Measured(value, np.full(RESAMPLES, np.nan), defined)
    resamples = _cached_resamples(size) if size <= _MOST_CACHED else _resamples(size)
    again = np.full(RESAMPLES, np.nan)
    for number, rows in enumerate(resamples):
        with contextlib.suppress(Exception):  # a resample may lack a rare kind of replication
            again[number] = statistic(rows if n == size else rows[defined[rows]])
    finite = np.isfinite(again)
    if np.mean(~finite) > _MOST_UNDEFINED:
        return Measured(value, np.full(RESAMPLES, np.nan), defined)
    return Measured(
        value, np.where(finite, again - again[finite].mean(), 0) / math.sqrt(finite.sum() - 1), defined
    )


def _resamples(size: int) -> Iterator[np.ndarray]:
    """Draws with replacement, which are nearly the same on the replications that two sizes have in common.

    Each replication is taken a Poisson number of times, and random ones are added or dropped to make up the size.
    """
    for number in range(RESAMPLES):
        rng = np.random.default_rng([_SEED, number])
        rows = np.repeat(np.arange(size, dtype=np.int32), rng.poisson(1.0, size))
        if (excess := len(rows) - size) > 0:
            yield np.delete(rows, rng.choice(len(rows), excess, replace=False))
        else:
            yield np.append(rows, rng.integers(size, size=-excess, dtype=np.int32))


@functools.lru_cache(maxsize=2)
def _cached_resamples(size: int) -> list[np.ndarray]:
    return list(_resamples(size))
