"""Matching from start to end: read the columns, find the key, join or aggregate, and sort.

Match rows one to one: by a key, by their order, or not at all.

Match event logs period by period.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import mask
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import joining, periods, replicates, sides
from mcstudy.datafiles.matching.joining import Indexed, IndexedRows, Naming, by_keys, by_position
from mcstudy.datafiles.matching.keys import Key, distinct, read_keys, repeated
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions, Matched, counted, listed
from mcstudy.datafiles.matching.pairing import in_time_order, plain_key, time_key
from mcstudy.datafiles.matching.sides import Side, check_units, check_values, complete, names_time, read_side
from mcstudy.datafiles.reader import DataFile
from mcstudy.datafiles.timestamps import timestamp_of
from mcstudy.errors import InputError


def match(real_data: DataFile, simulated_data: DataFile, arrangement: JoinOptions) -> Matched:
    """For one file, give the same object twice."""
    account = JoinLog(warnings=list(dict.fromkeys([*real_data.notes, *simulated_data.notes])))
    left: list[str] = []
    right: list[str] = []
    if arrangement.aggregate.function == "count":
        if real_data is simulated_data:
            raise real_data.source.error(
                "to compare counts, give the real and the simulated events in two files."
            )
        named = ["count"]
    else:
        left, right = sides.value_columns(real_data, simulated_data, arrangement)
        named = sides.in_order_of_names(left, right, account) or []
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
        sides.check_order_of_values(
            found._replace(simulated=found.simulated[: len(right) // len(left)]), right
        )
    return found


class OrderedSide(NamedTuple):
    side: Side  # in the order of time, without missing values, and with the replicates side by side
    places: np.ndarray  # in whole steps of time


def _gaps(series: OrderedSide) -> np.ndarray | None:
    places = series.places - series.places[0]
    return None if places[-1] == len(places) - 1 else places


def by_row(
    real: Side, simulated: Side, arrangement: JoinOptions, account: JoinLog
) -> tuple[OrderedSide, OrderedSide]:
    one_file = real.data is simulated.data
    if one_file and len(simulated.replicates) == 1:
        real, simulated = _without_empty_end(real, simulated, arrangement, account)
    keys = _keys(real, simulated, arrangement, account)
    simulated = _checked_replicates(real, simulated, keys, arrangement, account)
    if keys:
        indexed = by_keys([real, simulated], keys, arrangement, account)
    elif one_file and len(simulated.replicates) > 1:
        indexed = by_position([simulated, simulated])
        indexed.sides[0] = indexed.sides[0]._replace(side=real)
    else:
        lengths = [int(np.bincount(side.replicate).max()) for side in (real, simulated)]
        if lengths[0] != lengths[1] and _in_order(real, arrangement):
            raise InputError(
                f"on: {lengths[0]:,} real rows cannot be paired in order with {lengths[1]:,} simulated ones."
            )
        if lengths[0] != lengths[1] or not (arrangement.paired or arrangement.on or _alike(real, simulated)):
            if len(real.replicates) > 1:
                raise real.data.source.error(
                    "its rows are in replicates too. Give each real value once, or name a key."
                )
            return _sample(real, arrangement, account), _sample(simulated, arrangement, account)
        indexed = by_position([real, simulated])
    if len(real.replicates) > 1 or (one_file and len(simulated.replicates) > 1):
        indexed.sides[0] = joining.once(indexed.sides[0], indexed.naming)
    for rows in indexed.sides if keys else ():
        joining.check_unique(rows, indexed.naming)
    if keys:
        how = "are in the order of" if one_file else "were joined by"
        account.say(f"The rows {how} {indexed.naming.key}.", by=", ".join(each[0].name for each in keys))
    return _joined(indexed, keys, arrangement, account)


def named_keys(real: Side, simulated: Side, on: tuple[str, ...], account: JoinLog) -> list[list[Key]]:
    """The keys that `on` names. "a=b" names the real file's column and the simulated file's."""
    keys = []
    for name in on:
        left, right = halves(real, name)
        keys.append(read_keys([(real.data, left), (simulated.data, right)], account))
    return keys


def halves(real: Side, name: str) -> tuple[str, str]:
    left, _, right = name.partition("=")
    return (name, name) if real.data.find(name) or not right else (left.strip(), right.strip())


def _in_order(real: Side, arrangement: JoinOptions) -> bool:
    return arrangement.on == ("row",) and real.data.find("row") is None


def _alike(real: Side, simulated: Side) -> bool:
    """Whether two samples stand side by side in one file, and lose no row."""
    return real.data is simulated.data and not (real.incomplete.any() or simulated.incomplete.any())


def _keys(real: Side, simulated: Side, arrangement: JoinOptions, account: JoinLog) -> list[list[Key]]:
    if _in_order(real, arrangement):
        return []
    if real.data is simulated.data and arrangement.per:
        return []
    if arrangement.on:
        return named_keys(real, simulated, arrangement.on, account)
    if len(real.replicates) > 1:  # both files are in long format
        key = replicates.own_key(real, (), account)
        return named_keys(real, simulated, (key.name,), account) if key else []
    if real.data is not simulated.data:
        if not (arrangement.paired or arrangement.per):
            return []
        allow_unpaired = arrangement.allow_unpaired and not arrangement.arranges
        found = plain_key(real, simulated, account, allow_unpaired=allow_unpaired)
        return [found] if found else []
    key = replicates.own_key(simulated, real.names, account) if len(simulated.replicates) > 1 else None
    return [[key, key]] if key else []


def _checked_replicates(
    real: Side, simulated: Side, keys: list[list[Key]], arrangement: JoinOptions, account: JoinLog
) -> Side:
    """The simulated side, as one sample if its column of replicates turns out to be none."""
    counts = np.bincount(simulated.replicate)
    if len(counts) == 1:
        return simulated
    guessed = arrangement.replicate is None
    if keys:
        repeats = repeated(*(each[1].values for each in keys))
        return simulated if repeats or (not guessed and counts.max() > 1) else simulated.as_one_replicate()
    apart = real.data is not simulated.data
    if counts.max() == 1 or (guessed and apart and len(real) == len(simulated)):
        return simulated.as_one_replicate()
    if counts.min() < counts.max() and (arrangement.paired or not arrangement.drop_missing):
        spell = simulated.data.source.spell
        message = (
            f"{simulated.name}: the replicates have from {counts.min():,} to {counts.max():,} rows, and no key says "
            f"which belong together. Name one with {spell('on', 'COL')}, or sum up events with {spell('per', 'COL')}."
        )
        if not guessed:
            raise InputError(message)
        account.warn(f"{message} Until then all rows are taken as one sample.")
        return simulated.as_one_replicate()
    return simulated


def _joined(
    indexed: Indexed, keys: list[list[Key]], arrangement: JoinOptions, account: JoinLog
) -> tuple[OrderedSide, OrderedSide]:
    left, right = indexed.sides
    one_file = left.side.data is right.side.data
    kept = (
        left.occupied if one_file or not keys else joining.shared_slots(left, right, indexed.naming, account)
    )
    kept = joining.complete_slots(indexed.sides, kept, indexed.naming, arrangement, account)
    real, simulated = (joining.widened(rows, kept) for rows in indexed.sides)
    places = indexed.places(kept)
    if arrangement.per:
        return OrderedSide(real, places), OrderedSide(simulated, places)
    aligned = np.array_equal(left.slot, right.slot) and not arrangement.arranges
    keep, key = arrangement.keep_order and aligned, keys[0][0] if keys else None
    if keep and key and not key.ascending:
        order = np.argsort(real.at)
        real, simulated, places = real.take(order), simulated.take(order), np.arange(len(order))
    elif key and (key.kind == "time" or names_time(key.name) or len(keys) > 1 or one_file):
        return OrderedSide(real, places), OrderedSide(simulated, places)
    clock = time_key(left.side, simulated.names if one_file else (), account)
    if (
        clock
        and not arrangement.arranges
        and len(right.side.replicates) == 1
        and len(clock.values) == len(left.side)
    ):
        replicates.check_not_long(left.side, clock)
    order, places = in_time_order(clock, real.at, places, account, keep=keep)
    return OrderedSide(real.take(order), places), OrderedSide(simulated.take(order), places)


def _sample(side: Side, arrangement: JoinOptions, account: JoinLog) -> OrderedSide:
    """One side alone, for a test that pairs no rows."""
    if len(side.replicates) == 1:
        clock = time_key(side, (*arrangement.real, *arrangement.simulated), account)
        side = complete(side, arrangement, account)
        order, places = in_time_order(clock, side.at, side.at, account, keep=arrangement.keep_order)
        return OrderedSide(side.take(order), places)
    key = replicates.own_key(side, (), account)
    if key is None or repeated(key.values, side.replicate):
        indexed = by_position([side])
    else:
        indexed = by_keys([side], [[key]], arrangement, account)
    kept = joining.complete_slots(
        indexed.sides, indexed.sides[0].occupied, indexed.naming, arrangement, account
    )
    return OrderedSide(joining.widened(indexed.sides[0], kept), indexed.places(kept))


def _without_empty_end(
    real: Side, simulated: Side, arrangement: JoinOptions, account: JoinLog
) -> tuple[Side, Side]:
    """In one file, a column may end early for an unpaired method, or as one real value against many."""
    lengths = [_length(side) for side in (real, simulated)]
    if lengths[0] == lengths[1] or max(lengths) < len(real) or arrangement.arranges:
        return real, simulated
    short, rows = (real, lengths[0]) if lengths[0] < lengths[1] else (simulated, lengths[1])
    where = f"{real.name}, row {real.data.row(rows)}: column {shown(short.names[0])}"
    if lengths[0] > 1 or lengths[1] == 2:
        if arrangement.paired and arrangement.drop_missing:
            return real, simulated
        if arrangement.paired:
            raise InputError(
                f"{where} has a missing value, and is empty from there on. Fill it in, or drop the rows with "
                f"{real.data.source.spell('drop_missing', '')}. If the samples are not paired, name a method "
                "for that, such as `--method welch` or batch_means."
            )
        account.warn(f"{where} is empty from here on, so it has {rows:,} values.")
    return real.take(np.arange(lengths[0])), simulated.take(np.arange(lengths[1]))


def _length(side: Side) -> int:
    """The rows up to the last one with a cell that is not empty."""
    if not np.isnan(side.values[-1]).all():
        return len(side)
    filled = (mask(pc.not_equal(side.data.column(name).text, "")) for name in side.names)
    return max(int(np.flatnonzero(each)[-1]) + 1 for each in filled)


def joins_events(real: Side, simulated: Side, arrangement: JoinOptions) -> bool:
    """Whether the events are paired first, and then summed up by the real file's periods."""
    if arrangement.aggregate.function == "count":
        return False
    if real.data is simulated.data:
        return len(simulated.replicates) == 1 and arrangement.paired
    own, other = _columns(real, simulated, arrangement)
    if own is not None and other is None:
        return True
    keys = [
        read_keys([(real.data, halves(real, name)[0])], JoinLog())[0]
        for name in _others(real, own, arrangement)
    ]
    return bool(keys) and not repeated(*(key.values for key in keys))


