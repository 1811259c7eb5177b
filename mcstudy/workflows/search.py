"""The value of a parameter, such as n or the size of an error, at which a test reaches a wanted power.

`goal_of` checks what is asked for, and `solve` finds it. Each pair of a cell and a method has a search of its
own, which asks for the power at one value after another. The values that all searches ask for next are
simulated in one run. At each answer the method's size is estimated too, since a liberal test's power misleads.
"""

import math
import numbers
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.analysis.calibration import Counts, Matching
from mcstudy.analysis.rates import Bounds, Rates, missing_bounds, rates
from mcstudy.analysis.sizes import Size, simultaneous_z, size
from mcstudy.contract import Method, Scenario
from mcstudy.design.definition import where
from mcstudy.design.grid import Grid, expand, label
from mcstudy.design.references import references
from mcstudy.design.trials import methods_by_trial
from mcstudy.engine.progress import progress_display
from mcstudy.engine.records import manifest_of
from mcstudy.engine.runner import completed, give_notes
from mcstudy.errors import InputError, StudyWarning
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED
from mcstudy.workflows.crossings import Crossing, Goal, Search, between, climb, scan
from mcstudy.workflows.variation import Problem, Variation, is_size, name_of

Case = tuple[Scenario, Method]

_EDGE_STEPS = 30  # bisections, which find the edge of a null hypothesis to nine digits
_COST_GROWTH = 10  # a whole number that multiplies a cell's cost by more is an amount of data
_NO_COUNTS = Counts(0, 0, 0)


class Solved(NamedTuple):
    """The answer for one cell and method, with the power and the size there."""

    cell: Scenario
    method: Method
    crossing: Crossing
    at: float  # where `power` was estimated: at the crossing, or else at the best value tried
    power: Rates
    missing: int  # replications without a p-value there
    bounds: Bounds | None  # of the power, if those are many
    size: Size | None  # of the least favourable matching cell there
    size_bounds: Bounds | None


def solve(variation: Variation, goal: Goal, *, workers: int | None, progress: bool) -> list[Solved]:
    """An answer for each cell and method that give a power, or two where the power both rises and falls.

    The runs go to a temporary folder, so nothing is stored.
    """
    top = expand(variation.design_at(goal.last))
    give_notes(top)
    tests = {method.use for method in top.methods if method.gives_rate}  # which only trials can tell
    problems = [
        problem
        for problem in variation.problems(goal.last)
        if variation.case(problem, goal.last)[1].use in tests and _has_power(variation, problem, goal)
    ]
    if not problems:
        raise InputError(f"{where(top.design)}{_why_no_power(top)}, so there is no power to reach.")
    known: list[dict[float, Rates]] = [{} for _ in problems]
    searches = {n: _search(variation, problem, known[n], goal) for n, problem in enumerate(problems)}
    found: dict[int, list[Crossing]] = {}
    with tempfile.TemporaryDirectory() as folder, progress_display(top.design.name, progress) as display:
        counter = _CaseCounter(top, Path(folder), workers)
        while asked := _advance(searches, found):
            display(
                max(0.01, len(found) / len(problems)), f"trying {goal.factor} up to {max(asked.values()):g}"
            )
            cases = {number: variation.case(problems[number], x) for number, x in asked.items()}
            counter.run([case for case in cases.values() if not is_size(*case)])
            for number, case in cases.items():
                known[number][asked[number]] = rates(*(_NO_COUNTS if is_size(*case) else counter[case])[:2])
        answers = [
            (
                problems[number],
                crossing,
                _most_powerful(known[number]) if crossing.reached is None else crossing.reached,
            )
            for number in sorted(found)
            for crossing in found[number]
        ]
        nulls = [_null_cases(variation, problem, x, goal, Path(folder)) for problem, _, x in answers]
        counter.run([case for own in nulls for case in own])
        display(1.0, f"tried {len({x for tried in known for x in tried})} values of {goal.factor}")
    return [
        _solved(variation.case(problem, x), crossing, x, [counter[case] for case in own], counter, goal)
        for (problem, crossing, x), own in zip(answers, nulls, strict=True)
    ]


