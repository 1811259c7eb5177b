"""The smallest n, s or k at which a test reaches a wanted power."""

import dataclasses
import itertools
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.rates import Rates, rates
from mcstudy.analysis.sizes import Size, size
from mcstudy.contract import Method, Scenario
from mcstudy.design.definition import Design, where
from mcstudy.design.grid import Grid, expand, expand_cells
from mcstudy.design.references import references
from mcstudy.engine.preflight import try_methods
from mcstudy.engine.progress import progress_display
from mcstudy.engine.runner import completed
from mcstudy.errors import InputError, StudyWarning
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED

_NEAR, _FINEST, _JUMP = 0.1, 0.02, 0.05


class Goal(NamedTuple):
    factor: str
    power: float
    alpha: float
    first: int
    last: int


class Solved(NamedTuple):
    """For one cell and method. A size is None where the range holds none."""

    cell: Scenario  # at the end of the range
    method: Method
    smallest: int | None  # the estimated power reaches the target
    low: int | None  # below this, the power's 95% interval lies under the target
    high: int | None  # at this, it lies over it
    at: int  # where `power` was estimated: `smallest`, or else the best size tried
    power: Rates
    size: Size | None  # of the matching valid cell there
    missing: int  # replicates without a p-value there


# Yields the sizes at which it needs the power, and returns smallest, low and high.
Search = Generator[int, None, tuple[int | None, int | None, int | None]]


