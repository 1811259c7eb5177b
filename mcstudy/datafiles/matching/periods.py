"""Aggregate event logs by day, hour or another period, and match the periods.

00:00 begins a day and 24:00 ends one. Quantiles are interpolated linearly, as in NumPy and R.
"""

import math
import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mcstudy.datafiles.dates import ends_day
from mcstudy.datafiles.dialect import choices, shown
from mcstudy.datafiles.matching.joining import (
    Indexed,
    IndexedRows,
    Label,
    OrderedSide,
    by_keys,
    complete_slots,
    leave_out,
    one_row_per_key,
    shared_slots,
    to_wide_format,
)
from mcstudy.datafiles.matching.keys import (
    DAY,
    MICROS,
    Key,
    column_pair,
    distinct,
    from_unix_time,
    named_keys,
    other_columns,
    read_keys,
    repeated,
    unix_time_columns,
)
from mcstudy.datafiles.matching.options import Aggregate, JoinLog, JoinOptions
from mcstudy.datafiles.matching.sides import Side, complete, names_time
from mcstudy.datafiles.timestamps import timestamp_names, timestamp_of
from mcstudy.errors import InputError, counted

_UNITS = {"minute": "m", "hour": "h", "day": "D", "week": "D", "month": "M", "year": "Y"}  # as NumPy has them
_MONDAY = 4  # the first of 1970, counted in days from 0


def per_period(
    real: Side, simulated: Side, options: JoinOptions, log: JoinLog
) -> tuple[OrderedSide, OrderedSide]:
    """The real and the simulated side with a row for each period: the mean, count or quantile of its events."""
    one_file, how = real.data is simulated.data, options.aggregate
    per = column_pair(real, options.per or "")[0]
    if one_file and len(simulated.replicates) > 1:
        # In long format, a real value may stand in one replicate only.
        real = replace(real, replicate=simulated.replicate, replicates=simulated.replicates)
        real = real.take(np.isin(real.replicate, real.replicate[~real.incomplete]))
    sides = [complete(side, options, log) for side in (real, simulated)]
    names = [_period_column_of(side, index, real, options) for index, side in enumerate(sides)]
    if one_file:
        names[1] = names[0]
    if None in names:
        raise _no_periods(sides[names.index(None)], per)
    found, label = _period_keys(sides, [name or "" for name in names], per, log)
    groups = _grouping_keys(real, names[0], options)
    keys = named_keys(
        sides[0], sides[1], tuple(column_pair(real, name)[0] for name in groups) if one_file else groups, log
    )
    if keys and not repeated(*(each[0].values for each in keys)):  # they have paired the events
        keys = []
    noun = per.lower() if per.isalpha() and label else "period"
    log.say(
        f"Each row is the {how.name} of the events of one {noun if label else shown(found[0].name)}"
        + (f", by {shown(found[0].name)}." if label else "."),
        per=per,
        aggregate=how.name,
    )
    if not options.paired and not options.on:
        apart = [
            by_keys([side], [[key]], options, log, (noun, label))
            for side, key in zip(sides, found, strict=True)
        ]
        x, y = (_aggregated_sides(each, options, log)[0] for each in apart)
        return x, y
    x, y = _aggregated_sides(by_keys(sides, [*keys, found], options, log, (noun, label)), options, log)
    return x, y


def _period_column_of(side: Side, index: int, real: Side, options: JoinOptions) -> str | None:
    """The column that gives the periods of the real side (`index` 0) or the simulated one (1)."""
    on = [column_pair(real, name)[index] for name in options.on]
    return _period_column(side, column_pair(real, options.per or "")[index], on)


def _period_column(side: Side, per: str, on: list[str]) -> str | None:
    """The column from which a side's periods come, or None if it has none."""
    data, own = side.data, side.data.find(per)
    if per.lower() not in _UNITS and _width(per) is None:
        return own
    named = [stamp for name in on if (stamp := timestamp_of(data, name))]
    stamps = named or timestamp_names(data)
    if own and not named and not (len(stamps) == 1 and _has_resolution(side, stamps[0], per)):
        return own
    if len(stamps) > 1:
        raise data.source.error(
            f"it is not clear which time decides the {per}. Use {data.source.either('on', *stamps[:5])}."
        )
    clocks = [name for name in other_columns(side) if names_time(name)] or unix_time_columns(side)
    chosen = [name for name in on if data.find(name) and (names_time(name) or not clocks)] or clocks
    return stamps[0] if stamps else chosen[0] if len(chosen) == 1 else None


def _width(per: str) -> float | None:
    try:
        return float(per) if 0 < float(per) < math.inf else None
    except ValueError:
        return None


def _has_resolution(side: Side, stamp: str, per: str) -> bool:
    return per.lower() not in ("hour", "minute") or "+" in stamp or ":" in side.data.heads[stamp].cell(0)


