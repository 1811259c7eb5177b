"""Find the key of two files where the user names none. Files that disagree are never paired by order."""

from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import mask, matches, words
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import slots
from mcstudy.datafiles.matching.keys import DAY, Key, read_keys
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.names import names_index, names_key, names_replicate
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
    def flag(self) -> str:
        same = self.left.name == self.right.name
        return self.left.cells.source.spell(
            "on", self.left.name if same else f"{self.left.name}={self.right.name}"
        )

    def partners(self) -> np.ndarray:
        """For each simulated row the real row with its key, or -1."""
        return mask(pc.index_in(self.right.values, self.left.values).fill_null(-1))


def plain_key(real: Side, simulated: Side, account: Account) -> list[Key] | None:
    """The real and the simulated key, or None if nothing speaks against the order of the rows."""
    stamps = [varying_timestamps(side) for side in (real, simulated)]
    dated = _dated(real, simulated, stamps, account) if all(stamps) else None
    if dated and all(dated.unique) and (dated.joins or (dated.shared and _whole_days(dated))):
        return [dated.left, dated.right]
    ids = _ids(real, simulated, account)
    joining = [each for each in ids if each.joins and (dated is None or _same_times(each, dated))]
    if joining:
        if any((each.partners() != joining[0].partners()).any() for each in joining):
            raise _unclear(real, simulated, "several columns could pair their rows", joining)
        return [joining[0].left, joining[0].right]
    shared = [dated, *ids] if dated else ids
    for each in shared or _unlike(real, simulated, stamps, account):
        if not each.identical and (_same_length(real, simulated) or each.shared or _overlap_in_time(each)):
            if each.shared and not all(each.unique) and shared:
                return [each.left, each.right]  # the join refuses them, and says which rows repeat
            names = " and ".join(dict.fromkeys(shown(key.name) for key in (each.left, each.right)))
            raise _unclear(real, simulated, f"their rows disagree in {names}", [*ids, each])
    if shared and all(each.identical for each in shared) and _has_duplicates(shared):
        return [shared[0].left, shared[0].right]
    if shared and not shared[0].identical:
        account.warn(
            f"the files share no {shown(shared[0].left.name)}, so they are taken as separate samples."
        )
    return None


def _has_duplicates(agreeing: list[Candidate]) -> bool:
    """Whether days or ids repeat, and no other column tells those rows apart. Events may share a second."""
    first = agreeing[0]
    named = (
        _whole_days(first) if first.left.kind == "time" else words(first.left.name)[-1:] in (["day"], ["id"])
    )
    return named and slots.repeated(*(each.left.values for each in agreeing))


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


def _compare(real: Side, simulated: Side, names: tuple[str, str], account: Account) -> Candidate:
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


def _dated(real: Side, simulated: Side, stamps: list[list[str]], account: Account) -> Candidate | None:
    left, right = stamps
    pairs = [(name, name) for name in left if name in right] or [(a, b) for a in left for b in right]
    try:
        found = [_compare(real, simulated, names, account) for names in pairs]
    except InputError:
        texts = (
            (timestamp_cells(real.data, a).text, timestamp_cells(simulated.data, b).text) for a, b in pairs
        )
        if any(one.equals(other) for one, other in texts):  # the rows agree, whatever the dates mean
            return None
        raise
    joining = [each for each in found if each.joins]
    if any((each.partners() != joining[0].partners()).any() for each in joining):
        raise _unclear(real, simulated, "several dates could pair their rows", joining)
    return (joining or found)[0]


def _ids(real: Side, simulated: Side, account: Account) -> list[Candidate]:
    """The columns of both files whose names or values suggest that they identify the rows."""
    theirs = other_columns(simulated)
    pairs = [(name, simulated.data.find(name) or "") for name in other_columns(real)]
    pairs = sorted((pair for pair in pairs if pair[1] in theirs), key=lambda pair: not names_key(pair[0]))
    named = sum(names_key(name) for name, _ in pairs)
    found = (_compare(real, simulated, pair, account) for pair in pairs[: named + _MOST_COLUMNS])
    return [each for each in found if _identifies(each, _same_length(real, simulated))]


def _identifies(each: Candidate, same_length: bool) -> bool:
    left, right, name = each.left, each.right, each.left.name
    if min(left.distinct, right.distinct) < 2:
        return False
    counters = left.regular and right.regular and left.values[0] == right.values[0]
    if names_index(name) and left.kind == "number" and left.whole:
        return not (left.regular and right.regular and max(left.numbers[0], right.numbers[0]) <= 1)
    if names_replicate(name) and counters and not same_length:  # two samples of runs
        return False
    if names_key(name) and left.whole and (name.lower() != "time" or left.ascending or each.shared == 1):
        return True
    if left.kind == "text" and (each.identical or (all(each.unique) and _are_labels(left))):
        return True
    if each.shared < 0.5 or each.identical:
        return left.kind == "number" and left.regular and right.regular and len(left.values) > 4
    if not any(each.unique):  # the same values in another order
        return same_length and left.values.sort().equals(right.values.sort()) and len(left.values) > 9
    rising = left.ascending and (right.ascending or not each.unique[1])
    return left.kind == "text" or (each.unique[0] and (rising or (each.shared > 0.8 and left.distinct > 4)))


