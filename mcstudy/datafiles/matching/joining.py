"""Join the real and the simulated rows one to one, and put them in the order of time.

Each row gets a slot: the place of its key among the sorted keys of both sides, or without a key its
position. Rows with the same slot belong together. Those that are left out are counted in the log.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import as_numpy
from mcstudy.datafiles.dialect import listed, shown
from mcstudy.datafiles.matching.keys import (
    DAY,
    Key,
    check_not_long,
    grid_steps,
    named_keys,
    number_keys,
    other_columns,
    own_key,
    places_within,
    read_keys,
    repeated,
    varying_timestamps,
)
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions
from mcstudy.datafiles.matching.pairing import find_key, report_unused_keys
from mcstudy.datafiles.matching.sides import Side, complete, missing_error, names_time
from mcstudy.errors import InputError, counted

_LISTED = 6  # keys that a message spells out
_MOST_VALUES = 200_000_000  # of a table in wide format: 1.6 GB
_NOUNS = ("day", "week", "month", "year", "hour", "subrun", "run")
Label = Callable[[int], str]


class OrderedSide(NamedTuple):
    side: Side  # in the order of time, without missing values, and with the replicates side by side
    places: np.ndarray  # in whole steps of time
    key: Key | None = None  # that joined the rows, for every row of the table


def by_row(
    real: Side, simulated: Side, options: JoinOptions, log: JoinLog
) -> tuple[OrderedSide, OrderedSide]:
    """The real and the simulated side, paired by a key or by their order, or else as two separate samples."""
    one_file = real.data is simulated.data
    if one_file and len(simulated.replicates) == 1:
        real, simulated = _without_empty_end(real, simulated, options, log)
    keys = _join_keys(real, simulated, options, log)
    simulated = _checked_replicates(real, simulated, keys, options, log)
    if keys:
        indexed = by_keys([real, simulated], keys, options, log)
    elif one_file and len(simulated.replicates) > 1:
        indexed = _by_position([simulated, simulated])
        indexed.sides[0] = indexed.sides[0]._replace(side=real)
    else:
        lengths = [int(np.bincount(side.replicate).max()) for side in (real, simulated)]
        if lengths[0] != lengths[1] and _in_order(real, options):
            raise InputError(
                f"on: {lengths[0]:,} real rows cannot be paired in order with {lengths[1]:,} simulated ones."
            )
        if options.paired and lengths[0] != lengths[1]:
            _check_skipped_alike(real, simulated)
        paired = lengths[0] == lengths[1] and bool(
            options.paired or options.on or _side_by_side(real, simulated)
        )
        if not (one_file or options.on):
            report_unused_keys(real, simulated, options, log, paired=paired)
        if not paired:
            if len(real.replicates) > 1:
                raise real.data.source.error(
                    "its rows are in replicates too. Give each real value once, or name a key."
                )
            return _unpaired_sample(real, options, log), _unpaired_sample(simulated, options, log)
        indexed = _by_position([real, simulated])
    if len(real.replicates) > 1 or (one_file and len(simulated.replicates) > 1):
        indexed.sides[0] = one_row_per_key(indexed.sides[0], indexed.naming)
    for rows in indexed.sides if keys else ():
        _check_unique(rows, indexed.naming)
    if keys:
        how = "are in the order of" if one_file else "were joined by"
        log.say(f"The rows {how} {indexed.naming.key}.", by=", ".join(each[0].name for each in keys))
    x, y = _joined(indexed, keys, options, log)
    return x._replace(key=keys[0][0] if keys else None), y


def _without_empty_end(real: Side, simulated: Side, options: JoinOptions, log: JoinLog) -> tuple[Side, Side]:
    """In one file, a column may end early for an unpaired method, or as one real value against many."""
    lengths = [_length(side) for side in (real, simulated)]
    if lengths[0] == lengths[1] or max(lengths) < len(real) or options.arranges:
        return real, simulated
    short, rows = (real, lengths[0]) if lengths[0] < lengths[1] else (simulated, lengths[1])
    where = f"{real.name}, row {real.data.row(rows)}: column {shown(short.names[0])}"
    if lengths[0] > 1 or lengths[1] == 2:
        if options.paired and options.drop_missing:
            return real, simulated
        if options.paired:
            raise InputError(
                f"{where} has a missing value, and is empty from there on. Fill it in, or drop the rows with "
                f"{real.data.source.spell('drop_missing', '')}. If the samples are not paired, name a method "
                "for that, such as `--method welch` or batch_means."
            )
        log.warn(f"{where} is empty from here on, so it has {rows:,} values.")
    return real.take(np.arange(lengths[0])), simulated.take(np.arange(lengths[1]))


def _length(side: Side) -> int:
    """The rows up to the last one with a cell that is not empty."""
    if not np.isnan(side.values[-1]).all():
        return len(side)
    filled = (as_numpy(pc.not_equal(side.data.column(name).text, "")) for name in side.names)
    return max(int(np.flatnonzero(each)[-1]) + 1 for each in filled)


def _join_keys(real: Side, simulated: Side, options: JoinOptions, log: JoinLog) -> list[list[Key]]:
    """For each column of the key, that of both sides. The list is empty if the rows go by their order."""
    if _in_order(real, options):
        return []
    if real.data is simulated.data and options.per:
        return []
    if options.on:
        return named_keys(real, simulated, options.on, log)
    if len(real.replicates) > 1:  # both files are in long format
        key = own_key(real, (), log)
        return named_keys(real, simulated, (key.name,), log) if key else []
    if real.data is not simulated.data:
        if not (options.paired or options.per):
            return []
        allow_unpaired = options.allow_unpaired and not options.arranges
        found = find_key(real, simulated, log, allow_unpaired=allow_unpaired)
        return [found] if found else []
    key = own_key(simulated, real.names, log) if len(simulated.replicates) > 1 else None
    return [[key, key]] if key else []


def _in_order(real: Side, options: JoinOptions) -> bool:
    """Whether `--on row` asks to pair the rows by their order."""
    return options.on == ("row",) and real.data.find("row") is None


def _checked_replicates(
    real: Side, simulated: Side, keys: list[list[Key]], options: JoinOptions, log: JoinLog
) -> Side:
    """The simulated side, as one sample if its column of replicates turns out to be none."""
    counts = np.bincount(simulated.replicate)
    if len(counts) == 1:
        return simulated
    guessed = options.replicate is None
    if keys:
        repeats = repeated(*(each[1].values for each in keys))
        return simulated if repeats or (not guessed and counts.max() > 1) else simulated.as_one_replicate()
    apart = real.data is not simulated.data
    if counts.max() == 1 or (guessed and apart and len(real) == len(simulated)):
        return simulated.as_one_replicate()
    if counts.min() < counts.max() and (options.paired or not options.drop_missing):
        spell = simulated.data.source.spell
        message = (
            f"{simulated.name}: the replicates have from {counts.min():,} to {counts.max():,} rows, and no key says "
            f"which belong together. Name one with {spell('on', 'COL')}, or sum up events with {spell('per', 'COL')}."
        )
        if not guessed:
            raise InputError(message)
        log.warn(f"{message} Until then all rows are taken as one sample.")
        return simulated.as_one_replicate()
    return simulated


def _check_skipped_alike(real: Side, simulated: Side) -> None:
    """Refuse to turn pairs into two samples because a row was skipped in one file only."""
    left, right = (len(side) + side.data.skipped for side in (real, simulated))
    if left == right and real.data.skipped != simulated.data.skipped:
        raise InputError(
            f"skip: {real.name} and {simulated.name} are paired by their order, but the row is labelled in only "
            "one of them. Give both files the labels, or delete the row from both."
        )


def _side_by_side(real: Side, simulated: Side) -> bool:
    """Whether two samples stand side by side in one file, and lose no row."""
    return real.data is simulated.data and not (real.incomplete.any() or simulated.incomplete.any())


def _unpaired_sample(side: Side, options: JoinOptions, log: JoinLog) -> OrderedSide:
    """One side alone, for a test that pairs no rows."""
    if len(side.replicates) == 1:
        clock = _time_key(side, (*options.real, *options.simulated), log)
        side = complete(side, options, log)
        order, places = _in_time_order(clock, side.at, side.at, log, keep=options.keep_order)
        return OrderedSide(side.take(order), places)
    key = own_key(side, (), log)
    if key is None or repeated(key.values, side.replicate):
        indexed = _by_position([side])
    else:
        indexed = by_keys([side], [[key]], options, log)
    kept = complete_slots(indexed.sides, indexed.sides[0].occupied, indexed.naming, options, log)
    return OrderedSide(to_wide_format(indexed.sides[0], kept), indexed.places(kept))


class IndexedRows(NamedTuple):
    """A side with each row's slot: its key's place among the keys of both sides."""

    side: Side
    slot: np.ndarray

    @property
    def occupied(self) -> np.ndarray:
        """The slots that have a row, in rising order."""
        return np.flatnonzero(np.bincount(self.slot))

    def take(self, rows: np.ndarray) -> "IndexedRows":
        return IndexedRows(self.side.take(rows), self.slot[rows])


class SlotNames(NamedTuple):
    """How messages speak of the slots."""

    key: str  # such as "'date'"
    noun: str  # such as "day"
    label: Label

    def some(self, slots: np.ndarray) -> str:
        return listed([self.label(slot) for slot in slots[:_LISTED].tolist()], len(slots))


class Indexed(NamedTuple):
    """Sides whose rows have their slots."""

    sides: list[IndexedRows]
    naming: SlotNames
    values: np.ndarray | None  # of each slot's key, if that is one number or time

    def places(self, kept: np.ndarray) -> np.ndarray:
        """The kept slots in whole steps of time. Where the keys lie on no grid, each slot is one step."""
        on_grid = None if self.values is None else grid_steps(self.values[kept[0] : kept[-1] + 1])
        return kept - kept[0] if on_grid is None else on_grid[kept - kept[0]]


def _joined(
    indexed: Indexed, keys: list[list[Key]], options: JoinOptions, log: JoinLog
) -> tuple[OrderedSide, OrderedSide]:
    """The rows of the slots that are complete on both sides, in the order of time."""
    left, right = indexed.sides
    one_file = left.side.data is right.side.data
    kept = left.occupied if one_file or not keys else shared_slots(left, right, indexed.naming, log)
    kept = complete_slots(indexed.sides, kept, indexed.naming, options, log)
    real, simulated = (to_wide_format(rows, kept) for rows in indexed.sides)
    places = indexed.places(kept)
    if options.per:
        return OrderedSide(real, places), OrderedSide(simulated, places)
    aligned = np.array_equal(left.slot, right.slot) and not options.arranges
    keep, key = options.keep_order and aligned, keys[0][0] if keys else None
    if keep and key and not key.ascending:
        order = np.argsort(real.at)
        real, simulated, places = real.take(order), simulated.take(order), np.arange(len(order))
    elif key and (key.kind == "time" or names_time(key.name) or len(keys) > 1 or one_file):
        return OrderedSide(real, places), OrderedSide(simulated, places)
    clock = _time_key(left.side, simulated.names if one_file else (), log)
    if (
        clock
        and not options.arranges
        and len(right.side.replicates) == 1
        and len(clock.values) == len(left.side)
    ):
        check_not_long(left.side, clock)
    order, places = _in_time_order(clock, real.at, places, log, keep=keep)
    return OrderedSide(real.take(order), places), OrderedSide(simulated.take(order), places)


def by_keys(
    sides: list[Side],
    keys: list[list[Key]],
    options: JoinOptions,
    log: JoinLog,
    period: tuple[str, Label | None] | None = None,
) -> Indexed:
    """The sides with the slots of their keys. `keys` holds, for each column of the key, that of each side.

    With a `period`, which is a noun and a way to name one, the last column holds the periods.
    """
    for one, *others in keys:
        for other in others:
            if one.kind != other.kind:
                raise InputError(
                    f"{shown(one.cells.cell(0))} in {one.cells.source.name} cannot be compared with "
                    f"{shown(other.cells.cell(0))} in {other.cells.source.name}. Give both files dates, or "
                    f"name another key with {one.cells.source.spell('on', 'COL')}."
                )
    own = list(zip(*keys, strict=True))
    sides = [
        _with_keys(side, each, options, JoinLog() if index and side.data is sides[0].data else log)
        for index, (side, each) in enumerate(zip(sides, own, strict=True))
    ]
    found = number_keys(
        *([key.values.take(side.at) for key in each] for side, each in zip(sides, own, strict=True))
    )
    placed = [IndexedRows(*pair) for pair in zip(sides, found.of_sides, strict=True)]

    def label(slot: int) -> str:
        (side, at), each = next(pair for pair in zip(placed, own, strict=True) if slot in pair[0].slot)
        parts = [_key_label(key.cells.cell(side.at[(at == slot).argmax()])) for key in each]
        if period and period[1]:
            parts[-1] = period[1](found.keys.column(len(keys) - 1)[slot].as_py())
        plain = noun in ("row", "period") and each[0].kind == "number" and not (period and period[1])
        return " ".join([_key_label(each[0].name), *parts] if plain else parts)

    first = keys[0][0]
    daily = len(keys) == 1 and first.clock is not None and not (first.clock % DAY).any()
    counting = first.name.lower() if len(keys) == 1 and first.name.lower() in _NOUNS else "row"
    noun = period[0] if period else "date" if daily else counting
    numeric = len(keys) == 1 and not pa.types.is_large_string(first.values.type)
    naming = SlotNames(" with ".join(shown(each[0].name) for each in keys), noun, label)
    return Indexed(placed, naming, found.keys.column(0).to_numpy() if numeric else None)


def _with_keys(side: Side, keys: tuple[Key, ...], options: JoinOptions, log: JoinLog) -> Side:
    """The rows that have all their keys."""
    for key in keys:
        absent = as_numpy(key.values.is_null())[side.at]
        if absent.any():
            rows = np.flatnonzero(absent)
            if not options.drop_missing or absent.all():
                raise missing_error(key.cells, int(side.at[rows].min()), len(rows))
            log.dropped(len(rows), "row", side.rows_in_words(rows))
            side = side.take(~absent)
    return side


def _key_label(cell: str) -> str:
    return shown(cell.removesuffix(".000000000").removesuffix(".000000").removesuffix(" 00:00:00"))[1:-1]


def _by_position(sides: list[Side]) -> Indexed:
    """The first rows of all replicates share a slot, and so on."""
    placed = [IndexedRows(side, places_within(side.replicate)) for side in sides]
    first, slot = placed[0]

    def label(place: int) -> str:
        rows = np.flatnonzero(slot == place)
        return f"row {first.data.row(first.at[rows[0]])}" if len(rows) else f"position {place + 1}"

    return Indexed(placed, SlotNames("the position", "row", label), None)


def _check_unique(rows: IndexedRows, naming: SlotNames) -> None:
    """Refuse a key that stands in two rows of one replicate."""
    side, spell = rows.side, rows.side.data.source.spell
    codes = rows.slot * len(side.replicates) + side.replicate
    order = np.argsort(codes, kind="stable")
    again = np.flatnonzero(np.diff(codes[order]) == 0)
    if len(again):
        first, second = order[again[order[again + 1].argmin()] + np.arange(2)]
        within = " of the same replicate" if len(side.replicates) > 1 else ""
        raise side.data.source.error(
            f"{naming.key} has a duplicate: {naming.label(rows.slot[first])} stands in row "
            f"{side.data.row(side.at[first])}{within} too. If the rows are replicates, name their column with "
            f"{spell('replicate', 'COL')}. If they are events, sum them up with {spell('per', 'day')} or "
            f"{spell('per', 'COL')}. If another column tells them apart, name each with {spell('on', 'COL')}. "
            f"To pair the rows by their order, use {spell('on', 'row')}.",
            side.data.row(side.at[second]),
        )


def one_row_per_key(rows: IndexedRows, naming: SlotNames) -> IndexedRows:
    """The real values of a file in long format, which gives them in one replicate or again in each."""
    order = np.lexsort((rows.side.incomplete, rows.slot))
    side, slot = rows.take(order)
    first = np.searchsorted(slot, slot)
    with np.errstate(invalid="ignore"):
        differs = (np.abs(side.values - side.values[first]) > 1e-12 * np.abs(side.values)).any(axis=1)
    if differs.any():
        row = int(differs.argmax())
        raise side.data.source.error(
            f"the real value of {naming.label(slot[row])} is not that of row {side.data.row(side.at[first[row]])}, "
            "though replicates share their real values. If every row is a pair of its own, leave out "
            f"{side.data.source.spell('replicate', 'COL')}.",
            side.data.row(side.at[row]),
        )
    kept = np.flatnonzero(first == np.arange(len(slot)))
    return IndexedRows(side.take(kept).as_one_replicate(), slot[kept])


def shared_slots(real: IndexedRows, simulated: IndexedRows, naming: SlotNames, log: JoinLog) -> np.ndarray:
    """The slots that both sides have."""
    left, right = real.occupied, simulated.occupied
    shared = left[np.isin(left, right)]
    if not len(shared):
        raise InputError(
            f"{real.side.name} and {simulated.side.name} have no {naming.noun} in common: one starts with "
            f"{naming.label(left[0])} and the other with {naming.label(right[0])}. Name another key with "
            f"{real.side.data.source.spell('on', 'COL')}. If the samples are not paired, name a method for "
            "that, such as `--method welch`."
        )
    leave_out(real, simulated, shared, naming, log)
    return shared


def leave_out(
    real: IndexedRows, simulated: IndexedRows, kept: np.ndarray, naming: SlotNames, log: JoinLog
) -> None:
    """Log the slots of each side that are not `kept`, and warn if they are most of them."""
    for name, rows in (("real", real), ("simulated", simulated)):
        lone = np.setdiff1d(rows.occupied, kept, assume_unique=True)
        fact = f"left_out_{name}"
        log.facts[fact] = log.facts.get(fact, 0) + len(lone)
        if len(lone):
            verb = "has no partner and was" if len(lone) == 1 else "have no partner and were"
            log.say(f"{counted(len(lone), f'{name} {naming.noun}')} {verb} left out: {naming.some(lone)}.")
    fewer = min(len(rows.occupied) for rows in (real, simulated))
    if 2 * len(kept) < fewer:
        log.warn(f"the files share only {counted(len(kept), naming.noun)}. Check that they belong together.")


def complete_slots(
    sides: list[IndexedRows], slots: np.ndarray, naming: SlotNames, options: JoinOptions, log: JoinLog
) -> np.ndarray:
    """The slots in which every side and replicate has all its values. Others are dropped only on request."""
    bad = np.zeros(len(slots), bool)
    for side, slot in sides:
        rows = np.flatnonzero(side.incomplete & np.isin(slot, slots))
        if len(rows) and not options.drop_missing:
            raise side.missing_error(rows)
        short = np.bincount(slot, minlength=slots[-1] + 1)[slots] < len(side.replicates)
        if short.any() and not options.drop_missing:
            raise _lacking(IndexedRows(side, slot), slots[short], naming)
        bad |= short | np.isin(slots, slot[rows])
    if bad.all():
        raise InputError(f"every {naming.noun} has a missing value, so none is left.")
    if bad.any():
        log.dropped(int(bad.sum()), naming.noun, naming.some(slots[bad]))
    return slots[~bad]


def _lacking(rows: IndexedRows, slots: np.ndarray, naming: SlotNames) -> InputError:
    side = rows.side
    absent = np.setdiff1d(np.arange(len(side.replicates)), side.replicate[rows.slot == slots[0]])[0]
    return side.data.source.error(
        f"replicate {shown(side.replicates[absent])} has no row for {naming.label(slots[0])}, so a value is "
        f"missing. Use {side.data.source.spell('drop_missing', '')} to drop the "
        f"{counted(len(slots), naming.noun)} that some replicate lacks."
    )


def to_wide_format(rows: IndexedRows, slots: np.ndarray, fill: float = np.nan) -> Side:
    """A row for each of the rising `slots`, with the replicates side by side, and `fill` where one has none."""
    side, slot = rows.take(np.flatnonzero(np.isin(rows.slot, slots)))
    count = len(side.replicates)
    if len(slots) * count * side.values.shape[1] > max(_MOST_VALUES, 2 * side.values.size):
        raise side.data.source.error(
            f"the {count:,} replicates have hardly a key in common. Check their column."
        )
    places = np.searchsorted(slots, slot)
    values = np.full((len(slots), count, side.values.shape[1]), fill)
    values[places, side.replicate] = side.values
    at = np.zeros(len(slots), np.int64)
    at[places] = side.at
    return replace(side, at=at, values=values.reshape(len(slots), -1)).as_one_replicate()


def _time_key(side: Side, besides: tuple[str, ...], log: JoinLog) -> Key | None:
    """The side's first timestamp, or a column such as "day" that numbers the periods."""
    counters = [name for name in other_columns(side) if names_time(name) and name not in besides]
    for name in (*varying_timestamps(side), *counters):
        try:
            (key,) = read_keys([(side.data, name)], log)
        except InputError as error:
            log.warn(f"{error} Until then the rows are taken in the order of the file.")
            return None
        if key.kind == "text" or key.distinct < 2:
            continue
        if key.values.null_count:
            log.warn(f"{side.name}: some rows have no {shown(name)}, so all stay in the order of the file.")
            return None
        # A column such as "time" may hold a measurement, which would hardly fill a grid.
        if key.kind == "time" or key.fills_grid:
            return key
    return None


