"""Double-precision random variates.

Normals and exponentials come from the ziggurat of Marsaglia and Tsang (2000). The layer and the
abscissa use separate bits of one word, and with 1,024 layers over 99% of draws need nothing more.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined, kernel, no_refcount, subroutine
from mcstudy.kernels.streams import State, next_uniform, next_word, open_stream, usually

FAMILIES = ("exponential", "gamma", "lognormal", "weibull", "deterministic")
EXPONENTIAL, GAMMA, LOGNORMAL, WEIBULL, DETERMINISTIC = range(5)

LAYERS = 1024
_EXPONENTIAL_TAIL = 9.256164544265543  # where the tail starts if the layers are to close at the mode
_NORMAL_TAIL = 4.038849846109504


def _ziggurat(
    density: Callable[[float], float], inverse: Callable[[float], float], tail: float, tail_area: float
) -> tuple[np.ndarray, np.ndarray]:
    """The right edges of layers of equal area, from the base up, and the density at each."""
    area = tail * density(tail) + tail_area
    edges = [area / density(tail), tail]
    while len(edges) < LAYERS:
        edges.append(inverse(density(edges[-1]) + area / edges[-1]))
    edges.append(0.0)
    return np.array(edges), np.array([density(edge) for edge in edges])


_EXPONENTIAL_EDGES, _EXPONENTIAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x), lambda y: -math.log(y), _EXPONENTIAL_TAIL, math.exp(-_EXPONENTIAL_TAIL)
)
_NORMAL_EDGES, _NORMAL_HEIGHTS = _ziggurat(
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
    _NORMAL_TAIL,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_TAIL / math.sqrt(2)),
)


def _shortcuts(edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a 53-bit integer in each layer: its scale, and the bound below which it lies under the next layer."""
    return edges[:-1] * 2.0**-53, (edges[1:] / edges[:-1] * 2.0**53).astype(np.int64)


EXPONENTIAL_SCALES, EXPONENTIAL_BOUNDS = _shortcuts(_EXPONENTIAL_EDGES)
_NORMAL_SCALES, _NORMAL_BOUNDS = _shortcuts(_NORMAL_EDGES)


@inlined
def exponential_from(state: State, word: Any) -> tuple[State, float]:
    """The exponential variate that starts with `word`, and rarely needs more of the stream."""
    while True:
        layer = word & uint64(LAYERS - 1)
        place = np.int64(word >> uint64(11))
        x = place * EXPONENTIAL_SCALES[layer]
        if usually(place < EXPONENTIAL_BOUNDS[layer]):
            return state, x
        state, u = next_uniform(state)
        if layer == 0:
            return state, _EXPONENTIAL_TAIL - math.log(u)
        low = _EXPONENTIAL_HEIGHTS[layer]
        if low + u * (_EXPONENTIAL_HEIGHTS[layer + uint64(1)] - low) < math.exp(-x):
            return state, x
        state, word = next_word(state)


@inlined
def next_exponential(state: State) -> tuple[State, float]:
    state, word = next_word(state)
    return exponential_from(state, word)


@subroutine
def _normal_tail(state: State) -> tuple[State, float]:
    while True:
        state, u = next_uniform(state)
        state, v = next_uniform(state)
        excess = -math.log(u) / _NORMAL_TAIL
        if -2 * math.log(v) > excess * excess:
            return state, _NORMAL_TAIL + excess


@inlined
def next_normal(state: State) -> tuple[State, float]:
    while True:
        state, word = next_word(state)
        layer = word & uint64(LAYERS - 1)
        place = np.int64(word) >> 10  # the top bit is the sign
        x = place * _NORMAL_SCALES[layer]
        if usually(abs(place) < _NORMAL_BOUNDS[layer]):
            return state, x
        if layer == 0:
            state, far = _normal_tail(state)
            return state, math.copysign(far, x)
        state, u = next_uniform(state)
        low = _NORMAL_HEIGHTS[layer]
        if low + u * (_NORMAL_HEIGHTS[layer + uint64(1)] - low) < math.exp(-x * x / 2):
            return state, x


@inlined
def squeeze_constants(shape: float) -> tuple[float, float]:
    """Marsaglia and Tsang's d and c. A shape below 1 is drawn as shape + 1, times a uniform to the power 1 / shape."""
    d = (shape + 1 if shape < 1 else shape) - 1 / 3
    return d, 1 / math.sqrt(9 * d)


@inlined
def next_squeezed(state: State, d: float, c: float) -> tuple[State, float]:
    """Marsaglia and Tsang's v, for which d v is a gamma variate of shape d + 1/3."""
    while True:
        state, z = next_normal(state)
        root = 1 + c * z
        if usually(root > 0):
            v = root * root * root
            state, u = next_uniform(state)
            if usually(u < 1 - 0.0331 * (z * z) * (z * z)):
                return state, v
            if math.log(u) < z * z / 2 + d * (1 - v + math.log(v)):
                return state, v


@inlined
def _gamma(state: State, shape: float, d: float, c: float) -> tuple[State, float]:
    if shape == 0:
        return state, 0.0
    factor = 1.0
    if shape < 1:
        state, u = next_uniform(state)
        factor = u ** (1 / shape)
    state, v = next_squeezed(state, d, c)
    return state, factor * d * v


@subroutine
def next_gamma(state: State, shape: float) -> tuple[State, float]:
    """Unit scale. Shape 0 is the point mass at 0."""
    d, c = squeeze_constants(shape)
    return _gamma(state, shape, d, c)


@no_refcount
def fill_durations(state: State, family: int, shape: float, out: np.ndarray) -> State:
    """Fill `out` with draws of mean 1. `shape` is gamma's or Weibull's shape, or lognormal's sigma."""
    if family == EXPONENTIAL:
        for i in range(out.size):
            state, out[i] = next_exponential(state)
    elif family == GAMMA:
        d, c = squeeze_constants(shape)
        for i in range(out.size):
            state, x = _gamma(state, shape, d, c)
            out[i] = x / shape
    elif family == LOGNORMAL:
        for i in range(out.size):
            state, x = next_normal(state)
            out[i] = math.exp(shape * (x - shape / 2))
    elif family == WEIBULL:
        scale = math.exp(-math.lgamma(1 + 1 / shape))
        for i in range(out.size):
            state, x = next_exponential(state)
            out[i] = scale * x ** (1 / shape)
    else:
        for i in range(out.size):
            out[i] = 1.0
    return state


@kernel
def normals(key: np.ndarray, start: int, role: int, out: np.ndarray) -> None:
    """Fill row r of `out` with the standard normals of replication `start + r`."""
    for r in range(out.shape[0]):
        state = open_stream(key, start + r, role, 0)
        for i in range(out.shape[1]):
            state, out[r, i] = next_normal(state)


@kernel
def gammas(key: np.ndarray, start: int, role: int, shape: float, out: np.ndarray) -> None:
    """Fill row r of `out` with the unit-scale gamma variates of replication `start + r`."""
    d, c = squeeze_constants(shape)
    for r in range(out.shape[0]):
        state = open_stream(key, start + r, role, 0)
        for i in range(out.shape[1]):
            state, out[r, i] = _gamma(state, shape, d, c)
