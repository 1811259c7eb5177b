"""A column that identifies rows, in a form in which two files can be compared."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import dates
from mcstudy.datafiles.cells import Column, mask, matches
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.sides import is_missing
from mcstudy.datafiles.reader import DataFile
from mcstudy.datafiles.timestamps import timestamp_cells, timestamp_of
from mcstudy.errors import InputError

MICROS = 10**6
DAY = dates.DAY * MICROS
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}


@dataclass(frozen=True, eq=False)
class Key:
    """A value for every row of a table, null where it is missing. Times are microseconds since 1970."""

    cells: Column
    kind: Literal["time", "number", "text"]
    values: pa.Array
    clock: np.ndarray | None = None  # of times: as the real system's clock showed them

    @property
    def name(self) -> str:
        return self.cells.name

    @property
    def numbers(self) -> np.ndarray:
        return mask(self.values.fill_null(0))

    @cached_property
    def distinct(self) -> int:
        return pc.count_distinct(self.values).as_py()

    @property
    def ascending(self) -> bool:
        return pc.all(pc.less_equal(self.values[:-1], self.values[1:]), min_count=0).as_py()

    @property
    def whole(self) -> bool:
        """Whether it holds no fractions, as a measurement would."""
        return not pa.types.is_floating(self.values.type)

    @property
    def regular(self) -> bool:
        """Whether the rows follow each other in equal steps."""
        if self.kind == "text" or self.values.null_count or not (np.diff(self.numbers) > 0).all():
            return False
        places = steps(self.numbers)
        return places is not None and places[-1] == len(places) - 1


def steps(values: np.ndarray) -> np.ndarray | None:
    """Rising values as whole steps from the first, if they lie on a grid. Months and years count as one."""
    gaps = np.diff(values).astype(float)
    if not len(gaps):
        return np.zeros(1, np.int64)
    if gaps.min() <= 0:
        return None
    shortest = gaps[gaps < 1.2 * gaps.min()]
    counts = gaps / shortest.mean()
    whole = np.round(counts)
    if 4 * len(shortest) < len(gaps) or (np.abs(counts - whole) > 0.12 * whole).any() or whole.sum() > 1e15:
        return None
    return np.append(0, np.cumsum(whole)).astype(np.int64)


def read_keys(places: list[tuple[DataFile, str]], account: Account, *, weekly: bool = False) -> list[Key]:
    """One key from each table, of one type where that is possible. `weekly` needs the true dates."""
    stamps = [_timestamp(data, name) for data, name in places]
    dated = [cells for cells in stamps if cells is not None]
    times = iter(_times(dated, account, weekly) if dated else [])
    keys = [
        _plain(data, data.column(name)) if cells is None else next(times)
        for cells, (data, name) in zip(stamps, places, strict=True)
    ]
    if {key.kind for key in keys} == {"number", "time"}:
        return [from_unix_time(key, account) or key for key in keys]
    if {key.kind for key in keys} == {"number", "text"}:
        return [_text(key.cells) for key in keys]
    if not all(key.whole for key in keys) and all(key.kind == "number" for key in keys):
        return [replace(key, values=key.values.cast(pa.float64(), safe=False)) for key in keys]
    return keys


def unix_scale(values: np.ndarray) -> float | None:
    """The units in a second, if the values count seconds or their thousandths from 1970 to between 1985 and 2065."""
    scales = (
        scale for scale in (1, 1e3, 1e6, 1e9) if ((values > 4.7e8 * scale) & (values < 3e9 * scale)).all()
    )
    return next(scales, None) if len(values) else None


def from_unix_time(key: Key, account: Account) -> Key | None:
    """The key as times in UTC, if its numbers could be Unix times."""
    if key.kind != "number" or ":" in key.cells.cell(0):
        return None
    scale = unix_scale(np.array(key.values.drop_null()))
    if scale is None:
        return None
    account.warn(f"{key.cells.source.name}: {shown(key.name)} was read as Unix time, in UTC.")
    clock = np.round(key.numbers * (MICROS / scale)).astype(np.int64)
    return Key(key.cells, "time", pa.array(clock, mask=mask(key.values.is_null())), clock)


def _timestamp(data: DataFile, name: str) -> Column | None:
    """A column of days stays one, though a column of times stands beside it."""
    stamp = timestamp_of(data, name)
    if stamp is None:
        return None
    own = data.find(name)
    return timestamp_cells(data, own if own and stamp.startswith(f"{own}+") else stamp)


def _text(cells: Column) -> Key:
    return Key(cells, "text", pc.if_else(is_missing(cells, ()), None, cells.text))


def _plain(data: DataFile, cells: Column) -> Key:
    key = _text(cells)
    absent = mask(key.values.is_null())
    if absent.all():
        return key
    if (matches(cells.text, r"^-?\d{1,18}$") | absent).all():
        return Key(cells, "number", key.values.cast(pa.int64()))
    filled = cells.take(np.flatnonzero(~absent))
    try:
        if dates.holds_clock_times(filled):
            return Key(cells, "number", _spread(dates.clock_nanoseconds(filled) // 1000, absent))
        numbers = np.array(data.numerals(filled).cast(pa.float64()))
    except InputError:
        return key
    if not np.abs(numbers).max() < 2**53:  # long ids would lose digits
        return key
    digits = 14 - int(np.log10(max(np.abs(numbers).max(), 1e-200)))
    numbers = np.round(numbers, digits) if digits > 0 else numbers  # so that 0.1 + 0.2 finds 0.3
    whole = (numbers == np.round(numbers)).all()
    return Key(cells, "number", _spread(numbers.astype(np.int64) if whole else numbers, absent))


def _spread(values: np.ndarray, absent: np.ndarray) -> pa.Array:
    full = np.zeros(len(absent), values.dtype)
    full[~absent] = values
    return pa.array(full, mask=absent)


def _times(columns: list[Column], account: Account, weekly: bool) -> list[Key]:
    absent = [is_missing(cells, ()) for cells in columns]
    filled = [
        c.take(np.flatnonzero(~gone)) if gone.any() else c for c, gone in zip(columns, absent, strict=True)
    ]
    found = _settle(filled, [_readings(cells) for cells in filled], account, weekly)
    zoned = all(instants.zoned for instants in found)
    if zoned:  # so that both files' days begin at the same moment
        first = found[0].take(found[0].order())
        nearest = (
            np.searchsorted(first.seconds, each.seconds).clip(max=len(first.seconds) - 1)
            for each in found[1:]
        )
        found[1:] = [
            each._replace(offsets=first.offsets[at]) for each, at in zip(found[1:], nearest, strict=True)
        ]
    elif any(instants.zoned for instants in found):
        account.warn("only one file gives a time zone, so the times are compared as they are written.")
    keys = []
    for cells, instants, gone in zip(columns, found, absent, strict=True):
        clock = instants.clock * MICROS + instants.nanos // 1000
        values = clock - instants.offsets * MICROS if zoned else clock
        keys.append(Key(cells, "time", _spread(values, gone), mask(_spread(clock, gone).fill_null(0))))
    return keys


def _readings(cells: Column) -> dict[str, dates.Instants]:
    """A date order is meant for the file that needs it. The other file may plainly have another."""
    try:
        return dates.readings(cells)
    except InputError:
        if cells.source.dialect.date_order is None:
            raise
        source = replace(cells.source, dialect=replace(cells.source.dialect, date_order=None))
        if len(found := dates.readings(replace(cells, source=source))) > 1:
            raise
        return found


def _settle(
    columns: list[Column], readings: list[dict[str, dates.Instants]], account: Account, weekly: bool
) -> list[dates.Instants]:
    """Choose a reading of dates such as 01/02/2024, if all plausible ones pair and order the rows alike."""
    doubtful = next((index for index, found in enumerate(readings) if len(found) > 1), None)
    if doubtful is None:
        return [next(iter(found.values())) for found in readings]
    days = {
        orders: [found[order].clock // dates.DAY for found, order in zip(readings, orders, strict=True)]
        for orders in itertools.product(*readings)
    }
    shared = {orders: len(np.intersect1d(each[0], each[-1])) for orders, each in days.items()}
    plausible = [orders for orders in days if 2 * shared[orders] >= max(shared.values())]
    ranks = [np.unique(np.concatenate(days[orders]), return_inverse=True)[1] for orders in plausible]
    if any((rank != ranks[0]).any() for rank in ranks) or (weekly and len(plausible) > 1):
        raise dates.ambiguous(columns[doubtful], readings[doubtful])
    chosen = min(plausible, key=lambda orders: _extent(days[orders][doubtful]))
    cells = columns[doubtful]
    account.warn(
        f"{cells.source.name}: dates such as {shown(cells.cell(0))} were read as {_ORDERS[chosen[doubtful]]}. "
        f"To say which order they have, use {cells.source.either('date_order', *readings[doubtful])}."
    )
    return [found[order] for found, order in zip(readings, chosen, strict=True)]


def _extent(days: np.ndarray) -> tuple[float, int]:
    """The likelier reading has fewer gaps, and then the shorter span."""
    places = steps(np.unique(days))
    return np.inf if places is None else places[-1], int(np.ptp(days))
