"""The rows of the real or the simulated side, and their missing values."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import codes, dates, numerals
from mcstudy.datafiles.cells import MISSING, Column, mask
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.arrangement import Arrangement
from mcstudy.datafiles.matching.matched import Account, counted, listed
from mcstudy.datafiles.reader import DataFile
from mcstudy.errors import InputError

LARGEST = 1e150  # squares must not overflow


@dataclass(frozen=True, eq=False)
class Side:
    """Some rows of a table. After aggregating, a row stands for a period, and `at` is its first row."""

    data: DataFile
    names: tuple[str, ...]  # of the columns of values
    at: np.ndarray  # each row's index in the table
    values: np.ndarray  # [row, column], NaN where missing
    replicate: np.ndarray  # each row's, from 0
    replicates: tuple[str, ...] = ("",)  # their labels
    units: tuple[str, ...] = ()  # of the columns, or "" where the file gives none

    def __len__(self) -> int:
        return len(self.at)

    @property
    def name(self) -> str:
        return self.data.source.name

    @property
    def incomplete(self) -> np.ndarray:
        return np.isnan(self.values).any(axis=1)

    def take(self, rows: np.ndarray) -> "Side":
        return replace(self, at=self.at[rows], values=self.values[rows], replicate=self.replicate[rows])

    def as_one_replicate(self) -> "Side":
        return replace(self, replicate=np.zeros(len(self), np.int64), replicates=("",))

    def rows_in_words(self, rows: np.ndarray) -> str:
        first = [str(self.data.row(index)) for index in np.sort(self.at[rows])[:5]]
        return f"{'row' if len(rows) == 1 else 'rows'} {listed(first, len(rows))} of {self.name}"

    def missing_error(self, rows: np.ndarray) -> InputError:
        """The refusal of the missing values in these rows."""
        first = rows[self.at[rows].argmin()]
        cells = self.data.column(self.names[int(np.isnan(self.values[first]).argmax())])
        return missing_error(cells, int(self.at[first]), len(rows))


def missing_error(cells: Column, index: int, count: int) -> InputError:
    cell = cells.cell(index)
    found = shown(cell) if cell else "an empty cell"
    return cells.source.error(
        f"column {shown(cells.name)} has a missing value ({found}). Fill it in, or use "
        f"{cells.source.spell('drop_missing', '')} to drop the {counted(count, 'incomplete row')}.",
        cells.rows[index],
    )


def complete(side: Side, arrangement: Arrangement, account: Account) -> Side:
    """The side without its incomplete rows, if the user lets them be dropped."""
    rows = np.flatnonzero(side.incomplete)
    if not len(rows):
        return side
    if not arrangement.drop_missing:
        raise side.missing_error(rows)
    if len(rows) == len(side):
        raise side.data.source.error("every row has a missing value, so none is left.")
    account.dropped(len(rows), "row", side.rows_in_words(rows))
    return side.take(~side.incomplete)


def read_side(data: DataFile, names: list[str], arrangement: Arrangement, account: Account) -> Side:
    values, units = np.empty((len(data), len(names))), [""] * len(names)
    for at, name in enumerate(names):
        values[:, at], units[at] = _read_column(data, data.column(name), arrangement.missing, account)
    return Side(
        data, tuple(names), np.arange(len(data)), values, np.zeros(len(data), np.int64), units=tuple(units)
    )


def check_units(real: Side, simulated: Side, account: Account) -> None:
    """Units are never converted, so two that differ get a warning."""
    for at, (name, unit) in enumerate(zip(simulated.names, simulated.units, strict=True)):
        other = at % len(real.names)
        given = {re.sub(r"^\d+[sdn]$|[-–\[\]() ]", "", each.lower()) for each in (unit, real.units[other])}
        if len(given) > 1 and ("" not in given or "%" in given):
            account.warn(
                f"{shown(real.names[other])} is in {shown(real.units[other] or 'no unit')}, but {shown(name)} in "
                f"{shown(unit or 'no unit')}. The numbers were compared as they stand."
            )


def is_missing(cells: Column, missing: tuple[str, ...]) -> np.ndarray:
    """Where a cell is empty, holds a word such as NA, or is spelled as one of the codes."""
    spellings = pa.array(sorted({*MISSING, *map(str.lower, missing)}), cells.text.type)
    lowered = pc.ascii_lower(cells.text) if "".join(missing).isascii() else pc.utf8_lower(cells.text)
    return mask(pc.is_in(lowered, spellings))


def numeric_codes(missing: tuple[str, ...]) -> list[float]:
    number = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf"
    return [float(code.replace(",", ".")) for code in missing if re.fullmatch(number, code, re.IGNORECASE)]


def _read_column(
    data: DataFile, cells: Column, missing: tuple[str, ...], account: Account
) -> tuple[np.ndarray, str]:
    values = np.full(len(cells), np.nan)
    given = np.flatnonzero(~is_missing(cells, missing))
    if not len(given):
        raise cells.source.error(f"column {shown(cells.name)} has only missing values.")
    filled = cells.take(given) if len(given) < len(cells) else cells
    if re.fullmatch(r"\d+:\d\d:\d\d(?:[.,]\d+)?", filled.cell(0)):
        values[given] = dates.clock_nanoseconds(filled) / 1e9
        account.say(f"The durations in {shown(cells.name)} were read as seconds.")
        return values, "s"
    filled = numerals.undressed(filled)
    values[given] = numerals.to_floats(filled, data.numerals(filled))
    values[codes.is_code(values, numeric_codes(missing))] = np.nan
    return values, filled.unit


def check_values(real: Side, simulated: Side, arrangement: Arrangement, account: Account) -> None:
    """Look for codes that the user has not named, and for numbers too large to square."""
    responses = len(real.names)
    for side, other in ((real, simulated), (simulated, real)):
        for at, name in enumerate(side.names):
            cells, values = side.data.column(name), side.values[:, at]
            if "none" not in arrangement.missing:
                _check_codes(cells, values, other.values[:, at % responses :: responses], account)
            if (large := np.abs(values) > LARGEST).any():
                raise cells.error(
                    int(large.argmax()), f"is beyond {LARGEST:g}. Correct it, or change the unit."
                )


def _check_codes(cells: Column, values: np.ndarray, other_side: np.ndarray, account: Account) -> None:
    spell = cells.source.spell
    for suspect in sorted(codes.suspects(values, other_side), key=lambda suspect: not suspect.sure):
        code = repr(float(values[suspect.index])).removesuffix(".0")
        error = cells.error(
            suspect.index,
            f"{codes.LOOKS_LIKE} It stands in {counted(suspect.rows, 'row')}"
            f"{'' if suspect.sure else ', and was taken as data'}. To drop such rows, use "
            f"{spell('missing', code)} and {spell('drop_missing', '')}. If it is a real value, "
            f"use {spell('missing', 'none')}.",
        )
        if suspect.sure:
            raise error
        account.warn(str(error))
