"""The steps before and after the Fourier transform in Welch's (1967) estimate of a spectrum."""

import math

import numpy as np

from mcstudy.kernels.compiling import kernel


@kernel
def windowed_segments(series: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Half-overlapping segments [row, segment, i], in a unit in which no square overflows or vanishes."""
    step = window.size // 2
    out = np.empty((len(series), series.shape[1] // step - 1, window.size))
    for r in range(len(series)):
        largest = 1e-300
        for value in series[r]:
            largest = max(largest, abs(value))
        scaled = window * math.ldexp(1.0, -math.frexp(largest)[1])
        for j in range(out.shape[1]):
            segment, target = series[r, j * step : j * step + window.size], out[r, j]
            for i in range(window.size):
                target[i] = segment[i] * scaled[i]
    return out


@kernel
def last_bins(transforms: np.ndarray, loss: float) -> np.ndarray:
    """For each row, the least bin above which lies at most the share `loss` of the power."""
    rows, segments, bins = transforms.shape
    out, power = np.empty(rows, np.int64), np.empty(bins)
    for r in range(rows):
        power.fill(0.0)
        for j in range(segments):
            for i in range(bins):
                z = transforms[r, j, i]
                power[i] += z.real * z.real + z.imag * z.imag
        power[1:-1] *= 2  # these bins stand for a negative frequency too
        spare, last = loss * power.sum(), bins - 1
        while last > 0 and power[last] <= spare:
            spare, last = spare - power[last], last - 1
        out[r] = last
    return out
