"""Refuse rows that sum up other rows: their numbers would pass for data."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import MISSING, is_date, is_value, mask, matches
from mcstudy.datafiles.dialect import Source, shown
from mcstudy.datafiles.grid import Grid

_CLOSING_ROWS = 8
_TOTAL = "totals?|totale|totaal|sum|summe|suma|gesamt|ergebnis|итого|合計|合计"
_SUMMARY = re.compile(
    rf"(?:grand |sub-?|overall )?(?:{_TOTAL}|mean|average|avg|mittelwert|moyenne|median"
    r"|std\.? ?(?:dev)?|stdev|standard deviation)\.?(?: ?[:(].*)?",
    re.IGNORECASE,
)


def check_summaries(grid: Grid, body: np.ndarray, source: Source) -> None:
    for find in (_closing, _totals, _outside_the_count):
        for index, label in find(grid, body):
            raise source.error(
                f"{shown(label)} marks a summary of other rows, not data. "
                "Delete the row, or change the label if it is data.",
                grid.numbers[index],
            )


def _closing(grid: Grid, body: np.ndarray) -> Iterator[tuple[int, str]]:
    """A label such as Mean near the end. One that repeats is a category."""
    for index in body[1:][-_CLOSING_ROWS:]:
        for position, cell in enumerate(grid.row(index)):
            if _SUMMARY.fullmatch(cell) and _count(grid.column(position, body)[0], cell) == 1:
                yield index, cell


def _totals(grid: Grid, body: np.ndarray) -> Iterator[tuple[int, str]]:
    """Anywhere: a lone Total, a Subtotal, or "A Total" under rows of A, as a spreadsheet inserts it."""
    for position in grid.positions_of(rf"(?i)(?:{_TOTAL}):?$") if len(body) > 1 else ():
        text = grid.column(position, body)[0]
        lone = matches(text, rf"(?i)^(?:grand |overall )?(?:{_TOTAL}):?$")
        found = (lone & (lone.sum() == 1)) | matches(text, r"(?i)^(?:sub[- ]?totals?|zwischensumme):?$")
        group = pc.replace_substring_regex(text, rf"(?i) (?:{_TOTAL})$", "")
        closes = mask(pc.not_equal(group, text))[1:] & mask(pc.equal(group[1:], text[:-1]))
        for at in (np.flatnonzero(closes)[:1] + 1).tolist():
            found[at] |= _count(text, text[at].as_py()) == 1  # else "N" and "N total" are categories
        for at in np.flatnonzero(found).tolist():
            yield body[at], text[at].as_py()


def _outside_the_count(grid: Grid, body: np.ndarray) -> Iterator[tuple[int, str]]:
    """Closing rows with words, in any language, where the first column counts or dates the other rows."""
    text = grid.column(0, body)[0]
    closing = text[-_CLOSING_ROWS - 1 :].to_pylist()
    labels = 0
    while labels < len(closing) and _is_word(closing[-1 - labels]):
        labels += 1
    start = len(body) - labels
    if not labels or start < 3 or not any(map(is_value, grid.row(body[start]))):
        return
    above = text[max(start - 50, 0) : start].to_pylist()
    counts = all(re.fullmatch("[0-9]{1,9}", cell) for cell in above)
    if (np.diff(list(map(int, above))) == 1).all() if counts else all(map(is_date, above)):
        yield body[start], text[start].as_py()


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.lower() not in MISSING and not any(map(str.isdigit, cell))


def _count(text: pa.Array, cell: str) -> int:
    return pc.sum(pc.equal(text, cell)).as_py()
