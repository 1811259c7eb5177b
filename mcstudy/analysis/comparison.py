"""Which method is better: rankings of the methods within each group of cells.

`compare_methods` is the one source of conclusions, for `compare` and for the report. Every ranking has one
shape. The methods are ordered by their mean score over the cells, those that the best does not really lead
count as tied (see `analysis.leads`), and each is compared with a baseline on the same replications.
`rankings` does this for tests, by the lesser of raw and adjusted power, and gives no rank to one that
exceeds its level. `measure_rankings` does it for any other measure, by default the root mean squared error.
"""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Calibration, TrueNulls
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.leads import (
    ROUNDING,
    CellLeads,
    Gaps,
    Recheck,
    Scores,
    Source,
    Total,
    as_interval,
    chunks,
    is_constant,
    recheck,
    unearned,
)
from mcstudy.analysis.measures import RATE, Measure, Value, in_order, measure_named
from mcstudy.analysis.rates import Bounds, many_missing
from mcstudy.analysis.regions import proven_miss
from mcstudy.analysis.scores import ADJUSTED, RAW, MeasureReader, MeasureScores, PowerScores
from mcstudy.analysis.sizes import Size, simultaneous_z, worst
from mcstudy.analysis.values import CaseId, Values
from mcstudy.columns import MEASURES, POWER
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

_RMSE, _MEAN_POWER = measure_named("rmse"), measure_named("mean_power")
Advance = Callable[[int], None]  # is told each further number of cases that have been read


def _ignore(_: float) -> None:
    """In place of a display of progress."""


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
    cells: int
    gain: Interval | None  # minus the baseline's, paired; None unless both are finite and of the same cells


class Shortcoming(NamedTuple):
    """The cells in which a measure misses its ideal, beyond chance among all of a method's cells."""

    cells: list[CellRecord]  # the worst first
    judged: list[CellRecord]
    worst: Value
    is_constant: bool  # whether no replication differed from another, so that chance cannot be judged


class Missing(NamedTuple):
    """The results that a method lacks, and the cell that lacks the greatest share."""

    results: int
    replications: int  # in all cells, with or without a result
    cell: CellRecord
    share: float
    is_many: bool
    bounds: dict[Measure, Bounds]  # where each measure that is a share could lie in that cell


@dataclass
class RankedMethod:
    """A method's place in a ranking, and what that rests on."""

    method: MethodRecord
    rank: int | None = (
        None  # None if it is liberal, cannot be calibrated, has nothing to detect, or lacks a cell
    )
    tied: bool = False  # whether it is the best, or the best's lead over it is not shown to be real
    recheck: Recheck | None = None  # of that lead, if either of the two lacks results
    doubt: bool = False  # whether it is tied only because of those
    unproven: bool = False  # whether it is tied only because the best's error never varied in some cell
    is_rival: bool = False  # whether that lead was tested
    lost: int = 0  # the number of results that it lacks
    scored: int = 0  # the number of the ranking's cells in which it has what is ranked on
    size: Size | None = (
        None  # the type I error that decides the verdict, or an error over targets that bars it
    )
    # In a ranking of tests:
    power: Power = _NO_POWER
    power_cells: int = 0  # the number of cells behind the mean of its raw power
    size_bounds: Bounds | None = None  # over the cells from which many replications are missing
    true_nulls: TrueNulls | None = None
    # In a ranking by any other measure:
    means: dict[Measure, MeanMeasure] = field(default_factory=dict)
    faults: dict[Measure, Shortcoming] = field(default_factory=dict)
    control: dict[Measure, Size] = field(default_factory=dict)  # what decides the verdict on fwer and on fdr
    missing: Missing | None = None

    @property
    def has_many_missing(self) -> bool:
        return bool((self.missing and self.missing.is_many) or self.power.bounds or self.size_bounds)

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
    ahead: dict[str, dict[str, Interval]] = field(default_factory=dict)  # as in `CellLeads`
    wins: dict[str, list[str]] = field(default_factory=dict)  # likewise
    # In a ranking of tests:
    valid_cells: list[CellRecord] = field(default_factory=list)  # those that give a type I error
    unadjusted: bool = False  # whether no power could be adjusted, so that order and ties are by raw power
    each_cell: "CellPowers | None" = None
    null_of: MethodRecord | None = None  # whose null hypothesis sets these methods apart from the others
    across_nulls: bool = False  # whether it joins such rankings, on the cells where each hypothesis is false
    narrower: "Ranking | None" = None  # the same without the cells where a ranked method's hypothesis holds

    @property
    def ranked(self) -> list[RankedMethod]:
        return [own for own in self.methods if own.rank]

    @property
    def rivals(self) -> list[RankedMethod]:
        """Those that the first was tested against."""
        return [own for own in self.methods if own.is_rival]

    @property
    def contested(self) -> bool:
        """Whether the lead is not shown to be real."""
        return sum(own.tied for own in self.methods) > 1

    @functools.cached_property
    def powers(self) -> dict[tuple[str, str], Power]:
        """By cell_id and method_id."""
        return dict(self.each_cell.items()) if self.each_cell else {}

    def gain(self, own: RankedMethod) -> Interval | None:
        """A method's mean of the ranking's measure minus the baseline's, paired; None if there is none."""
        if self.measure is RATE:
            return own.power.raw_gain if self.unadjusted else own.power.usable_gain
        return own.means[self.measure].gain if self.measure in own.means else None


