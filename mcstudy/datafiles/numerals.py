"""Turn a column of text into numbers, whichever decimal mark and thousands separator it uses."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import NUMBER, Column, mask, matches
from mcstudy.datafiles.dialect import shown

_OTHER = {".": ",", ",": "."}
_PLAIN = r"^-?[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?$"
_MARK_NAMES = {".": "point", ",": "comma"}


def undressed(column: Column) -> Column:
    """Without a unit that every cell has, and with a leading minus for (2.75) and 2.75-."""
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
    exempt = column.stored | mask(pc.equal(column.text, ""))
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
            f"Correct it, or use {column.source.spell('decimal', _OTHER[mark])}.",
        )
    plain = pc.replace_substring(text, "−", "-")
    plain = pc.replace_substring_regex(plain, f"[^-0-9eE{mark}]", "")
    return pc.if_else(column.stored, text, pc.replace_substring(plain, ",", "."))


def _shows_point(column: Column) -> bool:
    """Whether the first plain numbers settle that a point is no separator of thousands."""
    first = column.text[:1000]
    return column.source.dialect.decimal != "," and not matches(first, NUMBER[","]).all()


def _decimal_mark(column: Column, fits: dict[str, np.ndarray], file_mark: Callable[[str], str | None]) -> str:
    marks = [mark for mark in fits if fits[mark].all()]
    if len(marks) == 1:
        return marks[0]
    if not marks:
        usual = max(fits, key=lambda mark: fits[mark].sum())
        other = int(fits[_OTHER[usual]].argmin())
        raise column.error(
            int(fits[usual].argmin()),
            f"has a decimal {_MARK_NAMES[_OTHER[usual]]}, but {shown(column.cell(other))} in row "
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
        f"{column.source.spell('decimal', _OTHER[mark])}.",
    )


def to_floats(column: Column, numerals: pa.Array) -> np.ndarray:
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
    if not len(sizes) or sizes.max() >= 1e24 or sizes.min() < 1e-12:
        return pa.array(values)
    try:
        return numerals.cast(pa.decimal256(60, 32))
    except pa.ArrowInvalid:
        return pa.array(values)
