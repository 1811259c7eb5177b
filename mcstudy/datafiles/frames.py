"""Read a data frame of pandas, polars or pyarrow, or a dictionary of columns, as if it were a file."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from mcstudy.datafiles.dialect import Dialect, Source, as_flag
from mcstudy.datafiles.reader import DataFile, read_data
from mcstudy.errors import InputError


def is_frame(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def open_table(given: Any, name: str, dialect: Dialect, wanted: Iterable[str] = ()) -> DataFile:
    """A file by its path, or a data frame, which messages call `name` and whose rows count from 0."""
    if isinstance(given, str | os.PathLike):
        return read_data(os.fspath(given), dialect, wanted=wanted)
    if not (is_frame(given) or hasattr(given, "to_frame")):
        raise InputError(f"file: give a path or a data frame, not {type(given).__name__}.")
    from mcstudy.datafiles.parquet import from_arrow

    source = Source(name, dialect, as_flag)
    return DataFile(from_arrow(_as_arrow(given, source), source, first_row=0), source)


def has_labels(given: Any) -> bool:
    """Whether a pandas object's index has a name, or holds something other than row numbers."""
    index: Any = getattr(given, "index", None)
    return hasattr(index, "names") and (any(index.names) or index.dtype.kind not in "iu")


def _as_arrow(frame: Any, source: Source) -> pa.Table:
    if isinstance(frame, pa.Table | pa.RecordBatch):
        return pa.table(frame)
    if not is_frame(frame):
        frame = frame.to_frame(frame.name or "response")
    if hasattr(frame, "to_arrow"):
        return frame.to_arrow()
    if not hasattr(frame, "items"):
        raise source.error(
            "it cannot be read. Give a data frame of pandas, polars or pyarrow, with its rows in memory."
        )
    columns = [(str(name), values) for name, values in frame.items()]
    if has_labels(frame):
        taken = {name for name, _ in columns}
        for level, name in enumerate(frame.index.names):
            label = f"key {level + 1}" if name is None and level else "key" if name is None else str(name)
            if label not in taken:
                columns.append((label, frame.index.get_level_values(level)))
    arrays = [_as_array(values, name, source) for name, values in columns]
    if len(set(map(len, arrays))) > 1:
        raise source.error("its columns differ in length.")
    return pa.table(arrays, [name for name, _ in columns])


def _as_array(values: Any, name: str, source: Source) -> pa.Array:
    if hasattr(getattr(values, "array", None), "to_timestamp"):  # pandas' periods
        values = values.array.to_timestamp()
    if "interval" in repr(getattr(values, "dtype", "")).lower():  # as from pandas.cut
        return pa.array(list(map(str, values)))
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):  # numbers among text
        if not hasattr(values, "__iter__"):
            raise source.error(f"{name!r} is no column of values.") from None
        return pa.array(list(map(str, values)))
