"""The value of a parameter, such as n or the size of an error, at which a test reaches a wanted power."""

import math
import tempfile
from pathlib import Path
from typing import NamedTuple

from mcstudy.analysis.calibration import Counts
from mcstudy.analysis.matching import Matching
from mcstudy.analysis.rates import Bounds, Rates, missing_bounds, rates
from mcstudy.analysis.sizes import Size, simultaneous_z, size
from mcstudy.contract import Method, Scenario
from mcstudy.design.definition import where
from mcstudy.design.grid import Grid, expand
from mcstudy.design.references import references
from mcstudy.engine.preflight import try_methods
from mcstudy.engine.progress import progress_display
from mcstudy.engine.records import manifest_of
from mcstudy.errors import InputError
from mcstudy.workflows.case_counter import NOTHING, CaseCounter, Pair
from mcstudy.workflows.crossings import Crossing, Goal, Search, between, climb, scan
from mcstudy.workflows.variation import Problem, Variation, is_size, name_of

_EDGE_STEPS = 30


class Solved(NamedTuple):
    """For one cell and method."""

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
    """Search for each cell and method that give a power. All searches advance in the same runs."""
    top = expand(variation.design_at(goal.last))
    try_methods(top)
    tests = {method.use for method in top.methods if method.gives_rate}  # which only trials can tell
    problems = [
        problem
        for problem in variation.problems(goal.last)
        if variation.case(problem, goal.last)[1].use in tests and _has_power(variation, problem, goal)
    ]
    if not problems:
        raise InputError(f"{where(top.design)}{_why_none(top)}, so there is no power to reach.")
    known: list[dict[float, Rates]] = [{} for _ in problems]
    searches = {n: _search(variation, problem, known[n], goal) for n, problem in enumerate(problems)}
    found: dict[int, list[Crossing]] = {}
    with tempfile.TemporaryDirectory() as folder, progress_display(top.design.name, progress) as display:
        counter = CaseCounter(top, Path(folder), workers)
        while asked := _advance(searches, found):
            display(
                max(0.01, len(found) / len(problems)), f"trying {goal.factor} up to {max(asked.values()):g}"
            )
            cases = {number: variation.case(problems[number], x) for number, x in asked.items()}
            counter.run([case for case in cases.values() if not is_size(*case)])
            for number, case in cases.items():
                known[number][asked[number]] = rates(*(NOTHING if is_size(*case) else counter[case])[:2])
        answers = [
            (
                problems[number],
                crossing,
                _best(known[number]) if crossing.reached is None else crossing.reached,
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


def _solved(
    case: Pair, crossing: Crossing, x: float, nulls: list[Counts], counter: CaseCounter, goal: Goal
) -> Solved:
    counts = NOTHING if is_size(*case) else counter[case]
    found = Solved(
        *case, crossing, x, rates(*counts[:2]), counts.missing, missing_bounds(*counts), None, None
    )
    if not (nulls := [own for own in nulls if own.trials]):
        return found
    null = max(nulls, key=lambda own: (own.rejections / own.trials, own.missing))
    judged = size(null.rejections, null.trials, goal.alpha, simultaneous_z(len(nulls)), missing=null.missing)
    return found._replace(size=judged, size_bounds=missing_bounds(*null))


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


def _why_none(top: Grid) -> str:
    if not any(method.gives_rate for method in top.methods):
        return "no method gives a p-value or a decision"
    if any(method.has_own_null for method in top.methods):
        return "the null hypothesis holds in every cell"
    return "every cell has a valid model"


def _search(variation: Variation, problem: Problem, known: dict[float, Rates], goal: Goal) -> Search:
    """Power is taken to rise with the amount of data, so that no larger sample is drawn than is needed."""
    small, large = (variation.case(problem, x)[0] for x in (goal.first, goal.last))
    if goal.whole and (large.shape.values > small.shape.values or large.cost() > 10 * small.cost()):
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


def _best(tried: dict[float, Rates]) -> float:
    return max(tried, key=lambda x: (-1 if math.isnan(tried[x].rate) else tried[x].rate, x))


def _null_cases(variation: Variation, problem: Problem, x: float, goal: Goal, folder: Path) -> list[Pair]:
    """The cells that match the answer's as in `compare`, among the design's and the one that its scenario names."""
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
