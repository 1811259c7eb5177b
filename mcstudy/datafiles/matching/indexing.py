"""Give each row its slot: by its keys, or by its position."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from mcstudy.datafiles.cells import mask
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import slots
from mcstudy.datafiles.matching.arrangement import Arrangement
from mcstudy.datafiles.matching.joining import Naming, Slotted
from mcstudy.datafiles.matching.keys import DAY, Key, steps
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.periods import Label
from mcstudy.datafiles.matching.sides import Side, missing_error
from mcstudy.errors import InputError

_NOUNS = ("day", "week", "month", "year", "hour", "subrun", "run")


class Indexed(NamedTuple):
    sides: list[Slotted]
    naming: Naming
    values: np.ndarray | None  # of each slot's key, if that is one number or time

    def places(self, kept: np.ndarray) -> np.ndarray:
        """The kept slots in whole steps of time. Where the keys lie on no grid, each slot is one step."""
        on_grid = None if self.values is None else steps(self.values[kept[0] : kept[-1] + 1])
        return kept - kept[0] if on_grid is None else on_grid[kept - kept[0]]


def by_position(sides: list[Side]) -> Indexed:
    """The first rows of all replicates share a slot, and so on."""
    placed = [Slotted(side, slots.places_within(side.replicate)) for side in sides]
    first, slot = placed[0]

    def label(place: int) -> str:
        rows = np.flatnonzero(slot == place)
        return f"row {first.data.row(first.at[rows[0]])}" if len(rows) else f"position {place + 1}"

    return Indexed(placed, Naming("the position", "row", label), None)


def by_keys(
    sides: list[Side],
    keys: list[list[Key]],
    arrangement: Arrangement,
    account: Account,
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
        _with_keys(side, each, arrangement, Account() if index and side.data is sides[0].data else account)
        for index, (side, each) in enumerate(zip(sides, own, strict=True))
    ]
    found = slots.number(
        *([key.values.take(side.at) for key in each] for side, each in zip(sides, own, strict=True))
    )
    placed = [Slotted(*pair) for pair in zip(sides, found.of_sides, strict=True)]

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


def _with_keys(side: Side, keys: tuple[Key, ...], arrangement: Arrangement, account: Account) -> Side:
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
