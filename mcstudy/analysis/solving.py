"""The smallest n, s or k at which a test reaches a wanted power."""

import dataclasses
import math
import tempfile
import warnings
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.analysis.rates import Rates, rates
from mcstudy.analysis.sizes import Size, size
from mcstudy.contract import Method, Scenario
from mcstudy.design.definition import Design, where
from mcstudy.design.grid import Grid, expand, expand_cells
from mcstudy.design.references import references
from mcstudy.engine.runner import completed
from mcstudy.errors import InputError, StudyWarning
from mcstudy.store.blocks import FAILED, REJECTIONS, UNDEFINED


class Answer(NamedTuple):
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


def _search(known: Mapping[int, Rates], target: float, first: int, last: int) -> Search:
    """Climb in steps of a third until the target is surely reached, then bisect each crossing.

    Power need not be monotone, as under Bonferroni's rule in s, so the climb starts from the bottom.
    """
    grid = [first]
    yield first
    while grid[-1] < last and not known[grid[-1]].ci_low >= target:
        grid.append(min(last, max(grid[-1] + 1, math.floor(grid[-1] * 4 / 3))))
        yield grid[-1]
    found: list[int | None] = []
    for bound in ("rate", "ci_high", "ci_low"):
        reaches: Callable[[int], bool] = lambda x, bound=bound: bool(getattr(known[x], bound) >= target)  # type: ignore[misc]  # noqa: E731
        above = next(filter(reaches, sorted(known)), None)
        below = max((x for x in known if above and x < above), default=None)
        while above and below and above - below > 1:
            yield (middle := (below + above) // 2)
            below, above = (below, middle) if reaches(middle) else (middle, above)
        found.append(above)
    return min(filter(lambda x: known[x].rate >= target, known), default=None), found[1], found[2]


def solve(
    design: Design, factor: str, target: float, first: int, last: int, *, workers: int | None, progress: bool
) -> list[Answer]:
    """Search for each cell with a wrong model and each method. All searches advance in the same runs."""
    top = expand(_at(design, factor, last))
    problems = [
        (cell, top.methods[index])
        for cell, fitting in zip(top.cells, top.fitting, strict=True)
        for index in fitting
        if not cell.valid
    ]
    if not problems:
        raise InputError(f"{where(design)}every cell has a valid model, so there is no power to reach.")
    with tempfile.TemporaryDirectory() as folder:
        trials = _Trials(top, factor, Path(folder), workers, progress)
        known: list[dict[int, Rates]] = [{} for _ in problems]
        searches = {number: _search(known[number], target, first, last) for number in range(len(problems))}
        found = {}
        while searches:
            asked = {}
            for number, search in list(searches.items()):
                try:
                    asked[number] = next(search)
                except StopIteration as finished:
                    found[number] = finished.value
                    del searches[number]
            cases = [
                (trials.cell(problems[number][0], x), problems[number][1]) for number, x in asked.items()
            ]
            for (number, x), counted in zip(asked.items(), trials.count(cases), strict=True):
                known[number][x] = rates(*counted)
        places = [
            found[i][0] or max(known[i], key=lambda x: (known[i][x].rate >= 0, known[i][x].rate))
            for i in range(len(known))
        ]
        cases = [(trials.cell(cell, x), method) for (cell, method), x in zip(problems, places, strict=True)]
        matches = references([cell for cell, _ in cases])
        nulls = trials.count([(match, method) for match, (_, method) in zip(matches, cases, strict=True)])
        defined = [count for _, count in trials.count(cases)]
    alpha = top.design.alpha[0]  # type: ignore[index]
    return [
        Answer(
            *problems[i],
            *found[i],
            x,
            known[i][x],
            size(*nulls[i], alpha) if nulls[i][1] else None,
            design.replications - defined[i],
        )
        for i, x in enumerate(places)
    ]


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

    def __init__(self, top: Grid, factor: str, folder: Path, workers: int | None, progress: bool) -> None:
        self._top, self._factor, self._folder = top, factor, folder
        self._workers, self._progress = workers, progress
        self._cells: dict[int, dict[Any, Scenario]] = {}

    def _key(self, cell: Scenario) -> tuple[Any, ...]:
        return cell.use, *(item for item in cell.parameters().items() if item[0] != self._factor)

    def cell(self, like: Scenario, level: int) -> Scenario:
        if level not in self._cells:
            cells = expand_cells(_at(self._top.design, self._factor, level))
            self._cells[level] = {self._key(cell): cell for cell in cells}
        return self._cells[level][self._key(like)]

    def count(self, cases: list[tuple[Any, Method]]) -> list[tuple[int, int]]:
        """The rejections and the defined replicates of each case; none where there is no such case."""
        position = {id(method): index for index, method in enumerate(self._top.methods)}
        keys = [
            ((cell.use, *cell.parameters().items()), position[id(method)])
            if cell and not method.misfit(cell.shape)
            else None
            for cell, method in cases
        ]
        cells = {key[0]: cell for key, (cell, _) in zip(keys, cases, strict=True) if key}
        fitting: dict[Any, dict[int, None]] = {key: {} for key in cells}
        for key in filter(None, keys):
            fitting[key[0]][key[1]] = None
        counted = {}
        if cells:
            design = self._top.design
            levels = sorted({cell.parameters()[self._factor] for cell in cells.values()})
            name = f"{self._factor} = {levels[0]}" + f" to {levels[-1]}" * (len(levels) > 1)
            grid = Grid(
                dataclasses.replace(design, name=name),
                list(cells.values()),
                self._top.methods,
                list(map(tuple, fitting.values())),
            )
            options: dict[str, Any] = {
                "workers": self._workers,
                "scheduler": None,
                "recompute": False,
                "progress": self._progress,
            }
            with (
                warnings.catch_warnings(action="ignore", category=StudyWarning),
                completed(grid, self._folder, **options) as (_, ledger),
            ):
                for key, row in zip(
                    ((cell, m) for cell in fitting for m in fitting[cell]),
                    ledger.counts.tolist(),
                    strict=True,
                ):
                    counted[key] = row[REJECTIONS], design.replications - row[UNDEFINED] - row[FAILED]
        return [counted[key] if key else (0, 0) for key in keys]