class CellGroup(NamedTuple):
    shared: dict[str, Any]  # what sets these cells apart: "scenario" and parameters; empty for all cells
    cells: list[CellRecord]
    methods: list[MethodRecord]  # each applies to all of the cells


class Comparisons(NamedTuple):
    tests: list[Ranking]
    measures: list[Ranking]  # those over a scenario's targets come last


def compare_methods(
    values: Values,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    average: Collection[str] = (),
    baseline: MethodRecord | None = None,
    measures: Sequence[Measure] = (),
    progress: Callable[[float], None] = _ignore,
) -> Comparisons:
    """The rankings by power and by the usual measures, or else by the first of `measures` beside the others.

    Each target gets its own, unless its factor is in `average`. `progress` is told the fraction that is done.
    """
    study, read = values.study, 0
    targets, others = study.manifest.targets, [measure for measure in measures if measure is not RATE]
    apart = [*by, *([targets] if targets and targets not in (*by, *average) else [])]
    cases = [(cell.id, method.id) for cell in cells for method in methods]
    has_tests = any(method.gives_rate for method in methods) and (not measures or RATE in measures)
    of_cells = [own for own in others if not own.over_targets] if measures else _usual(values, cases, methods)
    of_families = [own for own in others if own.over_targets] if measures else values.family_measures(cases)
    work = (
        2 * len(cases) * (has_tests + bool(of_cells) + bool(of_families))
    )  # a ranking reads each case twice

    def advance(more: int) -> None:
        nonlocal read
        read += more
        progress(min(0.99, read / work))

    options: dict[str, Any] = {"baseline": baseline, "advance": advance}
    found = Comparisons([], [])
    if has_tests:
        found.tests.extend(rankings(study.calibration(values.alpha), cells, methods, by=apart, **options))
    for shown, factors, usual in (
        (of_cells, apart, _RMSE),
        (of_families, [n for n in by if n != targets], _MEAN_POWER),
    ):
        if shown:
            measure = shown[0] if measures else usual
            found.measures.extend(
                measure_rankings(values, cells, methods, by=factors, measure=measure, beside=shown, **options)
            )
    return found


