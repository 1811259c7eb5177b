"""Parts: immutable Parquet files of p-values, each with an index of its blocks and their counts.

A part's name ends in a checksum of its bytes, so any damage is noticed.
"""

import base64
import json
import zlib
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.store import arrays
from mcstudy.store.folder import (
    OUTDATED,
    file_digest,
    part_number,
    part_path,
    part_paths,
    publish,
    replace,
    scratch_file,
)
from mcstudy.store.result_blocks import Messages, ResultBlock, RowMessages, add_messages, joined

_INDEX = b"mcstudy.index"
OUTPUT = "output."  # starts the name of an output's column
_ROW_GROUP = 2**17  # rows. Readers find a row by it, so it is part of the format
_KEPT_GROUPS = 64  # of one column each, so about 64 MB of numbers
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
    """Write blocks of results as a new part.

    Rows run block by block, then case by case, then by replication. Counts alone have no rows.
    """
    blocks = joined(blocks)
    has_rows = blocks[0].p_values is not None
    index = {"alphas": list(alphas), "has_rows": has_rows, "blocks": [_entry(block) for block in blocks]}
    _write(folder, number, index, _rows(blocks) if has_rows else None)


def discard_cases(folder: Path, is_outdated: Callable[[str, str], bool]) -> None:
    """Take cases out of the parts, by their cell and method ids. The parts as they were go to outdated/.

    The oldest part goes last. So after an interruption the replications that showed the change are still there.
    """
    for path in reversed(part_paths(folder)):
        if not is_whole(path):
            continue
        index, kept = read_index(path), []
        for block in index["blocks"]:
            rows = [row for row, case in enumerate(block["cases"]) if not is_outdated(*case)]
            kept.append(np.isin(np.arange(len(block["cases"])), rows).repeat(block["stop"] - block["start"]))
            for key, value in block.items():
                if isinstance(value, list):
                    block[key] = [value[row] for row in rows]
                elif isinstance(value, dict):
                    block[key] = {new: value[str(row)] for new, row in enumerate(rows) if str(row) in value}
        if all(each.all() for each in kept):
            continue
        if blocks := [block for block in index["blocks"] if block["cases"]]:
            table = None
            if index["has_rows"]:
                with pq.ParquetFile(path) as file:
                    table = file.read().filter(arrays.from_numpy(np.concatenate(kept)))
            _write(folder, part_number(path), index | {"blocks": blocks}, table)
        (folder / OUTDATED).mkdir(exist_ok=True)
        replace(path, folder / OUTDATED / path.name)


def _write(folder: Path, number: int, index: dict[str, Any], rows: pa.Table | None) -> None:
    with scratch_file(folder) as scratch:
        with pq.ParquetWriter(
            scratch,
            _SCHEMA if rows is None else rows.schema,
            compression="none",  # p-values hardly compress, and the other columns shrink by their encodings
            use_dictionary=["cell_id", "method_id", "error", "warning", OUTPUT + "truth"],
            column_encoding={"replicate": "DELTA_BINARY_PACKED"},
            write_statistics=False,
            write_batch_size=_ROW_GROUP,
            store_schema=False,  # so that ids are read as plain text
        ) as writer:
            if rows is not None:
                writer.write_table(rows, row_group_size=_ROW_GROUP)
            writer.add_key_value_metadata(
                {_INDEX: base64.b64encode(zlib.compress(json.dumps(index).encode(), 1))}
            )
        publish(scratch, part_path(folder, number, file_digest(scratch)))


def _entry(block: ResultBlock) -> dict[str, Any]:
    outputs: dict[int, list[str]] = {}
    for row, name in block.outputs:
        outputs.setdefault(row, []).append(name)
    return {
        "cases": block.cases,
        "start": block.start,
        "stop": block.stop,
        "counts": block.counts.tolist(),
        "errors": _counted(block.errors),
        "warnings": _counted(block.warnings),
        "outputs": outputs,
        "sums": {
            row: {name: each.to_json() for name, each in sums.items()} for row, sums in block.sums.items()
        },
        "samples": block.samples,
    }


