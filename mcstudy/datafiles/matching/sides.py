"""The values of the real or the simulated side: which columns hold them, and whether they can be used.

The `names_*` functions at the end say what a column's name suggests about its role.
"""

import fnmatch
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles import dates, numerals
from mcstudy.datafiles.cells import MISSING, Column, as_numpy, folded, is_date, is_value, matches, words
from mcstudy.datafiles.dialect import choices, listed, shown
from mcstudy.datafiles.matching.options import JoinLog, JoinOptions, Matched
from mcstudy.datafiles.reader import DataFile
from mcstudy.errors import InputError, counted
from mcstudy.parameters import level_text

LARGEST = 1e150  # squares must not overflow
_CLOSER = 3  # how many times closer another order must bring the values for the given one to be refused
_ROWS_COMPARED = 2000  # enough to show columns that are swapped, and quick
_FEWEST_COMPARED = 5  # in fewer rows, another order of the columns may fit better by chance
_MOST_COMPARED = 1000  # simulated columns; the time to find their best order grows with the cube
_CALENDAR = {"date", "day", "week", "month", "quarter", "year", "period", "doy"}
_TIMES = _CALENDAR | {
    *("hour", "minute", "interval", "slot", "time", "timestamp", "datetime"),
    *("t", "step", "timestep", "tick", "ticks", "epoch"),
}
_MOMENTS = {"time", "timestamp", "ts", "date", "epoch", "unix", "arrival", "submit", "submitted"}
_IDS = {
    *("id", "key", "no", "nr", "num", "number", "subrun", "trace", "case", "unit", "subject", "sample"),
    *("job", "customer", "call", "order", "patient", "request", "task", "batch", "shift", "observation"),
}
_REPLICATES = {
    *("replicate", "replication", "rep", "repl", "repetition", "run", "seed", "iteration", "trial"),
    *("member", "realization", "realisation"),
}
_SUMMARIES = {"mean", "average", "avg", "median", "total", "sum", "sd", "std", "se", "min", "max", "all"}
_NUMBERING = {"id", "no", "nr", "num", "number", "index", "idx", "key"}
_PREFIXES = {"sim", "simulation", "model", "random", "ensemble"}


def value_columns(real: DataFile, simulated: DataFile, options: JoinOptions) -> tuple[list[str], list[str]]:
    """The real columns and the simulated ones.

    Columns such as "real" and "simulated2" need not be named, nor a file's only response beside another file.
    """
    keys = options.key_names
    if not (options.real or options.simulated):
        options = replace(options, real=_called("real", real), simulated=_called("simulated", simulated))
    if real is simulated:
        exact = {folded(name) for name in options.simulated}
        left = _expand(real, "real", options.real, keys | exact)
        right = _expand(real, "simulated", options.simulated, keys | set(map(folded, left)))
    else:
        given = options.real or _only(real, keys) or _same(options.simulated, real)
        left = _expand(real, "real", given, keys)
        given = options.simulated or _same(left, simulated) or _only(simulated, keys)
        right = _expand(simulated, "simulated", given, keys)
    if len(right) % len(left):
        raise InputError(
            f"{len(left)} real columns need {len(left)} simulated ones for each replicate, not {len(right)} "
            "in all. Name the first replicate's in the order of the real ones, then the next's."
        )
    return left, right


def _called(side: str, data: DataFile) -> tuple[str, ...]:
    return tuple(name for name in data.columns if words(name)[:1] == [side] and not names_key(name))


