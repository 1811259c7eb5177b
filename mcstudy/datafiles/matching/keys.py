"""The columns that identify a row: its date or id, and in long format its replicate.

Keys are read into one type for both files, so that 01/03/2024 in one finds 2024-03-01 in the other.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import dates
from mcstudy.datafiles.cells import Column, as_numpy, matches
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions
from mcstudy.datafiles.matching.sides import (
    Side,
    is_missing,
    names_key,
    names_moment,
    names_replicate,
    names_summary,
)
from mcstudy.datafiles.reader import DataFile
from mcstudy.datafiles.timestamps import day_of_year, timestamp_cells, timestamp_names, timestamp_of
from mcstudy.errors import InputError

MICROS = 10**6
DAY = dates.DAY * MICROS
# Months have from 28 to 31 days, and must still count as equal steps.
_SAME_STEP = 1.2  # a gap up to this many times the shortest is one step
_OFF_GRID = 0.12  # the share by which a gap may miss a whole number of steps
_SINGLE_STEPS = 0.25  # the share of gaps that must be one step: scattered times fit any fine grid
_MOST_STEPS = 1e15  # that a float still counts exactly
_UNIX_1985, _UNIX_2065 = 4.7e8, 3e9  # in seconds; numbers outside are likelier to be ids than times
_FEWEST_LONG_KEYS = 3  # with fewer keys, real values may repeat with them by chance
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
        return as_numpy(self.values.fill_null(0))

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
        places = grid_steps(self.numbers)
        return places is not None and places[-1] == len(places) - 1

    @property
    def fills_grid(self) -> bool:
        """Whether the numbers or times lie on a grid, and take more than half of its points."""
        places = grid_steps(np.unique(self.numbers))
        return places is not None and places[-1] < 2 * len(places)


def read_keys(places: list[tuple[DataFile, str]], log: JoinLog, *, weekly: bool = False) -> list[Key]:
    """A key for each (table, column), all of one type where that is possible.

    Ambiguous dates are accepted if every reading orders the rows alike. With `weekly` they are refused,
    since weeks and months need the true dates.
    """
    stamps = [_timestamp(data, name) for data, name in places]
    dated = [cells for cells in stamps if cells is not None]
    times = iter(_time_keys(dated, log, weekly) if dated else [])
    keys = [
        _number_or_text(data, data.column(name)) if cells is None else next(times)
        for cells, (data, name) in zip(stamps, places, strict=True)
    ]
    if {key.kind for key in keys} == {"number", "time"}:
        return [from_unix_time(key, log) or key for key in keys]
    if {key.kind for key in keys} == {"number", "text"}:
        return [_text_key(key.cells) for key in keys]
    if not all(key.whole for key in keys) and all(key.kind == "number" for key in keys):
        return [replace(key, values=key.values.cast(pa.float64(), safe=False)) for key in keys]
    return keys


def _timestamp(data: DataFile, name: str) -> Column | None:
    """A column of days stays one, though a column of times stands beside it."""
    stamp = timestamp_of(data, name)
    if stamp is None:
        return None
    own = data.find(name)
    return timestamp_cells(data, own if own and stamp.startswith(f"{own}+") else stamp)


def _time_keys(columns: list[Column], log: JoinLog, weekly: bool) -> list[Key]:
    """Columns of dates as keys: in UTC if all have time zones, and otherwise as they are written."""
    absent = [is_missing(cells, ()) for cells in columns]
    filled = [
        c.take(np.flatnonzero(~gone)) if gone.any() else c for c, gone in zip(columns, absent, strict=True)
    ]
    found = _choose_date_order(filled, [_readings(cells) for cells in filled], log, weekly)
    found = [_whole_days(cells, each, filled, found) for cells, each in zip(filled, found, strict=True)]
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
        log.warn("only one file gives a time zone, so the times are compared as they are written.")
    keys = []
    for cells, instants, gone in zip(columns, found, absent, strict=True):
        clock = instants.clock * MICROS + instants.nanos // 1000
        values = clock - instants.offsets * MICROS if zoned else clock
        keys.append(
            Key(cells, "time", _with_nulls(values, gone), as_numpy(_with_nulls(clock, gone).fill_null(0)))
        )
    return keys


def _whole_days(
    cells: Column, instants: dates.Instants, columns: list[Column], found: list[dates.Instants]
) -> dates.Instants:
    """Rows that all end at 24:00 stand for their written days, unless another file starts at that very 00:00."""
    starts = [
        other.seconds.min()
        for column, other in zip(columns, found, strict=True)
        if re.search("[ T]00:00", column.cell(0))
    ]
    if instants.seconds.min() in starts or not dates.ends_day(cells).all():
        return instants
    return instants._replace(seconds=instants.seconds - dates.DAY)


def _choose_date_order(
    columns: list[Column], readings: list[dict[str, dates.Instants]], log: JoinLog, weekly: bool
) -> list[dates.Instants]:
    """Choose a reading of dates such as 01/02/2024, if all plausible ones pair and order the rows alike."""
    doubtful = next((index for index, found in enumerate(readings) if len(found) > 1), None)
    if doubtful is None:
        return [next(iter(found.values())) for found in readings]
    late = [dates.ends_day(cells) for cells in columns]
    days = {
        orders: [
            found[order].clock // dates.DAY - ends
            for found, order, ends in zip(readings, orders, late, strict=True)
        ]
        for orders in itertools.product(*readings)
    }
    shared = {orders: len(np.intersect1d(each[0], each[-1])) for orders, each in days.items()}
    plausible = [orders for orders in days if 2 * shared[orders] >= max(shared.values())]
    ranks = [np.unique(np.concatenate(days[orders]), return_inverse=True)[1] for orders in plausible]
    if any((rank != ranks[0]).any() for rank in ranks) or (weekly and len(plausible) > 1):
        raise dates.ambiguous(columns[doubtful], readings[doubtful])
    chosen = min(plausible, key=lambda orders: _extent(days[orders][doubtful]))
    cells = columns[doubtful]
    log.warn(
        f"{cells.source.name}: dates such as {shown(cells.cell(0))} were read as {_ORDERS[chosen[doubtful]]}. "
        f"To say which order they have, use {cells.source.either('date_order', *readings[doubtful])}."
    )
    return [found[order] for found, order in zip(readings, chosen, strict=True)]


def _extent(days: np.ndarray) -> tuple[float, int]:
    """The likelier reading has fewer gaps, and then the shorter span."""
    places = grid_steps(np.unique(days))
    return np.inf if places is None else places[-1], int(np.ptp(days))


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


def _with_nulls(values: np.ndarray, absent: np.ndarray) -> pa.Array:
    """The values in the places that are not `absent`, and nulls in the others."""
    full = np.zeros(len(absent), values.dtype)
    full[~absent] = values
    return pa.array(full, mask=absent)


def _number_or_text(data: DataFile, cells: Column) -> Key:
    """A column that holds no dates as a key: of numbers if all its cells are numbers or times of day."""
    key = _text_key(cells)
    absent = as_numpy(key.values.is_null())
    if absent.all():
        return key
    if (matches(cells.text, r"^-?\d{1,18}$") | absent).all():
        return Key(cells, "number", key.values.cast(pa.int64()))
    filled = cells.take(np.flatnonzero(~absent))
    try:
        if dates.holds_clock_times(filled):
            return Key(cells, "number", _with_nulls(dates.clock_nanoseconds(filled) // 1000, absent))
        numbers = np.array(data.numerals(filled).cast(pa.float64()))
    except InputError:
        return key
    if not np.abs(numbers).max() < 2**53:  # long ids would lose digits
        return key
    digits = 14 - int(np.log10(max(np.abs(numbers).max(), 1e-200)))
    numbers = np.round(numbers, digits) if digits > 0 else numbers  # so that 0.1 + 0.2 finds 0.3
    whole = (numbers == np.round(numbers)).all()
    return Key(cells, "number", _with_nulls(numbers.astype(np.int64) if whole else numbers, absent))


def _text_key(cells: Column) -> Key:
    return Key(cells, "text", pc.if_else(is_missing(cells, ()), None, cells.text))


def named_keys(real: Side, simulated: Side, on: tuple[str, ...], log: JoinLog) -> list[list[Key]]:
    """The keys that `on` names. "a=b" names the real file's column and the simulated file's."""
    keys = []
    for name in on:
        left, right = column_pair(real, name)
        keys.append(read_keys([(real.data, left), (simulated.data, right)], log))
    return keys


def column_pair(real: Side, name: str) -> tuple[str, str]:
    """The real and the simulated column that "a=b" names. A plain name stands for both."""
    left, _, right = name.partition("=")
    return (name, name) if real.data.find(name) or not right else (left.strip(), right.strip())


def from_unix_time(key: Key, log: JoinLog) -> Key | None:
    """The key as times in UTC, if its numbers could be Unix times."""
    if key.kind != "number" or ":" in key.cells.cell(0):
        return None
    scale = _unix_scale(np.array(key.values.drop_null()))
    if scale is None:
        return None
    log.warn(f"{key.cells.source.name}: {shown(key.name)} was read as Unix time, in UTC.")
    clock = np.round(key.numbers * (MICROS / scale)).astype(np.int64)
    return Key(key.cells, "time", pa.array(clock, mask=as_numpy(key.values.is_null())), clock)


def _unix_scale(values: np.ndarray) -> float | None:
    """The units in a second, if the values count seconds or their thousandths from 1970 to between 1985 and 2065."""
    scales = (
        scale
        for scale in (1, 1e3, 1e6, 1e9)
        if ((values > _UNIX_1985 * scale) & (values < _UNIX_2065 * scale)).all()
    )
    return next(scales, None) if len(values) else None


def grid_steps(values: np.ndarray) -> np.ndarray | None:
    """Rising values as whole steps from the first, if they lie on a grid. Months and years count as one."""
    gaps = np.diff(values).astype(float)
    if not len(gaps):
        return np.zeros(1, np.int64)
    if gaps.min() <= 0:
        return None
    shortest = gaps[gaps < _SAME_STEP * gaps.min()]
    counts = gaps / shortest.mean()
    whole = np.round(counts)
    if (
        len(shortest) < _SINGLE_STEPS * len(gaps)
        or (np.abs(counts - whole) > _OFF_GRID * whole).any()
        or whole.sum() > _MOST_STEPS
    ):
        return None
    return np.append(0, np.cumsum(whole)).astype(np.int64)


class Slots(NamedTuple):
    """Rows with one key share a slot. Slots are numbered in the order of their keys."""

    of_sides: list[np.ndarray]  # each row's slot
    keys: pa.Table  # each slot's key


def number_keys(*sides: Sequence[pa.Array | np.ndarray]) -> Slots:
    """Number the distinct keys of all sides in one rising order. Each side gives key columns without nulls."""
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


def _sortable(column: pa.ChunkedArray) -> pa.ChunkedArray | pa.Array:
    """Labels such as job-7 go by their numbers. Other text keeps the order in which it first appears."""
    if not pa.types.is_large_string(column.type):
        return column
    if pc.count_distinct(pc.replace_substring_regex(column, r"\d+", "0")).as_py() > 1:
        return column.combine_chunks().dictionary_encode().indices
    padded = pc.replace_substring_regex(column, r"(\d+)", "0" * 12 + r"\1")
    return pc.replace_substring_regex(padded, r"0*(\d{12,})", r"\1")


def _order(keys: pa.Table) -> pa.Array:
    columns = {name: _sortable(keys[name]) for name in keys.column_names}
    return pc.sort_indices(pa.table(columns), [(name, "ascending") for name in columns])


def repeated(*columns: np.ndarray | pa.Array) -> bool:
    """Whether two rows agree in all these columns."""
    return distinct(*columns) < len(columns[0])


def distinct(*columns: np.ndarray | pa.Array) -> int:
    """The number of distinct rows in these columns."""
    names = [str(index) for index in range(len(columns))]
    return pa.table(list(columns), names).group_by(names, use_threads=False).aggregate([]).num_rows


def places_within(groups: np.ndarray) -> np.ndarray:
    """Each row's position among the rows of its group."""
    order = np.argsort(groups, kind="stable")
    places = np.empty(len(groups), np.int64)
    places[order] = np.arange(len(groups)) - np.searchsorted(groups[order], groups[order])
    return places


