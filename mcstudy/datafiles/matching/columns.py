"""Which columns hold the responses, and which simulated column stands for which real one."""

import fnmatch
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from mcstudy.datafiles.cells import MISSING, Column, folded, is_date, is_value, matches, words
from mcstudy.datafiles.dialect import shown
from mcstudy.datafiles.matching.arrangement import Arrangement
from mcstudy.datafiles.matching.matched import Account, Matched
from mcstudy.datafiles.matching.names import names_index, names_key, names_summary
from mcstudy.datafiles.reader import DataFile
from mcstudy.errors import InputError

_CLOSER = 3  # how many times closer another order must bring the values for the given one to be refused


def value_columns(
    real: DataFile, simulated: DataFile, arrangement: Arrangement
) -> tuple[list[str], list[str]]:
    """The real columns and the simulated ones.

    Columns such as "real" and "simulated2" need not be named, nor a file's only response beside another file.
    """
    keys = arrangement.key_names
    if not (arrangement.real or arrangement.simulated):
        arrangement = replace(
            arrangement, real=_called("real", real), simulated=_called("simulated", simulated)
        )
    if real is simulated:
        exact = {folded(name) for name in arrangement.simulated}
        left = _expand(real, "real", arrangement.real, keys | exact)
        right = _expand(real, "simulated", arrangement.simulated, keys | set(map(folded, left)))
    else:
        given = arrangement.real or _only(real, keys) or _same(arrangement.simulated, real)
        left = _expand(real, "real", given, keys)
        given = arrangement.simulated or _same(left, simulated) or _only(simulated, keys)
        right = _expand(simulated, "simulated", given, keys)
    if len(right) % len(left):
        raise InputError(
            f"{len(left)} real columns need {len(left)} simulated ones for each replicate, not {len(right)} "
            "in all. Name the first replicate's in the order of the real ones, then the next's."
        )
    return left, right


def response_columns(data: DataFile, keys: Collection[str] = ()) -> list[str]:
    """The columns of numbers that are no keys. One named like a key counts if it holds unsorted fractions."""
    found = []
    for name, head in data.heads.items():
        cells = [cell for cell in head.text.to_pylist() if cell.lower() not in MISSING]
        numeric = bool(cells) and is_value(cells[0]) and not is_date(cells[0]) and ":" not in cells[0]
        measured = (name.lower() in ("time", "t") or any("." in cell for cell in cells)) and cells != sorted(
            cells, key=lambda cell: (len(cell), cell)
        )
        if numeric and folded(name) not in keys and (measured or not names_key(name)):
            found.append(name)
    return [name for name in found if not _numbers_rows(data.heads[name])] or found


def _numbers_rows(head: Column) -> bool:
    return names_index(head.name) and bool(matches(head.text, r"^\d+$").all())


def _called(side: str, data: DataFile) -> tuple[str, ...]:
    return tuple(name for name in data.columns if words(name)[:1] == [side] and not names_key(name))


def _only(data: DataFile, keys: Collection[str]) -> list[str]:
    found = list(data.columns) if len(data.columns) == 1 else response_columns(data, keys)
    return found if len(found) == 1 else []


def _same(names: Collection[str], data: DataFile) -> list[str]:
    return list(names) if all(data.find(name) for name in names) else []


def _expand(data: DataFile, side: str, given: Collection[str], taken: Collection[str]) -> list[str]:
    """The columns that the names and patterns stand for. A pattern passes over those that are `taken`."""
    if not given:
        columns = ", ".join(map(shown, data.columns[:40]))
        raise data.source.error(
            f"name the {side} column with {data.source.spell(side, 'COL')}. The columns are {columns}."
        )
    found: list[str] = []
    for name in given:
        if data.find(name) is not None or not any(mark in name for mark in "*?["):
            found.append(data.column(name).name)
            continue
        fitting = [each for each in data.columns if fnmatch.fnmatchcase(each.casefold(), name.casefold())]
        fitting = [each for each in fitting if folded(each) not in taken]
        fitting = [each for each in fitting if not names_key(each)] or fitting
        fitting = [each for each in fitting if not names_summary(each)] or fitting
        if not fitting:
            columns = ", ".join(map(shown, data.columns[:40]))
            raise data.source.error(
                f"no {side} column fits the pattern {shown(name)}. The columns are {columns}."
            )
        found += fitting
    if len(set(found)) < len(found):
        raise data.source.error(f"a {side} column is named twice. Name each once.")
    return found


def in_order_of_names(real: list[str], simulated: list[str], account: Account) -> list[str] | None:
    """The simulated columns replicate by replicate, if their names say which response each one holds."""
    if len(real) == 1:
        return simulated
    whole = [words(name) for name in real]
    own = [[word for word in name if not all(word in other for other in whole)] for name in whole]
    for marks in (whole, own):
        owners = [_owner(words(name), marks) for name in simulated]
        groups = [
            [name for name, owner in zip(simulated, owners, strict=True) if owner == j]
            for j in range(len(real))
        ]
        if all(len(group) * len(real) == len(simulated) for group in groups):
            ordered = [name for replicate in zip(*groups, strict=True) for name in replicate]
            if ordered != simulated:
                pairs = (
                    f"{shown(name)} with {', '.join(map(shown, group[:4]))}"
                    for name, group in zip(real, groups, strict=True)
                )
                account.say(f"The simulated columns were put in order by their names: {'; '.join(pairs)}.")
            return ordered
    return None


def _owner(name: list[str], marks: list[list[str]]) -> int | None:
    """The response with the longest mark that stands in the name. Digits alone may number replicates."""
    lengths = [len(mark) if any(map(str.isalpha, mark)) and _holds(name, mark) else 0 for mark in marks]
    return lengths.index(max(lengths)) if max(lengths) and lengths.count(max(lengths)) == 1 else None


def _holds(name: list[str], mark: list[str]) -> bool:
    return any(name[start : start + len(mark)] == mark for start in range(len(name)))


def check_order_of_values(found: Matched, simulated: list[str]) -> None:
    """Refuse columns whose values plainly belong to other responses than those they were given for."""
    from scipy.optimize import linear_sum_assignment

    (n, responses), x = found.real.shape, found.real[:2000]
    columns = found.simulated[:, :2000].transpose(0, 2, 1).reshape(len(simulated), -1)
    if n < 5 or len(simulated) > 1000:
        return
    if found.simulated.shape[1] == n:
        squares = np.array([((columns - real) ** 2).mean(axis=1) for real in x.T])
    else:
        squares = (
            (columns.mean(axis=1) - x.mean(axis=0)[:, None]) ** 2
            + columns.var(axis=1)
            + x.var(axis=0)[:, None]
        )
    given = np.arange(len(simulated))
    squares += 1e-12 * squares.max(axis=1, keepdims=True) + 1e-300
    spreads = x.var(axis=0) + 1e-6 * x.mean(axis=0) ** 2 + 1e-300
    distances = (np.log(squares) - np.log(spreads)[:, None])[given % responses] / 2  # [place, column]
    best = linear_sum_assignment(distances)[1]
    moved = best % responses != given % responses
    gains = (distances[best, best] - distances[given, best])[moved]
    if moved.any() and gains.min() > 0 and gains.mean() > np.log(_CLOSER):
        order = np.sort(best.reshape(-1, responses), axis=0).ravel()
        raise InputError(
            "the simulated columns seem to be in the wrong order: their values are far closer to other real "
            f"columns. Give `--simulated` replicate by replicate, each in the order of `--real`: "
            f"{', '.join(shown(simulated[index]) for index in order[:40])}. If the given order is right, put "
            "each real column's name into those of its simulated columns."
        )
