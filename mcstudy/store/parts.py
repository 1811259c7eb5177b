"""Parts: immutable Parquet files of p-values, each with an index of its blocks and their counts.

A part's name ends in a digest of its bytes, so any damage is noticed.
"""

import base64
import json
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.store import arrays
from mcstudy.store.folder import REPLICATES, file_digest, publish, scratch_file
from mcstudy.store.result_blocks import Messages, ResultBlock, add_messages, joined

_INDEX = b"mcstudy.index"
_ROW_GROUP = 2**17
_IDS = pa.dictionary(pa.int32(), pa.string())
_SCHEMA = pa.schema(
    [
        ("cell_id", _IDS),
        ("method_id", _IDS),
        ("replicate", pa.int64()),
        ("p_value", pa.float64()),
        ("error", _IDS),
    ]
)


def write_part(folder: Path, number: int, blocks: Sequence[ResultBlock], alphas: Sequence[float]) -> None:
    """Rows run block by block, then case by case, then by replicate. Counts alone have no rows."""
    blocks = joined(blocks)
    has_rows = blocks[0].p_values is not None
    index = {"alphas": list(alphas), "has_rows": has_rows, "blocks": [_entry(block) for block in blocks]}
    with scratch_file(folder) as scratch:
        with pq.ParquetWriter(
            scratch,
            _SCHEMA,
            compression="none",  # p-values hardly compress, and the other columns shrink by their encodings
            use_dictionary=["cell_id", "method_id", "error"],
            column_encoding={"replicate": "DELTA_BINARY_PACKED"},
            write_statistics=False,
            write_batch_size=_ROW_GROUP,
            store_schema=False,  # so that ids are read as plain text
        ) as writer:
            if has_rows:
                writer.write_table(_rows(blocks), row_group_size=_ROW_GROUP)
            writer.add_key_value_metadata(
                {_INDEX: base64.b64encode(zlib.compress(json.dumps(index).encode(), 1))}
            )
        publish(scratch, folder / REPLICATES / f"part-{number:06d}-{file_digest(scratch)}.parquet")


def _entry(block: ResultBlock) -> dict[str, Any]:
    messages: dict[int, Messages] = {}
    for (row, replicate), message in sorted(block.errors.items()):
        add_messages(messages.setdefault(row, {}), {message: (1, replicate)})
    return {
        "cases": block.cases,
        "start": block.start,
        "stop": block.stop,
        "counts": block.counts.tolist(),
        "errors": messages,
    }


def _rows(blocks: Sequence[ResultBlock]) -> pa.Table:
    lengths = [block.stop - block.start for block in blocks for _ in block.cases]
    cell_ids, method_ids = zip(*(case for block in blocks for case in block.cases), strict=True)
    replicate = np.concatenate(
        [np.tile(np.arange(block.start, block.stop), len(block.cases)) for block in blocks]
    )
    p_value = np.concatenate([np.ravel(block.p_values) for block in blocks if block.p_values is not None])
    error, messages, offset = np.full(len(p_value), -1, np.int32), dict[str, int](), 0
    for block in blocks:
        size = block.stop - block.start
        for (row, number), message in block.errors.items():
            error[offset + row * size + number - block.start] = messages.setdefault(message, len(messages))
        offset += size * len(block.cases)
    columns = [
        arrays.repeated_text(cell_ids, lengths),
        arrays.repeated_text(method_ids, lengths),
        arrays.from_numpy(replicate),
        arrays.from_numpy(p_value, np.isnan(p_value)),
        arrays.coded_text(error, list(messages)),
    ]
    return pa.Table.from_arrays(columns, schema=_SCHEMA)


def is_whole(path: Path) -> bool:
    return path.stem.endswith(file_digest(path))


def read_index(path: Path) -> dict[str, Any]:
    return json.loads(zlib.decompress(base64.b64decode(pq.read_metadata(path).metadata[_INDEX])))


class RowReader:
    """Reads ranges of rows, and keeps the last few row groups that it touched."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Path, str, int], Any] = {}

    def p_values(self, path: Path, first: int, size: int) -> np.ndarray:
        return np.concatenate(self._slices(path, "p_value", first, size))

    def errors(self, path: Path, first: int, size: int) -> list[str | None]:
        return [message for piece in self._slices(path, "error", first, size) for message in piece]

    def _slices(self, path: Path, column: str, first: int, size: int) -> list[Any]:
        pieces = []
        for group in range(first // _ROW_GROUP, (first + size - 1) // _ROW_GROUP + 1):
            values = self._groups.pop((path, column, group), None)
            if values is None:
                with pq.ParquetFile(path) as file:
                    read = file.read_row_group(group, [column], use_threads=False).column(0)
                values = read.to_numpy() if column == "p_value" else read.to_pylist()
            self._groups[path, column, group] = values
            if len(self._groups) > 64:
                del self._groups[next(iter(self._groups))]
            offset = first - group * _ROW_GROUP
            pieces.append(values[max(0, offset) : offset + size])
        return pieces