def _are_labels(key: Key) -> bool:
    """Whether text is made of single words such as A17, as ids are and remarks are not."""
    return bool(matches(key.cells.text, r"^\S*\d\S*$").all())


def _unlike(real: Side, simulated: Side, stamps: list[list[str]], account: Account) -> list[Candidate]:
    """Keys of different names, if each file has one. What only one file has can still cast doubt."""
    names = [
        [*dated, *(name for name in other_columns(side) if names_key(name) and not names_replicate(name))]
        for side, dated in zip((real, simulated), stamps, strict=True)
    ]
    if all(stamps):
        return []
    keys = [_first_key(side, each) for side, each in zip((real, simulated), names, strict=True)]
    left, right = keys
    guessed = [key or _leading_key(side) for side, key in zip((real, simulated), keys, strict=True)]
    if guessed[0] and guessed[1] and guessed[0].kind == guessed[1].kind:
        found = _compare(real, simulated, (guessed[0].name, guessed[1].name), account)
        counters = all(key.kind == "number" and key.regular and key.numbers[0] in (0, 1) for key in found[:2])
        if left and right:
            return [] if counters and _same_length(real, simulated) else [found]
        if found.joins and not counters:
            return [found]
    if not _same_length(real, simulated):
        return []
    if left and right and len(simulated.replicates) == 1:
        if left.name == right.name or not (left.regular and right.regular):
            return [Candidate(left, right, False, (True, True), 0.0)]
        account.warn(
            f"the rows are paired by their order, since {shown(left.name)} cannot be compared with "
            f"{shown(right.name)}. Check that both files start together."
        )
    for key in keys:
        if key and key.kind != "text" and not key.regular and key.distinct == len(key.values):
            account.warn(
                f"{key.cells.source.name}: {shown(key.name)} has gaps or is unsorted, and the other file has no "
                "such column, so the rows are paired by their order. Check that they belong together."
            )
    return []


def _leading_key(side: Side) -> Key | None:
    """The first other column, whatever its name, if it holds distinct labels or numbers that fill a range."""
    key = _first_key(side, other_columns(side)[:1])
    if key is None or key.distinct < max(len(side), 4):
        return None
    return key if key.kind == "text" or np.ptp(key.numbers) < 2 * len(side) else None


def _first_key(side: Side, names: list[str]) -> Key | None:
    for name in names:
        try:
            (key,) = read_keys([(side.data, name)], Account())
        except InputError:
            continue
        if key.whole and key.distinct > 1 and (name.lower() != "time" or key.kind == "time" or key.ascending):
            return key
    return None


def _same_length(real: Side, simulated: Side) -> bool:
    return len(real) * len(simulated.replicates) == len(simulated)


def _whole_days(dated: Candidate) -> bool:
    return not any((key.clock % DAY).any() for key in (dated.left, dated.right) if key.clock is not None)


def _same_times(key: Candidate, dated: Candidate) -> bool:
    """Whether the rows that the key pairs have the same dates."""
    partners = key.partners()
    found = partners >= 0
    return bool((dated.left.numbers[partners[found]] == dated.right.numbers[found]).all())


def _overlap_in_time(each: Candidate) -> bool:
    if not each.left.kind == each.right.kind == "time":
        return False
    one, other = (pc.min_max(key.values).as_py() for key in (each.left, each.right))
    return one["min"] <= other["max"] and other["min"] <= one["max"]


def _unclear(real: Side, simulated: Side, cause: str, candidates: list[Candidate]) -> InputError:
    spell = real.data.source.spell
    flags = dict.fromkeys(each.flag for each in candidates if each.shared and all(each.unique))
    ways = [f"Name the key with {' or '.join(flags) or spell('on', 'COL')}"]
    if any(each.left.kind == each.right.kind == "time" for each in candidates):
        ways.append(f"sum up events with {spell('per', 'day')}")
    if _same_length(real, simulated):
        ways.append(f"pair the rows by their order with {spell('on', 'row')}")
    return InputError(
        f"{real.name} and {simulated.name}: {cause}. {', or '.join(ways)}. "
        "If the samples are not paired, name a method for that, such as `--method welch`."
    )