def _usual(values: Values, cases: Sequence[CaseId], methods: Sequence[MethodRecord]) -> list[Measure]:
    """The measures that are shown unasked. The mean of a statistic that is there to be calibrated is not one."""
    found, calibrated = values.measures(cases), {method.id for method in methods if method.tail}
    rest = values.measures([case for case in cases if case[1] not in calibrated]) if calibrated else found
    return [measure for measure in found if measure.name != "statistic" or measure in rest]


def rankings(
    calibration: Calibration,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
    advance: Advance = _ignore,
) -> list[Ranking]:
    """The rankings of the tests in each group of cells. The baseline is by default each ranking's best.

    If there are several groups, the last rankings cover all cells, for the methods that apply to all.
    Targets that `by` keeps apart are not joined so.
    """
    manifest, tests = calibration.study.manifest, [method for method in methods if method.gives_rate]
    parts = _groups(manifest, cells, tests, by)
    everywhere = [method for method in tests if all(method in part.methods for part in parts)]
    if len(parts) > 1 and len(everywhere) > 1 and manifest.targets not in by:
        parts.append(CellGroup({}, [cell for part in parts for cell in part.cells], everywhere))
    ranker = _TestRanker(calibration, baseline, advance)
    return [ranking for part in parts for ranking in ranker.by_hypothesis(part)]


def measure_rankings(
    values: Values,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
    measure: Measure = _RMSE,
    beside: Sequence[Measure] | None = None,
    advance: Advance = _ignore,
) -> list[Ranking]:
    """A ranking by `measure`, with the means of others, for each group of cells that has any.

    The others are by default the usual measures. A method is ranked if it has `measure` in all the cells where
    any method has, and if that measure says which values are better.
    """
    cases = [(cell.id, method.id) for cell in cells for method in methods]
    shown = list(dict.fromkeys([*(values.measures(cases) if beside is None else beside), measure]))
    has = np.any([values.columns(own, cases).has for own in shown], axis=0)
    measured = [values.cases[row] for row in np.flatnonzero(has).tolist()]
    cell_ids, method_ids = ({case[side] for case in measured} for side in (0, 1))
    if measure.over_targets:
        cells = [values.without_target(cell) for cell in cells if cell.id in cell_ids]
    # One that only estimates stays in sight, although it may have given nothing.
    listed = [m for m in methods if m.id in method_ids or not (m.gives_rate or "rate" in measure.needs)]
    usual = values.family_measures(cases) if measure.over_targets else values.measures(cases)
    judged = in_order([*shown, *usual])
    ranker = _MeasureRanker(MeasureReader(values), measure, shown, judged, baseline, advance)
    parts = _groups(values.study.manifest, cells, listed, by)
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
    found, kinds = [], defaultdict(set)
    for scenario, _, ids in members:
        kinds[scenario].add(ids)
    for key, own in members.items():
        rest = (cell for other in members if other != key and other[0] == key[0] for cell in members[other])
        shared = {"scenario": key[0]} | _setting(own, rest if len(kinds[key[0]]) > 1 else (), by)
        found.append(CellGroup(shared, own, [method for method in methods if method.id in key[2]]))
    return found


def _setting(members: list[CellRecord], others: Iterable[CellRecord], by: Sequence[str]) -> dict[str, Any]:
    """The levels of the members in each parameter that is asked for, or that tells them from the rest."""
    setting, rest = {}, list(others)
    for name in members[0].parameters:
        levels = list(
            {repr(cell.parameters.get(name)): cell.parameters.get(name) for cell in members}.values()
        )
        if name in by or (rest and all(cell.parameters.get(name) not in levels for cell in rest)):
            setting[name] = levels[0] if len(levels) == 1 else levels
    return setting


