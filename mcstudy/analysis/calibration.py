"""Each method's type I error over cells, and the cell on which its power is adjusted.

A null hypothesis may hold in several cells that match one with a wrong model, as d <= 0 does at d = 0 and
d = -1. The least favourable of them, where the method rejects most, gives both its size and its calibration.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mcstudy.analysis.estimates import MonteCarloEstimate
from mcstudy.analysis.floors import Floor, floor_note, floor_of
from mcstudy.analysis.matching import Matching
from mcstudy.analysis.power import (
    Estimates,
    adjusted_powers,
    critical_values,
    cut_off,
    raw_powers,
    replications_to_calibrate,
    stacked,
)
from mcstudy.analysis.rates import Bounds, missing_bounds
from mcstudy.analysis.sizes import Size, simultaneous_z, size, study_sizes, worst
from mcstudy.columns import COUNTS, POWER
from mcstudy.errors import counted
from mcstudy.store.manifest import CellRecord, MethodRecord

if TYPE_CHECKING:
    from mcstudy.analysis.study import Study

Counted = tuple[MonteCarloEstimate, int]  # with the number of replications behind it


class Counts(NamedTuple):
    rejections: int
    trials: int  # replications with a p-value
    missing: int  # those that were undefined or failed


class TrueNulls(NamedTuple):
    """The cells with a wrong model in which a method's null hypothesis holds all the same."""

    cells: list[CellRecord]
    highest: float  # its rate there
    liberal: bool  # whether that is shown to exceed alpha in one of them


