"""Random durations from WIDTH streams at once: `duration_lanes` is `variates.fill_durations` on lanes.

`states` is (STATE_ROWS, WIDTH) and `out` is (draws, WIDTH): each has a column for each stream. Only the first
`lanes` columns mean anything. Exponential draws are those of `fill_durations` bit for bit, and the
others to rounding error.

Those others need `exp` and `log` on lanes, where the C library takes one number at a time. Ours are series
without a branch or a table, good to a few units in the last place. They use only IEEE arithmetic, so they
give the same bits on every CPU.
"""

import math
from typing import Any

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined, no_refcount
from mcstudy.kernels.lanes import (
    WIDTH,
    false_lanes,
    load,
    look_up,
    ordered,
    same_bits,
    store,
    trailing_zeros,
    where,
    zeros,
)
from mcstudy.kernels.streams import State, next_uniform, next_word, usually
from mcstudy.kernels.variates import (
    DETERMINISTIC,
    EXPONENTIAL,
    EXPONENTIAL_BOUNDS,
    EXPONENTIAL_SCALES,
    GAMMA,
    LAYERS,
    LOGNORMAL,
    exponential_from,
    next_exponential,
    next_normal,
    next_squeezed,
    squeeze_constants,
)

STATE_ROWS = 5  # a stream's four words of state, and the last word that it gave
_SCALES_AND_BOUNDS = np.column_stack([EXPONENTIAL_SCALES, EXPONENTIAL_BOUNDS])
_LOG_2_HIGH = 0.6931471803691238  # its last 21 bits are zero, so its multiples are exact
_LOG_2_LOW = 1.9082149292705877e-10
_ROUNDER = 1.5 * 2.0**52  # adding it rounds to a whole number
_EXP_SERIES = tuple(1 / math.factorial(j) for j in range(13, -1, -1))
_ATANH_SERIES = tuple(1 / j for j in range(21, 0, -2))
_BITS_OF_ONE, _BITS_OF_ROOT_HALF, BITS_OF_2_TO_52 = 0x3FF << 52, 0x3FE6A09E667F3BCD, 0x433 << 52


@inlined
def lane_state(states: np.ndarray, lane: int) -> State:
    return states[0, lane], states[1, lane], states[2, lane], states[3, lane]


@inlined
def set_lane_state(states: np.ndarray, lane: int, state: State) -> None:
    states[0, lane], states[1, lane], states[2, lane], states[3, lane] = state


@inlined
def _top_53_bits(word: Any) -> Any:
    """As doubles. AVX2 cannot convert 64-bit integers, so the lower 52 become the digits of 2^52."""
    plus_2_to_52 = same_bits((word >> 11) | BITS_OF_2_TO_52)
    return where(word < uint64(2**63), plus_2_to_52 - 2.0**52, plus_2_to_52)


@no_refcount
def _exponential_lanes(states: np.ndarray, lanes: int, out: np.ndarray) -> None:
    """The streams step together until one misses the ziggurat's shortcut. That one finishes its draw alone."""
    t, in_use = 0, (1 << lanes) - 1
    while t < len(out):
        state, missed = (load(states, 0, 0), load(states, 1, 0), load(states, 2, 0), load(states, 3, 0)), 0
        word = state[0]
        while usually(t < len(out)) and usually(missed == 0):
            state, word = next_word(state)
            scale, bound = look_up(_SCALES_AND_BOUNDS, word & (LAYERS - 1))
            place = _top_53_bits(word)
            store(out, t, 0, place * scale)
            t, missed = t + 1, false_lanes(place < bound) & in_use
        for row in range(4):
            store(states, row, 0, state[row])
        store(states, 4, 0, word)
        while missed:
            lane = trailing_zeros(missed)
            alone, out[t - 1, lane] = exponential_from(lane_state(states, lane), states[4, lane])
            set_lane_state(states, lane, alone)
            missed &= missed - 1


@no_refcount
def _exp_of_multiple(factor: float, work: np.ndarray, size: int) -> None:
    for t in range(0, size, WIDTH):
        store(work, 0, t, exp(factor * load(work, 0, t)))


