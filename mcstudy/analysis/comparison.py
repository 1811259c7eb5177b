"""Which method is better: rankings of the methods within each group of cells.

Every ranking has one shape. The methods are ordered by their mean of a measure over the cells, those within
Monte Carlo error of the best count as tied, and each is compared with a baseline on the same replications.
`rankings` does this for tests, by the lesser of raw and adjusted power, and gives no rank to one that
exceeds its level. `measure_rankings` does it for any other measure, by default the root mean squared error.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Calibration, TrueNulls
from mcstudy.analysis.estimates import Interval, MonteCarloEstimate, combination, difference
from mcstudy.analysis.measures import RATE, Measure, Value, in_order, measure_named
from mcstudy.analysis.power import Powers, lead
from mcstudy.analysis.rates import Bounds, many_missing
from mcstudy.analysis.sizes import Size, simultaneous_z
from mcstudy.analysis.values import Values
from mcstudy.columns import MEASURES, POWER, Z95
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

_ROUNDING = 1e-11  # two methods that compute the same estimate differently agree to this share of it
_RMSE = measure_named("rmse")


class Power(NamedTuple):
    """A method's power in a cell, or its mean over cells. None stands for what cannot be known."""

    raw: Interval | None
    adjusted: Interval | None
    usable: float | None  # the lesser of these two
    raw_gain: Interval | None  # minus the baseline's, paired
    adjusted_gain: Interval | None
    usable_gain: Interval | None
    bounds: Bounds | None  # of the raw power, if many replications are missing


_NO_POWER = Power(None, None, None, None, None, None, None)


class MeanMeasure(NamedTuple):
    """A mean over the cells in which the method has the measure."""

    value: float
    mcse: float  # an upper bound, if the study keeps only counts
    cells: dict[str, Value]  # by cell_id
    gain: Interval | None  # minus the baseline's, paired; None unless both are finite and of the same cells


class Shortcoming(NamedTuple):
    """The cells in which a measure misses its ideal, beyond chance among all of a method's cells."""

    cells: int
    worst_cell: CellRecord
    worst: Value


class Missing(NamedTuple):
    """The cell that lacks the greatest share of its replications, if that is many."""

    cell: CellRecord
    share: float
    bounds: dict[Measure, Bounds]  # where each measure that is a share could lie


@dataclass
class RankedMethod:
    """A method's place in a ranking, and what that rests on."""

    method: MethodRecord
    rank: int | None  # None if it is liberal, cannot be calibrated, has nothing to detect, or lacks a cell
    tied: bool  # whether it is the best, or within Monte Carlo error of the best
    # In a ranking of tests:
    power: Power = _NO_POWER
    size: Size | None = None  # the one that decides the verdict
    size_bounds: Bounds | None = None  # over the cells from which many replications are missing
    true_nulls: TrueNulls | None = None
    # In a ranking by any other measure:
    means: dict[Measure, MeanMeasure] = field(default_factory=dict)
    faults: dict[Measure, Shortcoming] = field(default_factory=dict)
    missing: Missing | None = None

    @property
    def has_many_missing(self) -> bool:
        return bool(self.missing or self.power.bounds or self.size_bounds)

    @property
    def verdict(self) -> str | None:
        """Whether a test holds its level; None if that is not known."""
        return self.size.verdict if self.size else None


