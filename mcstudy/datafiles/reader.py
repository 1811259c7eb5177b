"""Open a data file of any supported format, and find its columns by name."""

import contextlib
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import numerals
from mcstudy.datafiles.arrivals import ArrivalTimes, Kind, read_arrivals
from mcstudy.datafiles.cells import Column, Table, folded, mask
from mcstudy.datafiles.contents import contents, is_workbook
from mcstudy.datafiles.dialect import Dialect, Source, as_flag, shown
from mcstudy.datafiles.text import FALLBACK_ENCODING, decode, read_text
from mcstudy.errors import unknown

_CODE_PAGES = (
    "utf-8",  # with a stray byte somewhere
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk", "cp949", "big5"),
)
_DETECT = Dialect()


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
    source = Source(str(path), dialect, spell, tuple(wanted))
    data = contents(Path(path), source)
    if is_workbook(data):
        from mcstudy.datafiles.workbook import read_workbook

        return DataFile(read_workbook(data, source), source)
    if data.startswith(b"PAR1") and (data.endswith(b"PAR1") or data[4:5] in b"\x15"):
        from mcstudy.datafiles.parquet import read_parquet

        return DataFile(read_parquet(data, source), source)
    text, guessed = decode(data, source)
    del data  # a large file is held as few times as possible
    table = read_text(text, source, encoding_guessed=guessed)
    pa.default_memory_pool().release_unused()
    return DataFile(table, source)


class DataFile:
    """The columns of a user's file or data frame. Only the columns that are asked for need to be clean."""

    def __init__(self, table: Table, source: Source) -> None:
        self.columns: tuple[str, ...] = table.names
        self.source = source
        self.notes = table.notes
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

    def numbers(self, column: str, *, ragged: bool = False) -> np.ndarray:
        """A column as finite float64 values. With `ragged`, it may end before the other columns do."""
        cells = self.column(column)
        if ragged:
            filled = np.flatnonzero(mask(pc.not_equal(cells.text, "")))
            cells = cells.head(filled[-1] + 1) if len(filled) else cells
        cells = numerals.undressed(cells)
        return numerals.to_floats(cells, self.numerals(cells))

    def arrivals(self, column: str | None, kind: Kind | None = None) -> ArrivalTimes:
        """A trace of arrivals, from earliest to latest.

        Date-times are always timestamps; other columns need a `kind`. Without a `column`, the file must
        have only one, or only one timestamp. A column of dates and one of times form one timestamp.
        """
        return read_arrivals(self, column, kind)

    def gaps(self, column: str | None, kind: Kind | None = None) -> np.ndarray:
        """The times between the `arrivals`."""
        return self.arrivals(column, kind).gaps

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
                listed = " and ".join(map(shown, found))
                raise self.source.error(f"{shown(name)} matches the columns {listed}. Spell it exactly.")
        return None

    @cached_property
    def heads(self) -> dict[str, Column]:
        """The first cells of every column, which are enough to tell what it holds."""
        return {name: self._table.column(index, 200) for index, name in enumerate(self.columns)}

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
