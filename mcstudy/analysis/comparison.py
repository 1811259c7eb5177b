"""Which test is better: a ranking, by usable power, of those that are not shown to exceed their level."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcstudy.analysis.calibration import Calibration, TrueNulls
from mcstudy.analysis.estimates import Interval, MonteCarloEstimate, combination, difference
from mcstudy.analysis.grouping import CellGroup, groups
from mcstudy.analysis.power import Powers, lead
from mcstudy.analysis.rates import Bounds
from mcstudy.analysis.sizes import Size, simultaneous_z
from mcstudy.columns import POWER
from mcstudy.store.manifest import CellRecord, MethodRecord


class Power(NamedTuple):
    """A method's power in a cell, or its mean over cells. None stands for what cannot be known."""

    raw: Interval | None
    adjusted: Interval | None
    usable: float | None  # the lesser of these two
    raw_gain: Interval | None  # minus the baseline's, paired
    adjusted_gain: Interval | None
    usable_gain: Interval | None
    bounds: Bounds | None  # of the raw power, if many replications are missing


class Standing(NamedTuple):
    method: MethodRecord
    rank: int | None  # None if it is liberal, cannot be calibrated, or has nothing to detect
    tied: bool  # whether it is the best, or within Monte Carlo error of the best
    size: Size | None  # the one that decides the verdict
    size_bounds: Bounds | None  # over the cells from which many replications are missing
    power: Power
    true_nulls: TrueNulls | None


@dataclass
class Ranking:
    """The methods that apply to all of some cells, the best first."""

    shared: dict[str, Any]  # as in `CellGroup`
    cells: list[CellRecord]  # those over which power is averaged
    valid_cells: list[CellRecord]  # those that give a type I error
    baseline: MethodRecord
    standings: list[Standing]
    powers: dict[tuple[str, str], Power] = field(default_factory=dict)  # by cell_id and method_id
    # By method_id and cell_id: its gain where it beats the baseline, beyond chance among all cells and rivals.
    ahead: dict[str, dict[str, Interval]] = field(default_factory=dict)
    null_of: MethodRecord | None = (
        None  # whose null hypothesis sets these methods apart from the group's others
    )
    across_nulls: bool = False  # whether it joins such rankings, on the cells where each hypothesis is false
    narrower: "Ranking | None" = None  # the same without the cells where a ranked method's hypothesis holds

    @property
    def ranked(self) -> list[Standing]:
        return [standing for standing in self.standings if standing.rank]

    @property
    def contested(self) -> bool:
        """Whether the lead is within Monte Carlo error."""
        return sum(standing.tied for standing in self.standings) > 1


def rankings(
    calibration: Calibration,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
) -> list[Ranking]:
    """The rankings of each group of cells. The baseline is by default each ranking's best.

    If there are several groups, the last rankings cover all cells, for the methods that apply to all.
    """
    tests = [method for method in methods if method.gives_rate]
    parts = groups(calibration.study.manifest, cells, tests, by)
    everywhere = [method for method in tests if all(method in part.methods for part in parts)]
    if len(parts) > 1 and len(everywhere) > 1:
        parts.append(CellGroup({}, [cell for part in parts for cell in part.cells], everywhere))
    ranker = _Ranker(calibration, baseline)
    return [ranking for part in parts for ranking in ranker.by_hypothesis(part)]


def _interval(estimate: MonteCarloEstimate | None) -> Interval | None:
    return None if estimate is None else Interval(estimate.value, *estimate.interval())


def _gain(own: MonteCarloEstimate | None, base: MonteCarloEstimate | None) -> Interval | None:
    if own is None or base is None:
        return None
    gain = difference(own, base)
    return Interval(gain.value, *gain.interval(-1.0))


def _power(own: Powers, base: Powers, bounds: Bounds | None) -> Power:
    other = Powers(None, None) if own is base else base
    return Power(
        _interval(own.raw),
        _interval(own.adjusted),
        None if own.usable is None else own.usable.value,
        _gain(own.raw, other.raw),
        _gain(own.adjusted, other.adjusted),
        lead(own, other),
        bounds,
    )


