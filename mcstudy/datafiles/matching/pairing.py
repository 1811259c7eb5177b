"""Find the key of two files where the user names none.

Only keys, lengths and flags decide: a choice between tests that looked at the responses would be a pretest.
Files join on a date or id that both have. With none, equal lengths pair by order and unequal ones are two
samples. Keys that disagree are refused, and whatever else looks like a key is reported as unused.
"""

import contextlib
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import as_numpy
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.keys import (
    DAY,
    Key,
    other_columns,
    read_keys,
    repeated,
    unix_time_columns,
    varying_timestamps,
)
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions
from mcstudy.datafiles.matching.sides import (
    Side,
    names_calendar,
    names_id,
    names_index,
    names_key,
    names_moment,
    names_rank,
    names_replicate,
    names_time,
)
from mcstudy.datafiles.timestamps import timestamp_cells
from mcstudy.errors import InputError

_MOSTLY = 0.5  # files that belong together share at least so many of their keys
# Numbers whose name suggests no key must share more, since counts and running totals overlap by chance.
_IF_UNSORTED = 0.8
_IF_RISING = 0.9  # within the range that both cover
_FEWEST_IDS = 5  # fewer such numbers look like ids by chance
_ROWS_PER_CLASS = 4  # an id with so many rows on average names a class, such as a server, and not a row
_PERIOD_TOLERANCE = 0.1  # relative, since months have from 28 to 31 days
_FINER = 1.5  # one file's steps of time are longer than the other's by more than months differ
_PERIODS = {"hour": 1 / 24, "day": 1, "week": 7, "month": 30.4, "year": 365.25}  # in days
_MOST_COLUMNS = 12  # whose names suggest nothing, and that are still examined


def find_key(real: Side, simulated: Side, log: JoinLog, *, allow_unpaired: bool) -> list[Key] | None:
    """The real and the simulated key, or None if the rows go by their order or are two samples."""
    same_length = _same_length(real, simulated)
    dated = _by_dates(real, simulated, log)
    if dated and all(dated.unique) and (dated.joins or (dated.shared and dated.daily)):
        _report_finer_steps(dated, log)
        return dated.keys
    if dated and not dated.identical and _in_same_periods(dated):
        log.say(f"The rows are paired by their order, since they name the same periods in {dated.names}.")
        log.agreeing |= {dated.left.name, dated.right.name}
        return None
    columns = [name for name in _examined(real) if simulated.data.find(name) in other_columns(simulated)]
    found = [compare_columns(real, simulated, (name, name), log) for name in columns]
    ids = [each for each in found if each.joins and _are_ids(each, same_length)]
    if dated and dated.shared < _MOSTLY and _times_events(dated.right):
        if any(each.identical for each in ids):
            dated = None  # the times are results of the model
        elif allow_unpaired and not same_length and not ids:
            return None
    if dated and not dated.shared and any(each.left.name in dated.left.name.split("+") for each in ids):
        log.unused_key(f"the files differ in the years of {dated.names}, and are joined by the day alone.")
        dated = None
    if joining := [each for each in ids if dated is None or _same_times(each, dated)]:
        key = _only_pairing(real, simulated, joining)
        if not key.identical and _counts_rows(key.left) and _counts_rows(key.right):
            if same_length and key.left.numbers[0] != key.right.numbers[0]:
                return None  # one file counts its rows from 0, and the other from 1
            if allow_unpaired and not same_length and not names_time(key.left.name):
                log.warn(
                    f"the rows are joined by {key.names}, which may only count them. If rows with the same "
                    "number do not belong together, name a method for two samples, such as `--method welch`."
                )
        return key.keys
    binding = [each for each in [dated, *found] if each and _must_agree(each)]
    for each in binding:
        if not each.identical and each.shared and not all(each.unique):
            return each.keys  # the join refuses them, and says which rows repeat
        if not each.identical and (same_length or each.shared or _overlap_in_time(each)):
            raise _unclear_key(real, simulated, f"their rows disagree in {each.names}", [*ids, each])
    if agreeing := [each for each in [dated, *found] if each and each.identical]:
        log.agreeing |= {key.name for each in agreeing for key in (each.left, each.right)}
        first, spell = agreeing[0], real.data.source.spell
        events = first.left.kind == "time" and not first.daily  # they may share a second
        if first in binding and not events and repeated(*(each.left.values for each in agreeing)):
            log.warn(
                f"{first.names} has duplicates, but both files agree in it row by row, so the rows are paired "
                f"by their order. If they are events, use {spell('per', 'day')} or {spell('per', 'COL')}; "
                f"if replicates, {spell('replicate', 'COL')}. If the order is right, use {spell('on', 'row')}."
            )
    return None


