"""Cells as text, the form into which every format is read, and what a cell looks like at a glance.

A `CellGrid` holds the rows before the header is known, and a `Table` the named `Column`s after that.
"""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.dialect import Source, shown
from mcstudy.errors import InputError

MISSING = frozenset(
    ["", '""', "-", "--", "–", "—", ".", "?", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "nat"]
)
GLANCE = 50  # cells that are enough to tell whether a column holds dates, times or a count
MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
TIME_OF_DAY = r"\d:\d\d|\d\.\d\d\.\d\d"  # within a timestamp of any spelling
_SPACE = "[ '’\u00a0\u2009\u202f]"
_EXPONENT = "(?:[eE][-+−]?[0-9]+)?"
_DRESSED = re.compile(
    r"\((?P<bracketed>\d+[.,]\d+)\)|(?P<trailed>[\d.,]+)-|[$€£¥] ?(?P<priced>-?[\d.,]+)"
    r"|(?P<measured>-?[\d.,]+)(?: ?[%$€£¥]| (?:[mµ]?s|sec|min|h|[kcm]?m|[km]?g|°C))"
)
_CLOCK = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?(?: ?[a-z]{1,4})?(?: ?[-+]\d\d?(?::?\d\d)?)?"
_DAY = (
    r"\d{1,4}[-/.年] ?\d{1,2}[-/.月] ?\d{1,4}[.日]?"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?(?:{MONTH})[a-z]*\.?,?[-/ ]?\d{{1,4}}"
    rf"|(?:{MONTH})[a-z]*\.?[-/ ]+\d{{1,2}}(?:st|nd|rd|th)?(?:,?[-/ ]\d{{2,4}})?"
)
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_DATE = re.compile(
    rf"(?:{WEEKDAY})?(?:{_DAY})(?:(?:,? +(?:at )?|[t:_]){_CLOCK}(?: [a-z]{{3,4}}| \d{{4}})?)?"
    r"|\d{8}t\d{6}(?:\.\d+)?(?:z|[-+][\d:]+)?",
    re.IGNORECASE,
)
_PIECE = 500_000  # cells that are checked for spaces at once, to bound the memory


@dataclass(frozen=True)
class Column:
    """The trimmed cells of one column. An empty string is an empty cell."""

    source: Source
    name: str
    text: pa.Array
    stored: np.ndarray  # cells that the file stores as numbers, so that their point is a decimal point
    rows: np.ndarray
    unit: str = ""  # from a row of units

    def __len__(self) -> int:
        return len(self.text)

    def head(self, count: int) -> "Column":
        return self.take(np.arange(min(count, len(self))))

    def take(self, indices: np.ndarray) -> "Column":
        return replace(
            self, text=self.text.take(indices), stored=self.stored[indices], rows=self.rows[indices]
        )

    def cell(self, index: int) -> str:
        return self.text[int(index)].as_py()

    def error(self, index: int, complaint: str) -> InputError:
        message = f"{shown(self.cell(index))} in column {shown(self.name)} {complaint}"
        return self.source.error(message, self.rows[index])

    def unreadable(self, bad: np.ndarray, wanted: str) -> InputError:
        """The error for the first of the `bad` cells, which should hold a `wanted`."""
        index, count = int(bad.argmax()), int(bad.sum())
        cell = self.cell(index)
        others = f" {count:,} rows of this column cannot be read." if count > 1 else ""
        if cell.lower() in MISSING:
            found = shown(cell) if cell else "an empty cell"
            return self.source.error(
                f"column {shown(self.name)} has a missing value ({found}). "
                f"Fill it in or delete the row.{others}",
                self.rows[index],
            )
        mend = "Correct it or delete the row."
        if index == len(self) - 1:
            mend = "Correct it, or delete the row if it is a total or a footnote."
        return self.error(index, f"is not a {wanted}. {mend}{others}")


@dataclass(frozen=True)
class Table:
    """Named columns of equal length. A column is built only when it is asked for."""

    names: tuple[str, ...]
    rows: np.ndarray
    column: Callable[[int, int | None], Column]  # by its index, and how many of its cells if not all
    delimiter: str | None = None
    encoding_guessed: bool = False
    notes: tuple[str, ...] = ()  # about rows that were not read as data