def _search(known: Mapping[int, Rates], goal: Goal) -> Search:
    """Climb in steps of a third until the power is surely reached, look closer, and bisect each crossing.

    Power need not be monotone. That of a discrete test is a sawtooth, whose first peak may be the answer.
    """

    def reaching(bound: str) -> int | None:
        return min((x for x in known if getattr(known[x], bound) >= goal.power), default=None)

    yield (x := goal.first)
    while x < goal.last and not reaching("ci_low"):
        yield (x := min(goal.last, max(x + 1, x * 4 // 3)))
    while gap := _doubtful_gap(known, goal.power, reaching("rate") or goal.last):
        yield sum(gap) // 2
    for bound in ("rate", "ci_high", "ci_low"):
        while (above := reaching(bound)) and above > goal.first and above - 1 not in known:
            yield (max(x for x in known if x < above) + above) // 2
    return reaching("rate"), reaching("ci_high"), reaching("ci_low")


def _doubtful_gap(known: Mapping[int, Rates], power: float, last: int) -> tuple[int, int] | None:
    """The first neighbours up to `last` that are near the wanted power, and far apart or across a jump."""
    for a, b in itertools.pairwise(x for x in sorted(known) if x <= last):
        near = any(known[x].ci_high >= power - _NEAR for x in (a, b))
        if near and b - a > 1 and (b - a > _FINEST * a or not abs(known[b].rate - known[a].rate) <= _JUMP):
            return a, b
    return None


def solve(design: Design, goal: Goal, *, workers: int | None, progress: bool) -> list[Solved]:
    """Search for each cell with a wrong model and each method. All searches advance in the same runs."""
    top = expand(_at(design, goal.factor, goal.last))
    twin = f"{goal.factor.removesuffix('_model')}_model"
    if any(twin in cell.parameters() for cell in top.cells):
        raise InputError(
            f"vary: {goal.factor} describes the system. Name a size of the study, such as n, s or k."
        )
    try_methods(top)
    problems = [
        (cell, top.methods[index])
        for cell, fitting in zip(top.cells, top.fitting, strict=True)
        for index in fitting
        if not cell.valid
    ]
    if not problems:
        raise InputError(f"{where(design)}every cell has a valid model, so there is no power to reach.")
    known: list[dict[int, Rates]] = [{} for _ in problems]
    with tempfile.TemporaryDirectory() as folder, progress_display(design.name, progress) as display:
        trials = _Trials(top, goal.factor, Path(folder), workers)
        searches = {number: _search(known[number], goal) for number in range(len(problems))}
        found = {}
        while searches:
            asked = {}
            for number, search in list(searches.items()):
                try:
                    asked[number] = next(search)
                except StopIteration as finished:
                    found[number] = finished.value
                    del searches[number]
            if asked:
                share = max(0.01, len(found) / len(problems))
                display(share, f"trying {goal.factor} up to {max(asked.values())}")
            cases = [
                (trials.cell(problems[number][0], x), problems[number][1]) for number, x in asked.items()
            ]
            for (number, x), counted in zip(asked.items(), trials.count(cases), strict=True):
                known[number][x] = rates(*counted)
        places = [found[number][0] or _best(tried) for number, tried in enumerate(known)]
        cases = [(trials.cell(cell, x), method) for (cell, method), x in zip(problems, places, strict=True)]
        matches = references([cell for cell, _ in cases])
        nulls = trials.count([(match, method) for match, (_, method) in zip(matches, cases, strict=True)])
        missing = [design.replications - defined for _, defined in trials.count(cases)]
        display(1.0, f"tried {len({x for tried in known for x in tried})} values of {goal.factor}")
    sizes = [size(rejections, defined, goal.alpha) if defined else None for rejections, defined in nulls]
    answers = []
    for i, ((cell, method), x) in enumerate(zip(problems, places, strict=True)):
        smallest, low, high = found[i]
        answers.append(Solved(cell, method, smallest, low, high, x, known[i][x], sizes[i], missing[i]))
    return answers


def _best(tried: Mapping[int, Rates]) -> int:
    return max(tried, key=lambda x: (np.nan_to_num(tried[x].rate, nan=-1), x))


def _at(design: Design, factor: str, level: int) -> Design:
    """The design with one level of the factor, and without the exclusions that involve it."""
    blocks = []
    for block in design.scenarios:
        given = block.get("exclude", [])
        listed = [given] if isinstance(given, Mapping) else given
        blocks.append({**block, factor: level, "exclude": [item for item in listed if factor not in item]})
    return dataclasses.replace(design, scenarios=blocks, keep="counts", target_mcse=None)


class _Trials:
    """Runs any cases in one scratch study, so that none is computed twice."""

    def __init__(self, top: Grid, factor: str, folder: Path, workers: int | None) -> None:
        self._top, self._factor, self._folder, self._workers = top, factor, folder, workers
        self._cells: dict[int, dict[str, Scenario]] = {}

    def cell(self, like: Scenario, level: int) -> Scenario:
        """The design's cell that is `like` another, but for the factor."""
        if level not in self._cells:
            cells = expand_cells(_at(self._top.design, self._factor, level))
            self._cells[level] = {_name(cell, self._factor): cell for cell in cells}
        return self._cells[level][_name(like, self._factor)]

    def count(self, cases: Sequence[tuple[Scenario | None, Method]]) -> list[tuple[int, int]]:
        """The rejections and the defined replicates of each case; none where there is no such case."""
        design, methods = self._top.design, self._top.methods
        cells: dict[str, Scenario] = {}
        fitting: dict[str, set[int]] = defaultdict(set)
        keys = [(_name(cell) if cell else None, methods.index(method)) for cell, method in cases]
        for (cell, method), (name, index) in zip(cases, keys, strict=True):
            if cell and name and not method.misfit(cell.shape):
                cells[name] = cell
                fitting[name].add(index)
        counted: dict[Any, tuple[int, int]] = {}
        if cells:
            grid = Grid(
                design, list(cells.values()), methods, [tuple(sorted(fitting[name])) for name in cells]
            )
            with (
                warnings.catch_warnings(action="ignore", category=StudyWarning),
                completed(grid, self._folder, workers=self._workers, progress=False) as (_, inventory),
            ):
                order = (
                    (name, index) for name, own in zip(cells, grid.fitting, strict=True) for index in own
                )
                for key, row in zip(order, inventory.counts.tolist(), strict=True):
                    counted[key] = row[REJECTIONS], design.replications - row[UNDEFINED] - row[FAILED]
        return [counted.get(key, (0, 0)) for key in keys]


def _name(cell: Scenario, without: str = "") -> str:
    return repr((cell.use, [item for item in cell.identity().items() if item[0] != without]))
