"""From one or two tables to real and simulated values that belong together, in the order of time.

`match` leaves out totals and skipped rows (skipping.py), and reads each side's values (sides.py) and the
columns that identify its rows (keys.py). It then joins the rows (joining.py), by a key that it finds if the
user names none (pairing.py), or aggregates them by period (periods.py). What goes in and what comes out is
in options.py.
"""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from mcstudy.datafiles.dialect import listed, shown
from mcstudy.datafiles.matching.joining import OrderedSide, by_row
from mcstudy.datafiles.matching.keys import read_keys, replicate_column, split_replicates, varying_timestamps
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions, Matched, select
from mcstudy.datafiles.matching.periods import joins_events, per_period
from mcstudy.datafiles.matching.sides import (
    check_order_of_values,
    check_units,
    check_values,
    in_order_of_names,
    read_side,
    value_columns,
)
from mcstudy.datafiles.matching.skipping import rows_of_data
from mcstudy.datafiles.reader import DataFile
from mcstudy.datafiles.timestamps import with_years
from mcstudy.errors import InputError

__all__ = ["JoinOptions", "Matched", "match", "select"]


def match(real_data: DataFile, simulated_data: DataFile, options: JoinOptions) -> Matched:
    """The real and the simulated values of two tables, with a log of how their rows were matched.

    For one file that holds both sides, give the same object twice.
    """
    log = JoinLog()
    left: list[str] = []  # the names of the real columns, and of the simulated ones
    right: list[str] = []
    if options.aggregate.function == "count":
        if real_data is simulated_data:
            raise real_data.source.error(
                "to compare counts, give the real and the simulated events in two files."
            )
        named = ["count"]
    else:
        left, right = value_columns(real_data, simulated_data, options)
        named = in_order_of_names(left, right, log) or []
        right = named or right
        if len(right) > len(options.simulated) > 0:
            log.say(f"The simulated columns are {listed(list(map(shown, right[:8])), len(right))}.")
    if real_data is simulated_data:
        real_data = simulated_data = rows_of_data([(real_data, left + right)], options, log)[0]
    else:
        real_data, simulated_data = rows_of_data([(real_data, left), (simulated_data, right)], options, log)
        if options.on != ("row",):
            real_data = _dated(real_data, simulated_data, left, log)
            simulated_data = _dated(simulated_data, real_data, right, log)
    log.warnings[:0] = dict.fromkeys([*real_data.notes, *simulated_data.notes])
    real = read_side(real_data, left, options, log)
    simulated = read_side(simulated_data, right, options, log)
    check_values(real, simulated, options, log)
    check_units(real, simulated, log)

    pa.default_memory_pool().release_unused()

    column = replicate_column(real, simulated, options)
    if column is not None:
        simulated = split_replicates(simulated, column)
        if options.replicate and real_data is not simulated_data and real_data.find(column):
            real = split_replicates(real, column)
    if options.per is None:
        x, y = by_row(real, simulated, options, log)
    else:
        if joins_events(real, simulated, options):
            x, y = by_row(real, simulated, options, log)
            real, simulated = x.side, replace(y.side, data=real_data, at=x.side.at)
        x, y = per_period(real, simulated, options, log)

    names = tuple(left) or ("count",)
    values = y.side.values.reshape(len(y.side), -1, len(names)).swapaxes(0, 1)
    if column is not None and len(values) * len(names) > len(right or names):
        count = len(values) * len(names) // len(right or names)
        log.say(f"The column {column!r} tells {count:,} replicates apart.", replicate=column)
    paired = len(x.side) == len(y.side)
    found = Matched(
        x.side.values,
        np.ascontiguousarray(values),
        names,
        _places_in_time(x),
        None if paired else _places_in_time(y),
        log,
    )
    if not named:
        check_order_of_values(found._replace(simulated=found.simulated[: len(right) // len(left)]), right)
    return found._replace(dates=_dates(x))


def _dated(data: DataFile, other: DataFile, responses: list[str], log: JoinLog) -> DataFile:
    """The file with the years of the `other`, if its own dates have none."""
    cells = with_years(data, other, responses)
    if cells is None:
        return data
    log.say(f"The dates of {data.source.name} have no year, and were given that of {other.source.name}.")
    return data.with_column(cells)


def _dates(series: OrderedSide) -> np.ndarray | None:
    """Each row's date and time as the clock showed it, or None if some row has none that can be read."""
    side, key = series.side, series.key
    if key is None or key.clock is None:
        try:
            key = next(
                (read_keys([(side.data, name)], JoinLog())[0] for name in varying_timestamps(side)), None
            )
        except InputError:
            return None
    if key is None or key.clock is None or key.values.take(side.at).null_count:
        return None
    # A period without events has no row in the table, and gets the date of the period before it.
    own = np.flatnonzero((side.at > 0) | side.values.any(axis=1) | (np.count_nonzero(side.at == 0) == 1))
    rows = own[(np.searchsorted(own, np.arange(len(side)), "right") - 1).clip(0)] if len(own) else 0 * side.at
    return key.clock[side.at[rows]].astype("datetime64[us]")


def _places_in_time(series: OrderedSide) -> np.ndarray | None:
    """Each row's place in time, from 0, or None if the rows follow each other without gaps."""
    places = series.places - series.places[0]
    return None if places[-1] == len(places) - 1 else places
