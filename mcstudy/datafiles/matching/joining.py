"""Bring together the rows that share a slot, and say which were left out."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.arrangement import Arrangement
from mcstudy.datafiles.matching.matched import Account, counted, listed
from mcstudy.datafiles.matching.sides import Side
from mcstudy.errors import InputError

_LISTED = 6
_MOST_VALUES = 200_000_000


class Slotted(NamedTuple):
    """A side with each row's slot: its key's place among the keys of both sides."""

    side: Side
    slot: np.ndarray

    @property
    def occupied(self) -> np.ndarray:
        """The slots that have a row, in rising order."""
        return np.flatnonzero(np.bincount(self.slot))

    def take(self, rows: np.ndarray) -> "Slotted":
        return Slotted(self.side.take(rows), self.slot[rows])


class Naming(NamedTuple):
    """How messages speak of the slots."""

    key: str  # such as "'date'"
    noun: str  # such as "day"
    label: Callable[[int], str]

    def some(self, slots: np.ndarray) -> str:
        return listed([self.label(slot) for slot in slots[:_LISTED].tolist()], len(slots))


def check_unique(rows: Slotted, naming: Naming) -> None:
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


def once(rows: Slotted, naming: Naming) -> Slotted:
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
    return Slotted(side.take(kept).as_one_replicate(), slot[kept])


def widened(rows: Slotted, slots: np.ndarray, fill: float = np.nan) -> Side:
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


def shared_slots(real: Slotted, simulated: Slotted, naming: Naming, account: Account) -> np.ndarray:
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


def leave_out(real: Slotted, simulated: Slotted, kept: np.ndarray, naming: Naming, account: Account) -> None:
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
    sides: list[Slotted], slots: np.ndarray, naming: Naming, arrangement: Arrangement, account: Account
) -> np.ndarray:
    """The slots in which every side and replicate has all its values. Others are dropped only on request."""
    bad = np.zeros(len(slots), bool)
    for side, slot in sides:
        rows = np.flatnonzero(side.incomplete & np.isin(slot, slots))
        if len(rows) and not arrangement.drop_missing:
            raise side.missing_error(rows)
        short = np.bincount(slot, minlength=slots[-1] + 1)[slots] < len(side.replicates)
        if short.any() and not arrangement.drop_missing:
            raise _lacking(Slotted(side, slot), slots[short], naming)
        bad |= short | np.isin(slots, slot[rows])
    if bad.all():
        raise InputError(f"every {naming.noun} has a missing value, so none is left.")
    if bad.any():
        account.dropped(int(bad.sum()), naming.noun, naming.some(slots[bad]))
    return slots[~bad]


def _lacking(rows: Slotted, slots: np.ndarray, naming: Naming) -> InputError:
    side = rows.side
    absent = np.setdiff1d(np.arange(len(side.replicates)), side.replicate[rows.slot == slots[0]])[0]
    return side.data.source.error(
        f"replicate {shown(side.replicates[absent])} has no row for {naming.label(slots[0])}, so a value is "
        f"missing. Use {side.data.source.spell('drop_missing', '')} to drop the "
        f"{counted(len(slots), naming.noun)} that some replicate lacks."
    )
