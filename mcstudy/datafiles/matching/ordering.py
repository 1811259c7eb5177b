"""Put rows into the order of time, where that is not the order of their key."""

import numpy as np

from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.candidates import other_columns, varying_timestamps
from mcstudy.datafiles.matching.keys import Key, read_keys, steps
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.names import names_time
from mcstudy.datafiles.matching.sides import Side
from mcstudy.errors import InputError


def time_key(side: Side, besides: tuple[str, ...], account: Account) -> Key | None:
    """The side's first timestamp, or a column such as "day" that numbers the periods."""
    counters = [name for name in other_columns(side) if names_time(name) and name not in besides]
    for name in (*varying_timestamps(side), *counters):
        try:
            (key,) = read_keys([(side.data, name)], account)
        except InputError as error:
            account.warn(f"{error} Until then the rows are taken in the order of the file.")
            return None
        if key.kind == "text" or key.distinct < 2:
            continue
        if key.values.null_count:
            account.warn(
                f"{side.name}: some rows have no {shown(name)}, so all stay in the order of the file."
            )
            return None
        # A column such as "time" may hold a measurement, which would hardly fill a grid.
        places = None if key.kind == "time" else steps(np.unique(key.numbers))
        if key.kind == "time" or (places is not None and places[-1] < 2 * len(places)):
            return key
    return None


def in_time_order(
    key: Key | None, at: np.ndarray, places: np.ndarray, account: Account, *, keep: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The order for the rows `at` of a table, and their places in time. With `keep`, they stay unsorted."""
    unchanged = np.arange(len(at)), places
    if key is None:
        return unchanged
    times, source = key.numbers[at], key.cells.source
    count = np.count_nonzero(np.diff(np.sort(times))) + 1
    if 2 * count <= len(times):
        if key.kind == "time":
            account.warn(
                f"{source.name}: several rows share each {shown(key.name)}, and each was taken as an observation. "
                f"If they are events, use {source.spell('per', 'day')}; "
                f"if replicates, {source.spell('replicate', 'COL')}."
            )
        return unchanged
    order = np.argsort(times, kind="stable")
    if (np.diff(times) < 0).any():
        if keep:
            account.warn(
                f"{source.name}: the rows are not in the order of {shown(key.name)}, so dependence between "
                f"them may go unseen. To sort them, use {source.spell('on', key.name)}."
            )
            return unchanged
        if key.kind != "time" and count < len(times):  # such as the hours of several days
            return unchanged
        account.say(f"The rows of {source.name} were sorted by {shown(key.name)}.")
        places = np.arange(len(at))
    on_grid = steps(times[order])
    return order, places if on_grid is None else on_grid