def varying_timestamps(side: Side) -> list[str]:
    """The names of the side's timestamps that are not constant and hold none of its values."""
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
    used -= {*day_of_year(side.data)}  # it can still meet a file that has no year, or another
    names = [name for name in side.data.columns if name not in used and name not in side.names]
    return [name for name in names if len(side.replicates) == 1 or not names_replicate(name)]


def unix_time_columns(side: Side) -> list[str]:
    """The columns that are named like a moment, and start with numbers that could be Unix times."""
    heads = {name: side.data.heads[name] for name in other_columns(side) if names_moment(name)}
    return [
        name
        for name, head in heads.items()
        if matches(head.text, r"^\d+(?:\.\d+)?$").all() and _unix_scale(np.array(head.text.cast("float64")))
    ]


def replicate_column(real: Side, simulated: Side, options: JoinOptions) -> str | None:
    """The column that the user names, or one named like "replication" whose values repeat."""
    if options.replicate is not None:
        return simulated.data.column(options.replicate).name
    used = {simulated.data.find(name.rpartition("=")[2]) for name in (*options.on, options.per or "")}
    for name in filter(names_replicate, simulated.data.columns):
        if name in used or name in (*simulated.names, *real.names):
            continue
        text = simulated.data.column(name).text
        if not 1 < distinct(text) < len(text) or "" in text.unique().to_pylist():
            continue
        if real.data is simulated.data:
            if _real_repeats(real, split_replicates(simulated, name), options):
                return name
        elif not real.data.find(name) or distinct(real.data.column(name).text) == 1:
            return name
    return None


