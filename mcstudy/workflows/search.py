"""The value of a parameter, such as n or the size of an error, at which a test reaches a wanted power.

Any other measure, such as the width of an interval, is sought in the same way.

`goal_of` checks what is asked for, and `solve` finds it. Each pair of a cell and a method has a search of its
own, which asks for the power at one value after another. The values that all searches ask for next are
simulated in one run. At each answer the method's size is estimated too, since a liberal test's power misleads.
"""

import dataclasses
import math
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Counts
from mcstudy.analysis.matching import Matching
from mcstudy.analysis.measures import PRECISION_GAIN, RATE, Measure, MeasureName, measure_named
from mcstudy.analysis.rates import Bounds, Rates, missing_bounds, rates
from mcstudy.analysis.sizes import Size, simultaneous_z, size
from mcstudy.analysis.study import Study
from mcstudy.analysis.values import CaseId, Values
from mcstudy.contract import Method, Scenario
from mcstudy.design.definition import label, naming_file
from mcstudy.design.grid import Grid, expand, key_of
from mcstudy.design.references import references
from mcstudy.design.trials import methods_by_trial
from mcstudy.engine.progress import progress_display
from mcstudy.engine.records import manifest_of
from mcstudy.engine.runner import completed, give_notes
from mcstudy.errors import InputError, StudyWarning, counted
from mcstudy.parameters import is_number, whole
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED
from mcstudy.workflows.completion import conclude
from mcstudy.workflows.crossings import Crossing, Goal, Search, between, climb, scan
from mcstudy.workflows.variation import Case, Place, Problem, Variation, is_size

_Key = tuple[Hashable, Hashable]  # those of a case's cell and method

_EDGE_STEPS = 30  # bisections, which find the edge of a null hypothesis to nine digits
_COST_GROWTH = 10  # a whole number that multiplies a cell's cost by more is an amount of data
_NO_COUNTS = Counts(0, 0, 0)


class Solved(NamedTuple):
    """The answer for one cell and method, with the power and the size there."""

    cell: Scenario
    method: Method
    crossing: Crossing
    at: float  # where `power` was estimated: at the crossing, or else at the best value tried
    power: Rates  # or the measure that was asked for
    missing: int  # replications without a p-value there
    bounds: Bounds | None  # of the power, if those are many
    size: Size | None  # of the least favourable matching cell there
    size_bounds: Bounds | None
    cautions: list[str]  # on critical values that are missing, tied, rough or on the floor of b
    wald_level: float | None = None  # of the measure's intervals, if the method has none of its own


def solve(
    variation: Variation, goal: Goal, *, workers: int | None, progress: bool
) -> tuple[Goal, list[Solved]]:
    """The goal with its direction, and an answer for each cell and method that give the measure.

    There are two where it both rises and falls. The runs go to a temporary folder, so nothing is stored.
    """
    top = expand(variation.design_at(goal.last))
    give_notes(top)
    of_power = is_power(goal)
    # Only the trials behind `top` can tell which methods give a rate.
    usable = {method.use for method in top.methods if method.gives_rate or not of_power}
    problems = [
        problem
        for problem in variation.problems(goal.last)
        if variation.case(problem, goal.last)[1].use in usable and _is_wanted(variation, problem, goal)
    ]
    if not problems:
        with naming_file(top.design):
            raise InputError(f"{_why_no_power(top)}, so there is no power to reach.")
    with tempfile.TemporaryDirectory() as folder, progress_display(top.design.name, progress) as display:
        display(0.0, f"searching for {counted(len(problems), 'answer')}, one for each cell and method")
        scratch = _ScratchStudy(top, variation, goal, Path(folder), workers)
        if goal.measure != RATE.name:
            goal, problems = _oriented(goal, problems, scratch)
        known: list[dict[float, Rates]] = [{} for _ in problems]
        searches = {n: _search(variation, problem, known[n], goal) for n, problem in enumerate(problems)}
        found: dict[int, list[Crossing]] = {}
        while asked := _advance(searches, found):
            display(
                max(0.01, len(found) / len(problems)), f"trying {goal.factor} up to {max(asked.values()):g}"
            )
            values = scratch.measured([(problems[number], x) for number, x in asked.items()])
            for (number, x), value in zip(asked.items(), values, strict=True):
                known[number][x] = goal.score(value)
        answers = [
            (problems[n], crossing, _best(known[n]) if crossing.reached is None else crossing.reached)
            for n in sorted(found)
            for crossing in found[n]
        ]
        nulls = [scratch.null_cases(problem, x) if of_power else [] for problem, _, x in answers]
        scratch.run([case for own in nulls for case in own])
        display(1.0, f"tried {len({x for tried in known for x in tried})} values of {goal.factor}")
        cautions = scratch.cautions([(problem, x) for problem, _, x in answers])
        return goal, [
            _solved(problem, crossing, x, own, cautions.get(problem.method, []), scratch)
            for (problem, crossing, x), own in zip(answers, nulls, strict=True)
        ]