def _ranked(
    source: Source,
    group: CellGroup,
    means: Mapping[str, Scores],
    eligible: Collection[str],
    baseline: MethodRecord | None,
) -> tuple[list[RankedMethod], MethodRecord]:
    """The methods in order of their mean scores, and the baseline: the one asked for if it is there, or the first.

    Methods go by their ids. Only the `eligible` get a rank. One shares the first rank if the best's lead over it
    vanishes on the replications that both have.
    """
    scores = {key: float(mean.least[0]) for key, mean in means.items() if not math.isnan(mean.least[0])}
    order = sorted(
        group.methods, key=lambda m: (m.id not in eligible, m.id not in scores, -scores.get(m.id, 0))
    )
    found, best = [RankedMethod(method) for method in order], order[0]
    # The best of several is partly the luckiest, so its lead must be clear among all its rivals.
    z = simultaneous_z(len(eligible) - 1)
    for own in found[1 : len(eligible)]:
        pair = means[best.id], means[own.method.id]
        gaps = Gaps(*pair)
        lead, low = gaps.lead()[0, 0], gaps.margin(z)[0]
        is_clear = bool(lead == math.inf or low > unearned(source, group.cells, (best, own.method)))
        own.unproven = bool(low > 0) and not is_clear
        own.recheck = recheck(source, group.cells, (best, own.method), pair, z)
        own.doubt = is_clear and lead < math.inf and own.recheck is not None and not own.recheck.survives
        own.is_rival, own.tied = True, own.doubt or not is_clear
        if own.recheck and own.recheck.common and own.recheck.common.value <= 0 and own.tied:
            scores[own.method.id] = scores[best.id]
    for own in found[: len(eligible)]:
        score = scores[own.method.id]
        own.rank = 1 + sum(scores[other] > score * (1 + math.copysign(ROUNDING, score)) for other in eligible)
        own.tied |= own.rank == 1
    found.sort(key=lambda own: own.rank or math.inf)
    return found, baseline if baseline and baseline in order else best


def _cell_leads(ranking: Ranking) -> CellLeads:
    """An empty record of the cells in which methods lead, which fills the ranking's `ahead` and `wins`."""
    others = [
        own.method.id
        for own in ranking.methods
        if (own.tied or own.is_rival) and own.method != ranking.baseline
    ]
    leads = CellLeads(len(ranking.cells), len(ranking.methods), ranking.baseline.id, others)
    ranking.ahead, ranking.wins = leads.ahead, leads.wins
    return leads