def per_period(
    real: Side, simulated: Side, arrangement: JoinOptions, account: JoinLog
) -> tuple[OrderedSide, OrderedSide]:
    one_file, how = real.data is simulated.data, arrangement.aggregate
    per = halves(real, arrangement.per or "")[0]
    if (
        one_file and len(simulated.replicates) > 1
    ):  # in long format, a real value may stand in one replicate only
        real = replace(real, replicate=simulated.replicate, replicates=simulated.replicates)
        real = real.take(np.isin(real.replicate, real.replicate[~real.incomplete]))
    sides = [complete(side, arrangement, account) for side in (real, simulated)]
    names = [_column(side, index, real, arrangement) for index, side in enumerate(sides)]
    if one_file:
        names[1] = names[0]
    if None in names:
        raise _no_periods(sides[names.index(None)], per)
    found, label = periods.periods(sides, [name or "" for name in names], per, account)
    groups = _others(real, names[0], arrangement)
    keys = named_keys(
        sides[0], sides[1], tuple(halves(real, name)[0] for name in groups) if one_file else groups, account
    )
    if keys and not repeated(*(each[0].values for each in keys)):  # they have paired the events
        keys = []
    noun = per.lower() if per.isalpha() and label else "period"
    account.say(
        f"Each row is the {how.name} of the events of one {noun if label else shown(found[0].name)}"
        + (f", by {shown(found[0].name)}." if label else "."),
        per=per,
        aggregate=how.name,
    )
    if not arrangement.paired and not arrangement.on:
        apart = [
            by_keys([side], [[key]], arrangement, account, (noun, label))
            for side, key in zip(sides, found, strict=True)
        ]
        x, y = (_summed(each, arrangement, account)[0] for each in apart)
        return x, y
    x, y = _summed(by_keys(sides, [*keys, found], arrangement, account, (noun, label)), arrangement, account)
    return x, y


