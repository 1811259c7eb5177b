"""Find the key of two files where the user names none.

Files that disagree in a possible key are never silently paired by their order.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import as_numpy, matches, words
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.keys import (
    DAY,
    Key,
    grid_steps,
    other_columns,
    read_keys,
    repeated,
    unix_time_columns,
    varying_timestamps,
)
from mcstudy.datafiles.matching.options import JoinLog
from mcstudy.datafiles.matching.sides import (
    Side,
    names_calendar,
    names_id,
    names_index,
    names_key,
    names_rank,
    names_replicate,
    names_time,
)
from mcstudy.datafiles.timestamps import timestamp_cells
from mcstudy.errors import InputError

_MOSTLY = 0.5  # files that belong together share at least so many of their keys
_MOST_COLUMNS = 12  # whose names suggest nothing, and that are still compared
_FEWEST_ROWS = 8  # that can show whether values belong together


def find_key(real: Side, simulated: Side, log: JoinLog, *, allow_unpaired: bool) -> list[Key] | None:
    """The real and the simulated key, or None if the rows go by their order or are two samples."""
    stamps = [varying_timestamps(side) for side in (real, simulated)]
    if any(stamps):
        stamps = [
            names or unix_time_columns(side) for names, side in zip(stamps, (real, simulated), strict=True)
        ]
    dated = _by_dates(real, simulated, stamps, log) if all(stamps) else None
    if dated and all(dated.unique) and (dated.joins or (dated.shared and _whole_days(dated))):
        return _keys(dated)
    if dated and not dated.identical and _in_same_periods(dated):
        log.say(f"The rows are paired by their order, since they name the same periods in {dated.names}.")
        return None
    ids = _by_ids(real, simulated, log)
    results = [each for each in ids if holds_results(each) or _holds_classes(each, real, simulated)]
    ids = [each for each in ids if each not in results]
    if dated and _times_other_events(dated):
        if any(each.identical and each.joins for each in ids):
            dated = None  # the times are results of the model
        elif allow_unpaired and not _same_length(real, simulated) and not any(each.joins for each in ids):
            log.warn(
                f"the files' events differ in {dated.names}, so they are taken as separate samples. To compare "
                f"them period by period, use {real.data.source.spell('per', 'day')}."
            )
            return None
    joining = [each for each in ids if each.joins and (dated is None or _same_times(each, dated))]
    if joining:
        if any((each.partners() != joining[0].partners()).any() for each in joining):
            raise _unclear_key(real, simulated, "several columns could pair their rows", joining)
        if _only_numbers_rows(real, simulated, joining[0], log, allow_unpaired):
            return None
        return _keys(joining[0])
    shared = [dated, *ids] if dated else ids
    for each in shared or _unlike(real, simulated, stamps, results, log):
        if not each.identical and (_same_length(real, simulated) or each.shared or _overlap_in_time(each)):
            if each.shared and not all(each.unique) and shared:
                return _keys(each)  # the join refuses them, and says which rows repeat
            raise _unclear_key(real, simulated, f"their rows disagree in {each.names}", [*ids, each])
    _warn_without_key(real, simulated, shared, results, log)
    return None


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
        return as_numpy(pc.index_in(self.right.values, self.left.values).fill_null(-1))


def _by_dates(real: Side, simulated: Side, stamps: list[list[str]], log: JoinLog) -> Candidate | None:
    """The timestamps that could pair the files, or None if they cannot be read but agree as text."""
    left, right = stamps
    pairs = [(name, name) for name in left if name in right] or [(a, b) for a in left for b in right]
    try:
        found = [compare_columns(real, simulated, names, log) for names in pairs]
    except InputError:
        texts = (
            (timestamp_cells(real.data, a).text, timestamp_cells(simulated.data, b).text) for a, b in pairs
        )
        if any(one.equals(other) for one, other in texts):  # the rows agree, whatever the dates mean
            return None
        raise
    joining = [each for each in found if each.joins]
    if any((each.partners() != joining[0].partners()).any() for each in joining):
        raise _unclear_key(real, simulated, "several dates could pair their rows", joining)
    return (joining or found)[0]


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


def _whole_days(dated: Candidate) -> bool:
    return not any((key.clock % DAY).any() for key in (dated.left, dated.right) if key.clock is not None)


def _keys(each: Candidate) -> list[Key] | None:
    """Rows that agree need no join, and a join would refuse those that lack their key."""
    return None if each.identical and each.left.values.null_count else [each.left, each.right]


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


def _by_ids(real: Side, simulated: Side, log: JoinLog) -> list[Candidate]:
    """The columns of both files whose names or values suggest that they identify the rows."""
    theirs = other_columns(simulated)
    pairs = [(name, simulated.data.find(name) or "") for name in other_columns(real)]
    pairs = sorted((pair for pair in pairs if pair[1] in theirs), key=lambda pair: not names_key(pair[0]))
    named = sum(names_key(name) for name, _ in pairs)
    found = (compare_columns(real, simulated, pair, log) for pair in pairs[: named + _MOST_COLUMNS])
    return [each for each in found if _identifies(each, _same_length(real, simulated))]


def _identifies(each: Candidate, equally_long: bool) -> bool:
    """Whether two columns of one name look like ids, and not like results or each file's own row numbers."""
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
    if each.shared < _MOSTLY or each.identical:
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