class _TestRanker:
    def __init__(self, calibration: Calibration, baseline: MethodRecord | None, advance: Advance) -> None:
        self.calibration, self.manifest, self.baseline = calibration, calibration.study.manifest, baseline
        self.source, self.advance = PowerScores(calibration), advance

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

    def _averaged(self, wrong: list[CellRecord], methods: list[MethodRecord]) -> list[CellRecord]:
        """The cells that hold something for some method to detect, have p-values, and can be calibrated."""
        counts = self.calibration.counts
        telling = [c for c in wrong if not all(self.manifest.null_holds(c, m) for m in methods)] or wrong
        telling = [c for c in telling if any(counts[c.id, m.id].trials for m in methods)]
        return [c for c in telling if any(self.calibration.cell(c, m) for m in methods)] or telling

    def _size_cells(
        self, group: CellGroup, wrong: list[CellRecord], method: MethodRecord
    ) -> list[CellRecord]:
        own = [cell for cell in group.cells if self.manifest.is_size(cell, method)]
        matched = [match for cell in wrong if (match := self.calibration.cell(cell, method))]
        return list({cell.id: cell for cell in (*own, *matched)}.values())

    def _rank(self, group: CellGroup, wrong: list[CellRecord]) -> Ranking:
        calibration, methods, averaged = self.calibration, group.methods, self._averaged(wrong, group.methods)
        valid = {method.id: self._size_cells(group, wrong, method) for method in methods}
        sizes = {method.id: calibration.size(valid[method.id], method) for method in methods}
        totals = {method.id: Total() for method in methods if averaged}
        for chunk in chunks(averaged, len(methods), self.advance):
            for method in methods:
                totals[method.id].add(self.source.scores(chunk, method))
        means, whole = ({key: f(own) for key, own in totals.items()} for f in (Total.mean, Total.whole))
        unadjusted = bool(totals) and not any(own.known[ADJUSTED].all() for own in totals.values())
        scores = {key: own.version(RAW) if unadjusted else own for key, own in whole.items()}

        def is_eligible(method: MethodRecord) -> bool:
            size = sizes[method.id]
            # A statistic has its level by construction.
            keeps_level = size.verdict != "liberal" if size else bool(method.tail) or unadjusted
            idle = all(self.manifest.null_holds(cell, method) for cell in averaged)
            if idle or not keeps_level or np.isnan(scores[method.id].least[0]):
                return False
            # Adjusted power at the floor of the p-values is a coin toss. Above alpha, the raw power of 0 counts.
            floors = () if unadjusted else (calibration.floor(cell, method) for cell in averaged)
            return not any(floor and floor.least <= calibration.alpha for floor in floors)

        eligible = {method.id for method in methods if is_eligible(method)}
        ranked, baseline = _ranked(
            self.source, group._replace(cells=averaged), scores, eligible, self.baseline
        )
        for own in ranked:
            method = own.method
            if averaged:
                base = None if method == baseline else whole[baseline.id]
                numbers = _power_numbers(whole[method.id], base)
                numbers[RAW] = means[method.id].intervals()[RAW]
                own.power = _power(numbers[..., 0].tolist(), calibration.mean_bounds(averaged, method))
                known = totals[method.id].known.sum(1).tolist()
                own.power_cells, own.scored = known[RAW], known[RAW if unadjusted else ADJUSTED]
            own.lost = sum(
                calibration.counts[c.id, method.id].missing for c in (*averaged, *valid[method.id])
            )
            own.rank = None if unadjusted else own.rank
            own.size, own.size_bounds = sizes[method.id], calibration.highest_bounds(valid[method.id], method)
            own.true_nulls = calibration.true_nulls(wrong, method)
        cells = list({cell.id: cell for own in valid.values() for cell in own}.values())
        return Ranking(
            RATE, group.shared, averaged, baseline, ranked, valid_cells=cells, unadjusted=unadjusted
        )

    def _add_each_cell(self, ranking: Ranking, wrong: list[CellRecord]) -> None:
        methods, averaged = [own.method for own in ranking.methods], {cell.id for cell in ranking.cells}
        leads, ranking.each_cell = _cell_leads(ranking), CellPowers(self.calibration, methods)
        for chunk in chunks(wrong, len(methods), self.advance):
            scores = {method.id: self.source.scores(chunk, method) for method in methods}
            ranking.each_cell.add(chunk, scores, ranking.baseline.id)
            counts = np.array([cell.id in averaged for cell in chunk])
            leads.add(
                chunk,
                {key: own.version(RAW) for key, own in scores.items()} if ranking.unadjusted else scores,
                {method.id: counts & self.source.competes(chunk, method) for method in methods},
            )


class CellPowers:
    """The powers of some tests in each cell. They are kept as arrays, since few callers want them all."""

    def __init__(self, calibration: Calibration, methods: Sequence[MethodRecord]) -> None:
        self._calibration, self._methods = calibration, methods
        self._chunks: list[tuple[Sequence[CellRecord], np.ndarray]] = []

    def add(self, cells: Sequence[CellRecord], scores: Mapping[str, Scores], baseline: str) -> None:
        found = [
            _power_numbers(own, None if key == baseline else scores[baseline]) for key, own in scores.items()
        ]
        self._chunks.append((cells, np.moveaxis(np.array(found), -1, 0)))

    def items(self) -> Iterator[tuple[tuple[str, str], Power]]:
        for cells, numbers in self._chunks:
            for cell, rows in zip(cells, numbers.tolist(), strict=True):
                for method, own in zip(self._methods, rows, strict=True):
                    yield (cell.id, method.id), _power(own, self._calibration.mean_bounds([cell], method))