class NamedColumns(Protocol):
    """An open file, as far as finding its timestamps and arrivals needs it."""

    columns: tuple[str, ...]
    source: Source
    notes: tuple[str, ...]

    @property
    def heads(self) -> dict[str, Column]:
        """The first cells of every column."""

    def find(self, name: str) -> str | None:
        """The file's own spelling of a column's name, or None if it has no such column."""

    def column(self, name: str) -> Column:
        """All cells of a column."""

    def numerals(self, cells: Column) -> pa.Array:
        """The cells as text with a decimal point and no separators."""


class CellGrid:
    """Rows of trimmed text cells, held flat so that a million rows need no Python objects.

    `numbers` are the file's own row numbers. `stored` marks the cells, row after row, that a workbook
    holds as numbers. `widths` counts each row's cells, and `extents` those up to the last that is not empty.
    """

    def __init__(self, rows: pa.Array, numbers: np.ndarray, stored: np.ndarray | None = None) -> None:
        self.numbers = numbers
        self.widths = as_numpy(pc.list_value_length(rows)).astype(np.int64)
        self._starts = np.cumsum(self.widths) - self.widths
        self._cells = _half_width(_trimmed(rows.flatten()))
        self._stored = stored
        empty = as_numpy(pc.equal(self._cells, ""))
        self.extents = self.widths.copy()  # widths without the empty cells at the end
        open_rows = np.flatnonzero(self.widths)
        while len(open_rows):
            open_rows = open_rows[empty[self._starts[open_rows] + self.extents[open_rows] - 1]]
            self.extents[open_rows] -= 1
            open_rows = open_rows[self.extents[open_rows] > 0]

    def row(self, index: int) -> list[str]:
        return self._cells.slice(self._starts[index], self.extents[index]).to_pylist()

    def column(self, position: int, indices: np.ndarray) -> tuple[pa.Array, np.ndarray]:
        """The text of one column in the given rows, and which of those cells are stored numbers."""
        absent = position >= self.widths[indices]
        at = np.where(absent, 0, self._starts[indices] + position)
        stored = np.zeros(len(at), bool) if self._stored is None else self._stored[at] & ~absent
        return self._cells.take(pa.array(at, mask=absent)).fill_null(""), stored

    def positions_of(self, pattern: str) -> list[int]:
        """The columns in which some cell matches."""
        at = np.flatnonzero(matches(self._cells, pattern))
        return np.unique(at - self._starts[np.searchsorted(self._starts, at, "right") - 1]).tolist()


def _half_width(cells: pa.Array) -> pa.Array:
    """Rewrite numbers and dates that were typed with East Asian full-width digits."""
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return cells
    wide = matches(cells, "^[-+－＋]?[０-９][０-９．，／：－ .,/:-]*$")
    return pc.if_else(wide, pc.utf8_normalize(cells, "NFKC"), cells) if wide.any() else cells


def _trimmed(cells: pa.Array) -> pa.Array:
    """Most files have nothing to trim, and are then not copied."""
    for start in range(0, len(cells), _PIECE):
        piece = cells.slice(start, _PIECE)
        if not pc.utf8_trim_whitespace(piece).equals(piece):
            return pc.utf8_trim_whitespace(cells)
    return cells


def is_value(cell: str) -> bool:
    """Whether a cell looks like a number, a date or a time, as opposed to a name or a remark."""
    if dressed := _DRESSED.fullmatch(cell):
        cell = dressed["bracketed"] or dressed["trailed"] or dressed["priced"] or dressed["measured"]
    return bool(_NUMBER.match(cell) or is_date(cell) or re.fullmatch(_CLOCK, cell, re.IGNORECASE))


def _number_pattern(mark: str, group: str) -> str:
    lead = "[1-9][0-9]{0,2}"
    whole = f"[0-9]+|{lead}(?:{_SPACE}[0-9]{{3}})+|{lead}(?:[{group}][0-9]{{3}})+"
    if group == ",":
        whole += "|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    return f"^[-+−]?(?:(?:{whole})(?:[{mark}][0-9]*)?|[{mark}][0-9]+){_EXPONENT}$"


NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}  # by decimal mark
_NUMBER = re.compile("|".join(NUMBER.values()))


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(" ".join(cell.split())) is not None


def folded(name: str) -> str:
    """A column's name without regard to case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def words(name: str) -> list[str]:
    """The words and numbers in a column's name, in lower case: callId2 has call, id and 2."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """For each cell, whether the regular expression is found in it."""
    return as_numpy(pc.match_substring_regex(text, pattern))


def as_numpy(values: pa.Array) -> np.ndarray:
    """An Arrow array as a NumPy array, which may be read-only."""
    return values.to_numpy(zero_copy_only=False)