def report_unused_keys(
    real: Side, simulated: Side, options: JoinOptions, log: JoinLog, *, paired: bool
) -> None:
    """For two files that no key has joined: log the columns that look like one, with the flags that use it."""
    found = [
        [
            name
            for name in _possible_keys(side)
            if name not in log.agreeing and not (options.per and names_moment(name))
        ]
        for side in (real, simulated)
    ]
    if not any(found):
        return
    spell = real.data.source.spell
    columns = " and ".join(
        f"{', '.join(map(shown, names[:3]))} in {side.name}"
        for side, names in zip((real, simulated), found, strict=True)
        if names
    )
    stamps = [varying_timestamps(side) for side in (real, simulated)]
    keys = [name for name in found[0] if name in found[1]]
    keys += [f"{a}={b}" for a in found[0] for b in found[1] if (a in stamps[0]) == (b in stamps[1])]
    if keys:
        ways = [f"To join them, use {spell('on', keys[0])}."]
    else:
        ways = [f"To join them, give both files the key and name it with {spell('on', 'COL')}."]
    if paired:
        ways.append(f"If the order is right, use {spell('on', 'row')}.")
    elif all(stamps):
        ways.append(f"To compare periods, use {spell('per', 'day')}.")
    how = "the rows are paired by their order" if paired else "the files are taken as separate samples"
    log.unused_key(f"{columns} went unused, and {how}. {' '.join(ways)}")


class Candidate(NamedTuple):
    """A column of each file, and how their values relate."""

    left: Key
    right: Key
    identical: bool  # row by row
    unique: tuple[bool, bool]  # in the real file, and within each replicate
    shared: float  # the share of the keys of the file with fewer that the other has too

    @property
    def joins(self) -> bool:
        return all(self.unique) and self.shared >= _MOSTLY

    @property
    def keys(self) -> list[Key] | None:
        """None for rows that agree but lack some keys: they need no join, and a join would refuse them."""
        return None if self.identical and self.left.values.null_count else [self.left, self.right]

    @property
    def daily(self) -> bool:
        return not any((key.clock % DAY).any() for key in (self.left, self.right) if key.clock is not None)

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
        return as_numpy(pc.index_in(self.right.values, self.left.values).fill_null(-1))


def _by_dates(real: Side, simulated: Side, log: JoinLog) -> Candidate | None:
    """The timestamps that could pair the files. None if one has none, or they agree as text but are no dates."""
    left, right = varying_timestamps(real), varying_timestamps(simulated)
    if left or right:
        left, right = left or unix_time_columns(real), right or unix_time_columns(simulated)
    if not (left and right):
        return None
    pairs = [(name, name) for name in left if name in right] or [(a, b) for a in left for b in right]
    try:
        found = [compare_columns(real, simulated, names, log) for names in pairs]
    except InputError:
        texts = (
            (timestamp_cells(real.data, a).text, timestamp_cells(simulated.data, b).text) for a, b in pairs
        )
        if any(one.equals(other) for one, other in texts):  # the rows agree, whatever the dates mean
            log.agreeing |= {*left, *right}
            return None
        raise
    joining = [each for each in found if each.joins]
    return _only_pairing(real, simulated, joining) if joining else found[0]


