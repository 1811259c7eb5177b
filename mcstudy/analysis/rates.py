"""A rejection rate with its Monte Carlo error."""

from typing import Any, NamedTuple

import numpy as np

Z95 = 1.959963984540054


class Rates(NamedTuple):
    rate: np.ndarray
    mcse: np.ndarray
    ci_low: np.ndarray
    ci_high: np.ndarray


def rates(rejections: Any, trials: Any, z: float = Z95) -> Rates:
    """Binomial rates with Wilson's interval; NaN where there is no trial."""
    hits, n = np.asarray(rejections, float), np.where(np.asarray(trials) > 0, trials, np.nan)
    rate = hits / n
    centre = (hits + z * z / 2) / (n + z * z)
    reach = z * np.sqrt(hits * (1 - rate) + z * z / 4) / (n + z * z)
    low, high = np.where(rate == 0, 0.0, centre - reach), np.where(rate == 1, 1.0, centre + reach)
    return Rates(rate, np.sqrt(rate * (1 - rate) / n), low, high)
