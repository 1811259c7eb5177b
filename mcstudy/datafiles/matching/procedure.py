"""Matching from start to end: read the columns, find the key, join or aggregate, and sort."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import columns, replicates
from mcstudy.datafiles.matching.arrangement import Arrangement
from mcstudy.datafiles.matching.events import joins_events, per_period
from mcstudy.datafiles.matching.matched import Account, Matched, listed
from mcstudy.datafiles.matching.rows import OrderedSide, by_row
from mcstudy.datafiles.matching.sides import check_units, check_values, read_side
from mcstudy.datafiles.reader import DataFile


def match(real_data: DataFile, simulated_data: DataFile, arrangement: Arrangement) -> Matched:
    """For one file, give the same object twice."""
    account = Account(warnings=list(dict.fromkeys([*real_data.notes, *simulated_data.notes])))
    left: list[str] = []
    right: list[str] = []
    if arrangement.aggregate.function == "count":
        if real_data is simulated_data:
            raise real_data.source.error(
                "to compare counts, give the real and the simulated events in two files."
            )
        named = ["count"]
    else:
        left, right = columns.value_columns(real_data, simulated_data, arrangement)
        named = columns.in_order_of_names(left, right, account) or []
        right = named or right
        if len(right) > len(arrangement.simulated) > 0:
            account.say(f"The simulated columns are {listed(list(map(shown, right[:8])), len(right))}.")
    real = read_side(real_data, left, arrangement, account)
    simulated = read_side(simulated_data, right, arrangement, account)
    check_values(real, simulated, arrangement, account)
    check_units(real, simulated, account)

    pa.default_memory_pool().release_unused()

    column = replicates.replicate_column(real, simulated, arrangement)
    if column is not None:
        simulated = replicates.split(simulated, column)
        if arrangement.replicate and real_data is not simulated_data and real_data.find(column):
            real = replicates.split(real, column)
    if arrangement.per is None:
        x, y = by_row(real, simulated, arrangement, account)
    else:
        if joins_events(real, simulated, arrangement):
            x, y = by_row(real, simulated, arrangement, account)
            real, simulated = x.side, replace(y.side, data=real_data, at=x.side.at)
        x, y = per_period(real, simulated, arrangement, account)

    names = tuple(left) or ("count",)
    values = y.side.values.reshape(len(y.side), -1, len(names)).swapaxes(0, 1)
    if column is not None and len(values) * len(names) > len(right or names):
        count = len(values) * len(names) // len(right or names)
        account.say(f"The column {column!r} tells {count:,} replicates apart.", replicate=column)
    paired = len(x.side) == len(y.side)
    found = Matched(
        x.side.values, np.ascontiguousarray(values), names, _gaps(x), None if paired else _gaps(y), account
    )
    if not named:
        columns.check_order_of_values(
            found._replace(simulated=found.simulated[: len(right) // len(left)]), right
        )
    return found


def _gaps(series: OrderedSide) -> np.ndarray | None:
    places = series.places - series.places[0]
    return None if places[-1] == len(places) - 1 else places