@no_refcount
def _raise_to(power: float, work: np.ndarray, size: int) -> None:
    for t in range(0, size, WIDTH):
        store(work, 0, t, log(load(work, 0, t)))
    _exp_of_multiple(power, work, size)


@no_refcount
def _shaped(state: State, family: int, shape: float, work: np.ndarray, size: int) -> State:
    """Fill work[0, :size]. The stream is read draw by draw, and then successive draws share the lanes."""
    if family == GAMMA:
        d, c = squeeze_constants(shape)
        for t in range(size):
            state, work[0, t] = next_uniform(state) if shape < 1 else (state, 1.0)
            state, work[1, t] = next_squeezed(state, d, c)
        if shape < 1:
            _raise_to(1 / shape, work, size)
        for t in range(0, size, WIDTH):
            store(work, 0, t, load(work, 0, t) * d * load(work, 1, t) / shape)
    elif family == LOGNORMAL:
        for t in range(size):
            state, z = next_normal(state)
            work[0, t] = z - shape / 2
        _exp_of_multiple(shape, work, size)
    else:
        for t in range(size):
            state, work[0, t] = next_exponential(state)
        _raise_to(1 / shape, work, size)
        scale = math.exp(-math.lgamma(1 + 1 / shape))
        for t in range(0, size, WIDTH):
            store(work, 0, t, scale * load(work, 0, t))
    return state


@no_refcount
def duration_lanes(
    states: np.ndarray, lanes: int, family: int, shape: float | None, out: np.ndarray, work: np.ndarray
) -> None:
    """Fill `out` with draws of mean 1. `work` has two rows, with room for the draws in whole lanes.

    `shape` may be None for a family that has none. The code of the other families is then not compiled.
    """
    if family == DETERMINISTIC:
        for t in range(len(out)):
            store(out, t, 0, zeros() + 1.0)
    elif family == EXPONENTIAL and lanes > WIDTH // 2:
        _exponential_lanes(states, lanes, out)
    elif family == EXPONENTIAL:
        for lane in range(lanes):
            state = lane_state(states, lane)
            for t in range(len(out)):
                state, out[t, lane] = next_exponential(state)
            set_lane_state(states, lane, state)
    elif shape is not None:  # the gamma's squeeze rejects too often for streams to keep step
        for lane in range(lanes):
            set_lane_state(states, lane, _shaped(lane_state(states, lane), family, shape, work, len(out)))
            for t in range(len(out)):
                out[t, lane] = work[0, t]


@inlined
def _polynomial(coefficients: tuple[float, ...], x: Any) -> Any:
    """Horner's rule, on the odd and the even powers side by side, which halves the chain of steps."""
    square, even, odd = x * x, zeros(), zeros()
    for j in range(len(coefficients)):
        even, odd = odd * square + coefficients[j], even
    return even + x * odd


@inlined
def _power_of_two(whole: Any) -> Any:
    return same_bits(same_bits(whole + (2.0**52 + 1023)) << 52)


@inlined
def exp(x: Any) -> Any:
    """2^k exp(r), with |r| <= log(2) / 2. The power comes in two halves, so that it can underflow."""
    x = ordered(ordered(x, zeros() - 750.0)[1], zeros() + 750.0)[0]
    k = (x * (1 / math.log(2)) + _ROUNDER) - _ROUNDER
    half = (k * 0.5 + _ROUNDER) - _ROUNDER
    r = (x - k * _LOG_2_HIGH) - k * _LOG_2_LOW
    return _polynomial(_EXP_SERIES, r) * _power_of_two(half) * _power_of_two(k - half)


@inlined
def log(x: Any) -> Any:
    """k log(2) + 2 atanh((m - 1) / (m + 1)) for x = 2^k m, with m near 1. x is 0 or a positive normal number."""
    bits = same_bits(x) + uint64(_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = same_bits((bits >> 52) | BITS_OF_2_TO_52) - (2.0**52 + 1023)
    m = same_bits((bits & (2**52 - 1)) + _BITS_OF_ROOT_HALF)
    z = (m - 1.0) / (m + 1.0)
    result = k * _LOG_2_HIGH + (2.0 * z * _polynomial(_ATANH_SERIES, z * z) + k * _LOG_2_LOW)
    return where(zeros() < x, result, -math.inf)