def _expand(data: DataFile, side: str, given: Collection[str], taken: Collection[str]) -> list[str]:
    """The columns that the names and patterns stand for. A pattern passes over those that are `taken`."""
    if not given:
        raise data.source.error(
            f"name the {side} column with {data.source.spell(side, 'COL')}. The columns are {choices(data.columns)}."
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
            raise data.source.error(
                f"no {side} column fits the pattern {shown(name)}. The columns are {choices(data.columns)}."
            )
        found += fitting
    if len(set(found)) < len(found):
        raise data.source.error(f"a {side} column is named twice. Name each once.")
    return found


def _only(data: DataFile, keys: Collection[str]) -> list[str]:
    found = list(data.columns) if len(data.columns) == 1 else response_columns(data, keys)
    return found if len(found) == 1 else []


def _same(names: Collection[str], data: DataFile) -> list[str]:
    return list(names) if all(data.find(name) for name in names) else []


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


def in_order_of_names(real: list[str], simulated: list[str], log: JoinLog) -> list[str] | None:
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
                log.say(f"The simulated columns were put in order by their names: {'; '.join(pairs)}.")
            return ordered
    return None


def _owner(name: list[str], marks: list[list[str]]) -> int | None:
    """The response with the longest mark that stands in the name. Digits alone may number replicates."""
    lengths = [len(mark) if any(map(str.isalpha, mark)) and _holds(name, mark) else 0 for mark in marks]
    return lengths.index(max(lengths)) if max(lengths) and lengths.count(max(lengths)) == 1 else None


def _holds(name: list[str], mark: list[str]) -> bool:
    return any(name[start : start + len(mark)] == mark for start in range(len(name)))


@dataclass(frozen=True, eq=False)
class Side:
    """Some rows of a table. After aggregating, a row stands for a period, and `at` is its first row."""

    data: DataFile
    names: tuple[str, ...]  # of the columns of values
    at: np.ndarray  # each row's index in the table
    values: np.ndarray  # [row, column], NaN where missing
    replicate: np.ndarray  # each row's, from 0
    replicates: tuple[str, ...] = ("",)  # their labels
    units: tuple[str, ...] = ()  # of the columns, or "" where the file gives none

    def __len__(self) -> int:
        return len(self.at)

    @property
    def name(self) -> str:
        return self.data.source.name

    @property
    def incomplete(self) -> np.ndarray:
        return np.isnan(self.values).any(axis=1)

    def take(self, rows: np.ndarray) -> "Side":
        return replace(self, at=self.at[rows], values=self.values[rows], replicate=self.replicate[rows])

    def as_one_replicate(self) -> "Side":
        return replace(self, replicate=np.zeros(len(self), np.int64), replicates=("",))

    def rows_in_words(self, rows: np.ndarray) -> str:
        first = [str(self.data.row(index)) for index in np.sort(self.at[rows])[:5]]
        return f"{'row' if len(rows) == 1 else 'rows'} {listed(first, len(rows))} of {self.name}"

    def missing_error(self, rows: np.ndarray) -> InputError:
        """The refusal of the missing values in these rows."""
        first = rows[self.at[rows].argmin()]
        cells = self.data.column(self.names[int(np.isnan(self.values[first]).argmax())])
        return missing_error(cells, int(self.at[first]), len(rows))


def read_side(data: DataFile, names: list[str], options: JoinOptions, log: JoinLog) -> Side:
    """The named columns as numbers, with NaN for missing values and all rows in one replicate."""
    values, units = np.empty((len(data), len(names))), [""] * len(names)
    for at, name in enumerate(names):
        values[:, at], units[at] = _read_column(data, data.column(name), options.missing, log)
    return Side(
        data, tuple(names), np.arange(len(data)), values, np.zeros(len(data), np.int64), units=tuple(units)
    )


def _read_column(
    data: DataFile, cells: Column, missing: tuple[str, ...], log: JoinLog
) -> tuple[np.ndarray, str]:
    values = np.full(len(cells), np.nan)
    given = np.flatnonzero(~is_missing(cells, missing))
    if not len(given):
        raise cells.source.error(f"column {shown(cells.name)} has only missing values.")
    filled = cells.take(given) if len(given) < len(cells) else cells
    if re.fullmatch(r"\d+:\d\d:\d\d(?:[.,]\d+)?", filled.cell(0)):
        values[given] = dates.clock_nanoseconds(filled) / 1e9
        log.say(f"The durations in {shown(cells.name)} were read as seconds.")
        return values, "s"
    filled = numerals.undressed(filled)
    values[given] = numerals.to_floats(filled, data.numerals(filled))
    values[numerals.is_code(values, numeric_codes(missing))] = np.nan
    return values, filled.unit


def is_missing(cells: Column, missing: tuple[str, ...]) -> np.ndarray:
    """Where a cell is empty, holds a word such as NA, or is spelled as one of the codes."""
    spellings = pa.array(sorted({*MISSING, *map(str.lower, missing)}), cells.text.type)
    lowered = pc.ascii_lower(cells.text) if "".join(missing).isascii() else pc.utf8_lower(cells.text)
    return as_numpy(pc.is_in(lowered, spellings))


def numeric_codes(missing: tuple[str, ...]) -> list[float]:
    """Those of the user's codes for a missing value that are numbers."""
    number = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?|[-+]?inf"
    return [float(code.replace(",", ".")) for code in missing if re.fullmatch(number, code, re.IGNORECASE)]


def complete(side: Side, options: JoinOptions, log: JoinLog) -> Side:
    """The side without its incomplete rows, if the user lets them be dropped."""
    rows = np.flatnonzero(side.incomplete)
    if not len(rows):
        return side
    if not options.drop_missing:
        raise side.missing_error(rows)
    if len(rows) == len(side):
        raise side.data.source.error("every row has a missing value, so none is left.")
    log.dropped(len(rows), "row", side.rows_in_words(rows))
    return side.take(~side.incomplete)


def missing_error(cells: Column, index: int, count: int) -> InputError:
    """The refusal of `count` incomplete rows, of which the first is at `index`."""
    cell = cells.cell(index)
    found = shown(cell) if cell else "an empty cell"
    return cells.source.error(
        f"column {shown(cells.name)} has a missing value ({found}). Fill it in, or use "
        f"{cells.source.spell('drop_missing', '')} to drop the {counted(count, 'incomplete row')}.",
        cells.rows[index],
    )


def check_values(real: Side, simulated: Side, options: JoinOptions, log: JoinLog) -> None:
    """Look for codes that the user has not named, and for numbers too large to square."""
    responses = len(real.names)
    for side, other in ((real, simulated), (simulated, real)):
        for at, name in enumerate(side.names):
            cells, others = side.data.column(name), other.values[:, at % responses :: responses]
            check_column(side.values[:, at], others, options, log, cells.error, cells.source.spell)


def check_column(
    values: np.ndarray,
    other_side: np.ndarray,
    options: JoinOptions,
    log: JoinLog,
    error: Callable[[int, str], InputError],
    spell: Callable[[str, str], str],
) -> None:
    """The same for one response of a table or an array. `error` names the value at an index, before a complaint."""
    finite = np.where(np.isinf(values), np.nan, values)
    suspects = [] if "none" in options.missing else numerals.suspects(finite, other_side)
    for suspect in sorted(suspects, key=lambda suspect: not suspect.sure):
        code = level_text(float(values[suspect.index]))
        found = error(
            suspect.index,
            f"{numerals.LOOKS_LIKE} It stands in {counted(suspect.rows, 'row')}"
            f"{'' if suspect.sure else ', and was taken as data'}. To drop such rows, use "
            f"{spell('missing', code)} and {spell('drop_missing', '')}. If it is a real value, "
            f"use {spell('missing', 'none')}.",
        )
        if suspect.sure:
            raise found
        log.warn(str(found))
    if (large := np.abs(values) > LARGEST).any():
        raise error(int(large.argmax()), f"is beyond {LARGEST:g}. Correct it, or change the unit.")


def check_units(real: Side, simulated: Side, log: JoinLog) -> None:
    """Units are never converted, so two that differ get a warning."""
    for at, (name, unit) in enumerate(zip(simulated.names, simulated.units, strict=True)):
        other = at % len(real.names)
        given = {re.sub(r"^\d+[sdn]$|[-–\[\]() ]", "", each.lower()) for each in (unit, real.units[other])}
        if len(given) > 1 and ("" not in given or "%" in given):
            log.warn(
                f"{shown(real.names[other])} is in {shown(real.units[other] or 'no unit')}, but {shown(name)} in "
                f"{shown(unit or 'no unit')}. The numbers were compared as they stand."
            )


def check_order_of_values(found: Matched, simulated: list[str]) -> None:
    """Refuse columns whose values plainly belong to other responses than those they were given for."""
    from scipy.optimize import linear_sum_assignment

    (n, responses), x = found.real.shape, found.real[:_ROWS_COMPARED]
    columns = found.simulated[:, :_ROWS_COMPARED].transpose(0, 2, 1).reshape(len(simulated), -1)
    if n < _FEWEST_COMPARED or len(simulated) > _MOST_COMPARED:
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
            f"{choices([simulated[index] for index in order])}. If the given order is right, put "
            "each real column's name into those of its simulated columns."
        )


