"""Which test is better: a ranking, by usable power, of those that are not shown to exceed their level.

Which method estimates better: each measure's mean over cells, and a ranking by root mean squared error.

The groups of cells within which methods can be compared.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Calibration, TrueNulls
from mcstudy.analysis.estimates import Interval, MonteCarloEstimate, combination, difference
from mcstudy.analysis.margins import many_missing
from mcstudy.analysis.measure_estimates import measure_estimates, stored_measures
from mcstudy.analysis.measures import Measure
from mcstudy.analysis.power import Powers, lead
from mcstudy.analysis.rates import Bounds, missing_bounds, rates
from mcstudy.analysis.sizes import Size, simultaneous_z
from mcstudy.analysis.study import Study
from mcstudy.columns import MEASURES, POWER, Z95
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

_ROUNDING = 1e-11  # two methods that compute the same estimate differently agree to this share of it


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


class CellGroup(NamedTuple):
    shared: dict[str, Any]  # what sets these cells apart: "scenario" and parameters; empty for all cells
    cells: list[CellRecord]
    methods: list[MethodRecord]  # each applies to all of the cells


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


def nominal_coverage(method: MethodRecord) -> float:
    """Intervals are taken to be at 95%, unless the method has a parameter `confidence`."""
    level = method.parameters.get("confidence")
    return level if isinstance(level, float) and 0 < level < 1 else 0.95


class MeanMeasure(NamedTuple):
    """Over the cells in which the method has the measure."""

    value: float
    mcse: float  # an upper bound, if the study keeps only counts
    cells: dict[str, Measure]  # by cell_id
    gain: Interval | None  # minus the baseline's, paired; None unless both are finite and of the same cells


class Shortcoming(NamedTuple):
    """The cells in which a bias, or too little coverage, is beyond chance among all of a method's cells."""

    cells: int
    worst_cell: CellRecord
    worst: Measure


class Missing(NamedTuple):
    """Of the cell that lacks the greatest share of its replications, if that is many."""

    cell: CellRecord
    share: float
    coverage: Bounds | None


class Performer(NamedTuple):
    method: MethodRecord
    rank: int | None  # by mean rmse; None unless it has one in all the cells where any method has
    tied: bool  # whether it is the best, or within Monte Carlo error of the best
    means: dict[str, MeanMeasure]
    biased: Shortcoming | None
    undercovers: Shortcoming | None
    missing: Missing | None


class MeasureRanking(NamedTuple):
    shared: dict[str, Any]  # as in `CellGroup`
    cells: list[CellRecord]
    measures: list[str]
    baseline: MethodRecord
    performers: list[Performer]  # the best first

    @property
    def ranked(self) -> list[Performer]:
        return [performer for performer in self.performers if performer.rank]

    @property
    def contested(self) -> bool:
        """Whether the lead is within Monte Carlo error."""
        return sum(performer.tied for performer in self.performers) > 1


def measure_rankings(
    study: Study,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
) -> list[MeasureRanking]:
    """One for each group of cells in which some method gives more than a p-value."""
    if not study.performance.num_rows:
        return []
    ranker = _Ranker_measure_comparison(study, baseline)
    measured = {method_id for _, method_id in ranker.stored}
    parts = groups(study.manifest, cells, [method for method in methods if method.id in measured], by)
    return [ranking for part in parts if (ranking := ranker.rank(part))]


class _Mean(NamedTuple):
    estimate: MonteCarloEstimate
    cells: dict[str, Measure]


