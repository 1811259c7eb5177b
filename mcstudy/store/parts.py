"""Parts: immutable Parquet files of p-values, each with an index of its blocks and their counts.

A part is named part-NUMBER-CHECKSUM.parquet, after the start of the SHA-256 of its bytes, so any damage is noticed.
Its metadata key `mcstudy.index` holds the index, as JSON that is zlib-compressed and base64-encoded. The index has
`alphas`, `has_rows` and `blocks`. A block has these keys, of which the last five go by a case's place in `cases`:

    cases        pairs of a cell_id and a method_id
    start, stop  its first replication, and one past its last
    counts       for each case: the undefined, the failed, and the rejections at each alpha
    errors       for each message, its count and its first replication
    warnings     likewise
    outputs      the names of the outputs in the rows
    sums         for each measure: the number of terms, and the sums of their first four powers as exact fractions
                 in text, or "nan" where a power is not kept. `sums.py` names the measures
    samples      under keep = "counts", the first few results of users' functions, to check before they are reused

Format 2 has no samples, and two powers in its sums. Format 1 also has no outputs, sums or warnings.
"""

import base64
import functools
import itertools
import json
import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy import limits
from mcstudy.store import arrays
from mcstudy.store.folder import (
    OUTDATED,
    file_digest,
    last_part_number,
    part_number,
    part_path,
    part_paths,
    publish,
    replace,
    scratch_file,
    wherever_now,
)
from mcstudy.store.result_blocks import (
    FAILED,
    Messages,
    ResultBlock,
    RowMessages,
    add_messages,
    count,
    joined,
)
from mcstudy.store.sums import Sums

_INDEX = b"mcstudy.index"
OUTPUT = "output."  # starts the name of an output's column
_ROW_GROUP = 2**17  # rows. Readers find a row by it, so it is part of the format
_KEPT_VALUES, _MOST_KEPT_VALUES = 2**23, 2**26  # by a reader: 64 MB of numbers, and 512 MB where it must
# A few passes over a study read one row group less often than this, so more reads show too small a cache.
_MOST_READS = 8
# A part is written at the first of these bounds.
_PART_VALUES = 2**19  # for the parent's memory
_PART_CASES = 50_000  # cases and messages, for the size of the part's index
_PART_SECONDS = 15.0  # for the work that a kill can lose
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


class PartWriter:
    """Gathers results into parts, soon at first and then every few seconds, so that files stay few."""

    def __init__(self, folder: Path, alphas: Sequence[float], *, timed: bool = True) -> None:
        """Unless it is `timed`, it writes a part only when that is full."""
        self._folder, self._alphas, self._timed = folder, alphas, timed
        self._number = last_part_number(folder)
        self._blocks: list[ResultBlock] = []
        self._rows = 0
        self._entries = 0
        self._ends: dict[Any, int] = {}  # of the last block of each group of cases
        self._outputs: set[str] = set()
        self._began = self._flushed = time.monotonic()

    def add(self, blocks: Sequence[ResultBlock]) -> None:
        for block in blocks:
            self._blocks.append(block)
            is_joined = not self._timed and self._ends.get(block.cases) == block.start
            self._ends[block.cases] = block.stop
            self._entries += (0 if is_joined else len(block.cases)) + len(block.errors) + len(block.warnings)
            self._rows += 0 if block.p_values is None else block.p_values.size
            self._outputs.update(name for _, name in block.outputs)
        now = time.monotonic()
        due = self._timed and now - self._flushed > min(_PART_SECONDS, max(1.0, (now - self._began) / 4))
        values = self._rows * (1 + len(self._outputs))  # every row has every output's column
        if due or values >= _PART_VALUES or self._entries >= _PART_CASES:
            self.flush()

    def flush(self) -> None:
        blocks, self._blocks, self._rows, self._entries = self._blocks, [], 0, 0
        self._ends, self._outputs = {}, set()
        if blocks:
            self._number += 1
            write_part(self._folder, self._number, blocks, self._alphas)
        self._flushed = time.monotonic()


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
                    block[key] = _of_rows(value, rows)
        if all(each.all() for each in kept):
            continue
        if blocks := [block for block in index["blocks"] if block["cases"]]:
            table = None
            if index["has_rows"]:
                with pq.ParquetFile(path.absolute()) as file:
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
        "errors": _tallied(block.errors),
        "warnings": _tallied(block.warnings),
        "outputs": outputs,
        "sums": {
            row: {name: each.to_json() for name, each in sums.items()} for row, sums in block.sums.items()
        },
        "samples": block.samples,
    }


def _tallied(row_messages: RowMessages) -> dict[int, Messages]:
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
    return json.loads(zlib.decompress(base64.b64decode(pq.read_metadata(path.absolute()).metadata[_INDEX])))


