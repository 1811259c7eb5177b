"""Stored p-values as one table, with their parameters beside them."""

import numpy as np
import pyarrow as pa

from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.store import arrays

_MOST_ROWS = 20_000_000


def p_value_table(selection: Selection) -> pa.Table:
    study = selection.study
    cases = {(case.cell.id, case.method.id): case for case in selection.cases}
    lengths = [case.cell.replications for case in cases.values()]
    if sum(lengths) > _MOST_ROWS:
        raise InputError(
            f"these are {sum(lengths):,} p-values, and a table holds at most {_MOST_ROWS:,}. Narrow them with "
            f"where, or scan {study.folder / 'replicates'} as a Parquet dataset."
        )
    values = np.concatenate([study.p_values(*key) for key in cases])
    ids = zip(*(study.summary[name].to_pylist() for name in ("cell_id", "method_id")), strict=True)
    row_of = {key: row for row, key in enumerate(ids)}
    rows = np.repeat([row_of[key] for key in cases], lengths)
    names = [name for name in selection.factors if name != "alpha"] + ["cell_id", "method_id"]
    table = study.summary.select(names).take(arrays.from_numpy(rows))
    replicates = np.concatenate([np.arange(length) for length in lengths])
    table = table.append_column("replicate", arrays.from_numpy(replicates))
    return table.append_column("p_value", arrays.from_numpy(values, np.isnan(values)))
