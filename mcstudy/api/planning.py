"""How many pairs a validation needs, what they cost, and what risks remain."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from mcstudy.datafiles import Dialect, read_data
from mcstudy.design.levels import levels_of
from mcstudy.errors import InputError, StudyWarning
from mcstudy.planning.pilot import pilot_covariance
from mcstudy.planning.schedule_table import amount, schedule_table
from mcstudy.planning.schedules import Costs, Matrix, Row, Schedule, curves, schedule
from mcstudy.scenarios._covariance import cholesky

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Levels = float | Sequence[Any] | Mapping[str, float] | np.ndarray

_MOST_ROWS = 10_000
_USUAL_RISKS = (0.2, 0.1, 0.05)
_PROBABILITY = "between 0 and 1, and at least 1e-12", lambda x: 1e-12 <= x < 1
_POSITIVE = "positive", lambda x: x > 0
_RULES: dict[str, tuple[str, Callable[[float], bool]]] = {
    "alpha": _PROBABILITY,
    "risk": _PROBABILITY,
    "budget": _POSITIVE,
    "tolerance": _POSITIVE,
    "pair_cost": ("between 1e-100 and 1e100", lambda x: 1e-100 <= x <= 1e100),
    "fixed_cost": ("between 0 and 1e100", lambda x: 0 <= x <= 1e100),
    "n": ("a whole number", float.is_integer),
    "covariance": ("finite", math.isfinite),
}


class Plan:
    """What `plan` returns. It prints as a table."""

    def __init__(self, planned: Schedule, pilot_pairs: int | None) -> None:
        self._planned = planned
        self._sheet = schedule_table(planned, pilot_pairs=pilot_pairs)

    @property
    def schedule(self) -> pa.Table:
        """A row for each budget, n and wanted risk, by costs, tolerance and alpha."""
        types = {"tolerance": pa.list_(pa.float64()), "n": pa.int64()}
        schema = pa.schema([(name, types.get(name, pa.float64())) for name in Row._fields])
        return pa.Table.from_pylist([row._asdict() for row in self._planned.rows], schema)

    @property
    def covariance(self) -> np.ndarray:
        """Of the differences, as given or as estimated from the pilot."""
        return np.array(self._planned.covariance)

    def plot(self, out: str | Path | None = None) -> "Figure":
        """Risk against cost, beside the operating characteristic. `out` is a .png, .svg or .pdf file."""
        from mcstudy.figures import style
        from mcstudy.planning import risk_curves

        figure = risk_curves.risk_figure(curves(self._planned))
        if out is not None:
            style.save(figure, out)
        return figure

    def __repr__(self) -> str:
        return self._sheet.text()

    def _repr_html_(self) -> str:
        return self._sheet.html()


def plan(
    pilot: str | Path | None = None,
    *,
    tolerance: float | Sequence[float] | Matrix | np.ndarray,
    real: str | Sequence[str] = (),
    simulated: str | Sequence[str] = (),
    covariance: float | Matrix | np.ndarray | None = None,
    alpha: Levels = 0.05,
    budget: Levels = (),
    n: Levels = (),
    risk: Levels = (),
    worst_case: bool = False,
    pair_cost: float | Sequence[float] = (),
    fixed_cost: float | Sequence[float] = (),
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> Plan:
    """Schedules of cost and risk for Hotelling's test, after Balci and Sargent (1982).

    The covariance of the differences is given, or comes from the `real` and `simulated` columns of
    a `pilot` file. `tolerance` is the largest acceptable error of each response's mean; a list of
    such lists gives several. Each `budget`, `n` and wanted `risk` gives a row; without any, the
    wanted risks are 0.2, 0.1 and 0.05. With `worst_case`, a wanted risk holds for every model
    outside the tolerances. n pairs cost `fixed_cost + n * pair_cost`; lists of them compare ways to
    collect the data.
    """
    dialect = Dialect(
        encoding=encoding, delimiter=delimiter, decimal=decimal, sheet=sheet, header_row=header_row
    )
    matrix, pilot_pairs = _covariance(pilot, real, simulated, covariance, dialect)
    k, tolerances, costs = len(matrix), _rows("tolerance", tolerance), _costs(fixed_cost, pair_cost)
    given = {"alpha": alpha, "budget": budget, "n": n, "risk": risk}
    alphas, budgets, sizes, risks = (list(dict.fromkeys(_numbers(*each))) for each in given.items())
    if not (budgets or sizes or risks):
        risks = list(_USUAL_RISKS)
    if not alphas:
        raise InputError("alpha: give at least one level.")
    if not tolerances or any(len(each) != k for each in tolerances):
        raise InputError(
            f"tolerance: give one number for each response, {k} in all, as in {','.join(['0.5'] * min(k, 20))}"
            + (". The decimal mark is a point." if k == 1 else ".")
        )
    if sizes and min(sizes) <= k:
        raise InputError(
            f"n: the test needs more pairs than responses: at least {k + 1}, not {min(sizes):g}."
        )
    if budgets and not costs:
        raise InputError("budget: it needs the pair cost, that of one more pair of observations.")
    if worst_case and not risks:
        raise InputError("the worst case applies to a wanted risk. Give one, or leave it out.")
    rows = max(1, len(costs)) * len(budgets + sizes + risks) * len(tolerances) * len(alphas)
    if rows > _MOST_ROWS:
        raise InputError(
            f"the schedule has {rows:,} rows, over the limit of {_MOST_ROWS:,}. Give fewer levels."
        )
    planned = schedule(
        matrix,
        list(dict.fromkeys(tolerances)),
        alphas,
        costs=costs,
        budgets=budgets,
        sizes=[int(size) for size in sizes],
        risks=risks,
        worst_case=worst_case,
    )
    if not all(row.n for row in planned.rows):
        least = " or ".join(amount(way.total(k + 1)) for way in costs)
        lack = f"the test needs at least {k + 1} pairs, which cost {least}."
        if not any(row.n for row in planned.rows):
            raise InputError(f"budget: it is too small: {lack}")
        warnings.warn(f"a budget is too small, so its rows are empty: {lack}", StudyWarning, stacklevel=2)
    return Plan(planned, pilot_pairs)


def _covariance(
    pilot: str | Path | None, real: Any, simulated: Any, covariance: Any, dialect: Dialect
) -> tuple[Matrix, int | None]:
    """The matrix, and the number of pairs that it was estimated from."""
    columns = [[names] if isinstance(names, str) else list(names) for names in (real, simulated)]
    if (pilot is None) == (covariance is None):
        raise InputError("give either a pilot file or the covariance of the differences.")
    if pilot is None:
        if any(columns) or dialect != Dialect():
            raise InputError(
                "columns and a file's options need a pilot file. With a covariance, leave them out."
            )
        matrix = _rows("covariance", covariance)
        try:
            cholesky(matrix)
        except InputError as error:
            raise InputError(f"{error}.") from None
        return matrix, None
    if not isinstance(pilot, str | Path):
        raise InputError("pilot: name a file. For arrays, give covariance=numpy.cov((real - simulated).T).")
    data = read_data(pilot, dialect)
    if not columns[0] or len(columns[0]) != len(columns[1]):
        raise InputError(
            f"{pilot}: name one real and one simulated column for each response, in the same order. "
            f"Its columns are {', '.join(map(repr, data.columns[:40]))}."
        )
    x, y = (np.column_stack([data.numbers(name) for name in names]) for names in columns)
    return pilot_covariance(x, y, str(pilot)), len(x)


def _costs(fixed_cost: Any, pair_cost: Any) -> list[Costs]:
    fixed, pair = _numbers("fixed_cost", fixed_cost), _numbers("pair_cost", pair_cost)
    if fixed and not pair:
        raise InputError("a fixed cost needs the pair cost, that of one more pair of observations.")
    if len(fixed) > 1 and len(fixed) != len(pair):
        raise InputError("give one fixed cost in all, or one for each pair cost. Add up the parts of each.")
    fixed = fixed if len(fixed) > 1 else (fixed or [0.0]) * len(pair)
    return list(dict.fromkeys(map(Costs, fixed, pair)))


def _listed(given: Any) -> list[Any]:
    """The items of a list, range, array or data frame; anything else is one item."""
    plain = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    return list(plain) if isinstance(plain, list | tuple | range) else [plain]


def _numbers(key: str, given: Any) -> list[float]:
    """A number, a range as in a design, or a list of those."""
    wording, holds = _RULES[key]
    values = [value for item in _listed(given) for value in levels_of(key, item)]
    for value in values:
        if type(value) not in (int, float):
            raise InputError(f"{key}: must be a number, not {value!r}.")
        if abs(value) > 1e300 or not holds(float(value)):
            raise InputError(f"{key}: must be {wording}, not {value}.")
    return [float(value) for value in values]


def _rows(key: str, given: Any) -> list[tuple[float, ...]]:
    """A list of rows, from that, one row or one number."""
    items = _listed(given)
    nested = any(isinstance(item, list | tuple | np.ndarray) for item in items)
    return [tuple(_numbers(key, row)) for row in (items if nested else [items])]
