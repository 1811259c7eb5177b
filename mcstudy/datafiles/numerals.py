"""The numbers in a column of text, and those among them that may stand for a missing value.

Any decimal mark and thousands separator is read, but a column must keep to one mark. If it does not show
which, the other numeric columns decide. `suspects` finds codes such as -9999.

A numeral is a number as text. `column.stored` marks the cells that a workbook or a frame holds as numbers,
whose point is always a decimal point. In the search for codes, `rest` is the column without the value in
question, the usual codes and NaN. The limits of that search are rules of thumb.
"""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import NUMBER, Column, as_numpy, matches
from mcstudy.datafiles.dialect import shown

_OTHER_MARK = {".": ",", ",": "."}
_PLAIN = r"^-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?$"
_MARK_NAMES = {".": "point", ",": "comma"}
LOOKS_LIKE = "looks like a code for a missing value."
_NINES = [float("9" * whole + "." + "9" * tail) for whole in range(2, 13) for tail in range(5)]
_REPEATS = [float(digit * count) for digit in "12345678" for count in range(3, 8)]
_LIMITS = [32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1, 2.0**63]  # of integer types
_LARGE = [code for code in _NINES if code > 999.5]
# These are refused where they stand apart from the data. The doubtful ones only ever get a warning.
_USUAL = np.array([*_LARGE, *_LIMITS, *(-code for code in [*_NINES, *_REPEATS, *_LIMITS, 9998, 999.25])])
_DOUBTFUL = np.array([-1, -9, -9.9, -9.99, -88, -98, 99, 99.9, 99.99, 999, 8888, 9998])
_ROUND = np.array([10.0**power for power in range(2, 14)], np.float32)
_HUGE = 1e19  # fill values such as 1e20, 9.96921e36 and 3.4e38 lie beyond
_BELOW_HUGE = 1e4  # the factor by which all other values must be smaller, or huge ones may be data
_FILL_ALONE = 1e36  # without other values but 0, only fill values as large as netCDF's 9.96921e36 are codes
_MOST_FILL_VALUES = 3  # distinct ones in a column; more are data
_FILL_TOLERANCE = 1e-3  # relative: a fill value is printed with few digits or many
_LONG_CODE = 999  # a code of this size is seldom a true value, while -99 may be a small loss among profits
_CLOSE = 0.1  # relative: a value that the other side comes so close to is a plausible result
_ENOUGH_VALUES = 10  # fewer say little about a column's range or sign
_FAR_AMONG_FEW = 1.9  # among fewer, a doubtful code needs a gap of nearly its own size, and not half
_FAR_IF_UNLISTED = 10  # ranges of the rest; a number that is on no list of codes needs stronger evidence
_LEAST_UNLISTED = 50  # up to this size, an outlying whole number may well be a count
_SCORE_RANGE = 5  # whole numbers that span no more may be scores, among which -1 is no surprise
_SAMPLE_CELLS = 1000  # in which a point is quickly seen to be decimal; if it is not, all cells are examined
# Decimals of 60 digits, 32 of them after the point, hold numbers of these sizes with more digits than a double.
_DECIMAL = pa.decimal256(60, 32)
_LEAST_DECIMAL, _LARGEST_DECIMAL = 1e-12, 1e24


def undressed(column: Column) -> Column:
    """The column without a unit that every cell has, and with a leading minus for (2.75) and 2.75-."""
    text = column.text
    if column.stored.all() or not matches(text, r"[^-+0-9.,eE]|-$").any():
        return column
    found = re.fullmatch(
        r"([$€£¥] ?)?[-+−(]?[\d.,][\d.,'’\s]*?[-)]?(\s?[^\d\s.,()<>+-][^\s()<>]{0,11})?", column.cell(0)
    )
    before, after = (found[1] or "", found[2] or "") if found else ("", "")
    around = pc.and_(pc.starts_with(text, before), pc.ends_with(text, after))
    if (before or after) and not re.fullmatch(r"[eE][-+−]?\d+|[kKMB]", after) and pc.all(around).as_py():
        text = pc.utf8_slice_codeunits(text, len(before), -len(after) if after else None)
        column = replace(column, unit=(before + after).strip())
    text = pc.replace_substring_regex(text, r"^\(([0-9.][^()]*)\)$|^([0-9.][^-]*)-$", r"-\1\2")
    return replace(column, text=text)


def fitting_marks(column: Column) -> set[str]:
    """The decimal marks under which every filled text cell of the column is a number."""
    exempt = column.stored | as_numpy(pc.equal(column.text, ""))
    return {mark for mark, pattern in NUMBER.items() if (matches(column.text, pattern) | exempt).all()}