def is_power(goal: Goal) -> bool:
    """Whether the measure is a rate that has a meaning only where the null hypothesis is false."""
    return goal.measure in (RATE.name, "adjusted_power")


def goal_of(
    variation: Variation, reach: Any, alpha: float, ends: Any, step: Any, measure: MeasureName
) -> Goal:
    """What is wanted and the range to search, checked, and whether the parameter takes only multiples of a step.

    Without `ends`, the range is that of the design's levels.
    """
    if measure == RATE.name and not (_is_finite(reach) and 0 < reach < 1):
        raise InputError(f"power must lie between 0 and 1, not {reach!r}.")
    if not _is_finite(reach):
        raise InputError(
            f"give the wanted value of the measure with --reach, as a finite number and not {reach!r}."
        )
    if step is not None and not (_is_finite(step) and step > 0):
        raise InputError(f"step must be a positive number, not {step!r}.")
    factor, levels = variation.factor, variation.levels()
    if ends is None:
        if not all(map(_is_finite, levels)) or len(set(levels)) < 2:
            with naming_file(variation.design):
                raise InputError(f"the design has no range of {factor}. Give one, as in --between 5 100.")
        ends = min(levels), max(levels)
    given = ends.tolist() if hasattr(ends, "tolist") else ends
    if not isinstance(given, list | tuple) or len(given) != 2 or not all(map(_is_finite, given)):
        raise InputError(f"between must be two finite numbers, not {ends!r}.")
    first, last = sorted(int(end) if end == int(end) else float(end) for end in given)
    goal = Goal(factor, float(reach), alpha, first, last, True, whole(step or 1), measure)
    if step:
        goal = goal._replace(first=0 - goal.floor(-first), last=goal.floor(last))  # never -0.0
        if goal.first > goal.last:
            raise InputError(f"step: no multiple of {step:g} lies between {first:g} and {last:g}.")
    for end in (goal.first, goal.last):
        if not all(map(_is_finite, variation.settings(end))):
            raise InputError(f"vary: {factor} is not a single number in this design, so it has no range.")
    if not (step or _is_whole(variation, first, last, [*given, *levels])):
        return goal._replace(first=float(first), last=float(last), whole=False)
    if given[0] > given[1]:
        raise InputError(f"between must have the smaller number first, not {ends!r}.")
    return goal


def _is_finite(value: Any) -> bool:
    return is_number(value) and math.isfinite(value)


def _is_whole(variation: Variation, first: float, last: float, written: list[Any]) -> bool:
    """Whether to search over whole numbers only. `written` are the values as the user wrote them.

    A built-in refuses a fraction where it counts something. A user's function may not. Then the parameter is
    whole if it changes the data's shape, or if it is written in integers and does not decide the null hypothesis.
    """
    if isinstance(first, float) or isinstance(last, float):
        return False
    fraction = between(first, first + 1)
    if first == last or fraction is None or not variation.accepts(fraction):
        return True
    pairs = [[variation.case(problem, x) for x in (first, last)] for problem in variation.problems(last)]
    if any(low[0].shape != high[0].shape for low, high in pairs):
        return True
    is_error = any(is_size(*low) != is_size(*high) for low, high in pairs)
    return not (is_error or any(isinstance(value, float) for value in (*written, *variation.settings(last))))


def _is_wanted(variation: Variation, problem: Problem, goal: Goal) -> bool:
    """Whether the method applies and, if a power is sought, gives one at some of a few telling values."""
    cell, method = variation.case(problem, goal.last)
    if variation.kind == "scenario" and method.misfit(cell.shape):
        return False
    if not is_power(goal):  # a family of targets has one value, which its first stands for
        return not (_is_of_family(goal) and cell.targets and cell.target != cell.targets[0])
    values = (goal.last, goal.first, goal.between(goal.first, goal.last))
    cases = (
        variation.case(problem, x) for x in (*values, *_landmarks(variation, problem, goal)) if x is not None
    )
    return any(not method.misfit(cell.shape) and not is_size(cell, method) for cell, method in cases)


