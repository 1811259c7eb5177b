"""Which method is better: rankings of the methods within each group of cells.

`compare_methods` is the one source of conclusions, for `compare` and for the report. It ranks tests by the lesser
of raw and adjusted power, and gives no rank to one that exceeds its level. It ranks any method by any other
measure, by default the root mean squared error.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.leads import (
    Advance,
    Gaps,
    Total,
    as_interval,
    chunks,
    is_constant,
)
from mcstudy.analysis.measures import RATE, Measure, in_order, measure_named
from mcstudy.analysis.ranking import (
    CellPowers,
    MeanMeasure,
    Missing,
    RankedMethod,
    Ranking,
    Shortcoming,
    as_power,
    cell_leads,
    power_numbers,
    rank_methods,
)
from mcstudy.analysis.rates import many_missing
from mcstudy.analysis.regions import proven_miss
from mcstudy.analysis.scores import ADJUSTED, RAW, MeasureReader, MeasureScores, PowerScores
from mcstudy.analysis.sizes import Size, simultaneous_z, worst
from mcstudy.analysis.values import CaseId, Values
from mcstudy.columns import MEASURES, POWER
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

_RMSE, _MEAN_POWER = measure_named("rmse"), measure_named("mean_power")


class CellGroup(NamedTuple):
    shared: dict[str, Any]  # as in `Ranking`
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
    progress: Callable[[float], None] = lambda fraction: None,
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
    # A ranking reads each case twice.
    work = 2 * len(cases) * (has_tests + bool(of_cells) + bool(of_families))

    def advance(more: int) -> None:
        nonlocal read
        read += more
        progress(min(0.99, read / work))

    found = Comparisons([], [])
    if has_tests:
        tests = _TestRanker(study.calibration(values.alpha), baseline, advance)
        found.tests.extend(tests.rankings(cells, methods, apart))
    for shown, factors, usual in (
        (of_cells, apart, _RMSE),
        (of_families, [name for name in by if name != targets], _MEAN_POWER),
    ):
        if shown:
            ranker = _MeasureRanker(values, cases, shown[0] if measures else usual, shown, baseline, advance)
            found.measures.extend(ranker.rankings(cells, methods, factors))
    return found


def _usual(values: Values, cases: Sequence[CaseId], methods: Sequence[MethodRecord]) -> list[Measure]:
    """The measures that are shown unasked. The mean of a statistic that is there to be calibrated is not one."""
    found, calibrated = values.measures(cases), {method.id for method in methods if method.tail}
    rest = values.measures([case for case in cases if case[1] not in calibrated]) if calibrated else found
    return [measure for measure in found if measure.name != "statistic" or measure in rest]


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


class _TestRanker:
    """Ranks tests by their usable power."""

    def __init__(self, calibration: Calibration, baseline: MethodRecord | None, advance: Advance) -> None:
        self.calibration, self.manifest, self.baseline = calibration, calibration.study.manifest, baseline
        self.source, self.advance = PowerScores(calibration), advance

    def rankings(
        self, cells: Sequence[CellRecord], methods: Sequence[MethodRecord], apart: Sequence[str]
    ) -> list[Ranking]:
        """Those of each group of cells. If there are several groups, the last rankings cover all cells.

        These are of the tests that apply everywhere. Targets that are kept apart are not joined so.
        """
        tests = [method for method in methods if method.gives_rate]
        groups = _groups(self.manifest, cells, tests, apart)
        everywhere = [method for method in tests if all(method in group.methods for group in groups)]
        if len(groups) > 1 and len(everywhere) > 1 and self.manifest.targets not in apart:
            groups.append(CellGroup({}, [cell for group in groups for cell in group.cells], everywhere))
        return [ranking for group in groups for ranking in self._by_hypothesis(group)]

    def _by_hypothesis(self, group: CellGroup) -> list[Ranking]:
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
        ranked, baseline = rank_methods(self.source, averaged, methods, scores, eligible, self.baseline)
        for own in ranked:
            method = own.method
            if averaged:
                base = None if method == baseline else whole[baseline.id]
                numbers = power_numbers(whole[method.id], base)
                numbers[RAW] = means[method.id].intervals()[RAW]
                own.power = as_power(numbers[..., 0].tolist(), calibration.mean_bounds(averaged, method))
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
        leads, ranking.each_cell = cell_leads(ranking), CellPowers(self.calibration, methods)
        for chunk in chunks(wrong, len(methods), self.advance):
            scores = {method.id: self.source.scores(chunk, method) for method in methods}
            ranking.each_cell.add(chunk, scores, ranking.baseline.id)
            counts = np.array([cell.id in averaged for cell in chunk])
            leads.add(
                chunk,
                {key: own.version(RAW) for key, own in scores.items()} if ranking.unadjusted else scores,
                {method.id: counts & self.source.competes(chunk, method) for method in methods},
            )


class _MeasureRanker:
    """Ranks methods by the measure `by`, and gives the means of the measures `beside` it too."""

    def __init__(
        self,
        values: Values,
        cases: Sequence[CaseId],
        by: Measure,
        beside: Sequence[Measure],
        baseline: MethodRecord | None,
        advance: Advance,
    ) -> None:
        self.values, self.reader, self.cases = values, MeasureReader(values), cases
        self.by, self.baseline, self.advance = by, baseline, advance
        self.shown = list(dict.fromkeys([*beside, by]))
        usual = values.family_measures(cases) if by.over_targets else values.measures(cases)
        self.judged = in_order([*self.shown, *usual])  # those whose faults are found, shown or not

    def rankings(
        self, cells: Sequence[CellRecord], methods: Sequence[MethodRecord], apart: Sequence[str]
    ) -> list[Ranking]:
        """One for each group of cells that has any of the measures.

        A method gets a rank if it has the measure in all the cells where any method has, and if that measure says
        which values are better.
        """
        values = self.values
        has = np.any([values.columns(own, self.cases).has for own in self.shown], axis=0)
        measured = [values.cases[row] for row in np.flatnonzero(has).tolist()]
        cell_ids, method_ids = ({case[side] for case in measured} for side in (0, 1))
        if self.by.over_targets:
            cells = [values.without_target(cell) for cell in cells if cell.id in cell_ids]
        # One that only estimates stays in sight, although it may have given nothing.
        listed = [m for m in methods if m.id in method_ids or not (m.gives_rate or self.by.depends_on_alpha)]
        groups = _groups(values.study.manifest, cells, listed, apart)
        return [ranking for group in groups if (ranking := self._rank(group))]

    def _rank(self, group: CellGroup) -> Ranking | None:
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
        ranked, baseline = rank_methods(source, cells, methods, means, eligible, self.baseline)
        for own in ranked:
            own.scored, base = scored[own.method.id], {} if own.method == baseline else totals[baseline.id]
            for measure, total in totals[own.method.id].items():
                own.means[measure] = self._mean(group.cells, own.method, measure, total, base.get(measure))
            own.control = control[own.method.id]
            own.size = worst(own.control.values()) if own.method.id in barred else None
            self._judge(group.cells, own)
        ranking = Ranking(self.by, group.shared, cells, baseline, ranked, measures)
        if len(eligible) > 1 and len(cells) > 1:
            leads = cell_leads(ranking)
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
        known = {key: {m: own for m, own in each.items() if own.known.any()} for key, each in totals.items()}
        return known, scores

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
        return {m: own for m in self.judged if (own := worst(self.values.verdicts(m, cases).values()))}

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
        values = self.values
        ideal = measure.ideal(method, values.alpha)
        if ideal is None or not (misses := values.misses(measure, cells)):
            return None
        found = values.of(measure, cells)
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
        is_built = bool(values.wald_levels([measure], misses))
        return Shortcoming(missed, [cells[case] for case in found], own[missed[0].id], not varied, is_built)

    def _missing(self, cells: list[CellRecord], own: RankedMethod) -> Missing | None:
        """The scarcest standard measure counts, or else the commonest: a method may mean to give an output seldom."""
        found = self.reader.tallies(cells, own.method, self.shown)
        trials, done = np.array([each.trials for each in found]), found[0].trials + found[0].missing
        is_standard = np.array([[measure.name in MEASURES or measure is self.by] for measure in self.shown])
        standard = is_standard & (trials > 0)
        fewest = np.where(standard.any(0), np.where(standard, trials, done).min(0), trials.max(0))
        if self.by.depends_on_alpha:  # such a measure is not defined in every cell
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