def plain_numerals(column: Column, file_mark: Callable[[str], str | None]) -> pa.Array:
    """The column's numbers as text with a decimal point and no separators.

    `file_mark(cell)` gives the decimal mark that the rest of the file implies for an ambiguous cell.
    """
    text = column.text
    if matches(text, _PLAIN).all() and _shows_point(column):
        return text
    point = matches(text, NUMBER["."])
    if (point & column.stored).all():
        return text
    fits = {".": point, ",": np.where(column.stored, point, matches(text, NUMBER[","]))}
    if (bad := ~(fits["."] | fits[","])).any():
        raise column.unreadable(bad, "finite number")
    mark = column.source.dialect.decimal or _decimal_mark(column, fits, file_mark)
    if not fits[mark].all():
        raise column.error(
            int(fits[mark].argmin()),
            f"is not a number with a decimal {_MARK_NAMES[mark]}. "
            f"Correct it, or use {column.source.spell('decimal', _OTHER_MARK[mark])}.",
        )
    plain = pc.replace_substring(text, "−", "-")
    plain = pc.replace_substring_regex(plain, f"[^-0-9eE{mark}]", "")
    return pc.if_else(column.stored, text, pc.replace_substring(plain, ",", "."))


def _shows_point(column: Column) -> bool:
    """Whether the first plain numbers settle that a point is no separator of thousands."""
    first = column.text[:_SAMPLE_CELLS]
    return column.source.dialect.decimal != "," and not matches(first, NUMBER[","]).all()


def _decimal_mark(column: Column, fits: dict[str, np.ndarray], file_mark: Callable[[str], str | None]) -> str:
    """The column's decimal mark. `fits` says, for "." and ",", which cells are numbers under that mark.

    A column that mixes the marks is refused, and so is one that fits both, unless the rest of the file decides.
    """
    marks = [mark for mark in fits if fits[mark].all()]
    if len(marks) == 1:
        return marks[0]
    if not marks:
        usual = max(fits, key=lambda mark: fits[mark].sum())
        other = int(fits[_OTHER_MARK[usual]].argmin())
        raise column.error(
            int(fits[usual].argmin()),
            f"has a decimal {_MARK_NAMES[_OTHER_MARK[usual]]}, but {shown(column.cell(other))} in row "
            f"{column.rows[other]} has a decimal {_MARK_NAMES[usual]}. Use one of them throughout.",
        )
    marked = matches(column.text, "[.,]") & ~column.stored
    if not marked.any():
        return "."
    index = int(marked.argmax())
    cell = column.cell(index)
    if mark := file_mark(cell):
        return mark
    mark = "," if "," in cell else "."
    raise column.error(
        index,
        f"is ambiguous. If its {_MARK_NAMES[mark]} is the decimal mark, use "
        f"{column.source.spell('decimal', mark)}; if it separates thousands, "
        f"{column.source.spell('decimal', _OTHER_MARK[mark])}.",
    )


def to_floats(column: Column, numerals: pa.Array) -> np.ndarray:
    """The column's plain `numerals` as doubles. One that is not finite is refused."""
    values = np.array(numerals.cast(pa.float64()))
    if not np.isfinite(values).all():
        raise column.unreadable(~np.isfinite(values), "finite number")
    return values


def differences(column: Column, numerals: pa.Array) -> np.ndarray:
    """Successive differences, taken in decimal: a double cannot hold an epoch time to the nanosecond."""
    exact = _exact(column, numerals)
    if pa.types.is_floating(exact.type):
        with np.errstate(over="ignore"):
            return np.diff(np.array(exact))
    return np.array(pc.subtract(exact[1:], exact[:-1]).cast(pa.string()).cast(pa.float64()))


def ascending(column: Column, numerals: pa.Array) -> pa.Array:
    """The indices from the least number to the greatest."""
    return pc.sort_indices(_exact(column, numerals))


def _exact(column: Column, numerals: pa.Array) -> pa.Array:
    """The numbers as decimals where they fit, and otherwise as doubles."""
    values = to_floats(column, numerals)
    sizes = np.abs(values[values != 0])
    if not len(sizes) or sizes.max() >= _LARGEST_DECIMAL or sizes.min() < _LEAST_DECIMAL:
        return pa.array(values)
    try:
        return numerals.cast(_DECIMAL)
    except pa.ArrowInvalid:
        return pa.array(values)


@dataclass(frozen=True)
class Suspect:
    """A value that looks like a code for a missing one."""

    index: int  # where it first occurs
    rows: int  # how often it does
    sure: bool  # whether it stands too far from the other values to be one of them


