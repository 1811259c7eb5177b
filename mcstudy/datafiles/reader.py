"""Open a data file of any supported format, and give its columns as numbers or as gaps."""

import contextlib
import re
import stat
import unicodedata
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import dates, numerals
from mcstudy.datafiles.cells import TIME_OF_DAY, Column, Table, mask, matches
from mcstudy.datafiles.dialect import Dialect, Source, as_flag, shown
from mcstudy.datafiles.text import FALLBACK_ENCODING, read_text
from mcstudy.errors import InputError, unknown

_KINDS = ("timestamps", "gaps")
_CODE_PAGES = (
    "utf-8",  # with a stray byte somewhere
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk", "cp949", "big5"),
)
_ARCHIVES = (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf")
_DETECT = Dialect()


def read_data(
    path: str | Path, dialect: Dialect = _DETECT, *, spell: Callable[[str, str], str] = as_flag
) -> "DataFile":
    """Read a CSV, TSV, workbook or Parquet file. The content tells the format, not the name.

    `spell(option, value)` words a remedy in messages; by default as a command-line flag.
    """
    source = Source(str(path), dialect, spell)
    data = _contents(Path(path), source)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\xd0\xcf\x11\xe0")):
        from mcstudy.datafiles.workbook import read_workbook

        return DataFile(read_workbook(data, source), source)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] in b"\x15"):
        from mcstudy.datafiles.parquet import read_parquet

        return DataFile(read_parquet(data, source), source)
    if data.startswith(_ARCHIVES):
        raise source.error("the file is compressed. Unpack it first.")
    return DataFile(read_text(data, source), source)


def _contents(path: Path, source: Source) -> bytes:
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


def _key(name: str) -> str:
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