@dataclass
class Ranking:
    """The methods that apply to all of some cells, in the order of one measure."""

    measure: Measure  # RATE for a ranking of tests
    shared: dict[str, Any]  # as in `CellGroup`
    cells: list[CellRecord]  # those over which the measure is averaged
    baseline: MethodRecord
    methods: list[RankedMethod]  # the best first
    measures: list[Measure] = field(default_factory=list)  # those of which some method has a mean
    # In a ranking of tests:
    valid_cells: list[CellRecord] = field(default_factory=list)  # those that give a type I error
    powers: dict[tuple[str, str], Power] = field(default_factory=dict)  # by cell_id and method_id
    # By method_id and cell_id: its gain where it beats the baseline, beyond chance among all cells and rivals.
    ahead: dict[str, dict[str, Interval]] = field(default_factory=dict)
    null_of: MethodRecord | None = None  # whose null hypothesis sets these methods apart from the others
    across_nulls: bool = False  # whether it joins such rankings, on the cells where each hypothesis is false
    narrower: "Ranking | None" = None  # the same without the cells where a ranked method's hypothesis holds

    @property
    def ranked(self) -> list[RankedMethod]:
        return [own for own in self.methods if own.rank]

    @property
    def contested(self) -> bool:
        """Whether the lead is within Monte Carlo error."""
        return sum(own.tied for own in self.methods) > 1

    def gain(self, own: RankedMethod) -> Interval | None:
        """A method's mean of the ranking's measure minus the baseline's, paired; None if there is none."""
        if self.measure is RATE:
            return own.power.usable_gain
        return own.means[self.measure].gain if self.measure in own.means else None


class CellGroup(NamedTuple):
    shared: dict[str, Any]  # what sets these cells apart: "scenario" and parameters; empty for all cells
    cells: list[CellRecord]
    methods: list[MethodRecord]  # each applies to all of the cells


def rankings(
    calibration: Calibration,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
) -> list[Ranking]:
    """The rankings of the tests in each group of cells. The baseline is by default each ranking's best.

    If there are several groups, the last rankings cover all cells, for the methods that apply to all.
    """
    tests = [method for method in methods if method.gives_rate]
    parts = _groups(calibration.study.manifest, cells, tests, by)
    everywhere = [method for method in tests if all(method in part.methods for part in parts)]
    if len(parts) > 1 and len(everywhere) > 1:
        parts.append(CellGroup({}, [cell for part in parts for cell in part.cells], everywhere))
    ranker = _TestRanker(calibration, baseline)
    return [ranking for part in parts for ranking in ranker.by_hypothesis(part)]


def measure_rankings(
    values: Values,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
    measure: Measure = _RMSE,
) -> list[Ranking]:
    """A ranking by `measure`, with the means of the others, for each group of cells that has any.

    A method is ranked if it has that measure in all the cells where any method has.
    """
    assert measure.better, "only a measure that says which values are better can rank"
    cases = {(cell.id, method.id) for cell, method in values.study.manifest.cases()}
    if not (measures := values.measures(cases)):
        return []
    measures = in_order([*measures, measure])
    measured = {method_id for own in measures for _, method_id in values.of(own)}
    parts = _groups(values.study.manifest, cells, [method for method in methods if method.id in measured], by)
    ranker = _MeasureRanker(values, measures, measure, baseline)
    return [ranking for part in parts if (ranking := ranker.rank(part))]


