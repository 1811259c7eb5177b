"""Find the key of two files where the user names none. Files that disagree are never silently paired by order."""

import numpy as np

from mcstudy.datafiles.cells import words
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching import evidence, slots
from mcstudy.datafiles.matching.candidates import (
    Candidate,
    by_dates,
    by_ids,
    compare,
    other_columns,
    same_length,
    unclear,
    unix_time_columns,
    varying_timestamps,
)
from mcstudy.datafiles.matching.keys import DAY, Key, read_keys
from mcstudy.datafiles.matching.matched import Account
from mcstudy.datafiles.matching.names import names_key, names_rank, names_replicate, names_time
from mcstudy.datafiles.matching.sides import Side
from mcstudy.errors import InputError


def plain_key(real: Side, simulated: Side, account: Account, *, samples_serve: bool) -> list[Key] | None:
    """The real and the simulated key, or None if the rows go by their order or are two samples."""
    stamps = [varying_timestamps(side) for side in (real, simulated)]
    if any(stamps):
        stamps = [
            names or unix_time_columns(side) for names, side in zip(stamps, (real, simulated), strict=True)
        ]
    dated = by_dates(real, simulated, stamps, account) if all(stamps) else None
    if dated and all(dated.unique) and (dated.joins or (dated.shared and _whole_days(dated))):
        return _keys(dated)
    if dated and not dated.identical and evidence.in_same_periods(dated):
        account.say(f"The rows are paired by their order, since they name the same periods in {dated.names}.")
        return None
    ids = by_ids(real, simulated, account)
    results = [
        each for each in ids if evidence.holds_results(each) or evidence.holds_classes(each, real, simulated)
    ]
    ids = [each for each in ids if each not in results]
    if dated and _times_other_events(dated):
        if any(each.identical and each.joins for each in ids):
            dated = None  # the times are results of the model
        elif samples_serve and not same_length(real, simulated) and not any(each.joins for each in ids):
            account.warn(
                f"the files' events differ in {dated.names}, so they are taken as separate samples. To compare "
                f"them period by period, use {real.data.source.spell('per', 'day')}."
            )
            return None
    joining = [each for each in ids if each.joins and (dated is None or _same_times(each, dated))]
    if joining:
        if any((each.partners() != joining[0].partners()).any() for each in joining):
            raise unclear(real, simulated, "several columns could pair their rows", joining)
        if _only_numbers_rows(real, simulated, joining[0], account, samples_serve):
            return None
        return _keys(joining[0])
    shared = [dated, *ids] if dated else ids
    for each in shared or _unlike(real, simulated, stamps, results, account):
        if not each.identical and (
            same_length(real, simulated) or each.shared or evidence.overlap_in_time(each)
        ):
            if each.shared and not all(each.unique) and shared:
                return _keys(each)  # the join refuses them, and says which rows repeat
            raise unclear(real, simulated, f"their rows disagree in {each.names}", [*ids, each])
    _warn_without_key(real, simulated, shared, results, account)
    return None


def _keys(each: Candidate) -> list[Key] | None:
    """Rows that agree need no join, and a join would refuse those that lack their key."""
    return None if each.identical and each.left.values.null_count else [each.left, each.right]


def _times_other_events(dated: Candidate) -> bool:
    return dated.shared < 0.5 and evidence.times_events(dated.right)


def _only_numbers_rows(
    real: Side, simulated: Side, each: Candidate, account: Account, samples_serve: bool
) -> bool:
    """Whether each file counts its own rows, and the values speak against joining by those numbers."""
    if each.identical or not (evidence.counts_rows(each.left) and evidence.counts_rows(each.right)):
        return False
    spell, same_start = real.data.source.spell, each.left.numbers[0] == each.right.numbers[0]
    if same_length(real, simulated) and not same_start:
        cause = f"one file counts {each.names} from 0 and the other from 1"
        if evidence.values_line_up(real, simulated):
            account.warn(
                f"{cause}. Their values line up row by row, so the rows are paired by their order. "
                f"To join them, use {each.flag}."
            )
            return True
        account.warn(f"{cause}. If their first rows belong together, use {spell('on', 'row')}.")
        return False
    if not samples_serve or not same_start or names_time(each.left.name) or len(simulated.replicates) > 1:
        return False
    if not evidence.values_unrelated(real, simulated):
        return False
    account.warn(
        f"rows with the same {each.names} do not resemble each other, so the files are taken as "
        f"separate samples. To join them, use {each.flag}."
    )
    return True


def _warn_without_key(
    real: Side, simulated: Side, shared: list[Candidate], results: list[Candidate], account: Account
) -> None:
    spell = real.data.source.spell
    if shared and not shared[0].identical:
        account.warn(f"the files share no {shared[0].names}, so they are taken as separate samples.")
    elif shared and _has_duplicates(shared):
        account.warn(
            f"{shared[0].names} has duplicates, but both files agree in it row by row, so the rows are paired "
            f"by their order. If they are events, use {spell('per', 'day')} or {spell('per', 'COL')}; "
            f"if replicates, {spell('replicate', 'COL')}. If the order is right, use {spell('on', 'row')}."
        )
    elif results and same_length(real, simulated):
        account.warn(
            f"the files differ in {results[0].names}, which does not look like a key, so the rows are paired "
            f"by their order. If it is one, use {results[0].flag}. If the order is right, use {spell('on', 'row')}."
        )


def _has_duplicates(agreeing: list[Candidate]) -> bool:
    """Whether days or ids repeat, and no other column tells those rows apart. Events may share a second."""
    first = agreeing[0]
    named = (
        _whole_days(first) if first.left.kind == "time" else words(first.left.name)[-1:] in (["day"], ["id"])
    )
    return named and slots.repeated(*(each.left.values for each in agreeing))


def _unlike(
    real: Side, simulated: Side, stamps: list[list[str]], results: list[Candidate], account: Account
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
        found = compare(real, simulated, (guessed[0].name, guessed[1].name), account)
        counters = all(key.kind == "number" and key.regular and key.numbers[0] in (0, 1) for key in found[:2])
        own_numbering = not found.shared and found.left.regular and found.right.regular
        if left and right and not own_numbering:
            return [] if counters and same_length(real, simulated) else [found]
        if found.joins and not counters:
            return [found]
    if not same_length(real, simulated):
        return []
    if left and right and len(simulated.replicates) == 1:
        in_step = (left.regular and right.regular) or evidence.values_line_up(real, simulated)
        if left.name == right.name or not in_step:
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


def _leading_key(side: Side, names: list[str]) -> Key | None:
    """The first other column, whatever its name, if it holds distinct labels or numbers that fill a range."""
    key = _first_key(side, names[:1])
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


def _whole_days(dated: Candidate) -> bool:
    return not any((key.clock % DAY).any() for key in (dated.left, dated.right) if key.clock is not None)


def _same_times(key: Candidate, dated: Candidate) -> bool:
    """Whether the rows that the key pairs have the same dates."""
    partners = key.partners()
    found = partners >= 0
    return bool((dated.left.numbers[partners[found]] == dated.right.numbers[found]).all())