def holds_results(each: Candidate) -> bool:
    """Whether whole numbers behave like something that each side measured, such as a count, and not like ids."""
    left, right, name = each.left, each.right, each.left.name
    if not left.kind == right.kind == "number" or each.identical or names_calendar(name):
        return False
    if left.ascending and right.ascending:
        return not (names_id(name) or left.regular or right.regular) and _accumulates(each)
    if left.ascending or right.ascending or (each.shared > 0.8 and 2 * left.distinct > len(left.values)):
        return False
    if names_id(name):  # of a server, say, and not of the row
        return 4 * max(left.distinct, right.distinct) <= len(left.values) and not each.reordered
    return (not any(each.unique) or each.shared < _MOSTLY) and not each.reordered


def _accumulates(each: Candidate) -> bool:
    """Whether two rising columns are like running totals, or like the clock at each departure."""
    named = names_key(each.left.name)
    if not all(each.unique):
        return not named and len(each.left.values) == len(each.right.values)
    return _shared_in_overlap(each) < (0.5 if named else 0.9)


def _shared_in_overlap(each: Candidate) -> float:
    """As `Candidate.shared`, within the range that both rising columns cover."""
    one, other = each.left.numbers, each.right.numbers
    low, high = max(one[0], other[0]), min(one[-1], other[-1])
    one, other = (values[(values >= low) & (values <= high)] for values in (one, other))
    return len(np.intersect1d(one, other)) / max(min(len(one), len(other)), 1)


def _holds_classes(each: Candidate, real: Side, simulated: Side) -> bool:
    """Whether a few labels, such as servers, differ between rows whose values plainly belong together."""
    few = 4 * max(each.left.distinct, each.right.distinct) <= len(real)
    if (
        not few
        or each.identical
        or each.left.ascending
        or each.right.ascending
        or names_calendar(each.left.name)
    ):
        return False
    return _values_line_up(real, simulated)


def _values_line_up(real: Side, simulated: Side) -> bool:
    """Whether both sides plainly change together from row to row, in each half of the files.

    Changes are compared because a smooth series resembles itself even when it is a few rows out.
    """
    if len(simulated.replicates) > 1 or not _same_length(real, simulated) or len(real) < _FEWEST_ROWS:
        return False
    changes = np.diff([real.values[:, 0], simulated.values[:, 0]])
    least = 0.9 if len(real) < 20 else 0.7
    if not all(_correlation(*half) > least for half in np.array_split(changes, 2, axis=1)):
        return False
    x, y = changes
    return _correlation(x, y) > max(_correlation(x[1:], y[:-1]), _correlation(x[:-1], y[1:]))


def _correlation(x: np.ndarray, y: np.ndarray) -> float:
    """Of the complete pairs. It is 0 where it does not exist."""
    pairs = np.array([x, y])[:, ~np.isnan(x + y)]
    if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
        return 0.0
    return float(np.corrcoef(pairs / np.abs(pairs).max(axis=1, keepdims=True))[0, 1])


def _times_other_events(dated: Candidate) -> bool:
    return dated.shared < _MOSTLY and _times_events(dated.right)


def _times_events(key: Key) -> bool:
    """Whether times fall at any moment, and not on a grid such as days or hours."""
    if key.clock is None or not (key.clock % 3_600_000_000).any():
        return False
    places = grid_steps(np.unique(key.numbers))
    return places is None or places[-1] > 2 * len(places)


def _same_times(key: Candidate, dated: Candidate) -> bool:
    """Whether the rows that the key pairs have the same dates."""
    partners = key.partners()
    found = partners >= 0
    return bool((dated.left.numbers[partners[found]] == dated.right.numbers[found]).all())


def _only_numbers_rows(
    real: Side, simulated: Side, each: Candidate, log: JoinLog, allow_unpaired: bool
) -> bool:
    """Whether each file counts its own rows, and the values speak against joining by those numbers."""
    if each.identical or not (_counts_rows(each.left) and _counts_rows(each.right)):
        return False
    spell, same_start = real.data.source.spell, each.left.numbers[0] == each.right.numbers[0]
    if _same_length(real, simulated) and not same_start:
        cause = f"one file counts {each.names} from 0 and the other from 1"
        if _values_line_up(real, simulated):
            log.warn(
                f"{cause}. Their values line up row by row, so the rows are paired by their order. "
                f"To join them, use {each.flag}."
            )
            return True
        log.warn(f"{cause}. If their first rows belong together, use {spell('on', 'row')}.")
        return False
    if not allow_unpaired or not same_start or names_time(each.left.name) or len(simulated.replicates) > 1:
        return False
    if not _values_unrelated(real, simulated):
        return False
    log.warn(
        f"rows with the same {each.names} do not resemble each other, so the files are taken as "
        f"separate samples. To join them, use {each.flag}."
    )
    return True


