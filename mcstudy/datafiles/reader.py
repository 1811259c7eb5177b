"""Open a data file or a data frame, and find its columns by name.

Every format becomes a table of text cells, so that numbers and dates are read by one set of rules.
"""

import bz2
import contextlib
import functools
import gzip
import io
import lzma
import os
import stat
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from mcstudy import limits
from mcstudy.datafiles import numerals
from mcstudy.datafiles.arrivals import ArrivalTimes, Kind, read_arrivals
from mcstudy.datafiles.cells import Column, Table, folded
from mcstudy.datafiles.dialect import Dialect, Source, as_flag, shown
from mcstudy.datafiles.text import FALLBACK_ENCODING, decode, read_text
from mcstudy.errors import InputError, unknown

_CODE_PAGES = (
    "utf-8",  # with a stray byte somewhere
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk", "cp949", "big5"),
)
INDEX = "key"  # the column that a pandas index becomes if it has no name
_DETECT = Dialect()
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_WORKBOOK_PARTS = ("xl/", "content.xml", "[Content_Types].xml")
_OTHER_ARCHIVES = (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!\x1a")
_CHUNK_BYTES = 1 << 24
_HEAD_ROWS = 200  # enough to tell what a column holds, without building all of it
_DAMAGED = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def read_data(
    path: str | Path,
    dialect: Dialect = _DETECT,
    *,
    spell: Callable[[str, str], str] = as_flag,
    wanted: Iterable[str] = (),
) -> "DataFile":
    """Read a CSV, TSV, workbook or Parquet file, packed or not. The content tells the format, not the name.

    `spell(option, value)` words a remedy in messages; by default as a command-line flag. Where two rows
    could be the header, it is the one with the `wanted` names or patterns.
    """
    return _read_file(Source(str(path), dialect, spell, tuple(wanted)))


def read_cells(path: str | Path, dialect: Dialect = _DETECT) -> dict[int, list[str]]:
    """By the file's own row number, the text in each row that has any, titles and headers included."""
    data = _read_file(Source(str(path), dialect, as_flag, as_cells=True))
    rows = zip(*(data.column(name).text.to_pylist() for name in data.columns), strict=True)
    found = {data.row(index): list(cells) for index, cells in enumerate(rows)}
    return found if data.columns[0] == "column 1" else {0: list(data.columns)} | found  # Parquet has names


def _read_file(source: Source) -> "DataFile":
    data = _unpacked_bytes(Path(source.name), source)
    if _is_workbook(data):
        from mcstudy.datafiles.workbook import read_workbook

        return DataFile(read_workbook(data, source), source)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] in b"\x15"):
        return DataFile(_read_parquet(data, source), source)
    text, guessed = decode(data, source)
    del data  # a large file is held as few times as possible
    table = read_text(text, source, encoding_guessed=guessed)
    pa.default_memory_pool().release_unused()
    return DataFile(table, source)


def _is_workbook(data: bytes) -> bool:
    """A zip file that cannot be opened counts as one, since most zip files here are workbooks."""
    if not data.startswith(_ZIP):
        return data.startswith(_OLD_WORKBOOK)
    try:
        return any(name.startswith(_WORKBOOK_PARTS) for name in zipfile.ZipFile(io.BytesIO(data)).namelist())
    except _DAMAGED:
        return True


