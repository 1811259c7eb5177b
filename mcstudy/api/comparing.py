"""Compare the methods of a study, and rank a user's function against the built-in tests."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from mcstudy.analysis.comparison import Ranking, rankings
from mcstudy.analysis.sizes import single_alpha
from mcstudy.api.results import Results, study_of
from mcstudy.api.running import run
from mcstudy.design.definition import Design
from mcstudy.design.files import bundled_designs
from mcstudy.display.selection import Selection, cells_of, methods_of
from mcstudy.errors import InputError, unknown
from mcstudy.functions.function import names_function
from mcstudy.tables.overview import screen_width
from mcstudy.tables.rankings import cautions, places, power_rows, ranking_rows, ranking_tables, stacked

Function = str | Callable[..., Any]


class Comparison:
    """What `compare` returns. It prints, and shows in a notebook, as tables."""

    def __init__(self, selection: Selection, found: list[Ranking], each_cell: bool) -> None:
        self._selection, self._rankings = selection, found
        self._tables = ranking_tables(selection, found, each_cell=each_cell)

    @property
    def ranking(self) -> pa.Table:
        """A row for each group of cells and method: rank, verdict, size, mean power and difference."""
        return pa.Table.from_pylist(ranking_rows(self._selection, self._rankings))

    @property
    def powers(self) -> pa.Table:
        """A row for each cell with a wrong model and method: power and difference, raw and adjusted."""
        return pa.Table.from_pylist(power_rows(self._selection, self._rankings))

    @property
    def notes(self) -> list[str]:
        """Which valid cells are missing, or have too few replications, if any."""
        return cautions(self._selection)

    def _point_out(self, functions: list[str]) -> None:
        self._tables[-1].notes += places(self._selection, self._rankings, functions)

    def markdown(self) -> str:
        return "\n\n".join(table.markdown() for table in self._tables)

    def latex(self) -> str:
        return "\n\n".join(stacked(table).latex() for table in self._tables)

    def __repr__(self) -> str:
        return "\n\n".join(table.text(width=screen_width()) for table in self._tables)

    def _repr_html_(self) -> str:
        return "\n".join(table.html() for table in self._tables)


def compare(
    results: Results | str | Path,
    *,
    baseline: str | None = None,
    by: str | Sequence[str] = (),
    where: Mapping[str, Any] | None = None,
    alpha: float | None = None,
    each_cell: bool = False,
) -> Comparison:
    """Judge each method's size, and rank the methods by size-adjusted power.

    Parameters
    ----------
    results
        What `run` or `load` returned, or a study's folder.
    baseline
        The method that differences subtract; by default each ranking's best.
    by
        Parameters of the scenarios. Each level gets its own ranking, as each scenario always does.
    where
        The level, or list of levels, to keep of each factor, "method" among them.
    alpha
        The nominal level. Of a design's several, the default is 0.05, or else the smallest.
    each_cell
        Whether to show each cell's powers too.
    """
    study = study_of(results).at(alpha)
    selection = Selection(study, where)
    alpha = single_alpha({case.alpha for case in selection.cases})
    selection = selection.only([case for case in selection.cases if case.alpha == alpha])
    factors = [by] if isinstance(by, str) else list(by)
    for name in factors:
        if name not in selection.cell_names:
            raise InputError(f"by: {unknown('parameter of a scenario', name, selection.cell_names)}")
    base = selection.methods_named(baseline, "baseline") if baseline else [None]
    if len(base) > 1:
        raise InputError(f"baseline: choose one of {', '.join(selection.labels[m.id] for m in base if m)}.")
    methods = sorted(methods_of(selection.cases), key=study.manifest.methods.index)
    cells = cells_of(selection.cases)
    found = rankings(study, alpha, cells=cells, methods=methods, by=factors, baseline=base[0])
    return Comparison(selection, found, each_cell)


def benchmark(
    *,
    statistic: Function | Sequence[Function] = (),
    method: Function | Sequence[Function] = (),
    out: str | Path | None = None,
    workers: int | None = None,
    replications: int | None = None,
    progress: bool = True,
) -> Comparison:
    """Rank your own functions against the built-in tests, on the bundled design `benchmark`.

    Each `statistic` runs in the permutation test and in the bootstrap; each `method` gives its own
    p-value. Either is a function or "file.py:name". The built-in tests' results are kept in `out`,
    so after an edit only your function runs again. The other arguments are as in `run`.
    """
    statistics, methods = (list(x) if isinstance(x, list | tuple) else [x] for x in (statistic, method))
    for function in (*statistics, *methods):
        if not names_function(function):
            raise InputError(
                f"{function!r} names no function. Write file.py:function, or package.module:function."
            )
    design = Design.read(bundled_designs()["benchmark"])
    own = [
        {**block, "statistic": statistics} for block in design.methods if statistics and "statistic" in block
    ]
    if own or methods:  # without a file, paths start at the working folder
        blocks = [*design.methods, *own, *({"use": function} for function in methods)]
        design = dataclasses.replace(design, methods=blocks, file=None)
    results = run(
        design, out=out, workers=workers, replications=replications, recompute=True, progress=progress
    )
    comparison = compare(results, by="k")
    comparison._point_out([f if isinstance(f, str) else f.__name__ for f in (*statistics, *methods)])
    return comparison