def _counts_rows(key: Key) -> bool:
    """Whether it is 0, 1, 2, ... or 1, 2, 3, ..., perhaps again in each replicate."""
    key = replace(key, values=key.values.unique())
    if key.kind != "number" or not key.regular:
        return False
    return key.numbers[0] in (0, 1) and np.ptp(key.numbers) == len(key.values) - 1


def _values_unrelated(real: Side, simulated: Side) -> bool:
    """Whether the first rows of both sides are correlated by less than two standard errors."""
    n = min(len(real), len(simulated))
    return n >= _FEWEST_ROWS and _correlation(real.values[:n, 0], simulated.values[:n, 0]) < 2 / np.sqrt(n)


def _unlike(
    real: Side, simulated: Side, stamps: list[list[str]], results: list[Candidate], log: JoinLog
) -> list[Candidate]:
    """Keys of different names, if each file has one. What only one file has can still cast doubt."""
    if all(stamps):
        return []
    measured = {key.name for each in results for key in (each.left, each.right)}
    others = [
        [name for name in other_columns(side) if name not in measured and not names_rank(name)]
        for side in (real, simulated)
    ]
    keys = [
        _first_key(side, [*dated, *(name for name in names if names_key(name) and not names_replicate(name))])
        for side, dated, names in zip((real, simulated), stamps, others, strict=True)
    ]
    left, right = keys
    guessed = [left or _leading_key(real, others[0]), right or _leading_key(simulated, others[1])]
    if guessed[0] and guessed[1] and guessed[0].kind == guessed[1].kind:
        found = compare_columns(real, simulated, (guessed[0].name, guessed[1].name), log)
        counters = all(key.kind == "number" and key.regular and key.numbers[0] in (0, 1) for key in found[:2])
        own_numbering = not found.shared and found.left.regular and found.right.regular
        if left and right and not own_numbering:
            return [] if counters and _same_length(real, simulated) else [found]
        if found.joins and not counters:
            return [found]
    if not _same_length(real, simulated):
        return []
    if left and right and len(simulated.replicates) == 1:
        in_step = (left.regular and right.regular) or _values_line_up(real, simulated)
        if left.name == right.name or not in_step:
            return [Candidate(left, right, False, (True, True), 0.0)]
        log.warn(
            f"the rows are paired by their order, since {shown(left.name)} cannot be compared with "
            f"{shown(right.name)}. Check that both files start together."
        )
    for key in keys:
        if key and key.kind != "text" and not key.regular and key.distinct == len(key.values):
            log.warn(
                f"{key.cells.source.name}: {shown(key.name)} has gaps or is unsorted, and the other file has no "
                "such column, so the rows are paired by their order. Check that they belong together."
            )
    return []


def _first_key(side: Side, names: list[str]) -> Key | None:
    for name in names:
        try:
            (key,) = read_keys([(side.data, name)], JoinLog())
        except InputError:
            continue
        if key.whole and key.distinct > 1 and (name.lower() != "time" or key.kind == "time" or key.ascending):
            return key
    return None


def _leading_key(side: Side, names: list[str]) -> Key | None:
    """The first other column, whatever its name, if it holds distinct labels or numbers that fill a range."""
    key = _first_key(side, names[:1])
    if key is None or key.distinct < max(len(side), 4):
        return None
    return key if key.kind == "text" or np.ptp(key.numbers) < 2 * len(side) else None


def _overlap_in_time(each: Candidate) -> bool:
    if not each.left.kind == each.right.kind == "time":
        return False
    one, other = (pc.min_max(key.values).as_py() for key in (each.left, each.right))
    return one["min"] <= other["max"] and other["min"] <= one["max"]


def _warn_without_key(
    real: Side, simulated: Side, shared: list[Candidate], results: list[Candidate], log: JoinLog
) -> None:
    spell = real.data.source.spell
    if shared and not shared[0].identical:
        log.warn(f"the files share no {shared[0].names}, so they are taken as separate samples.")
    elif shared and _has_duplicates(shared):
        log.warn(
            f"{shared[0].names} has duplicates, but both files agree in it row by row, so the rows are paired "
            f"by their order. If they are events, use {spell('per', 'day')} or {spell('per', 'COL')}; "
            f"if replicates, {spell('replicate', 'COL')}. If the order is right, use {spell('on', 'row')}."
        )
    elif results and _same_length(real, simulated):
        log.warn(
            f"the files differ in {results[0].names}, which does not look like a key, so the rows are paired "
            f"by their order. If it is one, use {results[0].flag}. If the order is right, use {spell('on', 'row')}."
        )


def _has_duplicates(agreeing: list[Candidate]) -> bool:
    """Whether days or ids repeat, and no other column tells those rows apart. Events may share a second."""
    first = agreeing[0]
    named = (
        _whole_days(first) if first.left.kind == "time" else words(first.left.name)[-1:] in (["day"], ["id"])
    )
    return named and repeated(*(each.left.values for each in agreeing))
