"""Bring together the rows that share a slot, and say which were left out.

Give each row its slot: by its keys, or by its position.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mcstudy.datafiles.cells import mask
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.keys import DAY, Key, number, places_within, steps
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions, counted, listed
from mcstudy.datafiles.matching.periods import Label
from mcstudy.datafiles.matching.sides import Side, missing_error
from mcstudy.errors import InputError

_LISTED = 6
_MOST_VALUES = 200_000_000
_NOUNS = ("day", "week", "month", "year", "hour", "subrun", "run")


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


class Naming(NamedTuple):
    """How messages speak of the slots."""

    key: str  # such as "'date'"
    noun: str  # such as "day"
    label: Callable[[int], str]

    def some(self, slots: np.ndarray) -> str:
        return listed([self.label(slot) for slot in slots[:_LISTED].tolist()], len(slots))


def check_unique(rows: IndexedRows, naming: Naming) -> None:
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


def once(rows: IndexedRows, naming: Naming) -> IndexedRows:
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


def widened(rows: IndexedRows, slots: np.ndarray, fill: float = np.nan) -> Side:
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


def shared_slots(real: IndexedRows, simulated: IndexedRows, naming: Naming, account: JoinLog) -> np.ndarray:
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
    leave_out(real, simulated, shared, naming, account)
    return shared


def leave_out(
    real: IndexedRows, simulated: IndexedRows, kept: np.ndarray, naming: Naming, account: JoinLog
) -> None:
    for name, rows in (("real", real), ("simulated", simulated)):
        lone = np.setdiff1d(rows.occupied, kept, assume_unique=True)
        fact = f"left_out_{name}"
        account.facts[fact] = account.facts.get(fact, 0) + len(lone)
        if len(lone):
            verb = "has no partner and was" if len(lone) == 1 else "have no partner and were"
            account.say(
                f"{counted(len(lone), f'{name} {naming.noun}')} {verb} left out: {naming.some(lone)}."
            )
    fewer = min(len(rows.occupied) for rows in (real, simulated))
    if 2 * len(kept) < fewer:
        account.warn(
            f"the files share only {counted(len(kept), naming.noun)}. Check that they belong together."
        )


def complete_slots(
    sides: list[IndexedRows], slots: np.ndarray, naming: Naming, arrangement: JoinOptions, account: JoinLog
) -> np.ndarray:
    """The slots in which every side and replicate has all its values. Others are dropped only on request."""
    bad = np.zeros(len(slots), bool)
    for side, slot in sides:
        rows = np.flatnonzero(side.incomplete & np.isin(slot, slots))
        if len(rows) and not arrangement.drop_missing:
            raise side.missing_error(rows)
        short = np.bincount(slot, minlength=slots[-1] + 1)[slots] < len(side.replicates)
        if short.any() and not arrangement.drop_missing:
            raise _lacking(IndexedRows(side, slot), slots[short], naming)
        bad |= short | np.isin(slots, slot[rows])
    if bad.all():
        raise InputError(f"every {naming.noun} has a missing value, so none is left.")
    if bad.any():
        account.dropped(int(bad.sum()), naming.noun, naming.some(slots[bad]))
    return slots[~bad]


def _lacking(rows: IndexedRows, slots: np.ndarray, naming: Naming) -> InputError:
    side = rows.side
    absent = np.setdiff1d(np.arange(len(side.replicates)), side.replicate[rows.slot == slots[0]])[0]
    return side.data.source.error(
        f"replicate {shown(side.replicates[absent])} has no row for {naming.label(slots[0])}, so a value is "
        f"missing. Use {side.data.source.spell('drop_missing', '')} to drop the "
        f"{counted(len(slots), naming.noun)} that some replicate lacks."
    )


class Indexed(NamedTuple):
    sides: list[IndexedRows]
    naming: Naming
    values: np.ndarray | None  # of each slot's key, if that is one number or time

    def places(self, kept: np.ndarray) -> np.ndarray:
        """The kept slots in whole steps of time. Where the keys lie on no grid, each slot is one step."""
        on_grid = None if self.values is None else steps(self.values[kept[0] : kept[-1] + 1])
        return kept - kept[0] if on_grid is None else on_grid[kept - kept[0]]


def by_position(sides: list[Side]) -> Indexed:
    """The first rows of all replicates share a slot, and so on."""
    placed = [IndexedRows(side, places_within(side.replicate)) for side in sides]
    first, slot = placed[0]

    def label(place: int) -> str:
        rows = np.flatnonzero(slot == place)
        return f"row {first.data.row(first.at[rows[0]])}" if len(rows) else f"position {place + 1}"

    return Indexed(placed, Naming("the position", "row", label), None)


def by_keys(
    sides: list[Side],
    keys: list[list[Key]],
    arrangement: JoinOptions,
    account: JoinLog,
    period: tuple[str, Label | None] | None = None,
) -> Indexed:
    """`keys` holds a list for each column of the key, with that column of each side.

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
        _with_keys(side, each, arrangement, JoinLog() if index and side.data is sides[0].data else account)
        for index, (side, each) in enumerate(zip(sides, own, strict=True))
    ]
    found = number(
        *([key.values.take(side.at) for key in each] for side, each in zip(sides, own, strict=True))
    )
    placed = [IndexedRows(*pair) for pair in zip(sides, found.of_sides, strict=True)]

    def label(slot: int) -> str:
        (side, at), each = next(pair for pair in zip(placed, own, strict=True) if slot in pair[0].slot)
        parts = [_plain(key.cells.cell(side.at[(at == slot).argmax()])) for key in each]
        if period and period[1]:
            parts[-1] = period[1](found.keys.column(len(keys) - 1)[slot].as_py())
        plain = noun in ("row", "period") and each[0].kind == "number" and not (period and period[1])
        return " ".join([_plain(each[0].name), *parts] if plain else parts)

    first = keys[0][0]
    daily = len(keys) == 1 and first.clock is not None and not (first.clock % DAY).any()
    counting = first.name.lower() if len(keys) == 1 and first.name.lower() in _NOUNS else "row"
    noun = period[0] if period else "date" if daily else counting
    numeric = len(keys) == 1 and not pa.types.is_large_string(first.values.type)
    naming = Naming(" with ".join(shown(each[0].name) for each in keys), noun, label)
    return Indexed(placed, naming, found.keys.column(0).to_numpy() if numeric else None)


def _plain(cell: str) -> str:
    return shown(cell.removesuffix(".000000000").removesuffix(".000000").removesuffix(" 00:00:00"))[1:-1]


def _with_keys(side: Side, keys: tuple[Key, ...], arrangement: JoinOptions, account: JoinLog) -> Side:
    """The rows that have all their keys."""
    for key in keys:
        absent = mask(key.values.is_null())[side.at]
        if absent.any():
            rows = np.flatnonzero(absent)
            if not arrangement.drop_missing or absent.all():
                raise missing_error(key.cells, int(side.at[rows].min()), len(rows))
            account.dropped(len(rows), "row", side.rows_in_words(rows))
            side = side.take(~absent)
    return side