def _counted(row_messages: RowMessages) -> dict[int, Messages]:
    messages: dict[int, Messages] = {}
    for (row, replication), message in sorted(row_messages.items()):
        add_messages(messages.setdefault(row, {}), {message: (1, replication)})
    return messages


def _rows(blocks: Sequence[ResultBlock]) -> pa.Table:
    """The columns of warnings and outputs are there only if the part has some."""
    lengths = [block.stop - block.start for block in blocks for _ in block.cases]
    cell_ids, method_ids = zip(*(case for block in blocks for case in block.cases), strict=True)
    replication = np.concatenate(
        [np.tile(np.arange(block.start, block.stop), len(block.cases)) for block in blocks]
    )
    p_value = np.concatenate([np.ravel(block.p_values) for block in blocks if block.p_values is not None])
    errors: dict[int, str] = {}
    warnings: dict[int, str] = {}
    outputs: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(p_value), np.nan))
    offset = 0
    for block in blocks:
        size = block.stop - block.start
        for by_place, messages in ((errors, block.errors), (warnings, block.warnings)):
            for (row, number), message in messages.items():
                by_place[offset + row * size + number - block.start] = message
        for (row, name), values in block.outputs.items():
            outputs[name][offset + row * size : offset + (row + 1) * size] = values
        offset += size * len(block.cases)
    columns = [
        arrays.repeated_text(cell_ids, lengths),
        arrays.repeated_text(method_ids, lengths),
        arrays.from_numpy(replication),
        arrays.from_numpy(p_value, np.isnan(p_value)),
        _sparse_text(errors, len(p_value)),
    ]
    table = pa.Table.from_arrays(columns, schema=_SCHEMA)
    if warnings:
        table = table.append_column("warning", _sparse_text(warnings, len(p_value)))
    for name, values in sorted(outputs.items()):
        table = table.append_column(OUTPUT + name, arrays.from_numpy(values, np.isnan(values)))
    return table


def _sparse_text(by_place: Mapping[int, str], length: int) -> pa.Array:
    codes, distinct = np.full(length, -1, np.int32), dict[str, int]()
    for place, text in by_place.items():
        codes[place] = distinct.setdefault(text, len(distinct))
    return arrays.coded_text(codes, list(distinct))


def is_whole(path: Path) -> bool:
    """Whether a part's bytes have the checksum in its name."""
    return path.stem.endswith(file_digest(path))


def read_index(path: Path) -> dict[str, Any]:
    """A part's index: its alphas and, for each block, the cases, range, counts, messages and sums."""
    return json.loads(zlib.decompress(base64.b64decode(pq.read_metadata(path).metadata[_INDEX])))


class RowReader:
    """Reads ranges of rows, and keeps the last few row groups that it touched."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Path, str, int], Any] = {}

    def numbers(self, path: Path, column: str, first: int, size: int) -> np.ndarray:
        return np.concatenate(self._slices(path, column, first, size))

    def texts(self, path: Path, column: str, first: int, size: int) -> list[str | None]:
        return [text for piece in self._slices(path, column, first, size) for text in piece]

    def _slices(self, path: Path, column: str, first: int, size: int) -> list[Any]:
        pieces = []
        for group in range(first // _ROW_GROUP, (first + size - 1) // _ROW_GROUP + 1):
            values = self._groups.pop((path, column, group), None)
            if values is None:
                with pq.ParquetFile(path) as file:
                    read = file.read_row_group(group, [column], use_threads=False).column(0)
                values = read.to_numpy() if read.type == pa.float64() else read.to_pylist()
            self._groups[path, column, group] = values
            if len(self._groups) > _KEPT_GROUPS:
                del self._groups[next(iter(self._groups))]
            offset = first - group * _ROW_GROUP
            pieces.append(values[max(0, offset) : offset + size])
        return pieces