def _is_of_family(goal: Goal) -> bool:
    return isinstance(goal.measure, str) and measure_named(goal.measure).over_targets


def _why_no_power(top: Grid) -> str:
    if not any(method.gives_rate for method in top.methods):
        return "no method gives a p-value or a decision"
    if any(method.has_own_null for method in top.methods):
        return "the null hypothesis holds in every cell"
    return "every cell has a valid model"


def _oriented(goal: Goal, problems: list[Problem], scratch: "_ScratchStudy") -> tuple[Goal, list[Problem]]:
    """The goal with the side from which its measure is reached, and the problems that have that measure.

    Where neither side is better, a measure that falls over the range is reached from above.
    """
    for x in (goal.first, goal.last):  # the start of the range may be too little data to give it
        scratch.measured([(problem, x) for problem in problems if problem not in scratch.having])
    if scratch.measure is None:
        raise scratch.lack or InputError("measure: no cell and method has it.")
    measure, problems = scratch.measure, [problem for problem in problems if problem in scratch.having]
    absolute = measure.is_signed and measure.better == "nearer the ideal"
    at_most = absolute or measure.better == "lower"
    if measure.better is None:
        starts, ends = (scratch.measured([(each, x) for each in problems]) for x in (goal.first, goal.last))
        falls = [bool(end.rate < start.rate) for start, end in zip(starts, ends, strict=True)]
        at_most = sum(falls) > len(falls) / 2
    unit = (-1 if at_most else 1) * (1.0 if measure.is_share else abs(goal.power) or 1.0)
    return goal._replace(
        power=goal.power / unit, measure=measure.name, unit=unit, absolute=absolute
    ), problems


def _search(variation: Variation, problem: Problem, known: dict[float, Rates], goal: Goal) -> Search:
    """The search for one cell and method: upwards if the parameter is an amount of data, and else over the range.

    Power is taken to rise with the amount of data, so that no larger sample is drawn than is needed.
    """
    small, large = (variation.case(problem, x)[0] for x in (goal.first, goal.last))
    if goal.whole and (large.shape.values > small.shape.values or large.cost() > _COST_GROWTH * small.cost()):
        return climb(known, goal)
    return scan(known, goal, _landmarks(variation, problem, goal))


def _landmarks(variation: Variation, problem: Problem, goal: Goal) -> list[float]:
    """The design's own levels and the value of a valid model, near which the power may turn sharply."""
    cell = variation.case(problem, goal.last)[0]
    match = references([cell])[0] if variation.kind == "scenario" else None
    twin = cell.parameters().get(f"{goal.factor}_model")
    values = [*variation.levels(), match and match.parameters().get(goal.factor), twin, 0]
    inside = (x for x in values if isinstance(x, int | float) and goal.first <= x <= goal.last)
    usable = (
        goal.floor(x) if goal.whole else float(x) for x in inside if not goal.whole or x == goal.floor(x)
    )
    return [x for x in sorted(set(usable)) if variation.accepts(x)]


def _advance(searches: dict[int, Search], found: dict[int, list[Crossing]]) -> dict[int, float]:
    """The value that each search needs next. Those that have ended move to `found`."""
    asked = {}
    for number, search in list(searches.items()):
        try:
            asked[number] = next(search)
        except StopIteration as finished:
            found[number] = finished.value
            del searches[number]
    return asked


def _best(tried: dict[float, Rates]) -> float:
    return max(tried, key=lambda x: (-math.inf if math.isnan(tried[x].rate) else tried[x].rate, x))


