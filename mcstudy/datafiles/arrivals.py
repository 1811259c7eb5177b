"""A recorded trace of arrivals, from a column of timestamps or of gaps."""

import re
from typing import Literal, NamedTuple

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles import dates, numerals
from mcstudy.datafiles.cells import TIME_OF_DAY, Column, NamedColumns, as_numpy, is_value, matches
from mcstudy.datafiles.dialect import choices, shown
from mcstudy.datafiles.timestamps import holds_serials, timestamp_cells, timestamp_names, timestamp_of
from mcstudy.errors import InputError, unknown

Kind = Literal["timestamps", "gaps"]
_KINDS = ("timestamps", "gaps")


class ArrivalTimes(NamedTuple):
    gaps: np.ndarray  # in seconds for dates and times, and otherwise in the column's own unit
    # Each arrival's seconds since 1970 by the written clock, so that `clock // 86_400` is its day.
    # It is one longer than `gaps`, and None where the file has no dates.
    clock: np.ndarray | None
    notes: tuple[str, ...]  # what the user should be told, such as that the rows were sorted


def read_arrivals(data: NamedColumns, column: str | None, kind: Kind | None) -> ArrivalTimes:
    """The gaps between the arrivals in a column, which holds their timestamps or the gaps themselves."""
    if kind not in (None, *_KINDS):
        raise InputError(unknown("kind", kind, _KINDS))
    column = _only_column(data) if column is None else column
    stamp = timestamp_of(data, column)
    if stamp and kind is not None and data.find(column):  # a kind says that numbers and times are not dates
        head = data.heads[data.column(column).name]
        stamp = None if holds_serials(head) or (kind == "gaps" and not dates.holds_dates(head)) else stamp
    cells, notes = timestamp_cells(data, stamp) if stamp else data.column(column), data.notes
    blank = as_numpy(pc.equal(cells.text, "")).copy()
    blank[0] |= cells.cell(0) == "-"  # for a unit
    if len(data.columns) == 1 and 0 < len(empty := np.flatnonzero(blank)) < len(cells):
        notes = (
            *notes,
            str(cells.source.error("empty rows such as this one were skipped.", cells.rows[empty[0]])),
        )
        cells = cells.take(np.delete(np.arange(len(cells)), empty))
    found = _from_dates(cells) if stamp else _from_numbers(data, numerals.undressed(cells), kind)
    return found._replace(notes=(*notes, *found.notes))


def _only_column(data: NamedColumns) -> str:
    found = list(data.columns) if len(data.columns) == 1 else timestamp_names(data)
    found = found or [name for name, head in data.heads.items() if is_value(head.cell(0))]
    if len(found) == 1 and found[0] in data.columns and ":" not in data.heads[found[0]].cell(0):
        found = [name for name, head in data.heads.items() if dates.holds_clock_times(head)] or found
    if len(found) != 1:
        found = found or list(data.columns)
        raise data.source.error(
            f"it is not clear which column holds the arrivals. Choose from "
            f"{choices(found)}, as in {data.source.spell('column', found[0])}."
        )
    return found[0]


def _from_dates(cells: Column) -> ArrivalTimes:
    readings = dates.readings(cells)
    instants, *others = readings.values()
    if any((instants.gaps() != other.gaps()).any() for other in others):
        raise dates.ambiguous(cells, readings)
    notes = _disorder(cells, instants.gaps())
    instants = instants.take(instants.order())
    return ArrivalTimes(instants.gaps(), instants.clock + instants.nanos / 1e9, notes)


