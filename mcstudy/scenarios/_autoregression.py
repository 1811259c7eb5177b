"""Burg's autoregression, by which the `pilot` scenario draws unless a design sets its `dependence`.

It is kept because released seeds keep their numbers. It misses slow drifts, and so overstates power.
"""

import math

import numpy as np

from mcstudy.kernels.dependence import FEWEST_ROWS, Process

_MOST_LAGS = 24  # a day of hourly rows
_ROWS_PER_LAG = 15  # fewer cannot estimate another coefficient
_LONGEST_START = 20_000  # bounds the rows that are drawn and dropped, where a root is near 1


class Autoregression(Process):
    def innovations(self, series: np.ndarray) -> np.ndarray:
        """The e_t along the first axis, centred, and widened by what fitting took from their variance.

        The first rows have no past, so they are predicted from the rows after them: a stationary series
        has the same coefficients in both directions.
        """
        centred, lags = series - series.mean(axis=0), len(self.coefficients)
        found = centred.copy()
        for lag, coefficient in enumerate(self.coefficients, 1):
            found[lags:] -= coefficient * centred[lags - lag : -lag]
            found[:lags] -= coefficient * centred[lag : lags + lag]
        return (found - found.mean(axis=0)) * math.sqrt(len(series) / (len(series) - lags - 1))


INDEPENDENT = Autoregression(np.zeros(0))


def fit(series: np.ndarray, *, least: int) -> Autoregression:
    """Burg's estimate, of the order from `least` on that Hannan and Quinn's criterion prefers.

    Estimates from short series are too low, so the first partial autocorrelation r is raised by
    (1 + 3 r) / n, and the later ones by 1 / n or 2 / n: their first-order bias.
    """
    n = len(series)
    if n < FEWEST_ROWS or not np.ptp(series):
        return INDEPENDENT
    partial = _partial_autocorrelations(
        (series - series.mean()) / np.ptp(series), max(1, min(_MOST_LAGS, n // _ROWS_PER_LAG))
    )
    penalty = max(2.5 * math.log(math.log(n)), 2.0) * np.arange(len(partial) + 1)
    scores = n * np.append(0.0, np.cumsum(np.log1p(-(partial**2)))) + penalty
    partial = partial[: least + int(scores[least:].argmin())]
    bias = (1 + np.arange(len(partial)) % 2) / n
    bias[:1] += 3 * partial[:1] / n
    coefficients = np.zeros(0)
    for each in (partial + bias).clip(1 / n - 1, 1 - 1 / n):
        coefficients = np.append(coefficients - each * coefficients[::-1], each)
    slowest = min(float(np.abs(np.roots(np.append(1.0, -coefficients))).max(initial=0)), 1 - 1e-9)
    start_up = len(coefficients) + math.ceil(-5 / math.log(slowest)) if slowest else 0
    return Autoregression(coefficients, start_up=min(start_up, _LONGEST_START))


def _partial_autocorrelations(centred: np.ndarray, count: int) -> np.ndarray:
    forward, backward, found = centred[1:], centred[:-1], np.zeros(count)
    for lag in range(count):
        power = np.square(forward).sum() + np.square(backward).sum()
        found[lag] = np.clip(2 * (forward * backward).sum() / power, -0.999999, 0.999999) if power else 0.0
        forward, backward = (forward - found[lag] * backward)[1:], (backward - found[lag] * forward)[:-1]
    return found
