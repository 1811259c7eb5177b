"""A column that identifies rows, in a form in which two files can be compared.

Number the distinct keys of both sides in one order, with Arrow's grouping and joins.

The columns of two files that could be their key: dates, and columns that look like ids.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import dates
from mcstudy.datafiles.cells import Column, mask, matches
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.options import JoinLog
from mcstudy.datafiles.matching.sides import (
    Side,
    is_missing,
    names_index,
    names_key,
    names_moment,
    names_rank,
    names_replicate,
)
from mcstudy.datafiles.reader import DataFile
from mcstudy.datafiles.timestamps import timestamp_cells, timestamp_names, timestamp_of
from mcstudy.errors import InputError

MICROS = 10**6
DAY = dates.DAY * MICROS
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_MOST_COLUMNS = 12  # whose names suggest nothing, and that are still compared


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


def read_keys(places: list[tuple[DataFile, str]], account: JoinLog, *, weekly: bool = False) -> list[Key]:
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


def from_unix_time(key: Key, account: JoinLog) -> Key | None:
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


def _times(columns: list[Column], account: JoinLog, weekly: bool) -> list[Key]:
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
    columns: list[Column], readings: list[dict[str, dates.Instants]], account: JoinLog, weekly: bool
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


class Slots(NamedTuple):
    """Rows with one key share a slot. Slots are numbered in the order of their keys."""

    of_sides: list[np.ndarray]  # each row's slot
    keys: pa.Table  # each slot's key


def number(*sides: Sequence[pa.Array | np.ndarray]) -> Slots:
    """Each side gives the columns of its key, which have no nulls."""
    names = [str(index) for index in range(len(sides[0]))]
    tables = [pa.table(list(columns), names) for columns in sides]
    if _rises(tables[0]) and all(table.equals(tables[0]) for table in tables):
        return Slots([np.arange(table.num_rows) for table in tables], tables[0])
    keys = pa.concat_tables(tables).group_by(names, use_threads=False).aggregate([])
    keys = keys.take(_order(keys))
    numbered = keys.append_column("slot", pa.array(np.arange(keys.num_rows)))
    found = []
    for table in tables:
        joined = table.append_column("row", pa.array(np.arange(table.num_rows))).join(
            numbered, names, join_type="inner", use_threads=False
        )
        slots = np.empty(table.num_rows, np.int64)
        slots[joined["row"].to_numpy()] = joined["slot"].to_numpy()
        found.append(slots)
        del joined
        pa.default_memory_pool().release_unused()
    return Slots(found, keys)


def _rises(keys: pa.Table) -> bool:
    first = keys.column(0)
    return _sortable(first) is first and pc.all(pc.less(first[:-1], first[1:]), min_count=0).as_py()


def _order(keys: pa.Table) -> pa.Array:
    columns = {name: _sortable(keys[name]) for name in keys.column_names}
    return pc.sort_indices(pa.table(columns), [(name, "ascending") for name in columns])


def _sortable(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Labels such as job-7 go by their numbers. Other text keeps the order in which it first appears."""
    if not pa.types.is_large_string(column.type):
        return column
    if pc.count_distinct(pc.replace_substring_regex(column, r"\d+", "0")).as_py() > 1:
        return column.combine_chunks().dictionary_encode().indices
    padded = pc.replace_substring_regex(column, r"(\d+)", "0" * 12 + r"\1")
    return pc.replace_substring_regex(padded, r"0*(\d{12,})", r"\1")


def repeated(*columns: np.ndarray | pa.Array) -> bool:
    """Whether two rows agree in all these columns."""
    return distinct(*columns) < len(columns[0])


def distinct(*columns: np.ndarray | pa.Array) -> int:
    names = [str(index) for index in range(len(columns))]
    return pa.table(list(columns), names).group_by(names, use_threads=False).aggregate([]).num_rows


