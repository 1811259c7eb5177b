"""The dependence of a user's rows, as an autoregression: x_t = a_1 x_(t-1) + ... + a_p x_(t-p) + e_t."""

import math
from typing import NamedTuple

import numpy as np

_MOST_LAGS = 24  # a day of hourly rows
_ROWS_PER_LAG = 15  # fewer cannot estimate another coefficient
FEWEST_ROWS = 6  # fewer say nothing of their dependence
_LONGEST_START = 20_000  # bounds the rows that are drawn and dropped, where a root is near 1


class Autoregression(NamedTuple):
    coefficients: np.ndarray  # none for independent rows

    @property
    def gain(self) -> float:
        """The long-run standard deviation of the series over that of its innovations."""
        return 1 / (1 - float(self.coefficients.sum()))

    @property
    def start_up(self) -> int:
        """The rows after which a series that starts at 0 has all but forgotten it."""
        slowest = _largest_root(self.coefficients)
        return (
            min(len(self.coefficients) + math.ceil(-5 / math.log(slowest)), _LONGEST_START) if slowest else 0
        )

    @property
    def inflation(self) -> float:
        """How many times the variance of a long mean exceeds that of as many independent rows."""
        impulse = np.append(1.0, np.zeros(self.start_up))
        return self.gain**2 / float(np.square(self.series(impulse, 0)).sum())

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

    def series(self, innovations: np.ndarray, axis: int) -> np.ndarray:
        if not len(self.coefficients):
            return innovations
        from scipy.signal import lfilter

        return lfilter([1.0], np.append(1.0, -self.coefficients), innovations, axis=axis)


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
    return Autoregression(coefficients)


def _partial_autocorrelations(centred: np.ndarray, count: int) -> np.ndarray:
    forward, backward, found = centred[1:], centred[:-1], np.zeros(count)
    for lag in range(count):
        power = np.square(forward).sum() + np.square(backward).sum()
        found[lag] = np.clip(2 * (forward * backward).sum() / power, -0.999999, 0.999999) if power else 0.0
        forward, backward = (forward - found[lag] * backward)[1:], (backward - found[lag] * forward)[:-1]
    return found


def _largest_root(coefficients: np.ndarray) -> float:
    return min(float(np.abs(np.roots(np.append(1.0, -coefficients))).max(initial=0)), 1 - 1e-9)
