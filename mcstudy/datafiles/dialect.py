"""The options that settle what a file leaves ambiguous, and the wording of messages about a file."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from mcstudy import limits
from mcstudy.errors import InputError, shell_word, unknown

DATE_ORDERS = ("dmy", "mdy", "ymd")
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_MOST_CHOICES = 40  # names in a message, which then still fits a screen


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """What a file leaves ambiguous. None means: detect it, and refuse the file if that takes a guess."""

    encoding: str | None = None
    delimiter: str | None = None  # one character, "tab" or "space"
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy", "mdy" or "ymd"
    sheet: str | None = None  # a name, or a position from 1
    header_row: int | None = None  # from 1; 0 for a file without a header
    skip: tuple[str, ...] = ()  # the keys or labels of rows that are no data

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"the decimal mark must be '.' or ',', not {self.decimal!r}.")
        if self.date_order not in (None, *DATE_ORDERS):
            raise InputError(unknown("date order", self.date_order, DATE_ORDERS))
        if self.header_row is not None and (type(self.header_row) is not int or self.header_row < 0):
            raise InputError(f"the header row must be a row number, or 0 for none, not {self.header_row!r}.")
        if self.delimiter is not None:
            mark = DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(mark) != 1 or mark.isalnum() or mark in '"\r\n':
                raise InputError(
                    f"the delimiter must be one punctuation mark, 'tab' or 'space', not {self.delimiter!r}."
                )
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"unknown encoding {self.encoding!r}. Use a name such as utf-8, utf-16 or cp1252."
                ) from None


def as_flag(option: str, value: str) -> str:
    """Word an option as it is typed on the command line. A switch has an empty value."""
    flag = f"--{option.replace('_', '-')}"
    return f"`{flag} {value if re.fullmatch('[.,]', value) else shell_word(value)}`" if value else f"`{flag}`"


def shown(text: str) -> str:
    """Quote a user's text for a message: short, and without control characters."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(first: list[str], count: int) -> str:
    """The `first` few of `count` things, as in "a, b and 3 more"."""
    return ", ".join(first) + (f" and {count - len(first):,} more" if count > len(first) else "")


def choices(names: Sequence[str]) -> str:
    """The names from which the user is to choose, quoted. A very long list is cut short."""
    return listed(list(map(shown, names[:_MOST_CHOICES])), len(names))


@dataclass(frozen=True)
class Source:
    """A file that is being read: its name, its options, and how the caller spells an option."""

    name: str
    dialect: Dialect
    spell: Callable[[str, str], str]
    wanted: tuple[str, ...] = ()  # the columns that the caller will ask for, which may show the header
    as_cells: bool = False  # whether the caller wants every row, and finds the header for itself

    def error(self, message: str, row: int | None = None) -> InputError:
        place = self.name if row is None else f"{self.name}, row {row}"
        return InputError(f"{place}: {message}")

    def either(self, option: str, *values: object) -> str:
        return " or ".join(self.spell(option, str(value)) for value in values)

    def check_size(self, size: int, what: str) -> None:
        if size > limits.DATA_FILE_BYTES:
            raise self.error(
                f"{what} {size:,} bytes, and the limit is {limits.DATA_FILE_BYTES:,}. "
                "Save only the rows and columns that you need."
            )
