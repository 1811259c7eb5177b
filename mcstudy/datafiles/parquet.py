"""Read a Parquet file, or any other Arrow table."""

import functools

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mcstudy.datafiles.cells import Column, Table
from mcstudy.datafiles.dialect import Source, shown

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def read_parquet(data: bytes, source: Source) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        meta = file.metadata
        packed = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        source.check_size(max(packed, 8 * meta.num_rows * meta.num_columns), "the table unpacks to")
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise source.error(f"the Parquet file is damaged or cut short ({error}). Write it again.") from None
    kept = [
        index for index, name in enumerate(table.column_names) if _is_data(name, table.schema[index].type)
    ]
    return from_arrow(table.select(kept), source, first_row=1)


def _is_data(name: str, kind: pa.DataType) -> bool:
    """pandas stores an index without a name too. It says something only if it holds times."""
    return name != "__index_level_0__" or pa.types.is_temporal(kind)


def from_arrow(table: pa.Table, source: Source, *, first_row: int) -> Table:
    if not table.num_rows or not table.num_columns:
        raise source.error("the table is empty. It needs rows of data.")
    names = tuple(name.strip() or f"column {i}" for i, name in enumerate(table.column_names, 1))
    rows = np.arange(table.num_rows) + first_row

    @functools.cache
    def column(index: int, count: int | None) -> Column:
        values = _plain(table.column(index)[:count])
        try:
            text = pc.utf8_trim_whitespace(values.cast(pa.large_string()).fill_null("")).combine_chunks()
        except pa.ArrowException:
            text = pa.repeat(pa.scalar(shown(str(values.type))[1:-1], pa.large_string()), len(values))
        stored = pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
        return Column(source, names[index], text, np.full(len(values), stored), rows[:count])

    return Table(names, rows, column)


def _plain(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """The values in a type whose text loses nothing: doubles, times with their offsets, durations in seconds."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if pa.types.is_floating(values.type) or pa.types.is_boolean(values.type):
        return values.cast(pa.float64())
    if pa.types.is_timestamp(values.type) and values.type.tz:
        try:
            return values.cast(pa.large_string())
        except pa.ArrowException:  # this computer does not know the zone
            return values.cast(pa.timestamp(values.type.unit))
    if pa.types.is_duration(values.type):
        ticks = values.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, float(_PER_SECOND[values.type.unit]))
    return values
