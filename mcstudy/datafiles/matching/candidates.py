"""The columns of two files that could be their key: dates, and columns that look like ids."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import mask, matches
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import slots
from mcstudy.datafiles.matching.keys import Key, read_keys, unix_scale
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.names import names_index, names_key, names_moment, names_rank, names_replicate
from mcstudy.datafiles.matching.sides import Side
from mcstudy.datafiles.timestamps import timestamp_cells, timestamp_names
from mcstudy.errors import InputError

_MOST_COLUMNS = 12  # whose names suggest nothing, and that are still compared


class Candidate(NamedTuple):
    """A column of each file, and how their values relate."""

    left: Key
    right: Key
    identical: bool  # row by row
    unique: tuple[bool, bool]  # in the real file, and within each replicate
    shared: float  # the share of the keys of the file with fewer that the other has too

    @property
    def joins(self) -> bool:
        return all(self.unique) and self.shared >= 0.5

    @property
    def reordered(self) -> bool:
        """Whether both columns hold the same values, equally often."""
        return self.left.values.sort().equals(self.right.values.sort())

    @property
    def names(self) -> str:
        return " and ".join(dict.fromkeys(shown(key.name) for key in (self.left, self.right)))

    @property
    def flag(self) -> str:
        same = self.left.name == self.right.name
        return self.left.cells.source.spell(
            "on", self.left.name if same else f"{self.left.name}={self.right.name}"
        )

    def partners(self) -> np.ndarray:
        """For each simulated row the real row with its key, or -1."""
        return mask(pc.index_in(self.right.values, self.left.values).fill_null(-1))


def varying_timestamps(side: Side) -> list[str]:
    names = [name for name in timestamp_names(side.data) if not set(name.split("+")) & set(side.names)]
    return [name for name in names if _varies(side, name)]


def _varies(side: Side, stamp: str) -> bool:
    texts = (
        side.data.column(part).text for part in ([stamp] if stamp in side.data.columns else stamp.split("+"))
    )
    return any(pc.any(pc.not_equal(text, text[0])).as_py() for text in texts)


def other_columns(side: Side) -> list[str]:
    """The columns that hold neither values nor timestamps, nor tell the replicates apart."""
    used = {part for name in timestamp_names(side.data) for part in (name, *name.split("+"))}
    if not varying_timestamps(side):
        used = set()
    names = [name for name in side.data.columns if name not in used and name not in side.names]
    return [name for name in names if len(side.replicates) == 1 or not names_replicate(name)]


def unix_time_columns(side: Side) -> list[str]:
    """The columns that are named like a moment, and start with numbers that could be Unix times."""
    heads = {name: side.data.heads[name] for name in other_columns(side) if names_moment(name)}
    return [
        name
        for name, head in heads.items()
        if matches(head.text, r"^\d+(?:\.\d+)?$").all() and unix_scale(np.array(head.text.cast("float64")))
    ]


def same_length(real: Side, simulated: Side) -> bool:
    return len(real) * len(simulated.replicates) == len(simulated)


def compare(real: Side, simulated: Side, names: tuple[str, str], account: Account) -> Candidate:
    left, right = read_keys([(real.data, names[0]), (simulated.data, names[1])], account)
    unique = (
        left.distinct == len(left.values) - left.values.null_count,
        not slots.repeated(right.values.drop_null(), simulated.replicate[mask(right.values.is_valid())]),
    )
    if left.kind != right.kind:
        return Candidate(left, right, False, unique, 0.0)
    shared = pc.sum(pc.is_in(left.values.drop_null().unique(), right.values), min_count=0).as_py()
    fewer = max(min(left.distinct, right.distinct), 1)
    return Candidate(left, right, left.values.equals(right.values), unique, shared / fewer)


def by_dates(real: Side, simulated: Side, stamps: list[list[str]], account: Account) -> Candidate | None:
    left, right = stamps
    pairs = [(name, name) for name in left if name in right] or [(a, b) for a in left for b in right]
    try:
        found = [compare(real, simulated, names, account) for names in pairs]
    except InputError:
        texts = (
            (timestamp_cells(real.data, a).text, timestamp_cells(simulated.data, b).text) for a, b in pairs
        )
        if any(one.equals(other) for one, other in texts):  # the rows agree, whatever the dates mean
            return None
        raise
    joining = [each for each in found if each.joins]
    if any((each.partners() != joining[0].partners()).any() for each in joining):
        raise unclear(real, simulated, "several dates could pair their rows", joining)
    return (joining or found)[0]


def by_ids(real: Side, simulated: Side, account: Account) -> list[Candidate]:
    """The columns of both files whose names or values suggest that they identify the rows."""
    theirs = other_columns(simulated)
    pairs = [(name, simulated.data.find(name) or "") for name in other_columns(real)]
    pairs = sorted((pair for pair in pairs if pair[1] in theirs), key=lambda pair: not names_key(pair[0]))
    named = sum(names_key(name) for name, _ in pairs)
    found = (compare(real, simulated, pair, account) for pair in pairs[: named + _MOST_COLUMNS])
    return [each for each in found if _identifies(each, same_length(real, simulated))]


def _identifies(each: Candidate, equally_long: bool) -> bool:
    left, right, name = each.left, each.right, each.left.name
    if min(left.distinct, right.distinct) < 2 or names_rank(name):
        return False
    counters = left.regular and right.regular and left.values[0] == right.values[0]
    if names_index(name) and left.kind == "number" and left.whole:
        return not (left.regular and right.regular and max(left.numbers[0], right.numbers[0]) <= 1)
    if names_replicate(name) and counters and not equally_long:  # two samples of runs
        return False
    if names_key(name) and left.whole and (name.lower() != "time" or left.ascending or each.shared == 1):
        return True
    if left.kind == "text" and (each.identical or (all(each.unique) and _are_labels(left))):
        return True
    if each.shared < 0.5 or each.identical:
        return left.kind == "number" and left.regular and right.regular and len(left.values) > 4
    if not any(each.unique):
        return len(left.values) > 9 and (
            each.reordered or (equally_long and left.ascending and right.ascending)
        )
    rising = left.ascending and (right.ascending or not each.unique[1])
    return left.kind == "text" or (each.unique[0] and (rising or (each.shared >= 0.8 and left.distinct > 4)))


def _are_labels(key: Key) -> bool:
    """Whether text is made of single words such as A17, as ids are and remarks are not."""
    return bool(matches(key.cells.text, r"^\S*\d\S*$").all())


def unclear(real: Side, simulated: Side, cause: str, candidates: list[Candidate]) -> InputError:
    spell = real.data.source.spell
    flags = dict.fromkeys(each.flag for each in candidates if each.shared and all(each.unique))
    ways = [f"Name the key with {' or '.join(flags) or spell('on', 'COL')}"]
    if any(each.left.kind == each.right.kind == "time" for each in candidates):
        ways.append(f"sum up events with {spell('per', 'day')}")
    if same_length(real, simulated):
        ways.append(f"pair the rows by their order with {spell('on', 'row')}")
    return InputError(
        f"{real.name} and {simulated.name}: {cause}. {', or '.join(ways)}. "
        "If the samples are not paired, name a method for that, such as `--method welch`."
    )
