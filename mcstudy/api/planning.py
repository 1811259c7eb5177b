"""How many pairs a validation needs, what they cost, and what risks remain."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pyarrow as pa

from mcstudy.datafiles import Dialect
from mcstudy.datafiles.matching import Arrangement, select
from mcstudy.errors import InputError, StudyWarning
from mcstudy.planning.arguments import costs_of, items_of, matrix_of, nested, numbers_of
from mcstudy.planning.pilot import Spread, spread
from mcstudy.planning.schedule_table import amount, schedule_table
from mcstudy.planning.schedules import Matrix, Row, Schedule, curves, schedule
from mcstudy.scenarios._covariance import cholesky
from mcstudy.validation.files import check_rows, read_inputs
from mcstudy.validation.observations import Observations
from mcstudy.validation.tolerances import in_units, read_tolerances

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Levels = float | Sequence[Any] | Mapping[str, float] | np.ndarray

_MOST_ROWS = 10_000
_USUAL_RISKS = (0.2, 0.1, 0.05)


class Plan:
    """What `plan` returns. It prints, and shows in a notebook, as a table.

    Attributes
    ----------
    schedule
        A pyarrow table with a row for each budget, n and wanted risk.
    covariance
        Of the differences. With rows="series" it is the long-run one: n times that of a long mean.
    inflation
        With rows="series", how many rows are worth one independent row. Otherwise None.
    notes
        Sentences on how the pilot's rows were paired, and which were left out.
    """

    def __init__(self, planned: Schedule, pilot_pairs: int | None, notes: Sequence[str] = ()) -> None:
        self._planned = planned
        self._table = schedule_table(planned, pilot_pairs=pilot_pairs, remarks=notes)
        self.inflation = planned.inflation
        self.notes = list(notes)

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
        return repr(self._table)

    def _repr_html_(self) -> str:
        return self._table.html()


def plan(
    pilot: Any = None,
    *,
    tolerance: float | str | Sequence[Any] | np.ndarray,
    simulated_file: Any = None,
    real: Any = (),
    simulated: Any = (),
    covariance: float | Matrix | np.ndarray | None = None,
    alpha: Levels = 0.05,
    budget: Levels = (),
    n: Levels = (),
    risk: Levels = (),
    worst_case: bool = False,
    pair_cost: float | Sequence[float] = (),
    fixed_cost: float | Sequence[float] = (),
    rows: Literal["independent", "series"] | None = None,
    on: str | Sequence[str] = (),
    replicate: str | None = None,
    per: str | float | None = None,
    aggregate: str | float | None = None,
    missing: float | str | Sequence[float | str] = (),
    drop_missing: bool = False,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
) -> Plan:
    """Schedules of cost and risk for Hotelling's test, after Balci and Sargent (1982).

    Parameters
    ----------
    pilot, simulated_file, real, simulated
        A pilot sample, from which the covariance is estimated. They are as in `validate`, with `pilot`
        for `file`, and so are `on` and the keywords after it.
    tolerance
        The largest acceptable error of each response's mean, in its unit or, with a pilot, as in "5%" of
        the real mean. A list of such lists gives several.
    covariance
        Without a pilot: that of the differences between real and simulated values.
    alpha
        The risk of rejecting a model whose means are exact.
    budget, n, risk
        Each budget, number of pairs and wanted risk gives a row. Without any, the risks are 0.2, 0.1 and 0.05.
    worst_case
        Whether a wanted risk must hold for every model outside the tolerances.
    pair_cost, fixed_cost
        n pairs cost `fixed_cost + n * pair_cost`. Lists of them compare ways to collect the data.
    rows
        With "series", the plan is for rows that depend on each other as the pilot's do.

    Returns
    -------
    Plan
        The schedule, which prints as a table and draws its risk curves.

    Examples
    --------
    >>> mcstudy.plan(covariance=4, tolerance=1, risk=0.1).schedule["n"].to_pylist()
    [44]
    """
    dialect = Dialect(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        sheet=sheet,
        header_row=header_row,
    )
    arrangement = select(
        on=on, replicate=replicate, per=per, aggregate=aggregate, missing=missing, drop_missing=drop_missing
    )
    rows, data = check_rows(rows), None
    if (covariance is None) == (pilot is None and _are_names(real) and _are_names(simulated)):
        raise InputError("give either a pilot file or the covariance of the differences.")
    if covariance is not None:
        plain = not (real or simulated or simulated_file) and (arrangement, dialect) == (
            Arrangement(),
            Dialect(),
        )
        found = _as_given(covariance, plain=plain, rows=rows)
    else:
        real, simulated = (
            None if isinstance(each, tuple) and not each else each for each in (real, simulated)
        )
        data, notes = read_inputs(real, simulated, pilot, simulated_file, arrangement, dialect)
        found = _estimated(
            data, os.fspath(pilot) if isinstance(pilot, str | os.PathLike) else "the pilot", rows
        )
        for note in (*notes, *found.warnings):
            warnings.warn(note, StudyWarning, stacklevel=2)
    matrix = found.covariance
    k, tolerances, costs = len(matrix), _tolerances(tolerance, data), costs_of(fixed_cost, pair_cost)
    given = {"alpha": alpha, "budget": budget, "n": n, "risk": risk}
    alphas, budgets, sizes, risks = (list(dict.fromkeys(numbers_of(*each))) for each in given.items())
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
    count = max(1, len(costs)) * len(budgets + sizes + risks) * len(tolerances) * len(alphas)
    if count > _MOST_ROWS:
        raise InputError(
            f"the schedule has {count:,} rows, over the limit of {_MOST_ROWS:,}. Give fewer levels."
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
        inflation=found.inflation,
    )
    if not all(row.n for row in planned.rows):
        least = " or ".join(amount(way.total(k + 1)) for way in costs)
        lack = f"the test needs at least {k + 1} pairs, which cost {least}."
        if not any(row.n for row in planned.rows):
            raise InputError(f"budget: it is too small: {lack}")
        warnings.warn(f"a budget is too small, so its rows are empty: {lack}", StudyWarning, stacklevel=2)
    return Plan(planned, None if data is None else len(data.real), found.remarks)


def _are_names(given: Any) -> bool:
    return (
        given is None
        or isinstance(given, str)
        or (isinstance(given, list | tuple) and all(isinstance(each, str) for each in given))
    )


def _as_given(covariance: Any, *, plain: bool, rows: str | None) -> Spread:
    if not plain:
        raise InputError("columns and a file's options need a pilot file. With a covariance, leave them out.")
    if rows == "series":
        raise InputError(
            "rows: a covariance does not show how rows depend on each other. Give a pilot file instead."
        )
    matrix = matrix_of("covariance", covariance)
    try:
        cholesky(matrix)
    except InputError as error:
        raise InputError(f"{error}.") from None
    return Spread([list(row) for row in matrix], None, [], [])


def _estimated(data: Observations, name: str, rows: str | None) -> Spread:
    n, s, _, n_simulated = data.shape
    if n_simulated:
        raise InputError(
            f"{name}: a plan is for pairs, but there are {n:,} real and {n_simulated:,} simulated rows. Pair them "
            "with `--on COL` or `--per day`, or simulate the power of unpaired tests with `mcstudy pilot`."
        )
    found = spread(data.real, data.averaged().simulated[0], name, rows)
    replicates = (
        [f"A pair is one real row and the mean of {s:,} replicates, as in the pilot."] if s > 1 else []
    )
    return found._replace(remarks=[*data.pairing.sentences, *replicates, *found.remarks])


def _tolerances(given: Any, data: Observations | None) -> list[tuple[float, ...]]:
    """In the responses' units. A share of the real mean is rounded to six digits."""

    def with_units(row: Any) -> list[Any]:
        items = [
            part for item in items_of(row) for part in (item.split(",") if isinstance(item, str) else [item])
        ]
        if not any(isinstance(item, str) for item in items):
            return items
        read = read_tolerances(items)
        if data is None and any(each.relative for each in read):
            raise InputError("tolerance: a share such as 5% needs the real mean, and so a pilot file.")
        if data is None or len(read) != len(data.names):
            return [each.amount for each in read]
        return [
            float(f"{each:.6g}") if share.relative else each
            for share, each in zip(read, in_units(read, data), strict=True)
        ]

    return [tuple(numbers_of("tolerance", with_units(row))) for row in nested(given)]
