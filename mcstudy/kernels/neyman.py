"""The loop of the smooth permutation test, whose steps are in `methods/neyman.py`.

The scores are made orthonormal once, so that an arrangement only adds three of them for each subrun. Nor does
it need a chi-square tail: the data's least tail is turned into a bound for each number of degrees of freedom.
"""

import math
from typing import Any

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, no_refcount
from mcstudy.kernels.lanes import WIDTH, gather, store, zeros
from mcstudy.kernels.permutation import Arrangements, draw_shifts
from mcstudy.kernels.statistics import BLOCK, samples_per_turn
from mcstudy.kernels.streams import open_resampling
from mcstudy.kernels.tails import STOPPED, UPPER, count_tails, turn_size

_DEPENDENT = 1e-12  # a score with less of its variance left by the earlier ones adds nothing to them
_TIE = 1e-9  # chi-square values this near, as a share and outright, differ by rounding error
_ROOT_2_PI = math.sqrt(2 / math.pi)
_ERFC_UNDERFLOWS = 36.0  # a little beyond this normal deviate


@kernel
def neyman_counts(
    key: np.ndarray,
    start: int,
    data: np.ndarray,
    order: np.ndarray,
    normal_scores: np.ndarray,
    arrangements: Arrangements,
    observed: np.ndarray,
    tallies: np.ndarray,
) -> None:
    """From data[cell, replication, subrun, source], fill observed and tallies[cell, replication].

    `order` sorts each replication's flat values. `normal_scores` are those of the ranks 1, 1.5, 2 and so on.
    """
    cells, replications, n, rows = data.shape
    (others, listed, stop_after), most = arrangements, samples_per_turn(n)
    scores, rules = np.empty((cells, 3, n * rows)), np.empty((cells, 4))
    shifts, sums, words = np.empty(n * most, np.int32), np.empty((3, BLOCK)), np.empty(4, np.uint64)
    for r in range(replications):
        for cell in range(cells):
            _score(data[cell, r].reshape(n * rows), order[cell, r], normal_scores, rows, scores[cell])
            _orthonormalise(scores[cell], rows, rules[cell])
            observed[cell, r] = _set_bounds(scores[cell], rows, rules[cell])
        open_resampling(key, start + r, words)
        done, any_left = np.int64(0), True
        while any_left and done < others:
            size = turn_size(done, others, most, stop_after)
            used = shifts[: n * (size + -size % WIDTH)]
            draw_shifts(words, n, rows, listed, done, used)
            done, any_left = done + size, False
            for cell in range(cells):
                tally = tallies[cell, r]
                if not tally[STOPPED]:
                    _excesses(scores[cell], rows, rules[cell], used, sums)
                    count_tails(sums[0, :size], 0.0, np.nan, UPPER, stop_after, tally)
                    any_left |= not tally[STOPPED]


@no_refcount
def _score(
    values: np.ndarray, order: np.ndarray, normal_scores: np.ndarray, rows: int, out: np.ndarray
) -> None:
    """g, g^2 and g^3 of each value, less their means in its subrun."""
    first = 0
    while first < values.size:
        last = first
        while last + 1 < values.size and values[order[last + 1]] == values[order[first]]:
            last += 1
        g = normal_scores[first + last]
        for place in range(first, last + 1):
            out[0, order[place]], out[1, order[place]], out[2, order[place]] = g, g * g, g * g * g
        first = last + 1
    for k in range(3):
        for first in range(0, values.size, rows):
            origin, total = out[k, first], 0.0  # so that equal scores leave exactly 0
            for place in range(first, first + rows):
                total += out[k, place] - origin
            for place in range(first, first + rows):
                out[k, place] = out[k, place] - origin - total / rows


@inlined
def _covariance(scores: np.ndarray, j: Any, k: Any, rows: int) -> float:
    total = 0.0
    for place in range(scores.shape[1]):
        total += scores[j, place] * scores[k, place]
    return total / rows


