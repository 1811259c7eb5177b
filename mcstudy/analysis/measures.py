"""The performance measures of Morris, White and Crowther (2019), Table 6, with their Monte Carlo errors.

With n estimates, their errors e = estimate - truth, and their standard errors se:

    bias          mean(e)               sd(e) / sqrt(n)
    empirical_se  sd(e)                 sd(e) / sqrt(2 (n - 1))
    rmse          sqrt(mean(e^2))       sd(e^2) / (2 rmse sqrt(n))
    model_se      sqrt(mean(se^2))      sd(se^2) / (2 model_se sqrt(n))
    coverage      the share c covered   sqrt(c (1 - c) / n)

`width` and each further output are plain means. So is `estimate`, which stands in for the bias where
the truth is not known.

A method's intervals in the order of a zip plot (Morris, White and Crowther 2019).
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from mcstudy.columns import MEASURES
from mcstudy.store.sums import Sums, interval_ends


class Measure(NamedTuple):
    measure: str
    value: float
    mcse: float  # NaN if it cannot be estimated
    replications: int  # those that gave the outputs behind it


def measures(sums: Mapping[str, Sums]) -> list[Measure]:
    """The standard measures in their usual order, and then the further outputs by name."""
    found = {measure.measure: measure for measure in _measures(sums)}
    return [found[name] for name in (*MEASURES, *sorted(found.keys() - set(MEASURES))) if name in found]


def _measures(sums: Mapping[str, Sums]) -> Iterator[Measure]:
    for name, own in sums.items():
        value, mcse = own.mean, math.sqrt(own.variance / own.n)
        if name in ("rmse", "model_se"):  # the delta method, from the mean of squares to its root
            value = math.sqrt(value)
            mcse = mcse / (2 * value) if value else mcse
        elif name == "coverage":
            mcse = math.sqrt(value * (1 - value) / own.n)
        yield Measure(name, value, mcse, own.n)
    estimates = sums.get("bias") or sums.get("estimate")
    if estimates and estimates.n > 1:
        spread = math.sqrt(estimates.variance)
        yield Measure("empirical_se", spread, spread / math.sqrt(2 * (estimates.n - 1)), estimates.n)


class RankedIntervals(NamedTuple):
    """From the interval that holds the truth most centrally to the one that misses it by most."""

    low: np.ndarray
    high: np.ndarray
    truth: np.ndarray
    covers: np.ndarray
    centile: np.ndarray


def ranked_intervals(outputs: Mapping[str, np.ndarray]) -> RankedIntervals:
    """Of the replications that have an interval and a truth, which are those that `coverage` counts.

    The rank is by the truth's distance from the interval's middle, in half widths. For an interval of the
    form estimate ± c se, that is the paper's order by |z|. For any other it still puts every miss on top.
    """
    low, high = interval_ends(outputs)
    truth = outputs.get("truth", np.full(len(low), np.nan))
    known = ~(np.isnan(low) | np.isnan(high) | np.isnan(truth))
    low, high, truth = low[known], high[known], truth[known]
    covers = (low <= truth) & (truth <= high)
    with np.errstate(all="ignore"):
        distance = np.nan_to_num(np.abs(2 * truth - low - high) / (high - low))
        overshoot = np.maximum(low - truth, truth - high)  # for one-sided intervals, which have no middle
    order = np.lexsort((overshoot, distance, ~covers))
    centile = 100 * (np.arange(len(order)) + 0.5) / max(1, len(order))
    return RankedIntervals(low[order], high[order], truth[order], covers[order], centile)