class Calibration:
    """The type I errors, matching valid cells and adjusted powers of a study at one alpha."""

    def __init__(self, study: "Study", alpha: float) -> None:
        self.study, self.alpha = study if alpha in study.alphas else study.at(alpha), alpha
        self._matching: Matching = study.matching
        self._chosen: dict[tuple[str, ...], CellRecord | None] = {}
        self._outdone: dict[tuple[str, str], set[str]] = {}
        self._floors: dict[tuple[str, str], Floor | None] = {}

    @functools.cached_property
    def sizes(self) -> dict[tuple[str, str], Size]:
        """By cell_id and method_id."""
        return {key[:2]: found for key, found in study_sizes(self.study).items() if key[2] == self.alpha}

    @functools.cached_property
    def counts(self) -> dict[tuple[str, str], Counts]:
        """Likewise. A statistic without a critical value has no trials."""
        columns = (
            self.study.summary[name].to_pylist() for name in ("cell_id", "method_id", "alpha", *COUNTS)
        )
        return {
            (cell, method): Counts(
                hits or 0, 0 if hits is None else done - undefined - failed, undefined + failed
            )
            for cell, method, own, done, undefined, failed, hits in zip(*columns, strict=True)
            if own == self.alpha
        }

    def matches(self, cell: CellRecord, method: MethodRecord) -> list[CellRecord]:
        """The study's cells that are like this one, but give the method's type I error."""
        return self._matching.matches(cell, method)

    def cell(self, cell: CellRecord, method: MethodRecord) -> CellRecord | None:
        """The least favourable match, if one has p-values."""
        return self._least_favourable(self.matches(cell, method), method)

    def _least_favourable(self, cells: Sequence[CellRecord], method: MethodRecord) -> CellRecord | None:
        if method.tail:
            return self.study.statistics.strictest(cells, method, self.alpha)
        if len(cells) == 1:
            return cells[0] if (cells[0].id, method.id) in self.sizes else None
        if (key := (method.id, *(cell.id for cell in cells))) not in self._chosen:
            rates = {cell.id: own.rate for cell in cells if (own := self.sizes.get((cell.id, method.id)))}
            highest = max(rates.values(), default=math.nan)
            tied = sorted((cell for cell in cells if rates.get(cell.id) == highest), key=lambda cell: cell.id)
            if len(tied) > 1 and self.study.has_p_values:
                tied.sort(key=lambda cell: cut_off(self.study.p_values(cell.id, method.id), self.alpha)[0])
            self._chosen[key] = tied[0] if tied else None
        return self._chosen[key]

    def power_rows(self, cells: Sequence[CellRecord], method: MethodRecord) -> tuple[Estimates, Estimates]:
        """The raw and the adjusted powers in these cells. For a statistic with a tail they are the same.

        Adjusted power is unknown without a match. Whoever shows it should show the `cautions` too.
        """
        if method.tail:
            rates = self.study.statistics.rates(cells, method, self.alpha)
            return rates, rates
        matches = [self.cell(cell, method) for cell in cells]
        ids = dict.fromkeys(cell.id for cell in (*cells, *matches) if cell)
        read = {name: self.study.p_values(name, method.id) for name in ids}
        rows = stacked([read[cell.id] if cell else np.zeros(0) for cell in (*cells, *matches)])
        own, null = rows[: len(cells)], rows[len(cells) :]
        return raw_powers(own, self.alpha), adjusted_powers(null, own, self.alpha)

    def adjusted_power(self, cell_id: str, method_id: str) -> Counted | None:
        """The measure of that name: None unless the rate is a power, and NaN if it cannot be adjusted."""
        cell, method = self.study.case(cell_id, method_id)
        if not method.gives_rate or self.study.manifest.estimand(cell, method) != POWER:
            return None
        found = None if self.floor(cell, method) else self.power_rows([cell], method)[1].row(0)
        return found or MonteCarloEstimate(math.nan, np.zeros(0)), self.counts[cell_id, method_id].trials

    def critical_value(self, cell_id: str, method_id: str) -> Counted | None:
        """The measure of that name, from the valid cell that calibrates this one; None if there is none.

        It is a p-value, or a statistic if the method has a tail. With both tails it is the upper one.
        """
        cell, method = self.study.case(cell_id, method_id)
        if method.tail:
            return self.study.statistics.critical_value(cell, method, self.alpha)
        match = cell if (cell_id, method_id) in self.sizes else self.cell(cell, method)
        found = match and critical_values(self.study.p_values(match.id, method_id)[None], self.alpha).row(0)
        return (found, self.counts[match.id, method_id].trials) if match and found else None

    def floor(self, cell: CellRecord, method: MethodRecord) -> Floor | None:
        """The floor of the method's p-values, if the cell's adjusted power would rest on a coin toss there."""
        if method.tail or not (match := self.cell(cell, method)):
            return None
        if (key := (match.id, method.id)) not in self._floors:
            rejections, trials, _ = self.counts[key]
            possible = not 0 < rejections <= self.alpha * trials
            self._floors[key] = floor_of(self.study.p_values(*key), self.alpha) if possible else None
        floor = self._floors[key]
        return (
            None if floor is None or (self.study.p_values(cell.id, method.id) < floor.least).any() else floor
        )

    def cautions(
        self, cases: Iterable[tuple[CellRecord, MethodRecord]], labels: Mapping[str, str]
    ) -> list[str]:
        """Notes on the cases whose calibration meets a floor or ties, or has too few replications.

        `labels` go by method_id.
        """
        cases = list(cases) if self.study.has_p_values else []
        of_statistics = self.study.statistic_notes(cases, [self.alpha], labels)
        cases = [(cell, method) for cell, method in cases if not method.tail]
        found: dict[str, tuple[MethodRecord, dict[str, Floor]]] = {}
        for cell, method in cases:
            if floor := self.floor(cell, method):
                found.setdefault(method.id, (method, {}))[1][cell.id] = floor
        notes = [
            floor_note(labels[method.id], method.parameters, list(floors.values()), self.alpha)
            for method, floors in found.values()
        ]
        if (fewest := self.too_few(cases)) is not None:
            notes.append(
                f"Adjusted power is unreliable here: a valid cell has only {counted(fewest, 'p-value')}, "
                f"and calibrating at alpha = {self.alpha:g} takes {replications_to_calibrate(self.alpha):,} or more. "
                "Raise the replications."
            )
        return notes + of_statistics

    def deciding(self, cells: Iterable[CellRecord], method: MethodRecord) -> list[CellRecord]:
        """Those of the cells that tell the method's size: not the ones deep inside its null hypothesis."""
        judged = [cell for cell in cells if (cell.id, method.id) in self.sizes]
        return [
            cell
            for cell in judged
            if cell.id not in self._more_favourable(cell.scenario, method)
            or self.sizes[cell.id, method.id].verdict == "liberal"
        ] or judged

    def _more_favourable(self, scenario: str, method: MethodRecord) -> set[str]:
        """The ids of the cells that match some cell, and are never its least favourable match."""
        if (key := (scenario, method.id)) not in self._outdone:
            several = [own for own in self._matching.of(*key).values() if len(own) > 1]
            alone = {own[0].id for own in self._matching.of(*key).values() if len(own) == 1}
            chosen = {cell.id for own in several if (cell := self._least_favourable(own, method))}
            self._outdone[key] = {cell.id for own in several for cell in own} - chosen - alone
        return self._outdone[key]

    def size(self, cells: Iterable[CellRecord], method: MethodRecord) -> Size | None:
        """The type I error that decides the verdict over these cells."""
        return worst(self.sizes[cell.id, method.id] for cell in self.deciding(cells, method))

    def true_nulls(self, cells: Iterable[CellRecord], method: MethodRecord) -> TrueNulls | None:
        manifest = self.study.manifest
        found = [
            cell
            for cell in cells
            if manifest.null_holds(cell, method) and not manifest.is_size(cell, method)
            if self.counts[cell.id, method.id].trials
        ]
        if not found:
            return None
        z = simultaneous_z(len(found))
        sizes = [size(*self.counts[cell.id, method.id][:2], self.alpha, z) for cell in found]
        return TrueNulls(
            found, max(own.rate for own in sizes), any(own.verdict == "liberal" for own in sizes)
        )

    def mean_bounds(self, cells: Sequence[CellRecord], method: MethodRecord) -> Bounds | None:
        """What missing replications allow the mean rate to be, if many are missing in one of the cells."""
        counts = [self.counts[cell.id, method.id] for cell in cells]
        if not all(own.trials + own.missing for own in counts) or not _many_missing(counts):
            return None
        low = sum(own.rejections / (own.trials + own.missing) for own in counts) / len(counts)
        return Bounds(
            low, low + sum(own.missing / (own.trials + own.missing) for own in counts) / len(counts)
        )

    def highest_bounds(self, cells: Iterable[CellRecord], method: MethodRecord) -> Bounds | None:
        """What they allow the highest rate to be, of the cells from which many are missing."""
        found = _many_missing([own for cell in cells if (own := self.counts.get((cell.id, method.id)))])
        return Bounds(max(own.low for own in found), max(own.high for own in found)) if found else None

    def too_few(self, cases: Iterable[tuple[CellRecord, MethodRecord]]) -> int | None:
        """The fewest p-values that one of these powers is calibrated on, if they are not enough."""
        used = (
            self.counts[match.id, method.id] for cell, method in cases if (match := self.cell(cell, method))
        )
        fewest = min((own.trials for own in used), default=None)
        return fewest if fewest is not None and fewest < replications_to_calibrate(self.alpha) else None


def _many_missing(counts: Sequence[Counts]) -> list[Bounds]:
    """The bounds of each of a method's rates from which many replications are missing.

    A cell that lacks them all could have any rate. That is worth saying only if another cell has one.
    """
    if not any(own.trials for own in counts):
        return []
    found = (Bounds(0.0, 1.0) if own.missing and not own.trials else missing_bounds(*own) for own in counts)
    return [bounds for bounds in found if bounds]
