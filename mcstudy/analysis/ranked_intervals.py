"""A method's intervals in the order of a zip plot (Morris, White and Crowther 2019)."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcstudy.store.sums import interval_ends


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