def _real_repeats(real: Side, simulated: Side, options: JoinOptions) -> bool:
    """Whether one file gives the same real values again in every replicate."""
    try:
        if options.on and not options.per:
            keys = [read_keys([(real.data, name)], JoinLog())[0].values for name in options.on]
        else:
            key = own_key(simulated, real.names, JoinLog())
            unique = key is not None and not repeated(key.values, simulated.replicate)
            keys = [key.values if key and unique else places_within(simulated.replicate)]
    except InputError:
        return False
    count = distinct(*keys)
    return count < len(real) and distinct(*keys, *np.nan_to_num(real.values).T) == count


def split_replicates(side: Side, column: str) -> Side:
    """The side with its rows assigned to replicates, which are in the order of their labels."""
    (key,) = read_keys([(side.data, column)], JoinLog())
    if key.values.null_count:
        raise side.data.source.error(
            f"column {shown(column)} names no replicate. Fill it in, or delete the row if it is a summary.",
            side.data.row(key.values.is_null().index(True).as_py()),
        )
    found = number_keys([key.values])
    labels = tuple(map(str, found.keys.column(0).to_pylist()))
    if summaries := [label for label in labels if names_summary(label)]:
        raise side.data.source.error(
            f"the replicate {shown(summaries[0])} seems to sum up the others. Delete its rows, or change the label."
        )
    return replace(side, replicate=found.of_sides[0][side.at], replicates=labels)


def own_key(side: Side, besides: tuple[str, ...], log: JoinLog) -> Key | None:
    """In a file in long format, the first date or id that tells the rows of a replicate apart."""
    ids = [name for name in other_columns(side) if names_key(name) and name not in besides]
    keys = [read_keys([(side.data, name)], log)[0] for name in (*varying_timestamps(side), *ids)]
    keys = [key for key in keys if 1 < key.distinct < len(side)]
    return next((key for key in keys if not repeated(key.values, side.replicate)), keys[0] if keys else None)


def check_not_long(real: Side, key: Key) -> None:
    """Refuse one file whose real values repeat with their key, as if there were that many observations."""
    count = key.distinct
    if not _FEWEST_LONG_KEYS <= count <= len(real) / 2 or distinct(real.values[:, 0]) <= count / 2:
        return
    if distinct(key.values, *np.nan_to_num(real.values).T) == count:
        raise real.data.source.error(
            f"each {shown(key.name)} has several rows with the same real value, as in long format. Name the "
            f"column that tells the replicates apart with {real.data.source.spell('replicate', 'COL')}, "
            f"or keep every row with {real.data.source.spell('on', 'row')}."
        )