def _power_numbers(own: Scores, base: Scores | None) -> np.ndarray:
    """The five intervals of a `Power`, by interval, end and cell."""
    if base is None:
        return np.concatenate([own.intervals(), np.full((3, 3, len(own.trials)), np.nan)])
    gaps = Gaps(own, base)
    return np.concatenate([own.intervals(), [gaps.of_version(RAW), gaps.of_version(ADJUSTED), gaps.lead()]])


def _power(numbers: Sequence[Sequence[float]], bounds: Bounds | None) -> Power:
    raw, adjusted, *gains = (None if math.isnan(ends[0]) else Interval(*ends) for ends in numbers)
    usable = min(raw.value, adjusted.value) if raw and adjusted else None
    return Power(raw, adjusted, usable, gains[0], gains[1], gains[2], bounds)


@dataclass
class _MeasureRanker:
    reader: MeasureReader
    by: Measure
    shown: list[Measure]  # those whose means are given, `by` among them
    judged: list[Measure]  # those whose faults are found, shown or not
    baseline: MethodRecord | None
    advance: Advance

    def rank(self, group: CellGroup) -> Ranking | None:
        source = MeasureScores(self.reader, self.by, len(group.cells))
        totals, scores = self._totals(group, source)
        methods = [method for method in group.methods if totals[method.id] or not method.gives_rate]
        if not (measures := [own for own in self.shown if any(own in each for each in totals.values())]):
            return None
        # The cells in which some method has the measure that ranks, or else any measure.
        telling = [self.by] if self.by in measures else measures
        has = np.any(
            [each[own].known[0] for each in totals.values() for own in telling if own in each], axis=0
        )
        cells = list(itertools.compress(group.cells, has))
        scored = {key: int(own.known[0].sum()) for key, own in scores.items()}
        means = {
            key: own.mean() for key, own in scores.items() if self.by.better and scored[key] == len(cells)
        }
        control = {method.id: self._control(group.cells, method) for method in methods}
        # Power over targets earns no rank if it is bought by controlling neither error rate.
        barred = {
            key
            for key, own in control.items()
            if self.by.better == "higher" and {size.verdict for size in own.values()} == {"liberal"}
        }
        eligible = {key for key, mean in means.items() if not np.isnan(mean.least[0])} - barred
        ranked, baseline = _ranked(source, CellGroup({}, cells, methods), means, eligible, self.baseline)
        for own in ranked:
            own.scored, base = scored[own.method.id], {} if own.method == baseline else totals[baseline.id]
            for measure, total in totals[own.method.id].items():
                own.means[measure] = self._mean(group.cells, own.method, measure, total, base.get(measure))
            own.control = control[own.method.id]
            own.size = worst(own.control.values()) if own.method.id in barred else None
            self._judge(group.cells, own)
        ranking = Ranking(self.by, group.shared, cells, baseline, ranked, measures)
        if len(eligible) > 1 and len(cells) > 1:
            leads = _cell_leads(ranking)
            for chunk in chunks(cells, len(methods), self.advance):
                each = {method.id: source.scores(chunk, method) for method in methods}
                competing = {method.id: source.competes(chunk, method) for method in methods}
                unvaried = {method.id: source.never_varied(chunk, method) for method in methods}
                leads.add(chunk, each, competing, unvaried)
        return ranking

    def _totals(
        self, group: CellGroup, source: MeasureScores
    ) -> tuple[dict[str, dict[Measure, Total]], dict[str, Total]]:
        """By method id: the totals of the measures that it has, and of its scores."""
        totals = {method.id: {own: Total() for own in self.shown} for method in group.methods}
        scores = {method.id: Total() for method in group.methods}
        for chunk in chunks(group.cells, len(group.methods), self.advance):
            for method in group.methods:
                found = dict(zip(self.shown, self.reader.scores(chunk, method, self.shown), strict=True))
                for measure, own in found.items():
                    totals[method.id][measure].add(own)
                scores[method.id].add(source.turned(found[self.by], method))
        return {
            key: {m: own for m, own in each.items() if own.known.any()} for key, each in totals.items()
        }, scores

    def _mean(
        self,
        cells: list[CellRecord],
        method: MethodRecord,
        measure: Measure,
        total: Total,
        base: Total | None,
    ) -> MeanMeasure:
        mean, (known,), gain = total.mean(), total.known, None
        if base and np.array_equal(total.known, base.known):
            gain = as_interval(Gaps(mean, base.mean()).of_version(0))
        mcse = float(np.linalg.norm(mean.shares))
        if known.sum() == 1:  # the stored one, so that tables agree
            mcse = float(self.reader.tallies([cells[known.argmax()]], method, [measure])[0].mcse[0])
        return MeanMeasure(float(mean.values[0, 0]), mcse, int(known.sum()), gain)

    def _control(self, cells: list[CellRecord], method: MethodRecord) -> dict[Measure, Size]:
        cases = [(cell.id, method.id) for cell in cells]
        return {m: own for m in self.judged if (own := worst(self.reader.values.verdicts(m, cases).values()))}

    def _judge(self, cells: list[CellRecord], own: RankedMethod) -> None:
        """Finds the method's faults, and what it lacks."""
        by_case = {(cell.id, own.method.id): cell for cell in cells}
        for measure in self.judged:
            if fault := self._shortcoming(by_case, own.method, measure):
                own.faults[measure] = fault
        own.missing = self._missing(cells, own)
        own.lost = own.missing.results if own.missing else 0

    def _shortcoming(
        self, cells: Mapping[CaseId, CellRecord], method: MethodRecord, measure: Measure
    ) -> Shortcoming | None:
        values = self.reader.values
        if not measure.ideal or not (misses := values.misses(measure, cells)):
            return None
        found, ideal = values.of(measure, cells), measure.ideal(method, values.alpha)
        z = simultaneous_z(len(found))

        missed = self.reader.beyond_tails([cells[case] for case in misses], method, measure, ideal, z)
        own = {cell.id: found[cell.id, method.id] for cell in missed}
        # A result that never varied may be that of a rare event which did not come up.
        varied = [c for c in missed if measure.is_share or not is_constant(own[c.id].value, own[c.id].mcse)]

        def miss(cell: CellRecord) -> float:
            value = own[cell.id]
            return proven_miss(*measure.interval(value, z), ideal) if math.isfinite(value.value) else math.inf

        if not (missed := sorted(varied or missed, key=miss, reverse=True)):
            return None
        return Shortcoming(missed, [cells[case] for case in found], own[missed[0].id], not varied)

    def _missing(self, cells: list[CellRecord], own: RankedMethod) -> Missing | None:
        """The scarcest standard measure counts, or else the commonest: a method may mean to give an output seldom."""
        found = self.reader.tallies(cells, own.method, self.shown)
        trials, done = np.array([each.trials for each in found]), found[0].trials + found[0].missing
        standard = np.array([[measure.name in MEASURES or measure is self.by] for measure in self.shown]) & (
            trials > 0
        )
        fewest = np.where(standard.any(0), np.where(standard, trials, done).min(0), trials.max(0))
        if self.by.over_targets or "rate" in self.by.needs:  # these are not defined in every cell
            done = np.where(fewest > 0, done, 0)
        if not (lost := done - fewest).any():
            return None
        place = int(np.argmax(lost / done.clip(1)))
        bounds = {
            measure: ends
            for measure, (value, _, given, lacking) in zip(self.shown, found, strict=True)
            if given[place] and (ends := measure.bounds(value[place], given[place], lacking[place]))
        }
        is_many = bool(bounds or many_missing(fewest[place], lost[place]))
        share = float(lost[place] / done[place])
        return Missing(int(lost.sum()), int(done.sum()), cells[place], share, is_many, bounds)