def _groups(
    manifest: Manifest, cells: Sequence[CellRecord], methods: Sequence[MethodRecord], by: Sequence[str]
) -> list[CellGroup]:
    """A group for each scenario, each level of the parameters `by`, and each set of methods that apply.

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


def _ranked(
    methods: Sequence[MethodRecord],
    losses: Mapping[str, float],
    *,
    eligible: Collection[str],
    behind: Callable[[str, str, float], Interval | None],
    baseline: MethodRecord | None,
    rounding: float = 0.0,
) -> tuple[list[RankedMethod], MethodRecord]:
    """The methods in order of their losses, and the baseline: the one asked for if it is there, or the first.

    Methods go by their ids. Only the `eligible` get a rank, which they share if their losses agree to a share
    `rounding`. `behind(own, best, z)` is the excess of one loss over the other, within z standard errors.
    """
    order = sorted(methods, key=lambda method: (method.id not in eligible, losses.get(method.id, math.inf)))
    # The best of several is partly the luckiest, so its lead must be clear among all its rivals.
    z = simultaneous_z(len(eligible) - 1)
    found = [RankedMethod(method, rank=None, tied=False) for method in order]
    for own in found[: len(eligible)]:
        loss, gap = losses[own.method.id], behind(own.method.id, order[0].id, z)
        own.rank = 1 + sum(losses[other] < loss * (1 - math.copysign(rounding, loss)) for other in eligible)
        own.tied = own.rank == 1 or (gap is not None and not gap.low > 0)
    return found, baseline if baseline and baseline in order else order[0]


class _TestRanker:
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
        rivals = [own.method for own in ranking.ranked]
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
        losses, eligible = {}, set()
        for method in group.methods:
            size, usable = sizes[method.id], means[method.id].usable
            idle = all(self.manifest.null_holds(cell, method) for cell in averaged)
            if usable is not None:
                losses[method.id] = -usable.value
                if size is not None and size.verdict != "liberal" and not idle:
                    eligible.add(method.id)
        ranked, baseline = _ranked(
            group.methods,
            losses,
            eligible=eligible,
            behind=lambda own, best, z: lead(means[best], means[own], z),
            baseline=self.baseline,
        )
        for own in ranked:
            method = own.method
            own.power = _power(
                means[method.id], means[baseline.id], calibration.mean_bounds(averaged, method)
            )
            own.size, own.size_bounds = sizes[method.id], calibration.highest_bounds(valid[method.id], method)
            own.true_nulls = calibration.true_nulls(wrong, method)
        valid_cells = list({cell.id: cell for own in valid.values() for cell in own}.values())
        return Ranking(RATE, group.shared, averaged, baseline, ranked, valid_cells=valid_cells)

    def _add_each_cell(self, ranking: Ranking, wrong: list[CellRecord]) -> None:
        rivals = [own.method for own in ranking.ranked if own.method != ranking.baseline]
        z, averaged = simultaneous_z(len(ranking.cells) * len(rivals)), {cell.id for cell in ranking.cells}
        for cell in wrong:
            found = {own.method.id: self.calibration.powers(cell, own.method) for own in ranking.methods}
            base = found[ranking.baseline.id]
            for method in (own.method for own in ranking.methods):
                power = _power(found[method.id], base, self.calibration.mean_bounds([cell], method))
                ranking.powers[cell.id, method.id] = power
                gain = power.usable_gain
                if gain and gain.low > 0 and method in rivals and cell.id in averaged:
                    clear = lead(found[method.id], base, z)
                    if clear and clear.low > 0 and not self.manifest.null_holds(cell, method):
                        ranking.ahead.setdefault(method.id, {})[cell.id] = gain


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


class _Mean(NamedTuple):
    estimate: MonteCarloEstimate
    cells: dict[str, Value]


class _MeasureRanker:
    def __init__(
        self, values: Values, measures: list[Measure], by: Measure, baseline: MethodRecord | None
    ) -> None:
        self.values, self.measures, self.by, self.baseline = values, measures, by, baseline
        self.paired = values.study.has_p_values
        columns = (
            values.study.summary[name].to_pylist() for name in ("cell_id", "method_id", "replications")
        )
        self.done = {(cell, method): done for cell, method, done in zip(*columns, strict=True)}

    def rank(self, group: CellGroup) -> Ranking | None:
        means = {method.id: found for method in group.methods if (found := self._means(group.cells, method))}
        if not means:
            return None
        methods = [method for method in group.methods if method.id in means]
        losses = {m.id: self._loss(means[m.id][self.by], m) for m in methods if self.by in means[m.id]}
        judged = {cell for own in losses.values() for cell in own.cells}
        complete = {key: own.estimate.value for key, own in losses.items() if own.cells.keys() == judged}
        ranked, baseline = _ranked(
            methods,
            complete,
            eligible=complete,
            behind=lambda own, best, z: self._gain(losses[own], losses[best], z),
            baseline=self.baseline,
            rounding=_ROUNDING,
        )
        for own in ranked:
            base = {} if own.method == baseline else means[baseline.id]
            for measure, mean in means[own.method.id].items():
                gain = self._gain(mean, base.get(measure))
                own.means[measure] = MeanMeasure(mean.estimate.value, _mcse(mean), mean.cells, gain)
            for measure in in_order(own.means):
                if fault := self._shortcoming(group.cells, own, measure):
                    own.faults[measure] = fault
            own.missing = self._missing(group.cells, own.method)
        measures = in_order(measure for own in means.values() for measure in own)
        return Ranking(self.by, group.shared, group.cells, baseline, ranked, measures)

    def _values(self, cell: CellRecord, method: MethodRecord) -> dict[Measure, Value]:
        found = ((measure, self.values.of(measure).get((cell.id, method.id))) for measure in self.measures)
        return {measure: value for measure, value in found if value}

    def _means(self, cells: list[CellRecord], method: MethodRecord) -> dict[Measure, _Mean]:
        sums: dict[Measure, MonteCarloEstimate] = {}
        found: dict[Measure, dict[str, Value]] = {}
        for cell in cells:
            for measure, estimate in self._estimates(cell, method).items():
                sums[measure] = (
                    combination([(1, sums[measure]), (1, estimate)]) if measure in sums else estimate
                )
                found.setdefault(measure, {})[cell.id] = self.values.of(measure)[cell.id, method.id]
        return {
            measure: _Mean(combination([(1 / len(own), sums[measure])]), own)
            for measure, own in found.items()
        }

    def _estimates(self, cell: CellRecord, method: MethodRecord) -> dict[Measure, MonteCarloEstimate]:
        """Without stored outputs, errors are taken to move together, which is the worst case for a mean."""
        known = {
            measure: own for measure, own in self._values(cell, method).items() if not math.isnan(own.value)
        }
        found = {
            measure: MonteCarloEstimate(own.value, np.array([own.mcse])) for measure, own in known.items()
        }
        if self.paired:
            finite = [measure for measure, own in known.items() if math.isfinite(own.value + own.mcse)]
            found.update(zip(finite, self.values.estimates((cell.id, method.id), finite), strict=True))
        return found

    def _loss(self, mean: _Mean, method: MethodRecord) -> _Mean:
        """The mean of the measure that ranks, turned so that less is better."""
        value, shares = mean.estimate
        sign = -1.0 if self.by.better == "higher" else 1.0
        if self.by.better == "nearer the ideal" and self.by.ideal:
            value -= self.by.ideal(method, self.values.alpha)
            sign = math.copysign(1, value)
        return _Mean(MonteCarloEstimate(sign * value, sign * shares), mean.cells)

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

    def _shortcoming(
        self, cells: list[CellRecord], own: RankedMethod, measure: Measure
    ) -> Shortcoming | None:
        if measure.fault is None or measure.ideal is None:
            return None
        values, ideal = own.means[measure].cells, measure.ideal(own.method, self.values.alpha)
        z, misses = simultaneous_z(len(values)), []
        for cell in (cell for cell in cells if cell.id in values):
            low, high = measure.interval(values[cell.id], z)
            if high < ideal or (low > ideal and measure.fault.side == "either"):
                misses.append(cell)
        worst = max(misses, key=lambda cell: abs(values[cell.id].value - ideal), default=None)
        return None if worst is None else Shortcoming(len(misses), worst, values[worst.id])

    def _missing(self, cells: list[CellRecord], method: MethodRecord) -> Missing | None:
        """Further outputs do not count, as a method may mean to give them only now and then."""
        found = []
        for cell in cells:
            values, done = self._values(cell, method), self.done[cell.id, method.id]
            counts = [own.replications for measure, own in values.items() if measure.name in MEASURES]
            fewest = min(counts, default=max((own.replications for own in values.values()), default=0))
            bounds = {
                measure: ends
                for measure, own in values.items()
                if own.replications
                and (ends := measure.bounds(own.value, own.replications, done - own.replications))
            }
            if bounds or many_missing(fewest, done - fewest):
                found.append(Missing(cell, 1 - fewest / done, bounds))
        return max(found, key=lambda missing: missing.share, default=None)


def _mcse(mean: _Mean) -> float:
    """For a single cell it is the stored one, so that tables agree."""
    first, *others = mean.cells.values()
    return mean.estimate.mcse if others else first.mcse
