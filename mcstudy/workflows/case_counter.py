"""Rejections of cells and methods that are chosen as a search goes on."""

import warnings
from collections.abc import Sequence
from pathlib import Path

from mcstudy.analysis.calibration import Counts
from mcstudy.contract import Method, Scenario
from mcstudy.design.grid import Grid, label
from mcstudy.design.method_trials import methods_by_trial
from mcstudy.engine.runner import completed
from mcstudy.errors import StudyWarning
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED
from mcstudy.workflows.variation import name_of

Pair = tuple[Scenario, Method]
NOTHING = Counts(0, 0, 0)


class CaseCounter:
    """Runs any cases in one scratch study, and none twice."""

    def __init__(self, grid: Grid, folder: Path, workers: int | None) -> None:
        """The grid gives the design's settings."""
        self._design, self._folder, self._workers = grid.design, folder, workers
        self._tried: dict[str, Method] = {}  # the methods that have had their trial replications
        self._counts: dict[tuple[str, str], Counts] = {}

    def __getitem__(self, case: Pair) -> Counts:
        """Nothing, for a method that does not apply to the cell."""
        return self._counts.get((name_of(case[0]), name_of(case[1])), NOTHING)

    def run(self, cases: Sequence[Pair]) -> None:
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
