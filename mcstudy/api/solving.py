"""The sample size, or the value of another parameter, that reaches a power."""

from pathlib import Path
from typing import Any

import pyarrow as pa

from mcstudy.analysis.measures import RATE, MeasureName
from mcstudy.analysis.sizes import single_alpha
from mcstudy.api.results import loaded_measures
from mcstudy.design.definition import Design, alphas_of, as_design
from mcstudy.display.escaping import printable
from mcstudy.display.formats import screen_width
from mcstudy.errors import InputError
from mcstudy.workflows import search
from mcstudy.workflows.crossings import Goal
from mcstudy.workflows.solution_table import solution_rows, solution_table
from mcstudy.workflows.variation import Variation


class Solution:
    """What `solve` returns. It prints, and shows in a notebook, as a table.

    Attributes
    ----------
    answers
        An Arrow table with a row for each cell and method that give a power. `smallest` is the answer,
        or null if the range holds none. Where `direction` is "falling", it is the largest value that
        reaches the power. `smallest_low` and `smallest_high` are the ends of its interval. `power`,
        `size` and `verdict` are those at the value `at`. For another measure, `value` stands in place of `power`.
    """

    def __init__(self, answers: list[search.Solved], goal: Goal) -> None:
        self._rows = solution_rows(answers, goal)
        self._table = solution_table(answers, goal)

    @property
    def answers(self) -> pa.Table:
        """A row for each cell and method that give a power, or two if the power both rises and falls."""
        return pa.Table.from_pylist(self._rows)

    def to_dict(self) -> dict[str, Any]:
        """The answers as plain data, which `solve --json` prints."""
        return {"answers": self.answers.to_pylist()}

    def __repr__(self) -> str:
        return printable(str(self._table.text(width=screen_width())))

    def _repr_html_(self) -> str:
        return self._table.html()


def solve(
    design: Design | str | Path,
    *,
    vary: str = "n",
    power: float = 0.8,
    between: tuple[float, float] | None = None,
    alpha: float | None = None,
    workers: int | None = None,
    replications: int | None = None,
    seed: int | None = None,
    progress: bool = True,
    step: float | None = None,
    measure: MeasureName | None = None,
    reach: float | None = None,
) -> Solution:
    """Find the sample size, or the value of any other numeric parameter, at which each test reaches a power.

    Parameters
    ----------
    design
        A design, its file, or the name of a bundled one.
    vary
        A numeric parameter of the design's scenarios or methods, such as "n", "mu_y" or "tolerance".
    power
        The wanted power.
    between
        The ends of the range; by default the design's least and greatest level.
    alpha
        The nominal level. Of a design's several, the default is 0.05, or else the smallest.
    workers, replications, seed, progress
        As in `run`. Nothing is stored.
    step
        Try only its multiples, such as 2 for even sample sizes.
    measure, reach
        A measure and its wanted value, in place of the power. It is to be at most that if less is better, as for
        "width", and at least that if more is. A bias counts without its sign.

    Returns
    -------
    Solution
        It prints as a table, and holds the same numbers in `answers`.

    Examples
    --------
    >>> design = mcstudy.Design(
    ...     scenarios=[{"use": "binormal", "n": 20}], methods=[{"use": "paired_t"}], replications=5000
    ... )
    >>> found = mcstudy.solve(design, vary="mu_y", between=(0, 2), workers=1, progress=False)
    >>> round(found.answers["smallest"][0].as_py(), 1)
    0.9
    """
    design = as_design(design, alpha=alpha, replications=replications, seed=seed)
    level = single_alpha(alphas_of(design))
    variation = Variation(as_design(design, alpha=level), vary)
    measures = loaded_measures(measure) or [RATE.name]
    if len(measures) > 1:
        raise InputError("measure: solve takes one measure at a time.")
    wanted = power if reach is None and measures[0] == RATE.name else reach
    goal = search.goal_of(variation, wanted, level, between, step, measures[0])
    goal, answers = search.solve(variation, goal, workers=workers, progress=progress)
    return Solution(answers, goal)