class RowReader:
    """Reads ranges of rows, and keeps the last few row groups that it touched."""

    def __init__(self) -> None:
        self._groups: dict[tuple[Path, str, int], Any] = {}
        self._reads: Counter[tuple[Path, str, int]] = Counter()
        self._kept, self._room = 0, _KEPT_VALUES

    def numbers(self, path: Path, column: str, first: int, size: int) -> np.ndarray:
        return np.concatenate(self._slices(path, column, first, size))

    def texts(self, path: Path, column: str, first: int, size: int) -> list[str | None]:
        return [text for piece in self._slices(path, column, first, size) for text in piece]

    def _slices(self, path: Path, column: str, first: int, size: int) -> list[Any]:
        pieces = []
        for group in range(first // _ROW_GROUP, (first + size - 1) // _ROW_GROUP + 1):
            offset = first - group * _ROW_GROUP
            pieces.append(self._group((path, column, group))[max(0, offset) : offset + size])
        return pieces

    def _group(self, key: tuple[Path, str, int]) -> Any:
        if (values := self._groups.pop(key, None)) is None:
            path, column, group = key
            with pq.ParquetFile(wherever_now(path).absolute()) as file:
                read = file.read_row_group(group, [column], use_threads=False).column(0)
            values = arrays.to_floats(read) if read.type == pa.float64() else read.to_pylist()
            self._kept += len(values)
            self._reads[key] += 1
            if self._reads[key] > _MOST_READS:
                self._room = min(self._room + len(values), _MOST_KEPT_VALUES)
            while self._groups and self._kept > self._room:
                self._kept -= len(self._groups.pop(next(iter(self._groups))))
        self._groups[key] = values
        return values


class StoredBlock(NamedTuple):
    """Some cases of a block in a part, with what its index says of them."""

    is_cut: bool  # whether only some of its replications are wanted
    cases: tuple[tuple[str, str], ...]
    start: int
    stop: int
    path: Path
    first_row: int | None  # the block's; None in a part of counts
    rows: np.ndarray  # the cases' places in the block
    counts: np.ndarray
    notes: bytes  # the rest of the block's entry in the index, compressed, since a merge holds them all

    @classmethod
    def of(
        cls,
        path: Path,
        first_row: int | None,
        entry: dict[str, Any],
        rows: list[int],
        columns: list[int],
        *,
        is_cut: bool,
    ) -> "StoredBlock":
        """These rows of an entry in a part's index, with these columns of its counts."""
        cases = _shared(tuple((cell, method) for cell, method in map(entry["cases"].__getitem__, rows)))
        rest = {key: _of_rows(value, rows) for key, value in entry.items() if isinstance(value, dict)}
        counts = np.array(entry["counts"])[np.ix_(rows, columns)]
        notes = zlib.compress(json.dumps(rest).encode(), 1)
        return cls(
            is_cut, cases, entry["start"], entry["stop"], path, first_row, np.array(rows), counts, notes
        )


@functools.lru_cache(maxsize=4096)
def _shared(cases: tuple[tuple[str, str], ...]) -> tuple[tuple[str, str], ...]:
    """One copy of a group's ids, which every shard repeats."""
    return cases


def _of_rows(by_row: Mapping[str, Any], rows: Sequence[int]) -> dict[int, Any]:
    """What an index holds by row, for these rows alone and numbered anew."""
    return {new: by_row[str(row)] for new, row in enumerate(rows) if str(row) in by_row}


def copy_blocks(blocks: Sequence[StoredBlock], folder: Path, alphas: Sequence[float]) -> None:
    """Write blocks from elsewhere as new parts, laid out as one run would have: each case's ranges together.

    A block that is cut gets other parts than the rest, since readers must count it again from its rows.
    """
    reader, writer = RowReader(), PartWriter(folder, alphas, timed=False)

    def kind(block: StoredBlock) -> tuple[bool, bool]:
        return block.is_cut, block.first_row is None

    for _, alike in itertools.groupby(sorted(blocks, key=lambda b: (kind(b), b.cases, b.start)), kind):
        for block in alike:
            writer.add([_loaded(block, reader, alphas)])
        writer.flush()


def _loaded(block: StoredBlock, reader: RowReader, alphas: Sequence[float]) -> ResultBlock:
    """The results as a worker sent them."""
    notes = defaultdict(dict, json.loads(zlib.decompress(block.notes)))
    sums = {
        int(row): {name: Sums.from_json(x) for name, x in own.items()} for row, own in notes["sums"].items()
    }
    samples = {int(row): {int(r): x for r, x in own.items()} for row, own in notes["samples"].items()}
    head, size, first = (block.cases, block.start, block.stop), block.stop - block.start, block.first_row
    if first is None:
        errors, warnings = _untallied(notes["errors"]), _untallied(notes["warnings"])
        return ResultBlock(*head, block.counts, errors, None, warnings, {}, sums, samples)

    def place(row: str) -> tuple[int, int]:
        return first + int(block.rows[int(row)]) * size, size

    errors, warnings = (
        {
            (int(row), replication): text
            for row in notes[f"{column}s"]
            for replication, text in enumerate(reader.texts(block.path, column, *place(row)), block.start)
            if text is not None
        }
        for column in ("error", "warning")
    )
    outputs = {
        (int(row), name): reader.numbers(block.path, OUTPUT + name, *place(row))
        for row, names in notes["outputs"].items()
        for name in names
    }
    span = reader.numbers(block.path, "p_value", first, (int(block.rows[-1]) + 1) * size)
    p_values = span.reshape(-1, size)[block.rows]
    counts = count(p_values, block.counts[:, FAILED], alphas)  # which may be new since the part was written
    return ResultBlock(*head, counts, errors, p_values, warnings, outputs, sums, samples)


def _untallied(by_row: Mapping[str, Messages]) -> RowMessages:
    """Messages that count as these do. Only the first of each has a known replication, so the rest get no real one."""
    return {
        (int(row), first + later * limits.REPLICATIONS): message
        for row, messages in by_row.items()
        for message, (times, first) in messages.items()
        for later in range(times)
    }