class _ScratchStudy:
    """Runs the cases that are chosen as a search goes on, none twice, and reads the goal's measure from them."""

    def __init__(
        self, top: Grid, variation: Variation, goal: Goal, folder: Path, workers: int | None
    ) -> None:
        self.variation, self.goal, self._folder, self._workers = variation, goal, folder, workers
        self._with_tail = {method.use for method in top.methods if method.calibrated_tail}
        only_counts = goal.measure == RATE.name and not self._with_tail
        self._design = dataclasses.replace(top.design, keep="counts" if only_counts else "p_values")
        self._tried: dict[Hashable, Method] = {}  # the methods that have had their trial replications
        self._counts: dict[_Key, Counts] = {}
        self._values: dict[_Key, Rates] = {}
        self.measure: Measure | None = None  # once some case has had it
        self.lack: InputError | None = None  # why none has
        self.having: set[Problem] = set()
        self.wald_levels: dict[_Key, float | None] = {}

    def counts(self, case: Case) -> Counts:
        """The case's counts, which are 0 if the method does not apply to the cell."""
        return self._counts.get(_key(case), _NO_COUNTS)

    def measured(self, asked: Sequence[tuple[Problem, float]]) -> list[Rates]:
        """The measure for each problem at its value. It is NaN where there is none, or where no power is."""
        cases = [self.variation.case(problem, x) for problem, x in asked]
        new = [
            (case, at)
            for case, at in zip(cases, asked, strict=True)
            if _key(case) not in self._values and not (is_power(self.goal) and is_size(*case))
        ]
        needed = [each for case, at in new for each in (case, *self._companions(case, *at))]
        if found := self.run(needed):
            self._read(*found, [case for case, _ in new])
        self.having |= {at[0] for case, at in zip(cases, asked, strict=True) if _key(case) in self._values}
        return [self._values.get(_key(case), rates(0, 0)) for case in cases]

    def cautions(self, answered: Sequence[tuple[Problem, float]]) -> dict[Place, list[str]]:
        """By method, notes on the critical values behind these answers."""
        cases = [(self.variation.case(*at), at) for at in answered]
        cases = [
            (case, at) for case, at in cases if _key(case) in self._values and self._is_calibrated(case[1])
        ]
        if not (found := self.run([each for case, at in cases for each in (case, *self.null_cases(*at))])):
            return {}
        (study, ids), labels, records = found, {}, defaultdict(list)
        for case, (problem, _) in cases:
            cell, method = study.case(*ids[_key(case)])
            labels[method.id] = label(case[1], self.goal.factor)
            records[problem.method].append((cell, method))
        calibration = study.calibration(self.goal.alpha)
        notes = {place: calibration.cautions(own, labels) for place, own in records.items()}
        for place, own in records.items():
            method = own[0][1]
            if method.tail and not all(study.statistics.valid_cells(*record) for record in own):
                notes[place].append(
                    f"There is no rate for {labels[method.id]} where no valid cell gives its critical value. "
                    "Let the scenario say when it is `valid`."
                )
        return notes

    def _is_calibrated(self, method: Method) -> bool:
        """Whether the method's measure rests on a simulated critical value."""
        return method.use in self._with_tail or self.goal.measure in ("adjusted_power", "critical_value")

    def _companions(self, case: Case, problem: Problem, x: float) -> list[Case]:
        """The other cases that the case's measure rests on."""
        (cell, method), measure = case, self.goal.measure
        found = []
        if self._is_calibrated(method):
            found += self.null_cases(problem, x)
        if _is_of_family(self.goal):
            found += [(other, method) for other in self.variation.cells(x) if other.family == cell.family]
        if isinstance(measure, str) and measure.startswith(PRECISION_GAIN):
            found += [
                self.variation.case(each, x)
                for each in self.variation.problems(x)
                if each.cell == problem.cell
            ]
        return found

    def _read(self, study: Study, ids: dict[_Key, CaseId], cases: list[Case]) -> None:
        values = Values(study, self.goal.alpha)
        wanted = {ids[key]: key for key in map(_key, cases) if key in ids}
        try:
            (measure,) = values.named([self.goal.measure])
        except InputError as error:
            self.lack = error
            return
        self.measure = measure
        for case, own in values.of(measure, wanted).items():
            self._values[wanted[case]] = Rates(*np.array([own.value, own.mcse, *measure.interval(own)]))
            self.wald_levels[wanted[case]] = values.wald_levels([measure], [case]).get(case[1])

    def null_cases(self, problem: Problem, x: float) -> list[Case]:
        """The cases that give the method's size at x.

        They are the null cells that match the answer's cell, as in `compare`. The candidates are the design's
        cells, those at the edge of the null hypothesis, and the valid cell that the scenario itself names.
        """
        variation, goal = self.variation, self.goal
        cell, method = variation.case(problem, x)
        others = variation.cells(x)
        if variation.kind == "scenario":
            others += [variation.case(problem, own)[0] for own in _null_values(variation, problem, x, goal)]
        others += filter(None, references([cell, *(other for other in others if other.valid)])[:1])
        nulls = (other for other in others if other.use == cell.use and is_size(other, method))
        cells = list({key_of(own): own for own in (cell, *nulls) if not method.misfit(own.shape)}.values())
        if len(cells) < 2 or is_size(cell, method) or method.misfit(cell.shape):
            return []
        manifest = manifest_of(
            Grid(variation.design_at(x), cells, [method], [(0,)] * len(cells)), self._folder
        )
        matches = {match.id for match in Matching(manifest).matches(manifest.cells[0], manifest.methods[0])}
        return [
            (own, method) for own, record in zip(cells, manifest.cells, strict=True) if record.id in matches
        ]

    def run(self, cases: Sequence[Case]) -> tuple[Study, dict[_Key, CaseId]] | None:
        """The study of those of these cases whose method applies, and their ids there. None if there are none."""
        new = {_key(case): case for case in cases if not case[1].misfit(case[0].shape)}
        if not new:
            return None
        cells = {key[0]: cell for key, (cell, _) in new.items()}
        methods = {key[1]: method for key, (_, method) in new.items()}
        fitting = [
            tuple(index for index, method in enumerate(methods) if (cell, method) in new) for cell in cells
        ]
        listed = list(cells.values())
        if methods.keys() - self._tried.keys():
            tried, _ = methods_by_trial(list(methods.values()), listed, fitting, self._design)
            self._tried = dict(zip(methods, tried, strict=True)) | self._tried
        grid = Grid(self._design, listed, [self._tried[key] for key in methods], fitting)
        with (
            warnings.catch_warnings(action="ignore", category=StudyWarning),
            completed(grid, self._folder, workers=self._workers, progress=False) as (manifest, inventory),
        ):
            study = conclude(self._folder, manifest, inventory)
        order = [(cell, method) for cell in cells for method in methods if (cell, method) in new]
        for key, row in zip(order, inventory.counts.tolist(), strict=True):
            missing = row[UNDEFINED] + row[FAILED]
            if new[key][1].use not in self._with_tail and self._tried[key[1]].gives_rate:
                self._counts[key] = Counts(row[REJECTIONS], self._design.replications - missing, missing)
        return study, {
            key: (cell.id, method.id) for key, (cell, method) in zip(order, manifest.cases(), strict=True)
        }