def _in_time_order(
    key: Key | None, at: np.ndarray, places: np.ndarray, log: JoinLog, *, keep: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The order for the rows `at` of a table, and their places in time. With `keep`, they stay unsorted."""
    unchanged = np.arange(len(at)), places
    if key is None:
        return unchanged
    times, source = key.numbers[at], key.cells.source
    count = np.count_nonzero(np.diff(np.sort(times))) + 1
    if 2 * count <= len(times):
        if key.kind == "time":
            log.warn(
                f"{source.name}: several rows share each {shown(key.name)}, and each was taken as an observation. "
                f"If they are events, use {source.spell('per', 'day')}; "
                f"if replicates, {source.spell('replicate', 'COL')}."
            )
        return unchanged
    order = np.argsort(times, kind="stable")
    if (np.diff(times) < 0).any():
        if keep:
            log.warn(
                f"{source.name}: the rows are not in the order of {shown(key.name)}, so dependence between "
                f"them may go unseen. To sort them, use {source.spell('on', key.name)}."
            )
            return unchanged
        if key.kind != "time" and count < len(times):  # such as the hours of several days
            return unchanged
        log.say(f"The rows of {source.name} were sorted by {shown(key.name)}.")
        places = np.arange(len(at))
    on_grid = grid_steps(times[order])
    return order, places if on_grid is None else on_grid