class _Ranker:
    def __init__(self, calibration: Calibration, baseline: MethodRecord | None) -> None:
        self.calibration, self.manifest, self.baseline = calibration, calibration.study.manifest, baseline

    def by_hypothesis(self, group: CellGroup) -> list[Ranking]:
        """Methods are ranked together if the same cells give their type I errors and their powers."""
        alike: dict[tuple[str | None, ...], list[MethodRecord]] = defaultdict(list)
        for method in group.methods:
            alike[tuple(self.manifest.estimand(cell, method) for cell in group.cells)].append(method)
        found = []
        for methods in alike.values():
            ranking = self._of_one_hypothesis(group._replace(methods=methods))
            if len(alike) > 1 and all(method.own_null for method in methods):
                ranking.null_of = methods[0]
            found.append(ranking)
        # A test of equivalence looks for valid models, so it has no rival among tests of a difference.
        for of_equivalence in (False, True):
            kinds = [own for own in alike.values() if (own[0].tests == "tolerance") == of_equivalence]
            rivals = group._replace(methods=[method for own in kinds for method in own])
            if len(kinds) > 1 and (common := self._power_cells(rivals)):
                found.append(self._rank(rivals, common))
                found[-1].across_nulls = True
        return found

    def _power_cells(self, group: CellGroup) -> list[CellRecord]:
        return [
            cell
            for cell in group.cells
            if all(self.manifest.estimand(cell, method) == POWER for method in group.methods)
        ]

    def _of_one_hypothesis(self, group: CellGroup) -> Ranking:
        wrong = self._power_cells(group)
        ranking = self._rank(group, wrong)
        if group.shared:
            self._add_each_cell(ranking, wrong)
        rivals = [standing.method for standing in ranking.ranked]
        false = [
            c for c in ranking.cells if not any(self.manifest.null_holds(c, method) for method in rivals)
        ]
        if len(rivals) > 1 and 0 < len(false) < len(ranking.cells):
            ranking.narrower = self._rank(group._replace(methods=rivals), false)
        return ranking

    def _means(self, cells: list[CellRecord], method: MethodRecord) -> Powers:
        sums: list[MonteCarloEstimate | None] = [combination([]) if cells else None] * 2
        for cell in sorted(cells, key=lambda cell: cell.id):  # so that not even rounding depends on the order
            sums = [
                total and own and combination([(1, total), (1 / len(cells), own)])
                for total, own in zip(sums, self.calibration.powers(cell, method), strict=True)
            ]
        return Powers(*sums)

    def _averaged(self, wrong: list[CellRecord], methods: list[MethodRecord]) -> list[CellRecord]:
        """The cells that hold something for some method to detect, and that can be calibrated."""
        telling = [c for c in wrong if not all(self.manifest.null_holds(c, m) for m in methods)] or wrong
        return [c for c in telling if any(self.calibration.matches(c, m) for m in methods)] or telling

    def _size_cells(
        self, group: CellGroup, wrong: list[CellRecord], method: MethodRecord
    ) -> list[CellRecord]:
        own = [cell for cell in group.cells if self.manifest.is_size(cell, method)]
        matched = [match for cell in wrong if (match := self.calibration.cell(cell, method))]
        return list({cell.id: cell for cell in (*own, *matched)}.values())

    def _rank(self, group: CellGroup, wrong: list[CellRecord]) -> Ranking:
        calibration, averaged = self.calibration, self._averaged(wrong, group.methods)
        valid = {method.id: self._size_cells(group, wrong, method) for method in group.methods}
        sizes = {method.id: calibration.size(valid[method.id], method) for method in group.methods}
        means = {method.id: self._means(averaged, method) for method in group.methods}
        merits = {}  # whether it gets a rank, and its usable power
        for method in group.methods:
            size, usable = sizes[method.id], means[method.id].usable
            idle = all(self.manifest.null_holds(cell, method) for cell in averaged)
            eligible = size is not None and size.verdict != "liberal" and usable is not None and not idle
            merits[method.id] = eligible, -1.0 if usable is None else usable.value
        order = sorted(group.methods, key=lambda method: merits[method.id], reverse=True)
        baseline = self.baseline if self.baseline and self.baseline in order else order[0]
        # The best of several is partly the luckiest, so its lead must be clear among all its rivals.
        z = simultaneous_z(sum(eligible for eligible, _ in merits.values()) - 1)
        standings = []
        for method in order:
            own, merit = means[method.id], merits[method.id]
            behind = lead(means[order[0].id], own, z)
            standings.append(
                Standing(
                    method,
                    rank=1 + sum(other > merit for other in merits.values()) if merit[0] else None,
                    tied=merit[0] and behind is not None and behind.low <= 0,
                    size=sizes[method.id],
                    size_bounds=calibration.highest_bounds(valid[method.id], method),
                    power=_power(own, means[baseline.id], calibration.mean_bounds(averaged, method)),
                    true_nulls=calibration.true_nulls(wrong, method),
                )
            )
        valid_cells = list({cell.id: cell for own in valid.values() for cell in own}.values())
        return Ranking(group.shared, averaged, valid_cells, baseline, standings)

    def _add_each_cell(self, ranking: Ranking, wrong: list[CellRecord]) -> None:
        rivals = [standing.method for standing in ranking.ranked if standing.method != ranking.baseline]
        z, averaged = simultaneous_z(len(ranking.cells) * len(rivals)), {cell.id for cell in ranking.cells}
        for cell in wrong:
            found = {own.method.id: self.calibration.powers(cell, own.method) for own in ranking.standings}
            base = found[ranking.baseline.id]
            for method in (standing.method for standing in ranking.standings):
                power = _power(found[method.id], base, self.calibration.mean_bounds([cell], method))
                ranking.powers[cell.id, method.id] = power
                gain = power.usable_gain
                if gain and gain.low > 0 and method in rivals and cell.id in averaged:
                    clear = lead(found[method.id], base, z)
                    if clear and clear.low > 0 and not self.manifest.null_holds(cell, method):
                        ranking.ahead.setdefault(method.id, {})[cell.id] = gain