def places_within(groups: np.ndarray) -> np.ndarray:
    """Each row's position among the rows of its group."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places


class Candidate(NamedTuple):
    """A column of each file, and how their values relate."""

    left: Key
    right: Key
    identical: bool  # row by row
    unique: tuple[bool, bool]  # in the real file, and within each replicate
    shared: float  # the share of the keys of the file with fewer that the other has too

    @property
    def joins(self) -> bool:
        return all(self.unique) and self.shared >= 0.5

    @property
    def reordered(self) -> bool:
        """Whether both columns hold the same values, equally often."""
        return self.left.values.sort().equals(self.right.values.sort())

    @property
    def names(self) -> str:
        return " and ".join(dict.fromkeys(shown(key.name) for key in (self.left, self.right)))

    @property
    def flag(self) -> str:
        same = self.left.name == self.right.name
        return self.left.cells.source.spell(
            "on", self.left.name if same else f"{self.left.name}={self.right.name}"
        )

    def partners(self) -> np.ndarray:
        """For each simulated row the real row with its key, or -1."""
        return mask(pc.index_in(self.right.values, self.left.values).fill_null(-1))


def varying_timestamps(side: Side) -> list[str]:
    names = [name for name in timestamp_names(side.data) if not set(name.split("+")) & set(side.names)]
    return [name for name in names if _varies(side, name)]


def _varies(side: Side, stamp: str) -> bool:
    texts = (
        side.data.column(part).text for part in ([stamp] if stamp in side.data.columns else stamp.split("+"))
    )
    return any(pc.any(pc.not_equal(text, text[0])).as_py() for text in texts)


def other_columns(side: Side) -> list[str]:
    """The columns that hold neither values nor timestamps, nor tell the replicates apart."""
    used = {part for name in timestamp_names(side.data) for part in (name, *name.split("+"))}
    if not varying_timestamps(side):
        used = set()
    names = [name for name in side.data.columns if name not in used and name not in side.names]
    return [name for name in names if len(side.replicates) == 1 or not names_replicate(name)]


def unix_time_columns(side: Side) -> list[str]:
    """The columns that are named like a moment, and start with numbers that could be Unix times."""
    heads = {name: side.data.heads[name] for name in other_columns(side) if names_moment(name)}
    return [
        name
        for name, head in heads.items()
        if matches(head.text, r"^\d+(?:\.\d+)?$").all() and unix_scale(np.array(head.text.cast("float64")))
    ]


def same_length(real: Side, simulated: Side) -> bool:
    return len(real) * len(simulated.replicates) == len(simulated)


def compare(real: Side, simulated: Side, names: tuple[str, str], account: JoinLog) -> Candidate:
    left, right = read_keys([(real.data, names[0]), (simulated.data, names[1])], account)
    unique = (
        left.distinct == len(left.values) - left.values.null_count,
        not repeated(right.values.drop_null(), simulated.replicate[mask(right.values.is_valid())]),
    )
    if left.kind != right.kind:
        return Candidate(left, right, False, unique, 0.0)
    shared = pc.sum(pc.is_in(left.values.drop_null().unique(), right.values), min_count=0).as_py()
    fewer = max(min(left.distinct, right.distinct), 1)
    return Candidate(left, right, left.values.equals(right.values), unique, shared / fewer)


def by_dates(real: Side, simulated: Side, stamps: list[list[str]], account: JoinLog) -> Candidate | None:
    left, right = stamps
    pairs = [(name, name) for name in left if name in right] or [(a, b) for a in left for b in right]
    try:
        found = [compare(real, simulated, names, account) for names in pairs]
    except InputError:
        texts = (
            (timestamp_cells(real.data, a).text, timestamp_cells(simulated.data, b).text) for a, b in pairs
        )
        if any(one.equals(other) for one, other in texts):  # the rows agree, whatever the dates mean
            return None
        raise
    joining = [each for each in found if each.joins]
    if any((each.partners() != joining[0].partners()).any() for each in joining):
        raise unclear(real, simulated, "several dates could pair their rows", joining)
    return (joining or found)[0]


def by_ids(real: Side, simulated: Side, account: JoinLog) -> list[Candidate]:
    """The columns of both files whose names or values suggest that they identify the rows."""
    theirs = other_columns(simulated)
    pairs = [(name, simulated.data.find(name) or "") for name in other_columns(real)]
    pairs = sorted((pair for pair in pairs if pair[1] in theirs), key=lambda pair: not names_key(pair[0]))
    named = sum(names_key(name) for name, _ in pairs)
    found = (compare(real, simulated, pair, account) for pair in pairs[: named + _MOST_COLUMNS])
    return [each for each in found if _identifies(each, same_length(real, simulated))]


def _identifies(each: Candidate, equally_long: bool) -> bool:
    left, right, name = each.left, each.right, each.left.name
    if min(left.distinct, right.distinct) < 2 or names_rank(name):
        return False
    counters = left.regular and right.regular and left.values[0] == right.values[0]
    if names_index(name) and left.kind == "number" and left.whole:
        return not (left.regular and right.regular and max(left.numbers[0], right.numbers[0]) <= 1)
    if names_replicate(name) and counters and not equally_long:  # two samples of runs
        return False
    if names_key(name) and left.whole and (name.lower() != "time" or left.ascending or each.shared == 1):
        return True
    if left.kind == "text" and (each.identical or (all(each.unique) and _are_labels(left))):
        return True
    if each.shared < 0.5 or each.identical:
        return left.kind == "number" and left.regular and right.regular and len(left.values) > 4
    if not any(each.unique):
        return len(left.values) > 9 and (
            each.reordered or (equally_long and left.ascending and right.ascending)
        )
    rising = left.ascending and (right.ascending or not each.unique[1])
    return left.kind == "text" or (each.unique[0] and (rising or (each.shared >= 0.8 and left.distinct > 4)))


def _are_labels(key: Key) -> bool:
    """Whether text is made of single words such as A17, as ids are and remarks are not."""
    return bool(matches(key.cells.text, r"^\S*\d\S*$").all())


def unclear(real: Side, simulated: Side, cause: str, candidates: list[Candidate]) -> InputError:
    spell = real.data.source.spell
    flags = dict.fromkeys(each.flag for each in candidates if each.shared and all(each.unique))
    ways = [f"Name the key with {' or '.join(flags) or spell('on', 'COL')}"]
    if any(each.left.kind == each.right.kind == "time" for each in candidates):
        ways.append(f"sum up events with {spell('per', 'day')}")
    if same_length(real, simulated):
        ways.append(f"pair the rows by their order with {spell('on', 'row')}")
    return InputError(
        f"{real.name} and {simulated.name}: {cause}. {', or '.join(ways)}. "
        "If the samples are not paired, name a method for that, such as `--method welch`."
    )
