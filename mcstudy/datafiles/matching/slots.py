"""Number the distinct keys of both sides in one order, with Arrow's grouping and joins."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc


class Slots(NamedTuple):
    """Rows with one key share a slot. Slots are numbered in the order of their keys."""

    of_sides: list[np.ndarray]  # each row's slot
    keys: pa.Table  # each slot's key


def number(*sides: Sequence[pa.Array | np.ndarray]) -> Slots:
    """Each side gives the columns of its key, which have no nulls."""
    names = [str(index) for index in range(len(sides[0]))]
    tables = [pa.table(list(columns), names) for columns in sides]
    if _rises(tables[0]) and all(table.equals(tables[0]) for table in tables):
        return Slots([np.arange(table.num_rows) for table in tables], tables[0])
    keys = pa.concat_tables(tables).group_by(names, use_threads=False).aggregate([])
    keys = keys.take(_order(keys))
    numbered = keys.append_column("slot", pa.array(np.arange(keys.num_rows)))
    found = []
    for table in tables:
        joined = table.append_column("row", pa.array(np.arange(table.num_rows))).join(
            numbered, names, join_type="inner", use_threads=False
        )
        slots = np.empty(table.num_rows, np.int64)
        slots[joined["row"].to_numpy()] = joined["slot"].to_numpy()
        found.append(slots)
        del joined
        pa.default_memory_pool().release_unused()
    return Slots(found, keys)


def _rises(keys: pa.Table) -> bool:
    first = keys.column(0)
    return _sortable(first) is first and pc.all(pc.less(first[:-1], first[1:]), min_count=0).as_py()


def _order(keys: pa.Table) -> pa.Array:
    columns = {name: _sortable(keys[name]) for name in keys.column_names}
    return pc.sort_indices(pa.table(columns), [(name, "ascending") for name in columns])


def _sortable(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Labels such as job-7 go by their numbers. Other text keeps the order in which it first appears."""
    if not pa.types.is_large_string(column.type):
        return column
    if pc.count_distinct(pc.replace_substring_regex(column, r"\d+", "0")).as_py() > 1:
        return column.combine_chunks().dictionary_encode().indices
    padded = pc.replace_substring_regex(column, r"(\d+)", "0" * 12 + r"\1")
    return pc.replace_substring_regex(padded, r"0*(\d{12,})", r"\1")


def repeated(*columns: np.ndarray | pa.Array) -> bool:
    """Whether two rows agree in all these columns."""
    return distinct(*columns) < len(columns[0])


def distinct(*columns: np.ndarray | pa.Array) -> int:
    names = [str(index) for index in range(len(columns))]
    return pa.table(list(columns), names).group_by(names, use_threads=False).aggregate([]).num_rows


def places_within(groups: np.ndarray) -> np.ndarray:
    """Each row's position among the rows of its group."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places
