"""What is stored of each replication, as one table with the parameters beside it."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from mcstudy.columns import ESTIMATE_OUTPUTS, free_name
from mcstudy.display.cases import Case
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.store import arrays
from mcstudy.store.folder import REPLICATES

_MOST_ROWS = 20_000_000  # a larger table would take gigabytes
_Cases = Mapping[tuple[str, str], Case]


def p_value_table(selection: Selection) -> pa.Table:
    """A row for each selected cell, method and replication, with its p-value."""
    cases = _once_each(selection)
    return _table(selection, cases, "replicate", {"p_value": _p_values(selection, cases)})


def output_table(selection: Selection) -> pa.Table:
    """The p-value, then the outputs that have a meaning of their own, then the others by name."""
    cases = _once_each(selection)
    outputs = [selection.study.outputs(*key) for key in cases]
    found = {name for own in outputs for name in own}
    columns = {"p_value": _p_values(selection, cases)}
    for name in [n for n in ESTIMATE_OUTPUTS if n in found] + sorted(found - set(ESTIMATE_OUTPUTS)):
        columns[name] = np.concatenate(
            [
                own[name] if name in own else np.full(case.cell.replications, np.nan)
                for own, case in zip(outputs, cases.values(), strict=True)
            ]
        )
    return _table(selection, cases, "replication", columns)


def _once_each(selection: Selection) -> _Cases:
    """The cases by their cell's and method's ids, whatever their alpha."""
    cases = {case.ids: case for case in selection.cases}
    if (rows := sum(case.cell.replications for case in cases.values())) > _MOST_ROWS:
        raise InputError(
            f"these are {rows:,} results, and a table holds at most {_MOST_ROWS:,}. Narrow them with "
            f"where, or scan {selection.study.folder / REPLICATES} as a Parquet dataset."
        )
    return cases


def _p_values(selection: Selection, cases: _Cases) -> np.ndarray:
    return np.concatenate(
        [
            selection.study.p_values(*key)
            if case.method.gives_rate
            else np.full(case.cell.replications, np.nan)
            for key, case in cases.items()
        ]
    )


def _table(selection: Selection, cases: _Cases, counter: str, columns: Mapping[str, np.ndarray]) -> pa.Table:
    """A column whose name is taken gets a trailing underscore."""
    summary, lengths = selection.study.summary, [case.cell.replications for case in cases.values()]
    ids = zip(*(summary[name].to_pylist() for name in ("cell_id", "method_id")), strict=True)
    row_of = {key: row for row, key in enumerate(ids)}
    rows = np.repeat([row_of[key] for key in cases], lengths)
    names = ["scenario", *selection.cell_names, "method", *selection.method_names, "estimand"]
    table = summary.select([*names, "cell_id", "method_id"]).take(arrays.from_numpy(rows))
    numbers = np.concatenate([np.arange(length) for length in lengths])
    for name, values in [(counter, numbers), *columns.items()]:
        column = arrays.from_numpy(values, np.isnan(values))
        table = table.append_column(free_name(name, table.column_names), column)
    return table