class DataFile:
    """The columns of a user's file. Only the columns that are asked for need to be clean."""

    def __init__(self, table: Table, source: Source) -> None:
        self.columns: tuple[str, ...] = table.names
        self._table = table
        self._source = source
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

    def numbers(self, column: str, *, ragged: bool = False) -> np.ndarray:
        """A column as finite float64 values. With `ragged`, it may end before the other columns do."""
        cells = self._find(column)
        if ragged:
            filled = np.flatnonzero(mask(pc.not_equal(cells.text, "")))
            cells = cells.head(filled[-1] + 1) if len(filled) else cells
        values = numerals.to_floats(cells, self._numerals(cells))
        self._check_total(cells, values, ragged=ragged)
        return values

    def gaps(self, column: str | None, kind: Literal["timestamps", "gaps"] | None = None) -> np.ndarray:
        """Times between arrivals: in seconds for dates and times, otherwise in the column's own unit.

        Date-times are always timestamps; other columns need a `kind`. From timestamps, gap i ends in
        `row(i + 1)`. Without a `column`, the file must have only one, or only one of date-times.
        """
        if kind not in (None, *_KINDS):
            raise InputError(unknown("kind", kind, _KINDS))
        cells = self._time_column() if column is None else self._find(column)
        if self._holds_dates(cells, kind):
            return _in_order(cells, dates.date_gaps(cells))
        _check_not_cut_short(cells, kind)
        clock = dates.clock_nanoseconds(cells) if dates.holds_clock_times(cells) else None
        if clock is None and re.search(TIME_OF_DAY, cells.cell(0)):
            raise cells.error(
                0, "is not a date or time that can be read. Write the column as in 2023-11-16 18:17:03.5."
            )
        plain = self._numerals(cells) if clock is None else None
        if kind is None:
            raise self._source.error(
                f"column {shown(cells.name)} could hold the times of arrivals or the gaps between them. "
                f"Use {self._source.either('kind', *_KINDS)}."
            )
        if kind == "timestamps":
            return _in_order(
                cells, numerals.differences(cells, plain) if clock is None else np.diff(clock) / 1e9
            )
        gaps = numerals.to_floats(cells, plain) if clock is None else clock / 1e9
        if (gaps < 0).any():
            raise cells.error(int((gaps < 0).argmax()), "is a negative gap. Correct it or delete the row.")
        self._check_total(cells, gaps, ragged=False)
        return gaps

    def _holds_dates(self, cells: Column, kind: str | None) -> bool:
        if dates.holds_dates(cells):
            return True
        if kind == "gaps" or not dates.holds_compact_dates(cells):
            return False
        if self._source.dialect.date_order != "ymd":
            remedy = self._source.spell("date_order", "ymd")
            raise cells.error(0, f"looks like a date without separators. If it is one, use {remedy}.")
        return True

    def _find(self, name: str) -> Column:
        with contextlib.suppress(UnicodeError):  # an ASCII locale leaves a UTF-8 argument undecoded
            name = name.encode(errors="surrogateescape").decode()
        if name in self.columns:
            return self._table.column(self.columns.index(name))
        spellings = [name]
        if self._table.encoding_guessed:  # the name as it would look had the guess been wrong
            for page in _CODE_PAGES:
                spellings.append(name.encode(page, "replace").decode(FALLBACK_ENCODING, "replace"))
        for key in map(_key, spellings):
            found = [index for index, other in enumerate(self.columns) if _key(other) == key]
            if len(found) == 1:
                return self._table.column(found[0])
            if found:
                listed = " and ".join(shown(self.columns[index]) for index in found)
                raise self._source.error(f"{shown(name)} matches the columns {listed}. Spell it exactly.")
        message = unknown("column", name, (shown(other)[1:-1] for other in self.columns))
        if self._table.encoding_guessed:
            message += f" If the names look garbled, use {self._source.spell('encoding', 'NAME')}."
        raise self._source.error(message)

    def _time_column(self) -> Column:
        columns = [self._table.column(index) for index in range(len(self.columns))]
        found = columns if len(columns) == 1 else list(filter(dates.holds_dates, columns))
        if len(found) != 1:
            raise self._source.error(
                f"it is not clear which column holds the arrivals. Choose from "
                f"{', '.join(shown(column.name) for column in (found or columns)[:40])}, "
                f"as in {self._source.spell('column', (found or columns)[0].name)}."
            )
        clocks = [column for column in columns if dates.holds_clock_times(column)]
        if clocks and ":" not in found[0].cell(0):
            raise self._source.error(
                f"column {shown(found[0].name)} holds days and column {shown(clocks[0].name)} holds times. "
                "Join them into one column, or name the one that holds the arrivals."
            )
        return found[0]

    def _numerals(self, cells: Column) -> pa.Array:
        return numerals.plain_numerals(cells, self._file_mark)

    @cached_property
    def _marks_in_use(self) -> set[str]:
        fitting = (numerals.fitting_marks(self._table.column(i)) for i in range(len(self.columns)))
        return {marks.pop() for marks in fitting if len(marks) == 1}

    def _file_mark(self, cell: str) -> str | None:
        """The decimal mark of a cell such as 1.234, if other columns or a comma delimiter show it."""
        if len(self._marks_in_use) == 1:
            return next(iter(self._marks_in_use))
        return "." if self._table.delimiter == "," and "." in cell and not self._marks_in_use else None

    def _check_total(self, cells: Column, values: np.ndarray, *, ragged: bool) -> None:
        """Refuse a last value that is the sum of the rest, in a row that stands apart from the rest."""
        last = len(values) - 1
        with np.errstate(over="ignore", invalid="ignore"):
            total = values[:-1].sum()
            is_total = total != 0 and np.isclose(values[-1], total, rtol=1e-9, atol=0)
        if not is_total or np.count_nonzero(values[:-1]) < 3:
            return
        columns = (self._table.column(index) for index in range(len(self.columns)))
        unlabelled = not ragged and any(other.cell(last - 1) and not other.cell(last) for other in columns)
        if unlabelled or cells.rows[last] - cells.rows[last - 1] > 1:
            raise cells.error(last, "is the total of the rows above it. Delete the row.")


def _check_not_cut_short(cells: Column, kind: str | None) -> None:
    """A spreadsheet saves text as it shows it: 18:17:03.98 as 17:04.0, and long numbers with six digits."""
    mend = "Use the original file, or format the column to show all of each time and save it again."
    if re.fullmatch(r"\d\d?:\d\d[.,]\d+", cells.cell(0)):
        raise cells.error(0, f"has minutes and seconds but no hour, as when a spreadsheet saves it. {mend}")
    if kind == "timestamps" and matches(cells.text, r"^\d(?:[.,]\d{1,5})?E\+1[1-9]$").all():
        tied = mask(pc.equal(cells.text[1:], cells.text[:-1]))
        if tied.any():
            raise cells.error(
                int(tied.argmax()) + 1, f"repeats, and looks rounded to six digits by a spreadsheet. {mend}"
            )


def _in_order(cells: Column, gaps: np.ndarray) -> np.ndarray:
    if not len(gaps):
        raise cells.error(0, "is the only timestamp, and a gap needs two.")
    if not np.isfinite(gaps).all():
        raise cells.error(int(np.isfinite(gaps).argmin()) + 1, "is too large to be a timestamp.")
    if (gaps < 0).any():
        index = int((gaps < 0).argmax())
        raise cells.error(
            index + 1,
            f"is earlier than {shown(cells.cell(index))} in row {cells.rows[index]}. Sort the rows from "
            "earliest to latest. If the clock was put back, give the times in UTC or with offsets.",
        )
    return gaps