def _column(side: Side, index: int, real: Side, arrangement: JoinOptions) -> str | None:
    on = [halves(real, name)[index] for name in arrangement.on]
    return periods.period_column(side, halves(real, arrangement.per or "")[index], on)


def _columns(real: Side, simulated: Side, arrangement: JoinOptions) -> list[str | None]:
    return [_column(side, index, real, arrangement) for index, side in enumerate((real, simulated))]


def _others(real: Side, period: str | None, arrangement: JoinOptions) -> tuple[str, ...]:
    """The keys that the user names besides the time."""
    lefts = {name: halves(real, name)[0] for name in arrangement.on}
    return tuple(
        name
        for name, left in lefts.items()
        if (left != "row" or real.data.find(left))
        and not timestamp_of(real.data, left)
        and real.data.find(left) != period
    )


def _no_periods(side: Side, per: str) -> InputError:
    source = side.data.source
    return source.error(
        f"there is neither a column {shown(per)} nor a time that gives such periods. Use {source.spell('per', 'COL')} "
        f"with one of {', '.join(map(shown, side.data.columns[:40]))}, or name a column of times with "
        f"{source.spell('on', 'COL')} and give day, hour, week or a length."
    )


def _summed(indexed: Indexed, arrangement: JoinOptions, account: JoinLog) -> list[OrderedSide]:
    naming, how = indexed.naming, arrangement.aggregate
    sides = []
    for index, (side, slot) in enumerate(indexed.sides):
        if arrangement.replicate is None and distinct(slot, side.replicate) == distinct(slot):
            side = side.as_one_replicate()  # the runs follow each other in time, so they are no replicates
        rows = IndexedRows(*periods.aggregated(side, slot, how))
        is_real = index == 0 and len(indexed.sides) > 1
        sides.append(joining.once(rows, naming) if is_real and len(side.replicates) > 1 else rows)
    additive = how.function in ("count", "sum")
    if additive:
        kept = _span(sides, indexed, account)
    else:
        kept = sides[0].occupied
        if len(sides) > 1 and not np.array_equal(kept, sides[1].occupied):
            kept = joining.shared_slots(sides[0], sides[1], naming, account)
        kept = joining.complete_slots(sides, kept, naming, arrangement, account)
    return [
        OrderedSide(joining.widened(rows, kept, 0.0 if additive else np.nan), indexed.places(kept))
        for rows in sides
    ]


def _span(sides: list[IndexedRows], indexed: Indexed, account: JoinLog) -> np.ndarray:
    """For counts and sums: the periods with an event on either side, while both logs run."""
    naming: Naming = indexed.naming
    kept = np.unique(np.concatenate([rows.slot for rows in sides]))
    if len(sides) == 1:
        return kept
    if indexed.values is not None:
        kept = kept[
            (kept >= max(rows.slot.min() for rows in sides))
            & (kept <= min(rows.slot.max() for rows in sides))
        ]
    if not np.isin(sides[0].slot, sides[1].slot).any():
        joining.shared_slots(sides[0], sides[1], naming, account)  # refuses them
    joining.leave_out(sides[0], sides[1], kept, naming, account)
    for side, slot in sides:
        if len(empty := np.setdiff1d(kept, slot)):
            account.warn(
                f"{side.name} has no events in {counted(len(empty), naming.noun)}, each of which counts as 0: "
                f"{naming.some(empty)}. That is wrong if the log was not kept then."
            )
    return kept