def names_time(name: str) -> bool:
    return _stem(name) in _TIMES or folded(name) in _TIMES


def _stem(name: str) -> str:
    """The one word that is left of a name such as "run number" or "sim_day"; otherwise nothing."""
    parts = words(name)
    core = [word for word in parts if word not in _NUMBERING | _PREFIXES] or parts[-1:]
    return core[0] if len(core) == 1 else ""


def names_replicate(name: str) -> bool:
    return _stem(name) in _REPLICATES or folded(name) in {f"{word}id" for word in _REPLICATES}


def names_key(name: str) -> bool:
    ending = words(name)[-1:] in (["id"], ["key"], ["no"], ["nr"]) or folded(name) in {f"{w}id" for w in _IDS}
    return ending or _stem(name) in _IDS or names_time(name) or names_replicate(name)


def names_id(name: str) -> bool:
    """Whether the name can only be that of an id. One such as "number" or "order" may be a result's."""
    endings = {f"{word}id" for word in _IDS}
    return words(name)[-1:] in (["id"], ["key"], ["subrun"]) or folded(name) in endings


def names_calendar(name: str) -> bool:
    return _stem(name) in _CALENDAR


def names_moment(name: str) -> bool:
    """Such as "SubmitTime" or "arrival_ts"."""
    return names_time(name) or bool(_MOMENTS.intersection(words(name)))


def names_rank(name: str) -> bool:
    """Ranks hold the same numbers in both files, as ids do, but are results."""
    return bool({"rank", "ranking", "percentile"}.intersection(words(name)))


def names_summary(name: str) -> bool:
    """Whether a column or a replicate seems to sum up the others, as "run_mean" does."""
    return bool(_SUMMARIES.intersection(words(name))) and not any(map(str.isdigit, name))


def names_index(name: str) -> bool:
    """The row numbers that pandas and R write, mostly without a name."""
    return re.fullmatch(r"column \d+|unnamed: ?0|index|row|#|\.\.\.1", name.lower()) is not None