def _no_periods(side: Side, per: str) -> InputError:
    source = side.data.source
    return source.error(
        f"there is neither a column {shown(per)} nor a time that gives such periods. Use {source.spell('per', 'COL')} "
        f"with one of {choices(side.data.columns)}, or name a column of times with "
        f"{source.spell('on', 'COL')} and give day, hour, week or a length."
    )


def _period_keys(
    sides: list[Side], columns: list[str], per: str, log: JoinLog
) -> tuple[list[Key], Label | None]:
    """Each side's key by period, and how to name a period that is no cell of the file."""
    places = [(side.data, name) for side, name in zip(sides, columns, strict=True)]
    unit, width = per.lower(), _width(per)
    keys = read_keys(
        places, log, weekly=unit not in ("minute", "hour", "day") and (unit in _UNITS or bool(width))
    )
    own = [
        key.kind != "time" and key.name == side.data.find(per) for side, key in zip(sides, keys, strict=True)
    ]
    if any(own) or not (unit in _UNITS or width):
        return keys, None
    if width:
        return [_in_widths(key, width) for key in keys], lambda index: f"from {index * width:.15g}"
    if unit not in ("hour", "minute"):
        _check_midnights(keys, log)
    return [_in_calendar(key, unit, log) for key in keys], lambda index: _period_name(index, unit)


def _check_midnights(keys: list[Key], log: JoinLog) -> None:
    """Warn if midnight ends a day in one file and begins one in the other, which itself starts within a day."""
    for ending, other in (keys, keys[::-1]):
        if other.clock is None or not other.clock.min() % DAY or (other.clock % DAY).all():
            continue
        late = ends_day(ending.cells)
        if late.any() and not late.all() and not ends_day(other.cells).any():
            log.warn(
                f"midnight counts for the day before in {ending.cells.source.name}, which writes 24:00, but for "
                f"the day after in {other.cells.source.name}. If both give the ends of intervals, write it alike."
            )


def _in_widths(key: Key, width: float) -> Key:
    if key.kind == "text":
        raise key.cells.error(0, "is neither a number nor a time, so it gives no periods.")
    timed = key.kind == "time" or ":" in key.cells.cell(0)
    values = key.numbers if key.clock is None else key.clock
    return _period_key(
        key, np.floor(np.clip(np.round(values / (width * MICROS if timed else width), 9), -1e18, 1e18))
    )


def _period_key(key: Key, index: np.ndarray) -> Key:
    return Key(key.cells, "number", pa.array(index.astype(np.int64), mask=np.array(key.values.is_null())))