class _Ranker_measure_comparison:
    def __init__(self, study: Study, baseline: MethodRecord | None) -> None:
        self.study, self.baseline, self.stored = study, baseline, stored_measures(study)
        self.paired = study.has_p_values
        columns = (study.summary[name].to_pylist() for name in ("cell_id", "method_id", "replications"))
        self.done = {(cell, method): done for cell, method, done in zip(*columns, strict=True)}

    def rank(self, group: CellGroup) -> MeasureRanking | None:
        means = {method.id: own for method in group.methods if (own := self._means(group.cells, method))}
        if not means:
            return None
        errors = {key: own["rmse"] for key, own in means.items() if "rmse" in own}
        judged = {cell for own in errors.values() for cell in own.cells}
        merits = {key: own.estimate.value for key, own in errors.items() if own.cells.keys() == judged}
        present = (method for method in group.methods if method.id in means)
        order = sorted(present, key=lambda method: (method.id not in merits, merits.get(method.id)))
        baseline = self.baseline if self.baseline and self.baseline in order else order[0]
        z, performers = simultaneous_z(len(merits) - 1), []
        for method in order:
            own, rank, tied = means[method.id], None, False
            if method.id in merits:
                rank = 1 + sum(other < merits[method.id] * (1 - _ROUNDING) for other in merits.values())
                behind = self._gain(own["rmse"], errors[order[0].id], z)
                tied = rank == 1 or (behind is not None and not behind.low > 0)
            base = {} if method == baseline else means[baseline.id]
            shown = {
                name: MeanMeasure(
                    mean.estimate.value, _mcse(mean), mean.cells, self._gain(mean, base.get(name))
                )
                for name, mean in own.items()
            }
            faults = (
                _fault(group.cells, own.get(name), nominal_coverage(method)) for name in ("bias", "coverage")
            )
            missing = self._missing(group.cells, method)
            performers.append(Performer(method, rank, tied, shown, next(faults), next(faults), missing))
        names = {name for own in means.values() for name in own}
        measures = [name for name in (*MEASURES, *sorted(names - set(MEASURES))) if name in names]
        return MeasureRanking(group.shared, group.cells, measures, baseline, performers)

    def _means(self, cells: list[CellRecord], method: MethodRecord) -> dict[str, _Mean]:
        sums: dict[str, MonteCarloEstimate] = {}
        found: dict[str, dict[str, Measure]] = {}
        for cell in cells:
            for name, estimate in self._estimates(cell, method).items():
                sums[name] = combination([(1, sums[name]), (1, estimate)]) if name in sums else estimate
                found.setdefault(name, {})[cell.id] = self.stored[cell.id, method.id][name]
        return {name: _Mean(combination([(1 / len(own), sums[name])]), own) for name, own in found.items()}

    def _estimates(self, cell: CellRecord, method: MethodRecord) -> dict[str, MonteCarloEstimate]:
        """Without stored outputs, errors are taken to move together, which is the worst case for a mean."""
        known = [
            own for own in self.stored.get((cell.id, method.id), {}).values() if not math.isnan(own.value)
        ]
        found = {own.measure: MonteCarloEstimate(own.value, np.array([own.mcse])) for own in known}
        if self.paired and (finite := [own for own in known if math.isfinite(own.value + own.mcse)]):
            estimates = measure_estimates(self.study, cell.id, method.id, finite)
            found |= {own.measure: estimate for own, estimate in zip(finite, estimates, strict=True)}
        return found

    def _gain(self, own: _Mean, base: _Mean | None, z: float = Z95) -> Interval | None:
        if base is None or own.cells.keys() != base.cells.keys():
            return None
        gain = difference(own.estimate, base.estimate)
        if not math.isfinite(gain.value):
            return None
        half_width = z * (gain.mcse if self.paired else own.estimate.mcse + base.estimate.mcse)
        if abs(gain.value) + half_width <= _ROUNDING * (abs(own.estimate.value) + own.estimate.mcse):
            return Interval(0.0, 0.0, 0.0)
        return Interval(gain.value, gain.value - half_width, gain.value + half_width)

    def _missing(self, cells: list[CellRecord], method: MethodRecord) -> Missing | None:
        """Further outputs do not count, as a method may mean to give them only now and then."""
        found = []
        for cell in cells:
            own, done = self.stored.get((cell.id, method.id), {}), self.done[cell.id, method.id]
            counts = [measure.replications for name, measure in own.items() if name in MEASURES]
            fewest = min(counts, default=max((measure.replications for measure in own.values()), default=0))
            bounds = None
            if coverage := own.get("coverage"):
                covered = round(coverage.value * coverage.replications)
                bounds = missing_bounds(covered, coverage.replications, done - coverage.replications)
            if bounds or many_missing(fewest, done - fewest):
                found.append(Missing(cell, 1 - fewest / done, bounds))
        return max(found, key=lambda missing: missing.share, default=None)


def _mcse(mean: _Mean) -> float:
    """For a single cell it is the stored one, so that tables agree."""
    first, *others = mean.cells.values()
    return mean.estimate.mcse if others else first.mcse


def _fault(cells: list[CellRecord], mean: _Mean | None, nominal: float) -> Shortcoming | None:
    if mean is None:
        return None
    z = simultaneous_z(len(mean.cells))

    def excess(own: Measure) -> float:
        """How bad it is; 0 if chance can explain it."""
        if own.measure == "bias":
            return abs(own.value) if abs(own.value) > z * own.mcse else 0.0
        highest = rates(own.value * own.replications, own.replications, z).ci_high
        return nominal - own.value if highest < nominal else 0.0

    faulty = [cell for cell in cells if cell.id in mean.cells and excess(mean.cells[cell.id])]
    worst = max(faulty, key=lambda cell: excess(mean.cells[cell.id]), default=None)
    return None if worst is None else Shortcoming(len(faulty), worst, mean.cells[worst.id])


def groups(
    manifest: Manifest, cells: Sequence[CellRecord], methods: Sequence[MethodRecord], by: Sequence[str]
) -> list[CellGroup]:
    """One for each scenario, each level of the parameters `by`, and each set of methods that apply.

    So no mean mixes different cells for different methods.
    """
    members: dict[tuple[str, str, tuple[str, ...]], list[CellRecord]] = defaultdict(list)
    for cell in cells:
        applying = {manifest.methods[index].id for index in cell.methods}
        if ids := tuple(method.id for method in methods if method.id in applying):
            members[cell.scenario, repr([cell.parameters.get(name) for name in by]), ids].append(cell)
    found = []
    for key, own in members.items():
        rest = [cell for other in members if other != key and other[0] == key[0] for cell in members[other]]
        shared = {"scenario": key[0]} | _setting(own, rest, by)
        found.append(CellGroup(shared, own, [method for method in methods if method.id in key[2]]))
    return found


def _setting(members: list[CellRecord], rest: list[CellRecord], by: Sequence[str]) -> dict[str, Any]:
    """The levels of the members in each parameter that is asked for, or that tells them from the rest."""
    setting = {}
    for name in members[0].parameters:
        levels = list(
            {repr(cell.parameters.get(name)): cell.parameters.get(name) for cell in members}.values()
        )
        if name in by or (rest and all(cell.parameters.get(name) not in levels for cell in rest)):
            setting[name] = levels[0] if len(levels) == 1 else levels
    return setting