def _from_numbers(data: NamedColumns, cells: Column, kind: Kind | None) -> ArrivalTimes:
    if kind != "gaps" and dates.holds_compact_dates(cells):
        remedy = cells.source.spell("date_order", "ymd")
        raise cells.error(0, f"looks like a date without separators. If it is one, use {remedy}.")
    _check_not_cut_short(cells, kind)
    clock = dates.clock_nanoseconds(cells) if dates.holds_clock_times(cells) else None
    if clock is None and re.search(TIME_OF_DAY, cells.cell(0)):
        raise cells.error(
            0, "is not a date or time that can be read. Write the column as in 2023-11-16 18:17:03.5."
        )
    plain = data.numerals(cells) if clock is None else None
    if kind is None:
        raise cells.source.error(
            f"column {shown(cells.name)} could hold the times of arrivals or the gaps between them. "
            f"Use {cells.source.either('kind', *_KINDS)}."
        )
    values = numerals.to_floats(cells, plain) if clock is None else clock / 1e9
    if kind == "gaps":
        if (values < 0).any():
            raise cells.error(int((values < 0).argmax()), "is a negative gap. Correct it or delete the row.")
        return ArrivalTimes(values, None, _codes(cells, values) if clock is None else ())
    if clock is not None:
        return ArrivalTimes(_within_one_day(cells, np.diff(clock) / 1e9), None, ())
    gaps = numerals.differences(cells, plain)
    if not np.isfinite(gaps).all():
        raise cells.error(int(np.isfinite(gaps).argmin()) + 1, "is too large to be a timestamp.")
    if notes := _disorder(cells, gaps):
        if suspects := [suspect for suspect in numerals.suspects(values) if suspect.sure]:
            raise cells.error(suspects[0].index, f"{numerals.LOOKS_LIKE} Correct it or delete the row.")
        order = numerals.ascending(cells, plain)
        gaps = numerals.differences(cells, plain.take(order))  # type: ignore[union-attr]
    return ArrivalTimes(gaps, None, (*notes, *_codes(cells, values)))


def _codes(cells: Column, values: np.ndarray) -> tuple[str, ...]:
    return tuple(
        str(
            cells.error(
                suspect.index, f"{numerals.LOOKS_LIKE} It was taken as data; if it is none, delete it."
            )
        )
        for suspect in numerals.suspects(values)
    )


def _disorder(cells: Column, gaps: np.ndarray) -> tuple[str, ...]:
    """The note that timestamps with these gaps have to be sorted, if they do."""
    if not len(gaps):
        raise cells.error(0, "is the only timestamp, and a gap needs two.")
    if (gaps >= 0).all():
        return ()
    return (
        f"{_earlier(cells, gaps)}, so the arrivals were sorted by time. That is wrong if the clock was "
        "put back or starts again each day: then give full dates, with offsets or in UTC.",
    )


def _within_one_day(cells: Column, gaps: np.ndarray) -> np.ndarray:
    """Times of day that go back could be unsorted rows or the next day's."""
    if _disorder(cells, gaps):
        raise InputError(
            f"{_earlier(cells, gaps)}. Add a column of dates, or sort the rows if they are one day's."
        )
    return gaps


def _earlier(cells: Column, gaps: np.ndarray) -> str:
    index = int((gaps < 0).argmax())
    return str(
        cells.error(index + 1, f"is earlier than {shown(cells.cell(index))} in row {cells.rows[index]}")
    )


def _check_not_cut_short(cells: Column, kind: str | None) -> None:
    """A spreadsheet saves text as it shows it: 18:17:03.98 as 17:04.0, and long numbers with six digits."""
    mend = "Use the original file, or format the column to show all of each time and save it again."
    if re.fullmatch(r"\d\d?:\d\d[.,]\d+", cells.cell(0)):
        raise cells.error(0, f"has minutes and seconds but no hour, as when a spreadsheet saves it. {mend}")
    if kind == "timestamps" and matches(cells.text, r"^\d(?:[.,]\d{1,5})?E\+1[1-9]$").all():
        tied = as_numpy(pc.equal(cells.text[1:], cells.text[:-1]))
        if tied.any():
            raise cells.error(
                int(tied.argmax()) + 1, f"repeats, and looks rounded to six digits by a spreadsheet. {mend}"
            )