def _report_finer_steps(dated: Candidate, log: JoinLog) -> None:
    """Warn if one file has several rows for each step of the other, whose values may be of whole periods."""
    keys = dated.left, dated.right
    if dated.identical or min(key.distinct for key in keys) < 2:
        return
    steps = [np.median(np.diff(np.unique(key.values.drop_null()))) / DAY for key in keys]
    fine, coarse = keys if steps[0] < steps[1] else keys[::-1]
    if max(steps) > _FINER * min(steps) and coarse.fills_grid:
        per = next(
            (name for name, days in _PERIODS.items() if abs(max(steps) / days - 1) < _PERIOD_TOLERANCE),
            "PERIOD",
        )
        source = fine.cells.source
        log.unused_key(
            f"{source.name} has several rows for each of {coarse.cells.source.name}, and only those at the very "
            f"same time were compared. To compare means or sums, use {source.spell('per', per)} and "
            f"{source.spell('aggregate', 'HOW')}. If single moments are meant, use {dated.flag}."
        )


def _only_pairing(real: Side, simulated: Side, joining: list[Candidate]) -> Candidate:
    """The first of these keys, provided that all of them pair the rows alike."""
    if any((each.partners() != joining[0].partners()).any() for each in joining[1:]):
        raise _unclear_key(real, simulated, "several columns could pair their rows", joining)
    return joining[0]


def compare_columns(real: Side, simulated: Side, names: tuple[str, str], log: JoinLog) -> Candidate:
    """How a column of the real file relates to one of the simulated file, as a possible key."""
    left, right = read_keys([(real.data, names[0]), (simulated.data, names[1])], log)
    unique = (
        left.distinct == len(left.values) - left.values.null_count,
        not repeated(right.values.drop_null(), simulated.replicate[as_numpy(right.values.is_valid())]),
    )
    if left.kind != right.kind:
        return Candidate(left, right, False, unique, 0.0)
    shared = pc.sum(pc.is_in(left.values.drop_null().unique(), right.values), min_count=0).as_py()
    fewer = max(min(left.distinct, right.distinct), 1)
    return Candidate(left, right, left.values.equals(right.values), unique, shared / fewer)


def _unclear_key(real: Side, simulated: Side, cause: str, candidates: list[Candidate]) -> InputError:
    """The refusal to pair two files, with the flags that would settle it."""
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


def _same_length(real: Side, simulated: Side) -> bool:
    """Whether the real side has as many rows as a replicate has on average."""
    return len(real) * len(simulated.replicates) == len(simulated)


def _in_same_periods(dated: Candidate) -> bool:
    """Whether the times name the same period row by row, as the first and the last day of a month do."""
    one, other = dated.left.clock, dated.right.clock
    if one is None or other is None or len(one) != len(other):
        return False
    for unit in "hDMY":
        left, right = (clock.astype("datetime64[us]").astype(f"datetime64[{unit}]") for clock in (one, other))
        if (left == right).all():
            return len(np.unique(left)) == len(left)
    return False


def _examined(side: Side) -> list[str]:
    """The columns that could be ids, with those first that are named so."""
    names = [name for name in other_columns(side) if not names_rank(name)]
    return [*filter(names_key, names), *[name for name in names if not names_key(name)][:_MOST_COLUMNS]]


def _are_ids(each: Candidate, same_length: bool) -> bool:
    """Whether two columns that could be joined are ids, and not results or each file's own row numbers."""
    left, right, name = each.left, each.right, each.left.name
    if min(left.distinct, right.distinct) < 2:
        return False
    if names_index(name) and _counts_rows(left) and right.regular and _counts_rows(right):
        return False
    if names_replicate(name) and left.regular and right.regular and left.values[0] == right.values[0]:
        return same_length  # or else two samples of runs
    if left.kind == "text" or (
        left.whole and (_named_as_key(left) or (each.identical and _has_key_name(name)))
    ):
        return True
    if each.identical:  # it may be an input of the model, which must not sort the rows
        return left.regular and left.distinct >= _FEWEST_IDS
    if not (left.ascending and (right.ascending or right.distinct < len(right.values))):
        return each.shared >= _IF_UNSORTED and left.distinct >= _FEWEST_IDS
    one, other = left.numbers, np.unique(right.numbers)
    within = ((one >= other[0]) & (one <= other[-1])).sum(), ((other >= one[0]) & (other <= one[-1])).sum()
    return left.regular or right.regular or len(np.intersect1d(one, other)) >= _IF_RISING * min(within)