@no_refcount
def _orthonormalise(scores: np.ndarray, rows: int, rule: np.ndarray) -> None:
    """Gram and Schmidt's method. T2 over its standard deviation is then rule[0] U1 + rule[1] U2."""
    rule[0] = rule[1] = 0.0
    for k in range(3):
        variance, along = _covariance(scores, k, k, rows), 0.0
        for j in range(k):
            along = _covariance(scores, j, k, rows)
            for place in range(scores.shape[1]):
                scores[k, place] -= along * scores[j, place]
        left = _covariance(scores, k, k, rows)
        scale = 1 / math.sqrt(left) if left > _DEPENDENT * variance else 0.0
        for place in range(scores.shape[1]):
            scores[k, place] *= scale
        if k == 1 and variance > 0:
            rule[0], rule[1] = along / math.sqrt(variance), math.sqrt(left / variance)


@inlined
def _chi_squares(u1: float, u2: float, u3: float, rule: np.ndarray) -> tuple[float, float]:
    """The greater of the two with one degree of freedom, and the one with three."""
    spread = rule[0] * u1 + rule[1] * u2
    return max(u1 * u1, spread * spread), u1 * u1 + u2 * u2 + u3 * u3


@no_refcount
def _set_bounds(scores: np.ndarray, rows: int, rule: np.ndarray) -> float:
    """Return the data's least tail. rule[2] and rule[3] get the chi-squares that have it, with 1 and 3 df."""
    u1 = u2 = u3 = 0.0
    for place in range(0, scores.shape[1], rows):
        u1, u2, u3 = u1 + scores[0, place], u2 + scores[1, place], u3 + scores[2, place]
    single, joint = _chi_squares(u1, u2, u3, rule)
    of_single, of_joint = _log_tail(math.sqrt(single), 0.0)[0], _log_tail(math.sqrt(joint), 1.0)[0]
    if of_single <= of_joint:
        joint = _chi_square_with(of_single, 1.0)
    else:
        single = _chi_square_with(of_joint, 0.0)
    rule[2], rule[3] = single - _TIE * (1 + single), joint - _TIE * (1 + joint)
    return math.exp(min(of_single, of_joint))


@no_refcount
def _log_tail(z: float, three: float) -> tuple[float, float]:
    """log P(chi-square > z^2) and its slope in z, with 1 degree of freedom if `three` is 0, and 3 if it is 1."""
    if z < _ERFC_UNDERFLOWS:
        mills = math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2)
    else:
        mills = _ROOT_2_PI / z * (1 - 1 / z**2 + 3 / z**4 - 15 / z**6)
    scaled = mills + three * _ROOT_2_PI * z
    return math.log(scaled) - z * z / 2, -_ROOT_2_PI * (z * z if three else 1.0) / scaled


@no_refcount
def _chi_square_with(log_tail: float, three: float) -> float:
    """The inverse of `_log_tail`, squared. That is concave, so Newton's steps from above never overshoot."""
    z = math.sqrt(max(-2 * log_tail, 0.0)) + 2
    while z > _TIE:
        value, slope = _log_tail(z, three)
        step = (value - log_tail) / slope
        if not step > 1e-12 * z:
            return z * z
        z -= step
    return 0.0


@no_refcount
def _excesses(scores: np.ndarray, rows: int, rule: np.ndarray, shifts: np.ndarray, sums: np.ndarray) -> None:
    """Fill sums[0] with a number for each arrangement, which is at least 0 if it is as extreme as the data."""
    level, spread, skew, n = scores[0], scores[1], scores[2], scores.shape[1] // rows
    for column in range(0, shifts.size // n, WIDTH):
        u1 = u2 = u3 = zeros()
        for i in range(n):
            place = column * n + i * WIDTH
            u1 = u1 + gather(level, i * rows, shifts, place)
            u2 = u2 + gather(spread, i * rows, shifts, place)
            u3 = u3 + gather(skew, i * rows, shifts, place)
        store(sums, 0, column, u1)
        store(sums, 1, column, u2)
        store(sums, 2, column, u3)
    for column in range(shifts.size // n):
        single, joint = _chi_squares(sums[0, column], sums[1, column], sums[2, column], rule)
        sums[0, column] = max(single - rule[2], joint - rule[3])
