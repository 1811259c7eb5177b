"""Read a Parquet file."""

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
    table = table.select([i for i, name in enumerate(table.column_names) if name != "__index_level_0__"])
    if not table.num_rows or not table.num_columns:
        raise source.error("the file is empty. It needs rows of data.")
    names = tuple(name.strip() or f"column {i}" for i, name in enumerate(table.column_names, 1))
    rows = np.arange(1, table.num_rows + 1)

    def column(index: int) -> Column:
        values = _plain(table.column(index))
        try:
            text = pc.utf8_trim_whitespace(values.cast(pa.large_string()).fill_null("")).combine_chunks()
        except pa.ArrowException:
            text = pa.repeat(pa.scalar(shown(str(values.type))[1:-1], pa.large_string()), len(rows))
        stored = pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
        return Column(source, names[index], text, np.full(len(rows), stored), rows)

    return Table(names, rows, column)


def _plain(values: pa.ChunkedArray) -> pa.ChunkedArray:
    """The values in a type whose text loses nothing: doubles, times in UTC, durations in seconds."""
    if pa.types.is_dictionary(values.type):
        values = values.cast(values.type.value_type)
    if pa.types.is_floating(values.type):
        return values.cast(pa.float64())
    if pa.types.is_timestamp(values.type):
        return values.cast(pa.timestamp(values.type.unit))
    if pa.types.is_duration(values.type):
        ticks = values.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(ticks, float(_PER_SECOND[values.type.unit]))
    return values