def _key(case: Case) -> _Key:
    return key_of(case[0]), key_of(case[1])


def _null_values(variation: Variation, problem: Problem, x: float, goal: Goal) -> list[float]:
    """Where the null hypothesis begins to hold on each side of x, if the parameter decides that."""
    values = {goal.first, goal.last, *_landmarks(variation, problem, goal)}
    holding = [own for own in values if is_size(*variation.case(problem, own))]
    below, above = [own for own in holding if own < x], [own for own in holding if own > x]
    edges = []
    for inside in (pick(side) for pick, side in ((max, below), (min, above)) if side):
        outside = x
        for _ in range(_EDGE_STEPS):
            if (middle := goal.between(inside, outside)) is None:
                break
            inside, outside = (
                (middle, outside) if is_size(*variation.case(problem, middle)) else (inside, middle)
            )
        edges.append(inside)
    return edges


def _solved(
    problem: Problem,
    crossing: Crossing,
    x: float,
    null_cases: list[Case],
    cautions: list[str],
    scratch: _ScratchStudy,
) -> Solved:
    """The answer at x, with the size in that one of the null cases which rejects most often."""
    case, goal = scratch.variation.case(problem, x), scratch.goal
    (value,) = scratch.measured([(problem, x)])
    counts = scratch.counts(case) if is_power(goal) and not is_size(*case) else _NO_COUNTS
    found = Solved(*case, crossing, x, value, counts.missing, missing_bounds(*counts), None, None, cautions)
    found = found._replace(wald_level=scratch.wald_levels.get(_key(case)))
    if not (nulls := [own for own in map(scratch.counts, null_cases) if own.trials]):
        return found
    null = max(nulls, key=lambda own: (own.rejections / own.trials, own.missing))
    judged = size(null.rejections, null.trials, goal.alpha, simultaneous_z(len(nulls)), missing=null.missing)
    return found._replace(size=judged, size_bounds=missing_bounds(*null))