class DataFile:
    """The columns of a user's file or data frame. Only the columns that are asked for need to be clean."""

    def __init__(self, table: Table, source: Source, skipped: int = 0) -> None:
        self.columns: tuple[str, ...] = table.names
        self.source = source
        self.notes = table.notes
        self.skipped = skipped  # how many rows the user has had left out
        self._table = table
        seen: set[str] = set()
        for name in self.columns:
            if name in seen:
                raise source.error(f"two columns are named {shown(name)}. Rename one of them.")
            seen.add(name)

    def __len__(self) -> int:
        return len(self._table.rows)

    def row(self, index: int) -> int:
        """The file's own line or row number of the value at `index`."""
        return int(self._table.rows[index])

    def without(self, indices: np.ndarray, *, skipped: int = 0) -> "DataFile":
        """The file without these rows, and without the notes about them."""
        table, kept = self._table, np.delete(np.arange(len(self)), indices)
        places = tuple(f"{self.source.name}, row {row}:" for row in table.rows[indices[-1:]])
        notes = tuple(note for note in table.notes if not note.startswith(places))

        def column(index: int, count: int | None) -> Column:
            return table.column(index, count and int(kept[:count][-1]) + 1).take(kept[:count])

        shorter = replace(table, rows=table.rows[kept], column=column, notes=notes)
        return DataFile(shorter, self.source, self.skipped + skipped)

    def with_column(self, cells: Column) -> "DataFile":
        """The file with these cells in place of the column of their name, or as a new last column."""
        table, names = self._table, tuple(dict.fromkeys([*self.columns, cells.name]))

        def column(index: int, count: int | None) -> Column:
            return (
                cells.head(count or len(cells)) if names[index] == cells.name else table.column(index, count)
            )

        return DataFile(replace(table, names=names, column=column), self.source, self.skipped)

    def arrivals(self, column: str | None, kind: Kind | None = None) -> ArrivalTimes:
        """A trace of arrivals, from earliest to latest.

        Date-times are always timestamps; other columns need a `kind`. Without a `column`, the file must
        have only one, or only one timestamp. A column of dates and one of times form one timestamp.
        """
        return read_arrivals(self, column, kind)

    def column(self, name: str) -> Column:
        """The cells of the column of this name, without regard to case, spaces and underscores."""
        found = self.find(name)
        if found is None:
            message = unknown("column", name, (shown(other)[1:-1] for other in self.columns))
            if self._table.encoding_guessed:
                message += f" If the names look garbled, use {self.source.spell('encoding', 'NAME')}."
            raise self.source.error(message)
        return self._table.column(self.columns.index(found), None)

    def find(self, name: str) -> str | None:
        """The file's own spelling of a column's name, or None if it has no such column."""
        with contextlib.suppress(UnicodeError):  # an ASCII locale leaves a UTF-8 argument undecoded
            name = name.encode(errors="surrogateescape").decode()
        if name in self.columns:
            return name
        spellings = [name]
        if self._table.encoding_guessed:  # the name as it would look had the guess been wrong
            for page in _CODE_PAGES:
                spellings.append(name.encode(page, "replace").decode(FALLBACK_ENCODING, "replace"))
        for key in map(folded, spellings):
            found = [other for other in self.columns if folded(other) == key]
            if len(found) == 1:
                return found[0]
            if found:
                both = " and ".join(map(shown, found))
                raise self.source.error(f"{shown(name)} matches the columns {both}. Spell it exactly.")
        return None

    @cached_property
    def heads(self) -> dict[str, Column]:
        """The first cells of every column, which are enough to tell what it holds."""
        return {name: self._table.column(index, _HEAD_ROWS) for index, name in enumerate(self.columns)}

    def numerals(self, cells: Column) -> pa.Array:
        """The cells as text with a decimal point and no separators."""
        return numerals.plain_numerals(cells, self._file_mark)

    @cached_property
    def _marks_in_use(self) -> set[str]:
        fitting = (numerals.fitting_marks(self._table.column(i, None)) for i in range(len(self.columns)))
        return {marks.pop() for marks in fitting if len(marks) == 1}

    def _file_mark(self, cell: str) -> str | None:
        """The decimal mark of a cell such as 1.234, if other columns or a comma delimiter show it."""
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        return "." if self._table.delimiter == "," and "." in cell and not self._marks_in_use else None


def open_table(given: Any, name: str, dialect: Dialect, wanted: Iterable[str] = ()) -> DataFile:
    """A file by its path, or a data frame, which messages call `name` and whose rows count from 0."""
    if isinstance(given, str | os.PathLike):
        return read_data(os.fspath(given), dialect, wanted=wanted)
    if not (is_frame(given) or hasattr(given, "to_frame")):
        raise InputError(f"file: give a path or a data frame, not {type(given).__name__}.")

    source = Source(name, dialect, as_flag)
    return DataFile(_from_arrow(_as_arrow(given, source), source, first_row=0), source)


def _unpacked_bytes(path: Path, source: Source) -> bytes:
    """The bytes of a file, unpacked if it is compressed."""
    data = _read(path, source)
    try:
        data = _unpacked(data, source)
    except _DAMAGED as error:
        raise source.error(
            f"the compressed file is damaged, cut short or has a password ({error}). Pack it again."
        ) from None
    if data.startswith(_OTHER_ARCHIVES) or data[257:263] in (b"ustar\0", b"ustar "):
        raise source.error(
            "the file is compressed in a form other than gzip, zip, bzip2 or xz. Unpack it first."
        )
    return data