def _in_calendar(key: Key, unit: str, log: JoinLog) -> Key:
    clock = _epoch_times(key, unit, log) if key.clock is None else key.clock
    if unit in ("hour", "minute") and not (clock % DAY).any():
        raise key.cells.error(0, f"has no time of day, so it gives no {unit}.")
    if unit not in ("hour", "minute"):  # 24:00 belongs to the day that it ends
        late = ends_day(key.cells)
        clock = clock if late.all() else clock - late  # such a column is read as its days already
    index = clock.astype("datetime64[us]").astype(f"datetime64[{_UNITS[unit]}]").astype(np.int64)
    return _period_key(key, (index - _MONDAY) // 7 if unit == "week" else index)


def _epoch_times(key: Key, unit: str, log: JoinLog) -> np.ndarray:
    """The microseconds in a column of numbers, which must be times of day or Unix times."""
    if key.kind == "number" and ":" in key.cells.cell(0) and unit in ("hour", "minute"):
        return key.numbers
    if times := from_unix_time(key, log):
        return times.numbers
    spell = key.cells.source.spell
    if re.fullmatch(r"\d{6}", key.cells.cell(0)) and "date" in key.name.lower():
        raise key.cells.error(
            0, f"may be a date without separators. If it is, use {spell('date_order', 'ymd')}."
        )
    raise key.cells.error(
        0,
        f"is no date, so it gives no {unit}. Give the length of a period in this column's unit, as in "
        f"{spell('per', '86400')}, or name a column of periods with {spell('per', 'COL')}.",
    )


def _period_name(index: int, unit: str) -> str:
    if unit == "week":
        return f"the week from {np.datetime64(index * 7 + _MONDAY, 'D')}"
    name = str(np.array(index).astype(f"datetime64[{_UNITS[unit]}]")).replace("T", " ")
    return f"{name}:00" if unit == "hour" else name


def _grouping_keys(real: Side, period: str | None, options: JoinOptions) -> tuple[str, ...]:
    """The keys that the user names besides the time."""
    lefts = {name: column_pair(real, name)[0] for name in options.on}
    return tuple(
        name
        for name, left in lefts.items()
        if (left != "row" or real.data.find(left))
        and not timestamp_of(real.data, left)
        and real.data.find(left) != period
    )


def _aggregated_sides(indexed: Indexed, options: JoinOptions, log: JoinLog) -> list[OrderedSide]:
    """Each side with a row for each period that is kept. For counts and sums, one without events holds 0."""
    naming, how = indexed.naming, options.aggregate
    sides = []
    for index, (side, slot) in enumerate(indexed.sides):
        if options.replicate is None and distinct(slot, side.replicate) == distinct(slot):
            side = side.as_one_replicate()  # the runs follow each other in time, so they are no replicates
        rows = IndexedRows(*_aggregated(side, slot, how))
        is_real = index == 0 and len(indexed.sides) > 1
        sides.append(one_row_per_key(rows, naming) if is_real and len(side.replicates) > 1 else rows)
    additive = how.function in ("count", "sum")
    if additive:
        kept = _periods_in_common(sides, indexed, log)
    else:
        kept = sides[0].occupied
        if len(sides) > 1 and not np.array_equal(kept, sides[1].occupied):
            kept = shared_slots(sides[0], sides[1], naming, log)
        kept = complete_slots(sides, kept, naming, options, log)
    return [
        OrderedSide(to_wide_format(rows, kept, 0.0 if additive else np.nan), indexed.places(kept))
        for rows in sides
    ]


def _aggregated(side: Side, slot: np.ndarray, how: Aggregate) -> tuple[Side, np.ndarray]:
    """A row for each slot and replicate that has events, and the slots of those rows."""
    columns = {str(index): values for index, values in enumerate(side.values.T)}
    table = pa.table({"slot": slot, "replicate": side.replicate, "at": side.at, **columns})
    groups = [("slot", "ascending"), ("replicate", "ascending")]
    wanted = [(name, how.function) for name in columns if how.function in ("mean", "sum")]
    found = table.group_by(["slot", "replicate"], use_threads=False)
    found = found.aggregate([("at", "min"), ("at", "count"), *wanted]).sort_by(groups)
    counts = found["at_count"].to_numpy()
    if how.function == "count":
        values = [counts.astype(float)]
    elif how.function == "quantile":  # Arrow's own grouped quantiles are approximate
        ordered = (table.sort_by([*groups, (name, "ascending")])[name].to_numpy() for name in columns)
        values = [_quantiles(each, counts, how.level) for each in ordered]
    else:
        values = [found[f"{name}_{how.function}"].to_numpy() for name in columns]
    at, replicate = found["at_min"].to_numpy(), found["replicate"].to_numpy()
    return replace(side, at=at, values=np.column_stack(values), replicate=replicate), found["slot"].to_numpy()


def _quantiles(ordered: np.ndarray, counts: np.ndarray, level: float) -> np.ndarray:
    """Of consecutive sorted groups, by linear interpolation as in NumPy and R."""
    starts, place = np.cumsum(counts) - counts, (counts - 1) * level
    low, high = (ordered[starts + rounded(place).astype(np.int64)] for rounded in (np.floor, np.ceil))
    return low + (high - low) * (place - np.floor(place))


def _periods_in_common(sides: list[IndexedRows], indexed: Indexed, log: JoinLog) -> np.ndarray:
    """For counts and sums: the periods with an event on either side, while both logs run."""
    naming = indexed.naming
    kept = np.unique(np.concatenate([rows.slot for rows in sides]))
    if len(sides) == 1:
        return kept
    if indexed.values is not None:
        kept = kept[
            (kept >= max(rows.slot.min() for rows in sides))
            & (kept <= min(rows.slot.max() for rows in sides))
        ]
    if not np.isin(sides[0].slot, sides[1].slot).any():
        shared_slots(sides[0], sides[1], naming, log)  # refuses them
    leave_out(sides[0], sides[1], kept, naming, log)
    for side, slot in sides:
        if len(empty := np.setdiff1d(kept, slot)):
            log.warn(
                f"{side.name} has no events in {counted(len(empty), naming.noun)}, each of which counts as 0: "
                f"{naming.some(empty)}. That is wrong if the log was not kept then."
            )
    return kept


def joins_events(real: Side, simulated: Side, options: JoinOptions) -> bool:
    """Whether the events are paired first, and then summed up by the real file's periods."""
    if options.aggregate.function == "count":
        return False
    if real.data is simulated.data:
        return len(simulated.replicates) == 1 and options.paired
    own, other = (
        _period_column_of(side, index, real, options) for index, side in enumerate((real, simulated))
    )
    if own is not None and other is None:
        return True
    keys = [
        read_keys([(real.data, column_pair(real, name)[0])], JoinLog())[0]
        for name in _grouping_keys(real, own, options)
    ]
    return bool(keys) and not repeated(*(key.values for key in keys))