def _has_key_name(name: str) -> bool:
    return names_key(name) or names_index(name)


def _named_as_key(key: Key) -> bool:
    """A column called "time" may hold durations, unless it rises."""
    return names_key(key.name) and (key.name.lower() != "time" or key.ascending)


def _must_agree(each: Candidate) -> bool:
    """Whether two columns can only be keys, so that the files are refused if they differ in them."""
    left, right = each.left, each.right
    if left.kind == "time" or (left.kind == "text" and all(each.unique) and each.shared):
        return True
    if min(left.distinct, right.distinct) < 2 or not (left.whole and _named_as_key(left)):
        return False
    classes = _ROWS_PER_CLASS * max(left.distinct, right.distinct) <= len(left.values)
    repeats_in_one = each.shared >= _MOSTLY and each.unique[0] != each.unique[1] and left.ascending
    return names_calendar(left.name) or (names_id(left.name) and not classes) or repeats_in_one


def holds_results(each: Candidate) -> bool:
    """Whether two columns of numbers are no keys, though they are named so, as a count called "number" is."""
    is_key = each.identical or each.joins or each.left.regular or _must_agree(each)
    return each.left.kind == each.right.kind == "number" and not is_key


def _times_events(key: Key) -> bool:
    """Whether times fall at any moment, and not on a grid such as days or hours."""
    return key.clock is not None and bool((key.clock % (DAY // 24)).any()) and not key.fills_grid


def _same_times(key: Candidate, dated: Candidate) -> bool:
    """Whether the rows that the key pairs have the same dates."""
    partners = key.partners()
    found = partners >= 0
    return bool((dated.left.numbers[partners[found]] == dated.right.numbers[found]).all())


def _counts_rows(key: Key) -> bool:
    """Whether it is 0, 1, 2, ... or 1, 2, 3, ..., perhaps again in each replicate."""
    if key.kind != "number" or key.values.null_count:
        return False
    values = as_numpy(key.values.unique())
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _possible_keys(side: Side) -> list[str]:
    """The side's timestamps, and the other columns whose names or values are like those of a key."""
    found = varying_timestamps(side)
    for name in _examined(side):
        head = side.data.heads[name].text
        if not (_has_key_name(name) or names_moment(name)) and len(side.replicates) == 1 and repeated(head):
            continue
        with contextlib.suppress(InputError):
            (key,) = read_keys([(side.data, name)], JoinLog())
            if key.distinct > 1 and _is_like_key(key, len(side) // len(side.replicates)):
                found.append(name)
    return found


def _is_like_key(key: Key, rows: int) -> bool:
    if names_index(key.name) and key.kind == "number" and key.whole and key.distinct > rows / _ROWS_PER_CLASS:
        return key.distinct < rows or not _counts_rows(key)
    if _named_as_key(key) or names_moment(key.name):  # but "service_time" is a measurement
        return key.kind != "number" or key.ascending or (key.whole and _named_as_key(key))
    return key.distinct >= max(rows, _FEWEST_IDS) and (
        key.kind == "text" or (key.whole and (key.ascending or key.fills_grid))
    )


def _overlap_in_time(each: Candidate) -> bool:
    if not each.left.kind == each.right.kind == "time":
        return False
    one, other = (pc.min_max(key.values).as_py() for key in (each.left, each.right))
    return one["min"] <= other["max"] and other["min"] <= one["max"]