def goal_of(variation: Variation, power: Any, alpha: float, ends: Any) -> Goal:
    """The wanted power and the range to search, checked, and whether the parameter takes only whole numbers.

    Without `ends`, the range is that of the design's levels.
    """
    if not _is_finite(power) or not 0 < power < 1:
        raise InputError(f"power must lie between 0 and 1, not {power!r}.")
    factor, levels = variation.factor, variation.levels()
    if ends is None:
        if not all(map(_is_finite, levels)) or len(set(levels)) < 2:
            raise InputError(
                f"{where(variation.design)}the design has no range of {factor}. Give one, as in --between 5 100."
            )
        ends = min(levels), max(levels)
    given = ends.tolist() if hasattr(ends, "tolist") else ends
    if not isinstance(given, list | tuple) or len(given) != 2 or not all(map(_is_finite, given)):
        raise InputError(f"between must be two finite numbers, not {ends!r}.")
    first, last = sorted(int(end) if end == int(end) else float(end) for end in given)
    for end in (first, last):
        if not all(map(_is_finite, variation.settings(end))):
            raise InputError(f"vary: {factor} is not a single number in this design, so it has no range.")
    if not _is_whole(variation, first, last, [*given, *levels]):
        return Goal(factor, float(power), alpha, float(first), float(last), whole=False)
    if given[0] > given[1]:
        raise InputError(f"between must have the smaller number first, not {ends!r}.")
    return Goal(factor, float(power), alpha, first, last, whole=True)


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_whole(variation: Variation, first: float, last: float, written: list[Any]) -> bool:
    """Whether to search over whole numbers only. `written` are the values as the user wrote them.

    A built-in refuses a fraction where it counts something. A user's function may not. Then the parameter is
    whole if it changes the data's shape, or if it is written in integers and does not decide the null hypothesis.
    """
    if isinstance(first, float) or isinstance(last, float):
        return False
    fraction = between(first, first + 1, whole=False)
    if first == last or fraction is None or not variation.accepts(fraction):
        return True
    pairs = [[variation.case(problem, x) for x in (first, last)] for problem in variation.problems(last)]
    if any(low[0].shape != high[0].shape for low, high in pairs):
        return True
    is_error = any(is_size(*low) != is_size(*high) for low, high in pairs)
    return not (is_error or any(isinstance(value, float) for value in (*written, *variation.settings(last))))


def _has_power(variation: Variation, problem: Problem, goal: Goal) -> bool:
    """Whether the method applies, and its rate is no type I error, at one of a few telling values."""
    cell, method = variation.case(problem, goal.last)
    if variation.kind == "scenario" and method.misfit(cell.shape):
        return False
    values = (goal.last, goal.first, between(goal.first, goal.last, goal.whole))
    cases = (
        variation.case(problem, x) for x in (*values, *_landmarks(variation, problem, goal)) if x is not None
    )
    return any(not method.misfit(cell.shape) and not is_size(cell, method) for cell, method in cases)


def _why_no_power(top: Grid) -> str:
    if not any(method.gives_rate for method in top.methods):
        return "no method gives a p-value or a decision"
    if any(method.has_own_null for method in top.methods):
        return "the null hypothesis holds in every cell"
    return "every cell has a valid model"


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
    numbers = (x for x in values if isinstance(x, int | float) and goal.first <= x <= goal.last)
    usable = (int(x) if goal.whole else float(x) for x in numbers if not goal.whole or x == int(x))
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


def _most_powerful(tried: dict[float, Rates]) -> float:
    return max(tried, key=lambda x: (-1 if math.isnan(tried[x].rate) else tried[x].rate, x))


