"""Stationary normal series, and the maps that give them a gamma or a Poisson marginal."""

import math

import numpy as np

from mcstudy.kernels.compiling import kernel
from mcstudy.kernels.streams import open_stream
from mcstudy.kernels.variates import next_normal

REACH, STEPS = 9, 128  # tables cover normal scores within +-9, at 128 nodes to the unit


@kernel
def normal_series(key: np.ndarray, start: int, first_source: int, phi: float, out: np.ndarray) -> None:
    """Fill out[replication, source] with a stationary AR(1) series whose values are standard normal."""
    spread = math.sqrt(1 - phi * phi)
    for r in range(out.shape[0]):
        for j in range(out.shape[1]):
            state, z = next_normal(open_stream(key, start + r, first_source + j, 0))
            out[r, j, 0] = z
            for i in range(1, out.shape[2]):
                state, innovation = next_normal(state)
                out[r, j, i] = z = phi * z + spread * innovation


@kernel
def interpolate(scores: np.ndarray, values: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """The cubic through a function's values and slopes (per step) at the nodes, at each score."""
    out = np.empty(scores.size)
    for i in range(scores.size):
        position = min(max((scores[i] + REACH) * STEPS, 0.0), 2.0 * REACH * STEPS)
        node = min(int(position), 2 * REACH * STEPS - 1)
        t, left, right = position - node, np.uint64(node), np.uint64(node + 1)
        rise, a, b = values[right] - values[left], slopes[left], slopes[right]
        out[i] = values[left] + t * (a + t * (3 * rise - 2 * a - b + t * (a + b - 2 * rise)))
    return out


@kernel
def count_below(scores: np.ndarray, thresholds: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """How many thresholds lie below each score. The last is infinite; `guide` has the count at each node."""
    out = np.empty(scores.size)
    for i in range(scores.size):
        score = max(scores[i], -REACH)
        count = guide[min(int((score + REACH) * STEPS), 2 * REACH * STEPS)]
        while thresholds[count] < score:
            count += 1
        out[i] = count
    return out
