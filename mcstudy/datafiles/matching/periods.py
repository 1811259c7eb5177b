"""Sum up the events of each day, hour or other period."""

import math
import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from mcstudy.datafiles.matching.keys import (
    DAY,
    MICROS,
    Key,
    from_unix_time,
    other_columns,
    read_keys,
    unix_time_columns,
)
from mcstudy.datafiles.matching.options import Aggregate, JoinLog
from mcstudy.datafiles.matching.sides import Side, names_time
from mcstudy.datafiles.timestamps import timestamp_names, timestamp_of

_UNITS = {"minute": "m", "hour": "h", "day": "D", "week": "D", "month": "M", "year": "Y"}  # as NumPy has them
_MONDAY = 4  # the first of 1970, counted in days from 0

Label = Callable[[int], str]


def period_column(side: Side, per: str, on: list[str]) -> str | None:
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
    counted = [name for name in on if data.find(name) and (names_time(name) or not clocks)] or clocks
    return stamps[0] if stamps else counted[0] if len(counted) == 1 else None


def _has_resolution(side: Side, stamp: str, per: str) -> bool:
    return per.lower() not in ("hour", "minute") or "+" in stamp or ":" in side.data.heads[stamp].cell(0)


def periods(
    sides: list[Side], columns: list[str], per: str, account: JoinLog
) -> tuple[list[Key], Label | None]:
    """Each side's key by period, and how to name a period that is no cell of the file."""
    places = [(side.data, name) for side, name in zip(sides, columns, strict=True)]
    unit, width = per.lower(), _width(per)
    keys = read_keys(
        places, account, weekly=unit not in ("minute", "hour", "day") and (unit in _UNITS or bool(width))
    )
    own = [
        key.kind != "time" and key.name == side.data.find(per) for side, key in zip(sides, keys, strict=True)
    ]
    if any(own) or not (unit in _UNITS or width):
        return keys, None
    if width:
        return [_in_widths(key, width) for key in keys], lambda index: f"from {index * width:.15g}"
    return [_in_calendar(key, unit, account) for key in keys], lambda index: _period_name(index, unit)


def _width(per: str) -> float | None:
    try:
        return float(per) if 0 < float(per) < math.inf else None
    except ValueError:
        return None


def _with(key: Key, index: np.ndarray) -> Key:
    return Key(key.cells, "number", pa.array(index.astype(np.int64), mask=np.array(key.values.is_null())))


def _in_widths(key: Key, width: float) -> Key:
    if key.kind == "text":
        raise key.cells.error(0, "is neither a number nor a time, so it gives no periods.")
    timed = key.kind == "time" or ":" in key.cells.cell(0)
    values = key.numbers if key.clock is None else key.clock
    return _with(
        key, np.floor(np.clip(np.round(values / (width * MICROS if timed else width), 9), -1e18, 1e18))
    )


def _in_calendar(key: Key, unit: str, account: JoinLog) -> Key:
    clock = _epoch_times(key, unit, account) if key.clock is None else key.clock
    if unit in ("hour", "minute") and not (clock % DAY).any():
        raise key.cells.error(0, f"has no time of day, so it gives no {unit}.")
    index = clock.astype("datetime64[us]").astype(f"datetime64[{_UNITS[unit]}]").astype(np.int64)
    return _with(key, (index - _MONDAY) // 7 if unit == "week" else index)


def _epoch_times(key: Key, unit: str, account: JoinLog) -> np.ndarray:
    """The microseconds in a column of numbers, which must be times of day or Unix times."""
    if key.kind == "number" and ":" in key.cells.cell(0) and unit in ("hour", "minute"):
        return key.numbers
    if times := from_unix_time(key, account):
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


def aggregated(side: Side, slot: np.ndarray, how: Aggregate) -> tuple[Side, np.ndarray]:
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
