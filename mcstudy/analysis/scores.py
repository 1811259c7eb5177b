"""What methods are ranked on, as the scores of `analysis.leads`: a test's powers, or any other measure."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.leads import Scores, chunks, is_constant, tail_allowance
from mcstudy.analysis.measures import Measure
from mcstudy.analysis.power import Estimates, adjusted_powers, raw_powers, stacked
from mcstudy.analysis.rates import rates
from mcstudy.analysis.sizes import simultaneous_z
from mcstudy.analysis.values import Values
from mcstudy.store.arrays import to_floats
from mcstudy.store.manifest import CellRecord, MethodRecord

RAW, ADJUSTED = 0, 1  # the versions of a test's score


class PowerScores:
    """A test's raw and adjusted power. A study that keeps only counts has the first alone."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration, self._study = calibration, calibration.study
        self._paired = self._study.has_p_values
        self._gappy = {case for case, counts in calibration.counts.items() if counts.missing}

    def scores(self, cells: Sequence[CellRecord], method: MethodRecord) -> Scores:
        rejections, trials, missing = np.array([self._calibration.counts[c.id, method.id] for c in cells]).T
        if self._paired:
            return self._scores(self._calibration.power_rows(cells, method), trials, missing)
        found = rates(rejections, trials)
        raw = Estimates(found.rate, np.nan_to_num(found.mcse)[:, None])
        return self._scores((raw, raw.without(np.ones(len(cells), bool))), trials, missing)

    def _scores(self, powers: Sequence[Estimates], trials: np.ndarray, missing: np.ndarray) -> Scores:
        values, shares = (np.stack(parts) for parts in zip(*powers, strict=True))
        ideal = np.zeros(len(trials))
        return Scores(values, shares, np.ones_like(values), ideal, trials, missing, True, self._paired)

    def common(self, cells: Sequence[CellRecord], pair: Sequence[MethodRecord]) -> list[Scores]:
        """The valid cells that calibrate the two are cut to their common replications too."""
        alpha, count = self._calibration.alpha, len(cells)
        rows = stacked(
            [
                self._study.p_values(cell.id, method.id) if cell else np.zeros(0)
                for method in pair
                for cell in (*cells, *(self._calibration.cell(own, method) for own in cells))
            ]
        ).reshape(2, 2 * count, -1)
        rows[:, np.isnan(rows).any(0)] = np.nan
        trials, found = (~np.isnan(rows[0, :count])).sum(1), []
        for method, (own, null) in zip(pair, (np.split(each, 2) for each in rows), strict=True):
            adjusted = adjusted_powers(null, own, alpha)
            raw = adjusted if method.tail else raw_powers(own, alpha)
            found.append(self._scores((raw, adjusted), trials, 0 * trials))
        return found

    def has_gaps(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        if not self._gappy:
            return np.zeros(len(cells), bool)
        used = ((cell, self._calibration.cell(cell, method) or cell) for cell in cells)
        return np.array([any((cell.id, method.id) in self._gappy for cell in own) for own in used], bool)

    def competes(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        """Not where its null hypothesis holds, nor where it is liberal in the matching valid cell."""

        def is_sound(cell: CellRecord) -> bool:
            match = self._calibration.cell(cell, method)
            size = self._calibration.sizes.get((match.id, method.id)) if match else None
            return not (self._study.manifest.null_holds(cell, method) or (size and size.verdict == "liberal"))

        return np.array(list(map(is_sound, cells)), bool)

    def never_varied(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        """A share is bounded, so its interval allows for what never came up."""
        return np.zeros(len(cells), bool)


class Tally(NamedTuple):
    """A measure of one method, by cell. A cell that lacks it has NaN, and all its replications are missing."""

    value: np.ndarray
    mcse: np.ndarray
    trials: np.ndarray
    missing: np.ndarray


class MeasureReader:
    """A study's measures for one method in many cells at once, each as it is."""

    def __init__(self, values: Values) -> None:
        self.values, self._paired, summary = values, values.study.has_p_values, values.study.summary
        self._done = np.array(summary["replications"].to_pylist())[
            to_floats(summary["alpha"]) == values.alpha
        ]

    def tallies(
        self, cells: Sequence[CellRecord], method: MethodRecord, measures: Sequence[Measure]
    ) -> list[Tally]:
        """Each measure's values, with the numbers of results that they have and lack."""
        cases = [(cell.id, method.id) for cell in cells]
        done = self._done[self.values.places(cases)]
        found = (self.values.at(measure, cases) for measure in measures)
        return [Tally(own.value, own.mcse, own.replications, done - own.replications) for own in found]

    def scores(
        self, cells: Sequence[CellRecord], method: MethodRecord, measures: Sequence[Measure]
    ) -> list[Scores]:
        """Each measure's values, with shares that are NaN where a value has no finite error."""
        tallies, found = self.tallies(cells, method, measures), []
        if self._paired:
            all_shares = [
                own.shares for own in self.values.rows([cell.id for cell in cells], method.id, measures)
            ]
        else:
            all_shares = [own.mcse[:, None].copy() for own in tallies]
        for measure, own, shares in zip(measures, tallies, all_shares, strict=True):
            shares[~np.isfinite(own.mcse) | np.isinf(own.value)] = np.nan
            shares[np.isnan(own.value)] = 0
            found.append(self._as_scores(measure, own.value, shares, own.trials, own.missing))
        return found

    def common(
        self, cells: Sequence[CellRecord], pair: Sequence[MethodRecord], measure: Measure
    ) -> list[Scores]:
        """A measure of two methods, on the replications that both have."""
        if measure.name == "adjusted_power":  # its valid cell has to be cut too
            powers = PowerScores(self.values.study.calibration(self.values.alpha))
            return [own.version(ADJUSTED) for own in powers.common(cells, pair)]
        ids = [cell.id for cell in cells]
        kept = np.logical_and(*(self.values.rows(ids, method.id, [measure])[0].defined for method in pair))
        found, trials = (self.values.rows(ids, method.id, [measure], kept)[0] for method in pair), kept.sum(1)
        return [self._as_scores(measure, own.value, own.shares, trials, 0 * trials) for own in found]

    def beyond_tails(
        self, cells: Sequence[CellRecord], method: MethodRecord, measure: Measure, ideal: float, z: float
    ) -> list[CellRecord]:
        """Of cells that miss the ideal by z standard errors, those where a long tail towards it is no excuse."""
        if measure.is_share or not self._paired:
            return list(cells)
        found = []
        for chunk in chunks(cells, 1):
            (own,) = self.scores(chunk, method, [measure])
            short, shares = ideal - own.values[0], own.shares[0]
            with np.errstate(invalid="ignore", over="ignore"):
                room = z * np.linalg.norm(shares, axis=1) + tail_allowance(np.sign(short)[:, None] * shares)
                found += [cell for cell, near in zip(chunk, np.abs(short) < room, strict=True) if not near]
        return found

    def _as_scores(
        self, measure: Measure, value: Any, shares: np.ndarray, trials: np.ndarray, missing: np.ndarray
    ) -> Scores:
        signs, ideal = np.ones((1, len(trials))), np.zeros(len(trials))
        return Scores(
            value[None], shares[None], signs, ideal, trials, missing, measure.is_share, self._paired
        )


class MeasureScores:
    """A measure, turned so that higher is better, for a ranking over so many cells."""

    def __init__(self, reader: MeasureReader, measure: Measure, cells: int) -> None:
        self._reader, self._measure, self._z = reader, measure, simultaneous_z(cells)

    def scores(self, cells: Sequence[CellRecord], method: MethodRecord) -> Scores:
        return self.turned(self._reader.scores(cells, method, [self._measure])[0], method)

    def turned(self, plain: Scores, method: MethodRecord) -> Scores:
        """The scores that rank, from the measure's own values.

        A distance from the ideal has two versions, which differ in the cells where its sign is not clear.
        So clear misses on opposite sides do not cancel, and noise alone adds no distance.
        """
        measure, ideal = self._measure, 0.0
        signs = np.full_like(plain.values, -1.0 if measure.better == "lower" else 1.0)
        if measure.better == "nearer the ideal":
            known = measure.ideal(method, self._reader.values.alpha)
            ideal = np.nan if known is None else known
            miss = plain.values[0] - ideal
            unclear = np.abs(miss) <= self._z * np.linalg.norm(plain.shares[0], axis=1)
            signs = np.where(unclear, [[1.0], [-1.0]], np.where(miss > 0, -1.0, 1.0))
        values, shares = signs * (plain.values - ideal), signs[..., None] * plain.shares
        return plain._replace(values=values, shares=shares, signs=signs, ideal=plain.ideal + ideal)

    def common(self, cells: Sequence[CellRecord], pair: Sequence[MethodRecord]) -> list[Scores]:
        return list(map(self.turned, self._reader.common(cells, pair, self._measure), pair))

    def has_gaps(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        return self._reader.tallies(cells, method, [self._measure])[0].missing > 0

    def competes(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        return np.ones(len(cells), bool)

    def never_varied(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        """Not of a share, nor of a width, which many intervals fix in advance."""
        measure = self._measure
        if measure.is_share or measure.rests_on_intervals:
            return np.zeros(len(cells), bool)
        (own,) = self._reader.tallies(cells, method, [measure])
        return is_constant(own.value, own.mcse)
