"""Tests from a bare statistic, whose critical value is simulated.

A method with a `tail` stores a statistic and no p-value. Its rate in a cell is the adjusted power of that
statistic, turned so that small values reject. With both tails, each has alpha / 2. Where the critical value is
tied, the test rejects at it with the chance that makes its size alpha.

Where several valid cells match, the one with the most extreme critical value calibrates all of them.
"""

import functools
import math
from collections.abc import Mapping, Sequence

import numpy as np

from mcstudy.analysis.estimates import MonteCarloEstimate
from mcstudy.analysis.matching import Matching
from mcstudy.analysis.power import (
    WIDE_WINDOW,
    Estimates,
    adjusted_powers,
    critical_values,
    cut_off,
    replications_to_calibrate,
    stacked,
)
from mcstudy.parameters import describe
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

STATISTIC = "statistic"  # the output
_SIGNS = {"upper": (-1,), "lower": (1,), "both": (-1, 1)}
_MANY_TIES = 0.1  # times alpha: if more of the size comes from a coin toss, the reader is told
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly
Cases = Sequence[tuple[CellRecord, MethodRecord]]


class Statistics:
    """The rates, critical values and p-values of a study's methods that have a tail."""

    def __init__(self, manifest: Manifest, inventory: Inventory, matching: Matching) -> None:
        """The inventory must locate its replications."""
        self._manifest, self._inventory, self._matching = manifest, inventory, matching
        self._rivals = functools.cache(self._rivals_in)
        self._cut_off = functools.cache(self._cut_off_in)

    def rates(self, cells: Sequence[CellRecord], method: MethodRecord, alpha: float) -> Estimates:
        """The rate in each cell, with the error of the critical value. It is unknown without a valid cell.

        In a cell that calibrates itself it is alpha, with no error.
        """
        found, is_own, count = [], np.ones(len(cells), bool), len(cells)
        sources = [
            [self.strictest(self.valid_cells(cell, method), method, alpha, sign) for cell in cells]
            for sign in _signs(method)
        ]
        listed = [*cells, *(cell for own in sources for cell in own)]
        read = {name: self.values(name, method.id) for name in {cell.id for cell in listed if cell}}
        own, *nulls = stacked([read[cell.id] if cell else np.zeros(0) for cell in listed]).reshape(
            1 + len(sources), count, -1
        )
        for sign, null, source in zip(_signs(method), nulls, sources, strict=True):
            found.append(adjusted_powers(sign * null, sign * own, alpha / len(sources), WIDE_WINDOW))
            is_own &= [
                other is not None and other.id == cell.id for cell, other in zip(cells, source, strict=True)
            ]
        values, shares = (np.sum(each, axis=0) for each in zip(*found, strict=True))
        values[is_own], shares[is_own] = alpha, 0
        return Estimates(values.clip(0, 1), shares).without(np.isnan(values))

    def critical_value(
        self, cell: CellRecord, method: MethodRecord, alpha: float
    ) -> tuple[MonteCarloEstimate, int] | None:
        """The one behind the cell's rate, and the number of statistics behind it. Of two it is the upper."""
        if (source := self.strictest(self.valid_cells(cell, method), method, alpha)) is None:
            return None
        signs, null = _signs(method), self.values(source.id, method.id)
        values, shares = critical_values(signs[0] * null[None], alpha / len(signs))
        return MonteCarloEstimate(float(signs[0] * values[0]), signs[0] * shares[0]), _count(null)

    def p_values(self, cell: CellRecord, method: MethodRecord) -> np.ndarray:
        """By replication, the share of the valid cell's statistics that are more extreme, doubled for both tails.

        Each replication counts a fixed fraction of those that it ties with, so that p-values are uniform in the
        valid cell. All are NaN if there is none.
        """
        own = self.values(cell.id, method.id)
        nulls = (self.values(other.id, method.id) for other in self.valid_cells(cell, method))
        ordered = [np.sort(null[~np.isnan(null)]) for null in nulls if _count(null)]
        if not ordered:
            return np.full(len(own), np.nan)
        fractions, shares = np.arange(1, len(own) + 1) * _GOLDEN % 1, []
        for null in ordered:
            left, right = np.searchsorted(null, own, "left"), np.searchsorted(null, own, "right")
            below = left + fractions * (right - left)
            shares.append({1: below / len(null), -1: (len(null) - below) / len(null)})
        tails = [np.max([share[sign] for share in shares], axis=0) for sign in _signs(method)]
        return np.where(np.isnan(own), np.nan, np.minimum(1, len(tails) * np.min(tails, axis=0)))

    def notes(self) -> list[str]:
        """Where a statistic of the study has no critical value, a rough one, or one that is tied."""
        manifest = self._manifest
        names = {own.id: describe(own.method, own.parameters) for own in manifest.methods if own.tail}
        cases = [(cell, method) for cell, method in manifest.cases() if method.tail]
        lacking = (self._lacking_note(cases, own, names[own.id]) for own in manifest.methods if own.tail)
        return [*filter(None, lacking), *self.cautions(cases, manifest.alphas, names)]

    def _lacking_note(self, cases: Cases, method: MethodRecord, name: str) -> str:
        """Which valid cell to add; empty if each cell has one."""
        cells = [cell for cell, own in cases if own.id == method.id]
        if not (lacking := [cell for cell in cells if not self.valid_cells(cell, method)]):
            return ""
        first = lacking[0]
        if self._manifest.estimand(first, method) is None:
            advice = "Let the scenario give `valid`, or give the method an attribute `null`."
        elif first.reference and not method.own_null:
            advice = f"Add the cell {describe(first.scenario, first.parameters | first.reference)}."
        else:
            advice = "Add a cell like it in which the null hypothesis holds."
        return (
            f"{name} has no rate in {len(lacking):,} of {len(cells):,} cells, such as "
            f"{describe(first.scenario, first.parameters)}: no valid cell gives its critical value. {advice}"
        )

    def cautions(self, cases: Cases, alphas: Sequence[float], labels: Mapping[str, str]) -> list[str]:
        """On the critical values behind these cases that are rough or tied. Methods share the notes."""
        alpha, needed = min(alphas), replications_to_calibrate(min(alphas))
        valid = {(c.id, own.id): (c, own) for cell, own in cases for c in self.valid_cells(cell, own)}
        few: dict[str, dict[str, int]] = {}
        tied: dict[str, float] = {}
        for cell, method in valid.values():
            label, count = labels[method.id], _count(self.values(cell.id, method.id))
            if count < needed:
                state = "no" if count * alpha < len(_signs(method)) - 1e-9 else "an unreliable"
                few.setdefault(state, {})[label] = min(count, few.get(state, {}).get(label, count))
            if (share := max(self._tied_share(cell, method, own) / own for own in alphas)) > _MANY_TIES:
                tied[label] = max(share, tied.get(label, 0))
        notes = [
            f"There is {state} critical value at alpha = {alpha:g} for {', '.join(counts)}: a valid cell has only "
            f"{min(counts.values()):,} statistics, and calibrating takes {needed:,} or more. Raise the replications."
            for state, counts in few.items()
        ]
        if tied:
            notes.append(
                f"There are ties at the critical value of {', '.join(tied)}. The rates are those of a test that "
                f"rejects there at random, so that its size is alpha. Up to {max(tied.values()):.0%} of that size "
                "comes from the ties."
            )
        return notes

    def _tied_share(self, cell: CellRecord, method: MethodRecord, alpha: float) -> float:
        """The share of a valid cell's statistics that its own test rejects only by the toss of a coin."""
        null, signs = self.values(cell.id, method.id), _signs(method)
        cuts = ((sign, self._cut_off(cell.id, method.id, sign, alpha / len(signs))) for sign in signs)
        tied = ((np.count_nonzero(sign * null == cut[0]), cut[1]) for sign, cut in cuts if cut)
        return float(sum(ties * chance for ties, chance in tied if ties > 1)) / max(1, _count(null))

    def values(self, cell_id: str, method_id: str) -> np.ndarray:
        """The statistic by replication, NaN where there is none."""
        number = self._inventory.index.get((cell_id, method_id))
        if number is None:
            return np.zeros(0)
        found = self._inventory.outputs(number).get(STATISTIC)
        return self._inventory.p_values(number) if found is None else found

    def valid_cells(self, cell: CellRecord, method: MethodRecord) -> list[CellRecord]:
        """Those whose size the test in this cell must hold. A valid cell is among its own."""
        if not self._manifest.is_size(cell, method):
            return self._matching.matches(cell, method)
        return self._rivals(cell.scenario, method.id).get(cell.id, [cell])

    def _rivals_in(self, scenario: str, method_id: str) -> dict[str, list[CellRecord]]:
        """For each valid cell that matches some cell, the fewest with which it does so."""
        groups = {
            tuple(sorted(c.id for c in own)): own for own in self._matching.of(scenario, method_id).values()
        }
        largest_first = sorted(groups, key=lambda ids: (-len(ids), ids))
        return {name: groups[ids] for ids in largest_first for name in ids}

    def strictest(
        self, cells: Sequence[CellRecord], method: MethodRecord, alpha: float, sign: int = 0
    ) -> CellRecord | None:
        """The valid cell with the most extreme critical value, by default in the first tail; None if none has one."""
        signs = _signs(method)
        cuts = (
            (self._cut_off(c.id, method.id, sign or signs[0], alpha / len(signs)), c.id, c) for c in cells
        )
        return min((own for own in cuts if own[0]), default=(None,))[-1]

    def _cut_off_in(self, cell_id: str, method_id: str, sign: int, size: float) -> tuple[float, float] | None:
        """None if the statistics are so few that even the most extreme one is no critical value."""
        null = self.values(cell_id, method_id)
        return cut_off(sign * null, size) if size * _count(null) > 1 - 1e-9 else None


def _signs(method: MethodRecord) -> tuple[int, ...]:
    """For each tail, the factor that makes the statistic's extreme values small."""
    return _SIGNS[str(method.tail)]


def _count(values: np.ndarray) -> int:
    return int(np.count_nonzero(~np.isnan(values)))
