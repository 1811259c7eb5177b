"""Counts of the resamples that are at least as extreme as the observed statistic.

A *tally* holds the resamples in the upper tail, those in the lower tail, those that are defined, and
whether counting has stopped. A test has one for each statistic and vote. A vote is one comparison
of the real data with the resamples; only the bootstrap's majority rule has several.

With `stop_after` = h, counting stops as in Besag and Clifford (1991), just before the resample that
would be the h-th in the tail. If that is the L-th, the usual (1 + count) / (1 + defined) is their h / L.
"""

from typing import Any

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, no_refcount
from mcstudy.kernels.statistics import NAMES, T1, T3, T5

TAILS = ("upper", "lower", "two-sided")
UPPER, LOWER, BOTH = range(3)
ABOVE, BELOW, DEFINED, STOPPED = range(4)
BUILT_IN_TAILS = (UPPER, UPPER, UPPER, BOTH, BOTH, UPPER)
FIRST_TURN = 32  # resamples
_EPSILON = 2.0**-52


@no_refcount
def data_scale(values: np.ndarray) -> tuple[float, float]:
    """How far rounding can move a mean of differences of `values`, and their range."""
    low = high = values[0, 0]
    for j in range(values.shape[0]):
        for i in range(values.shape[1]):
            low, high = min(low, values[j, i]), max(high, values[j, i])
    return _EPSILON * (8 * max(abs(low), abs(high)) + values.shape[1] * (high - low)), high - low


@no_refcount
def _tie_tolerance(statistic: int, value: float, rounding: float, spread: float, n: int) -> float:
    """How near to `value` a resampled statistic counts as equal, given `data_scale`."""
    if not np.isfinite(value):
        return 0.0
    if statistic == T1:
        return (1 + value) * (1e-9 + (8 * rounding / spread if spread > 0 else 0.0))
    if statistic == T3:
        return rounding * (2 * np.sqrt(value) + rounding)
    if statistic == T5:
        return _EPSILON * (8 + (8 + n) * abs(value))
    return rounding


@no_refcount
def set_thresholds(extremes: np.ndarray, against_zero: Any, values: np.ndarray, out: np.ndarray) -> None:
    """Widen extremes[statistic, vote], which are (highest, lowest), or else 0, so that ties count."""
    rounding, spread = data_scale(values)
    added = values.shape[0] + values.shape[1]
    for t in range(len(NAMES)):
        for vote in range(extremes.shape[1]):
            highest, lowest = (0.0, 0.0) if against_zero else (extremes[t, vote, 0], extremes[t, vote, 1])
            out[t, vote, 0] = highest - _tie_tolerance(t, highest, rounding, spread, added)
            out[t, vote, 1] = lowest + _tie_tolerance(t, lowest, rounding, spread, added)


@inlined
def _in_tail(above: int, below: int, tail: int) -> int:
    """The count that decides the p-value."""
    return above if tail == UPPER else below if tail == LOWER else min(above, below)


@no_refcount
def count_tails(
    null: np.ndarray, at_least: float, at_most: float, tail: int, stop_after: int, tally: np.ndarray
) -> None:
    """Add the statistics in `null` to a tally. `stop_after` is 0 for never."""
    above, below, defined = tally[ABOVE], tally[BELOW], tally[DEFINED]
    for i in range(null.size):
        above += null[i] >= at_least
        below += null[i] <= at_most
        defined += null[i] == null[i]
    last = null.size
    while stop_after and _in_tail(above, below, tail) >= stop_after:  # too far: take the last back
        last -= 1
        above -= null[last] >= at_least
        below -= null[last] <= at_most
        defined -= null[last] == null[last]
    tally[ABOVE], tally[BELOW], tally[DEFINED], tally[STOPPED] = above, below, defined, last < null.size


@no_refcount
def count_block(
    block: np.ndarray,
    size: int,
    thresholds: np.ndarray,
    stop_after: int,
    running: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """Count a block's first `size` samples, and strike the statistics that stop from `running`."""
    for t in range(len(NAMES)):
        if running[t]:
            running[t], tail = False, BUILT_IN_TAILS[t]
            for vote in range(tallies.shape[1]):
                tally, at_least, at_most = tallies[t, vote], thresholds[t, vote, 0], thresholds[t, vote, 1]
                if not tally[STOPPED]:
                    count_tails(block[t, :size], at_least, at_most, tail, stop_after, tally)
                if not tally[STOPPED]:
                    running[t] = True


@inlined
def any_running(running: np.ndarray) -> bool:
    found = False
    for t in range(len(NAMES)):
        found |= running[t]
    return found


@inlined
def turn_size(done: Any, b: int, most: int, stop_after: int) -> int:
    """How many resamples to draw next. A test that can stop starts with few."""
    return min(b - done, max(done, FIRST_TURN), most) if stop_after else min(b - done, most)


@kernel
def extremes_by_vote(statistics: np.ndarray, votes: int) -> np.ndarray:
    """The highest and the lowest of a user's statistics in each vote, or NaN if any is."""
    extremes, each = np.empty((votes, 2)), len(statistics) // votes
    for vote in range(votes):
        highest = lowest = statistics[vote * each]
        for value in statistics[vote * each : (vote + 1) * each]:
            highest, lowest = np.maximum(highest, value), np.minimum(lowest, value)
        extremes[vote, 0], extremes[vote, 1] = highest, lowest
    return extremes


@kernel
def tally_own(
    null: np.ndarray, extremes: np.ndarray, values: np.ndarray, tail: int, stop_after: int
) -> np.ndarray:
    """The tally of each vote, for a user's statistic.

    Its scale is unknown, so the data's relative rounding is applied to the spread of the first
    resamples, without their extremes.
    """
    first, size = np.empty(FIRST_TURN), 0
    for value in null[:FIRST_TURN]:
        if np.isfinite(value):
            place, size = size, size + 1
            while place and first[place - 1] > value:
                first[place], place = first[place - 1], place - 1
            first[place] = value
    rounding, spread = data_scale(values)
    scale = first[size - 1 - size // 8] - first[size // 8] if size else 0.0
    noise = scale * (1e-12 + (4 * rounding / spread if spread > 0 else 0.0))
    tallies = np.zeros((len(extremes), 4), np.int64)
    for vote in range(len(extremes)):
        highest, lowest = extremes[vote, 0], extremes[vote, 1]
        at_least = highest - noise - 1e-13 * abs(highest) if np.isfinite(highest) else highest
        at_most = lowest + noise + 1e-13 * abs(lowest) if np.isfinite(lowest) else lowest
        count_tails(null, at_least, at_most, tail, stop_after, tallies[vote])
    return tallies
