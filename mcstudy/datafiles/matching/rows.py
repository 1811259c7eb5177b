"""Match rows one to one: by a key, by their order, or not at all."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import mask
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import joining, replicates, slots
from mcstudy.datafiles.matching.arrangement import Arrangement
from mcstudy.datafiles.matching.indexing import Indexed, by_keys, by_position
from mcstudy.datafiles.matching.keys import Key, read_keys
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.names import names_time
from mcstudy.datafiles.matching.ordering import in_time_order, time_key
from mcstudy.datafiles.matching.plain_keys import plain_key
from mcstudy.datafiles.matching.sides import Side, complete
from mcstudy.errors import InputError


class OrderedSide(NamedTuple):
    side: Side  # in the order of time, without missing values, and with the replicates side by side
    places: np.ndarray  # in whole steps of time


def by_row(
    real: Side, simulated: Side, arrangement: Arrangement, account: Account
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


def named_keys(real: Side, simulated: Side, on: tuple[str, ...], account: Account) -> list[list[Key]]:
    """The keys that `on` names. "a=b" names the real file's column and the simulated file's."""
    keys = []
    for name in on:
        left, right = halves(real, name)
        keys.append(read_keys([(real.data, left), (simulated.data, right)], account))
    return keys


def halves(real: Side, name: str) -> tuple[str, str]:
    left, _, right = name.partition("=")
    return (name, name) if real.data.find(name) or not right else (left.strip(), right.strip())


def _in_order(real: Side, arrangement: Arrangement) -> bool:
    return arrangement.on == ("row",) and real.data.find("row") is None


def _alike(real: Side, simulated: Side) -> bool:
    """Whether two samples stand side by side in one file, and lose no row."""
    return real.data is simulated.data and not (real.incomplete.any() or simulated.incomplete.any())


def _keys(real: Side, simulated: Side, arrangement: Arrangement, account: Account) -> list[list[Key]]:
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
        samples_serve = arrangement.samples_serve and not arrangement.arranges
        found = plain_key(real, simulated, account, samples_serve=samples_serve)
        return [found] if found else []
    key = replicates.own_key(simulated, real.names, account) if len(simulated.replicates) > 1 else None
    return [[key, key]] if key else []


def _checked_replicates(
    real: Side, simulated: Side, keys: list[list[Key]], arrangement: Arrangement, account: Account
) -> Side:
    """The simulated side, as one sample if its column of replicates turns out to be none."""
    counts = np.bincount(simulated.replicate)
    if len(counts) == 1:
        return simulated
    guessed = arrangement.replicate is None
    if keys:
        repeats = slots.repeated(*(each[1].values for each in keys))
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
    indexed: Indexed, keys: list[list[Key]], arrangement: Arrangement, account: Account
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


def _sample(side: Side, arrangement: Arrangement, account: Account) -> OrderedSide:
    """One side alone, for a test that pairs no rows."""
    if len(side.replicates) == 1:
        clock = time_key(side, (*arrangement.real, *arrangement.simulated), account)
        side = complete(side, arrangement, account)
        order, places = in_time_order(clock, side.at, side.at, account, keep=arrangement.keep_order)
        return OrderedSide(side.take(order), places)
    key = replicates.own_key(side, (), account)
    if key is None or slots.repeated(key.values, side.replicate):
        indexed = by_position([side])
    else:
        indexed = by_keys([side], [[key]], arrangement, account)
    kept = joining.complete_slots(
        indexed.sides, indexed.sides[0].occupied, indexed.naming, arrangement, account
    )
    return OrderedSide(joining.widened(indexed.sides[0], kept), indexed.places(kept))


def _without_empty_end(
    real: Side, simulated: Side, arrangement: Arrangement, account: Account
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