class _CaseCounter:
    """Counts the rejections of cases that are chosen as a search goes on, in one scratch study and none twice."""

    def __init__(self, grid: Grid, folder: Path, workers: int | None) -> None:
        """The grid gives the design's settings."""
        self._design, self._folder, self._workers = grid.design, folder, workers
        self._tried: dict[str, Method] = {}  # the methods that have had their trial replications
        self._counts: dict[tuple[str, str], Counts] = {}

    def __getitem__(self, case: Case) -> Counts:
        """The case's counts, which are 0 if the method does not apply to the cell."""
        return self._counts.get((name_of(case[0]), name_of(case[1])), _NO_COUNTS)

    def run(self, cases: Sequence[Case]) -> None:
        named = {(name_of(cell), name_of(method)): (cell, method) for cell, method in cases}
        new = {
            key: case
            for key, case in named.items()
            if key not in self._counts and not case[1].misfit(case[0].shape)
        }
        if not new:
            return
        cells = {key[0]: cell for key, (cell, _) in new.items()}
        methods = {key[1]: method for key, (_, method) in new.items()}
        fitting = [
            tuple(index for index, method in enumerate(methods) if (cell, method) in new) for cell in cells
        ]
        listed = list(cells.values())
        if methods.keys() - self._tried.keys():
            design = self._design
            tried, _ = methods_by_trial(
                list(methods.values()), listed, fitting, design.seed, design.timeout, label
            )
            self._tried = dict(zip(methods, tried, strict=True)) | self._tried
        grid = Grid(self._design, listed, [self._tried[name] for name in methods], fitting)
        with (
            warnings.catch_warnings(action="ignore", category=StudyWarning),
            completed(grid, self._folder, workers=self._workers, progress=False) as (_, inventory),
        ):
            order = ((cell, method) for cell in cells for method in methods if (cell, method) in new)
            for key, row in zip(order, inventory.counts.tolist(), strict=True):
                missing = row[UNDEFINED] + row[FAILED]
                self._counts[key] = Counts(row[REJECTIONS], self._design.replications - missing, missing)


def _null_cases(variation: Variation, problem: Problem, x: float, goal: Goal, folder: Path) -> list[Case]:
    """The cases that give the method's size at x.

    They are the null cells that match the answer's cell, as `compare` matches them. The candidates are the design's
    cells, those at the edge of the null hypothesis, and the valid cell that the scenario itself names.
    """
    cell, method = variation.case(problem, x)
    others = variation.cells(x)
    if variation.kind == "scenario":
        others += [variation.case(problem, own)[0] for own in _null_values(variation, problem, x, goal)]
    others += filter(None, references([cell, *(other for other in others if other.valid)])[:1])
    nulls = (other for other in others if other.use == cell.use and is_size(other, method))
    cells = list({name_of(own): own for own in (cell, *nulls) if not method.misfit(own.shape)}.values())
    if len(cells) < 2 or is_size(cell, method) or method.misfit(cell.shape):
        return []
    manifest = manifest_of(Grid(variation.design_at(x), cells, [method], [(0,)] * len(cells)), folder)
    matches = {match.id for match in Matching(manifest).matches(manifest.cells[0], manifest.methods[0])}
    return [(own, method) for own, record in zip(cells, manifest.cells, strict=True) if record.id in matches]


def _null_values(variation: Variation, problem: Problem, x: float, goal: Goal) -> list[float]:
    """Where the null hypothesis begins to hold on each side of x, if the parameter decides that."""
    values = {goal.first, goal.last, *_landmarks(variation, problem, goal)}
    holding = [own for own in values if is_size(*variation.case(problem, own))]
    below, above = [own for own in holding if own < x], [own for own in holding if own > x]
    edges = []
    for inside in (pick(side) for pick, side in ((max, below), (min, above)) if side):
        outside = x
        for _ in range(_EDGE_STEPS):
            if (middle := between(inside, outside, goal.whole)) is None:
                break
            inside, outside = (
                (middle, outside) if is_size(*variation.case(problem, middle)) else (inside, middle)
            )
        edges.append(inside)
    return edges


def _solved(
    case: Case, crossing: Crossing, x: float, nulls: list[Counts], counter: _CaseCounter, goal: Goal
) -> Solved:
    """The answer at x, with the size in that one of the null cells `nulls` which rejects most often."""
    counts = _NO_COUNTS if is_size(*case) else counter[case]
    found = Solved(
        *case, crossing, x, rates(*counts[:2]), counts.missing, missing_bounds(*counts), None, None
    )
    if not (nulls := [own for own in nulls if own.trials]):
        return found
    null = max(nulls, key=lambda own: (own.rejections / own.trials, own.missing))
    judged = size(null.rejections, null.trials, goal.alpha, simultaneous_z(len(nulls)), missing=null.missing)
    return found._replace(size=judged, size_bounds=missing_bounds(*null))
