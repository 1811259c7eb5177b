"""The sample size that reaches a power."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from mcstudy.analysis.sizes import single_alpha
from mcstudy.design.definition import Design, alphas_of, as_design, where
from mcstudy.design.levels import levels_of
from mcstudy.errors import InputError
from mcstudy.tables.overview import screen_width
from mcstudy.workflows import search
from mcstudy.workflows.solution_table import solution_rows, solution_table


class Solution:
    """What `solve` returns. It prints, and shows in a notebook, as a table."""

    def __init__(self, answers: list[search.Solved], goal: search.Goal) -> None:
        self._rows = solution_rows(answers, goal)
        self._table = solution_table(self._rows, goal)

    @property
    def answers(self) -> pa.Table:
        """A row for each cell with a wrong model and method. `smallest` is null if the range holds none."""
        return pa.Table.from_pylist(self._rows)

    def __repr__(self) -> str:
        return self._table.text(width=screen_width())

    def _repr_html_(self) -> str:
        return self._table.html()


def solve(
    design: Design | str | Path,
    *,
    vary: str = "n",
    power: float = 0.8,
    between: tuple[int, int] | None = None,
    alpha: float | None = None,
    workers: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    progress: bool = True,
) -> Solution:
    """Find, for each cell with a wrong model and each method, the smallest size that reaches a power.

    Parameters
    ----------
    vary
        A whole-number parameter of the design's scenarios, such as "n", "s" or "k".
    power
        The wanted power.
    between
        The first and last size to consider; by default the design's least and greatest level.
    alpha
        The nominal level. Of a design's several, the default is 0.05, or else the smallest.

    The other arguments are as in `run`. Nothing is stored.
    """
    design = as_design(design, alpha=alpha, replications=replications, seed=seed)
    if isinstance(power, bool) or not isinstance(power, int | float) or not 0 < power < 1:
        raise InputError(f"power must lie between 0 and 1, not {power!r}.")
    goal = search.Goal(vary, float(power), single_alpha(alphas_of(design)), *_ends(design, vary, between))
    return Solution(
        search.solve(as_design(design, alpha=goal.alpha), goal, workers=workers, progress=progress), goal
    )


def _ends(design: Design, vary: str, between: Any) -> tuple[int, int]:
    if between is None:
        levels = {
            level for block in design.scenarios if vary in block for level in levels_of(vary, block[vary])
        }
        if len(levels) < 2 or not all(isinstance(level, int | float) for level in levels):
            raise InputError(
                f"{where(design)}the design has no range of {vary}. Give one, as in --between 5 100."
            )
        between = min(levels), max(levels)
    ends = (
        [end for item in between for end in levels_of("between", item)]
        if isinstance(between, list | tuple)
        else []
    )
    if len(ends) != 2 or not all(type(end) is int for end in ends) or not 1 <= ends[0] <= ends[1]:
        raise InputError(f"between must be two whole numbers from 1 up, the smaller first, not {between!r}.")
    return ends[0], ends[1]