def is_code(values: np.ndarray, codes: Iterable[float]) -> np.ndarray:
    """Where the values equal one of the codes, also after being stored in single precision."""
    listed = np.array(list(codes), float)
    with np.errstate(over="ignore"):
        single = listed.astype(np.float32)
    # In single precision 9999.9999 becomes 10000, which is no code.
    found = np.isin(values, np.append(listed, single[~np.isin(np.abs(single), _ROUND)]))
    for code in listed[np.abs(listed) >= _HUGE]:
        found |= np.abs(values - code) <= _FILL_TOLERANCE * abs(code)
    return found


def suspects(values: np.ndarray, other_side: np.ndarray | None = None) -> list[Suspect]:
    """The values that look like codes for a missing one, and do not fit in among the others. NaN is ignored.

    A suspect is not `sure` if the `other_side` of a comparison has an ordinary value close to it.
    """
    usual, doubtful = is_code(values, _USUAL), is_code(values, _DOUBTFUL)
    sizes = np.abs(values)
    ordinary = sizes[sizes < _HUGE]
    if ordinary.max(initial=0) < _HUGE / _BELOW_HUGE and (
        ordinary.any() or np.nanmin(sizes, initial=1e300) > _FILL_ALONE
    ):
        usual |= (sizes >= _HUGE) & (np.unique(values[sizes >= _HUGE]).size <= _MOST_FILL_VALUES)
    doubtful |= _unlisted_codes(values, usual)
    if not (usual | doubtful).any():
        return []
    found = []
    for value in np.unique(values[usual | doubtful]):
        here = values == value
        index = int(here.argmax())
        rest = values[~(here | usual | np.isnan(values))]
        if not len(rest):
            if usual[index] and abs(value) >= _LONG_CODE:
                found.append(Suspect(index, int(here.sum()), True))
        elif _stands_apart(value, rest, usual=bool(usual[index])):
            plain = abs(value) >= _LONG_CODE or _is_far(value, rest, 1)
            found.append(Suspect(index, int(here.sum()), bool(usual[index] and plain) and len(rest) > 1))
        elif usual[index] and _stands_out(value, int(here.sum()), rest):
            found.append(Suspect(index, int(here.sum()), False))
    if other_side is None:
        return found
    return [
        replace(each, sure=each.sure and not _is_near_other_side(values[each.index], other_side))
        for each in found
    ]


def _is_near_other_side(value: float, other_side: np.ndarray) -> bool:
    """Whether the other side has a value close to this one that is no code itself."""
    close = other_side[np.abs(other_side - value) <= _CLOSE * abs(value)]
    return bool(abs(value) < _HUGE and not is_code(close, _USUAL).all())


def _unlisted_codes(values: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Where a code of any spelling stands: a whole number far beyond all others, repeated or alone negative."""
    found, known = np.zeros(len(values), bool), values[~(usual | np.isnan(values))]
    for value in (known.min(), known.max()) if len(known) > _ENOUGH_VALUES else ():
        rest = known[known != value]
        if (
            len(rest) >= _ENOUGH_VALUES
            and value == np.round(value)
            and np.abs(rest - value).min() > _FAR_IF_UNLISTED * np.ptp(rest) > 0
        ):
            found |= (
                (values == value)
                & (abs(value) > _LEAST_UNLISTED)
                & (len(known) - len(rest) > 1 or value < 0 <= rest.min())
            )
    return found


def _stands_apart(value: float, rest: np.ndarray, *, usual: bool) -> bool:
    """Whether the value is farther from the rest than they spread, or the one negative number among many."""
    clear_of_zero = (
        len(rest) >= _ENOUGH_VALUES and np.median(rest) > rest.std() / 2 and _is_unlike_scores(rest)
    )
    if value < 0 <= rest.min() and (usual or clear_of_zero):
        return True
    return _is_far(value, rest, 1 if usual or len(rest) >= _ENOUGH_VALUES else _FAR_AMONG_FEW)


def _is_far(value: float, rest: np.ndarray, factor: float) -> bool:
    """Whether its gap to the rest exceeds `factor` times both their range and half the value's own size."""
    low, high = rest.min(), rest.max()
    return bool(max(low - value, value - high) > factor * max(high - low, abs(value) / 2))


def _is_unlike_scores(rest: np.ndarray) -> bool:
    """Whether the values have fractions or a wide range. Among scores such as 0, 1 and 2, -1 is not odd."""
    return bool(np.ptp(rest) > _SCORE_RANGE or (rest != np.round(rest)).any())


def _stands_out(value: float, rows: int, rest: np.ndarray) -> bool:
    """Whether a value in so many `rows` is beyond the rest by more than their spacing, or twice as frequent."""
    beyond = max(rest.min() - value, value - rest.max())
    if beyond > 0 and (abs(value) >= _LONG_CODE or rows > 1):
        return bool(beyond > np.ptp(rest) / len(rest))
    return bool(rows > 2 * np.unique(rest, return_counts=True)[1].max())