def _read(path: Path, source: Source) -> bytes:
    try:
        path = path.expanduser()
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            found = "a folder" if path.is_dir() else "a pipe or a device"
            raise source.error(f"this is {found}. Name a CSV, TSV, xlsx or Parquet file.")
        source.check_size(status.st_size, "the file has")
        return path.read_bytes()
    except FileNotFoundError:
        raise source.error(f"there is no such file in {path.absolute().parent}. Check the path.") from None
    except OSError as error:
        raise source.error(f"the file cannot be read: {error.strerror}.") from None


def _unpacked(data: bytes, source: Source) -> bytes:
    stream = _stream(data, source)
    if stream is None:
        return data
    with stream:  # measured first, so that a file past the limit never fills the memory
        size = 0
        while size <= limits.DATA_FILE_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
            size += len(chunk)
        source.check_size(size, "the file unpacks to at least")
        stream.seek(0)
        return stream.read()


def _stream(data: bytes, source: Source) -> Any:
    if data.startswith(b"\x1f\x8b"):
        return gzip.open(io.BytesIO(data))
    if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
        return bz2.open(io.BytesIO(data))
    if data.startswith(b"\xfd7zXZ"):
        return lzma.open(io.BytesIO(data))
    if data.startswith(_ZIP) and not _is_workbook(data):
        archive = zipfile.ZipFile(io.BytesIO(data))
        return archive.open(_only_member(archive, source))
    return None


def _only_member(archive: zipfile.ZipFile, source: Source) -> str:
    """Folders, what macOS adds, and a README or licence beside the data do not count."""
    names = [
        name
        for name in archive.namelist()
        if not name.endswith("/")
        and not any(p.startswith((".", "__MACOSX")) for p in PurePosixPath(name).parts)
    ]
    tables = [name for name in names if not PurePosixPath(name).name.lower().startswith(("readme", "licen"))]
    if len(tables) != 1:
        held = f"several files: {', '.join(map(shown, tables[:10]))}" if tables else "no data file"
        raise source.error(f"the zip file holds {held}. Unpack it, and name the one to read.")
    return tables[0]


def _read_parquet(data: bytes, source: Source) -> Table:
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
    return _from_arrow(table.select(kept), source, first_row=1)


def _is_data(name: str, kind: pa.DataType) -> bool:
    """pandas stores an index without a name too. It says something only if it holds times."""
    return name != "__index_level_0__" or pa.types.is_temporal(kind)


def _from_arrow(table: pa.Table, source: Source, *, first_row: int) -> Table:
    """An Arrow table as text cells. Messages count its rows from `first_row`."""
    if not table.num_rows or not table.num_columns:
        raise source.error("the table is empty. It needs rows of data.")
    names = tuple(name.strip() or f"column {i}" for i, name in enumerate(table.column_names, 1))
    rows = np.arange(table.num_rows) + first_row

    @functools.cache
    def column(index: int, count: int | None) -> Column:
        values = _lossless(table.column(index)[:count])
        try:
            text = pc.utf8_trim_whitespace(values.cast(pa.large_string()).fill_null("")).combine_chunks()
        except pa.ArrowException:
            text = pa.repeat(pa.scalar(shown(str(values.type))[1:-1], pa.large_string()), len(values))
        stored = pa.types.is_floating(values.type) or pa.types.is_decimal(values.type)
        return Column(source, names[index], text, np.full(len(values), stored), rows[:count])

    return Table(names, rows, column)


def _lossless(values: pa.ChunkedArray) -> pa.ChunkedArray:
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
            label = str(name) if name is not None else f"{INDEX} {level + 1}" if level else INDEX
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


def is_frame(given: Any) -> bool:
    return isinstance(given, Mapping) or hasattr(given, "columns")


def has_labels(given: Any) -> bool:
    """Whether a pandas object's index has a name, or holds something other than row numbers."""
    index: Any = getattr(given, "index", None)
    return hasattr(index, "names") and (any(index.names) or index.dtype.kind not in "iu")
