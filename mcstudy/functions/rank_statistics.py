"""For many rows at once: which have ties, and the statistic that fixes a rank test's p-value in the others."""

from collections.abc import Callable
from typing import Any

import numpy as np

_TIES, _ZEROS = 1, 2


def _rank_sum(is_first: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    return (is_first * np.arange(1, is_first.shape[1] + 1)).sum(axis=1)


def _largest_gap(is_first: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """Between the distribution functions, in the floating-point steps that scipy takes."""
    firsts = np.cumsum(is_first, axis=1)
    seconds = np.arange(1, is_first.shape[1] + 1) - firsts
    gaps = firsts / firsts[:, -1:] - seconds / seconds[:, -1:]
    side = str(options.get("alternative", "two-sided")).lower()[:1]
    return {"g": gaps, "l": -gaps}.get(side, np.abs(gaps)).max(axis=1)


def _squared_shifts(is_first: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """Anderson's U for the Cramér-von Mises test."""
    firsts = np.cumsum(is_first, axis=1, dtype=float)
    seconds = np.arange(1, is_first.shape[1] + 1) - firsts
    return np.where(is_first, firsts[:, -1:] * seconds**2, seconds[:, -1:] * firsts**2).sum(axis=1)


# Each takes the sorted values' marks: whether one is of the first sample or, for wilcoxon, is positive.
BY_TEST: dict[str, Callable[[np.ndarray, dict[str, Any]], np.ndarray]] = {
    "wilcoxon": _rank_sum,
    "mannwhitneyu": _rank_sum,
    "ranksums": _rank_sum,
    "kruskal": _rank_sum,
    "ks_2samp": _largest_gap,
    "cramervonmises_2samp": _squared_shifts,
}


def of_rows(
    test: str, samples: list[np.ndarray], options: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each row's kind, which is 0 without ties and zeros, and its statistic if the test has such a one."""
    if test == "wilcoxon":
        gaps = samples[0].astype(float) - (samples[1] if len(samples) > 1 else 0)
        values, marks = np.abs(gaps), gaps > 0
    else:
        values = np.concatenate(samples, axis=1)
        marks = np.broadcast_to(np.arange(values.shape[1]) < samples[0].shape[1], values.shape)
    order = np.argsort(values, axis=1)
    values = np.take_along_axis(values, order, axis=1)
    kinds = _TIES * (values[:, 1:] == values[:, :-1]).any(axis=1)
    if test == "wilcoxon":
        kinds += _ZEROS * (values[:, :1] == 0).any(axis=1)
    if test not in BY_TEST or len(samples) > 2 or not all(x.shape[1] for x in samples):
        return kinds, None
    return kinds, BY_TEST[test](np.take_along_axis(marks, order, axis=1), options)
