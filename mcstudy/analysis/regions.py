"""Where in a design something happens: the worst cells, and the levels that a set of cells shares.

Among thousands of cells some are always far from the ideal by luck. So a cell counts only if a verdict that
allows for the number of cells flags it, and it is ordered by the miss that is proven, not by the one that is seen.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.sizes import Size, simultaneous_z
from mcstudy.store.manifest import CellRecord

_MOST_REGIONS, _MOST_CONDITIONS = 2, 3  # more would not fit a sentence
_NEARLY_ALL = 0.9  # a region with this share flagged is not narrowed, and such a cover is not extended


class Condition(NamedTuple):
    """Some levels of a parameter. They are neighbours, in increasing order, if `side` is not None."""

    levels: list[Any]
    side: str | None  # "lowest", "highest" or "middle" for a parameter whose levels are all numbers


class Region(NamedTuple):
    """The cells that meet a condition on each of some parameters."""

    conditions: dict[str, Condition]
    cells: int
    flagged: int


class Breaches(NamedTuple):
    """Where a test exceeds its level."""

    worst: list[CellRecord]  # all in which it is liberal, the worst first; empty if luck explains every rate
    judged: int  # the number of cells with a verdict
    regions: list[Region]


def breaches(cells: Sequence[CellRecord], sizes: Mapping[str, Size]) -> Breaches:
    """Where one method is liberal among these cells. `sizes` holds its type I errors by cell id."""
    judged = [cell for cell in cells if cell.id in sizes]
    liberal = [cell for cell in judged if sizes[cell.id].verdict == "liberal"]
    liberal.sort(key=lambda cell: (-sizes[cell.id].ci_low, cell.id))
    return Breaches(liberal, len(judged), regions(judged, {cell.id for cell in liberal}))


def proven_miss(low: float, high: float, ideal: float) -> float:
    """How far an interval lies from the ideal, or 0 if it holds it. The worst cells have the largest.

    Give it an interval that is simultaneous over the cells.
    """
    return max(0.0, low - ideal, ideal - high)


def regions(cells: Sequence[CellRecord], flagged: Collection[str]) -> list[Region]:
    """The parts of the design that hold the cells with the ids `flagged`, the chief one first.

    A region is narrowed one condition at a time, by the split that best parts flagged cells from others.
    A split must be clearer than a random choice of cells would give, among all the splits that were tried.
    So the list is empty if the flagged cells are few, are scattered, or are nearly all.
    """
    hit = np.array([cell.id in flagged for cell in cells], bool)
    if not hit.any():
        return []
    factors, left, found = _factors(cells), np.ones(len(cells), bool), list[Region]()
    while len(found) < _MOST_REGIONS and hit[~left].sum() < _NEARLY_ALL * hit.sum():
        inside, kept = left, dict[str, np.ndarray]()
        while hit[inside].mean() < _NEARLY_ALL and (split := _best_split(factors, inside, hit)):
            name, chosen = split
            if name not in kept and len(kept) == _MOST_CONDITIONS:
                break
            kept[name] = kept.get(name, True) & chosen
            inside = inside & chosen[factors[name].codes]
        if not kept:
            break
        whole = np.logical_and.reduce([chosen[factors[name].codes] for name, chosen in kept.items()])
        conditions = {name: factors[name].condition(chosen) for name, chosen in kept.items()}
        found.append(Region(conditions, int(whole.sum()), int(hit[whole].sum())))
        left = left & ~whole
    return found


class _Factor(NamedTuple):
    levels: list[Any]
    codes: np.ndarray  # each cell's place among the levels
    is_ordered: bool

    def condition(self, chosen: np.ndarray) -> Condition:
        side = "lowest" if chosen[0] else "highest" if chosen[-1] else "middle"
        return Condition([self.levels[i] for i in np.flatnonzero(chosen)], side if self.is_ordered else None)

    def splits(self, cells: np.ndarray, hits: np.ndarray) -> Iterator[np.ndarray]:
        """Orders of the levels that occur. Each start of an order is a set of levels to try."""
        present = np.flatnonzero(cells)
        if self.is_ordered:
            yield from (np.arange(len(cells)), np.arange(len(cells))[::-1])
        else:
            yield present[np.argsort(-hits[present] / cells[present], kind="stable")]


def _factors(cells: Sequence[CellRecord]) -> dict[str, _Factor]:
    """The parameters that vary, and the scenario if that does."""
    columns: dict[str, list[Any]] = {"scenario": [cell.scenario for cell in cells]}
    for name in dict.fromkeys(name for cell in cells for name in cell.parameters):
        columns[name] = [cell.parameters.get(name) for cell in cells]
    found = {}
    for name, column in columns.items():
        is_ordered = {type(level) for level in column} <= {int, float}
        keys = column if is_ordered else list(map(repr, column))
        levels = dict(zip(keys, column, strict=True))
        places = {key: place for place, key in enumerate(sorted(levels) if is_ordered else levels)}
        if len(places) > 1:
            codes = np.array([places[key] for key in keys])
            found[name] = _Factor([levels[key] for key in places], codes, is_ordered)
    return found


def _best_split(
    factors: Mapping[str, _Factor], inside: np.ndarray, hit: np.ndarray
) -> tuple[str, np.ndarray] | None:
    """A parameter and a mask of its levels, by the likelihood ratio; None if chance could give the best."""
    total, flagged = inside.sum(), hit[inside].sum()
    best, most, tried = None, 0.0, 0
    for name, factor in factors.items():
        cells, hits = (
            np.bincount(factor.codes[own], minlength=len(factor.levels)) for own in (inside, inside & hit)
        )
        present = int(np.count_nonzero(cells))
        tried += present - 1 if factor.is_ordered else 2 ** min(present - 1, 40) - 1
        for order in factor.splits(cells, hits):
            n, k = np.cumsum(cells[order]), np.cumsum(hits[order])
            gain = _log_likelihood(k, n) + _log_likelihood(flagged - k, total - n)
            gain = np.where(k * total > flagged * n, gain - _log_likelihood(flagged, total), 0)
            if gain.max() > most:
                most = gain.max()
                best = name, np.isin(np.arange(len(cells)), order[: gain.argmax() + 1])
    return best if math.sqrt(2 * most) > simultaneous_z(tried) else None


def _log_likelihood(hits: Any, cells: Any) -> Any:
    """Of a binomial count at its own rate."""
    return sum(n * np.log(np.maximum(n, 1) / np.maximum(cells, 1)) for n in (hits, cells - hits))
