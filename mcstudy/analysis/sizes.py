"""Whether a test holds its level."""

from collections import Counter
from collections.abc import Iterable
from statistics import NormalDist
from typing import Any, Literal, NamedTuple

import numpy as np

from mcstudy.analysis.rates import Z95, rates
from mcstudy.analysis.study import Study
from mcstudy.columns import TYPE_I_ERROR

Verdict = Literal["holds", "conservative", "liberal"]

# A size within a tenth of alpha counts as alpha (the stringent criterion of Bradley 1978). Without
# a margin, enough replications would fail every approximate test.
MARGIN = 0.1


class Size(NamedTuple):
    """A type I error. The interval is Wilson's, at 95% for all of the method's valid cells at once."""

    rate: float
    ci_low: float
    ci_high: float
    verdict: Verdict


def single_alpha(alphas: Iterable[float]) -> float:
    """The level for a question that takes one: the only one, or else 0.05, or else the smallest."""
    listed = sorted(alphas)
    return 0.05 if 0.05 in listed else listed[0]


def simultaneous_z(intervals: int) -> float:
    """The normal quantile that makes this many intervals cover together with 95%, by Bonferroni."""
    return NormalDist().inv_cdf(1 - 0.025 / max(1, intervals))


def size(rejections: int, trials: int, alpha: float, z: float = Z95) -> Size:
    """Liberal or conservative only if the whole interval lies beyond the margin."""
    rate, _, low, high = map(float, rates(rejections, trials, z))
    liberal, conservative = low > alpha * (1 + MARGIN), high < alpha * (1 - MARGIN)
    return Size(rate, low, high, "liberal" if liberal else "conservative" if conservative else "holds")


def tolerance_band(alpha: float, trials: Any, z: float = Z95) -> tuple[np.ndarray, np.ndarray]:
    """The rates between which `size` says "holds"."""
    low, high = alpha * (1 - MARGIN), min(1.0, alpha * (1 + MARGIN))
    n = np.asarray(trials, float)
    return np.maximum(0, low - z * np.sqrt(low * (1 - low) / n)), high + z * np.sqrt(high * (1 - high) / n)


def study_sizes(study: Study) -> dict[tuple[str, str, float], Size]:
    """The size of each method in each valid cell that has p-values, by cell_id, method_id and alpha."""
    names = ["cell_id", "method_id", "alpha", "estimand", "rejections", "replications", "undefined", "failed"]
    rows = [
        (cell, method, alpha, rejections, done - undefined - failed)
        for cell, method, alpha, estimand, rejections, done, undefined, failed in zip(
            *(study.summary[name].to_pylist() for name in names), strict=True
        )
        if estimand == TYPE_I_ERROR and done > undefined + failed
    ]
    z = {key: simultaneous_z(cells) for key, cells in Counter(row[1:3] for row in rows).items()}
    return {
        (cell, method, alpha): size(rejections, trials, alpha, z[method, alpha])
        for cell, method, alpha, rejections, trials in rows
    }


def worst(sizes: Iterable[Size]) -> Size | None:
    """The size that decides a verdict over several cells: the largest, unless only a small one misses."""
    listed = list(sizes)
    for verdict, pick in (("liberal", max), ("conservative", min), ("holds", max)):
        if found := [size for size in listed if size.verdict == verdict]:
            return pick(found)
    return None
