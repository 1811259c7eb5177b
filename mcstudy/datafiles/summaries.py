"""Set aside the rows that sum up other rows, and footnotes: their numbers would pass for data.

Text and workbooks go through `without_summaries` as they are read, traces of arrivals too. A last row that nothing
sets apart only gets a warning there. Matching then knows the responses, also of a data frame, and leaves that row
out by `marks_summary` and `chance_of_sum`.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import GLANCE, MISSING, CellGrid, as_numpy, is_date, is_value, matches
from mcstudy.datafiles.dialect import Source, listed, shown

# How seldom a row must match the mean of the others by accident to be suspected of being that mean.
_CHANCE_IF_SET_APART = 0.1  # a row that also lacks its label, or follows an empty one
CHANCE_IF_PLAIN = 0.002  # any last row: every file has one, so false alarms must be rare
_CLOSING_ROWS = 12  # a block of summaries or footnotes is no longer
_FEWEST_TERMS = 3  # of a total, besides zeros: a value is often the sum of two others
_STANDS_OUT = 3  # a sum this many times the largest of its terms is no ordinary value
_MOST_DECIMALS = 9  # values with more are taken as not rounded
_NEAREST_ROWS = 5  # above the last one, which show whether it alone lacks a number
_FEWEST_COUNTED = 3  # rows that must count or be dated, before a word below them is out of place
_FEWEST_AVERAGED = 2  # rows, of which a mean or a sum could stand below
_WHOLE = 0.5  # the rounding of a number that is printed without decimals
_ARITHMETIC = 1e-9  # the relative error that a spreadsheet's own sum may have
_MOSTLY_COUNTING = 0.6  # the share of steps of 0 or 1 in a column that counts, and may start again
_LONGEST = 10_000  # rows, up to which a plain last row is compared with the others
_WIDEST = 30  # the columns in which a summary is looked for
_LARGEST = 1e100  # a larger value is ignored, so that no variance overflows
_TOTAL = "totals?|totale|totaal|sum|summe|suma|gesamt|ergebnis|итого|合計|合计"
_SUMMARY = re.compile(
    rf"(?:grand |sub-?|overall |sample )?(?:{_TOTAL}|means?|averages?|avg|mittelwert|moyenne|median"
    r"|std\.? ?(?:dev)?|stdev|standard deviation)\.?(?: ?[:(].*| (?:of|over|across) .*)?",
    re.IGNORECASE,
)
_BESIDE = re.compile(  # what stands beside a closing mean, but alone could be a category
    r"(?:min(?:imum)?|max(?:imum)?|sd|se|var(?:iance)?|count|n|all|overall|half[- _]?width|std\.? ?err(?:or)?"
    r"|standard error|(?:\d\d ?% )?(?:ci|conf\w*)\b.*)\.?:?",
    re.IGNORECASE,
)
_SKIP = "To validate without it, use `--skip LABEL`."
Found = Iterator[tuple[int, str]]  # rows of the grid, each with the reason
_PLAIN = r"^[-+]?(?:\d+\.?\d*|\.\d+)$"


def without_summaries(grid: CellGrid, body: np.ndarray, source: Source) -> tuple[np.ndarray, list[str]]:
    """The rows of data, and a note on those that were set aside. A doubtful summary is refused."""
    aside: dict[int, str] = {}
    named = _named_rows(grid, body, source)
    body = np.setdiff1d(body, named) if 0 < len(named) < len(body) else body
    for find in (_footnotes, _closing, _subtotals, _outside_the_count, _unlabelled):
        if found := dict(find(grid, body, source)):
            aside |= found
            body = body[~np.isin(body, list(found))]
    notes = _last_row_warnings(grid, body, source)
    if aside:
        first = [f"row {grid.numbers[index]} ({aside[index]})" for index in sorted(aside)[:5]]
        notes.append(f"{source.name}: left out as a summary or a footnote: {listed(first, len(aside))}.")
    return np.union1d(body, named) if len(named) else body, notes


def marks_summary(label: str) -> bool:
    """Whether a last row with this label sums up the others. pandas calls its margins All."""
    return bool(_SUMMARY.fullmatch(label)) or label.lower() in ("all", "overall")


def chance_of_sum(values: np.ndarray) -> float | None:
    """Roughly how often an ordinary last value would be the sum of the others. None if it is not their sum."""
    terms = values[:-1][~np.isnan(values[:-1])]
    if np.count_nonzero(terms) < _FEWEST_TERMS or not np.abs(terms).max() < _LARGEST:
        return None
    total, largest = terms.sum(), np.abs(terms).max()
    stands_out = abs(total) > _STANDS_OUT * largest
    miss = abs(values[-1] - total) - 1e-12 * np.abs(terms).sum()
    if not miss < largest * np.sqrt(len(terms)):
        return None
    decimals = next((d for d in range(_MOST_DECIMALS) if (np.round(terms, d) == terms).all()), _MOST_DECIMALS)
    unit = 10.0**-decimals
    rounded = stands_out and decimals > 0  # the terms may have been rounded after they were summed
    if miss > (unit * np.sqrt(len(terms)) if rounded else 0):
        return None
    return 0.0 if stands_out or not np.ptp(terms) else min(unit / terms.std(), 1.0)


def _named_rows(grid: CellGrid, body: np.ndarray, source: Source) -> np.ndarray:
    """The rows with a word that the user skips. They are not judged here, since matching leaves them out."""
    labels = [re.escape(label) for label in source.dialect.skip if label and not is_value(label)]
    pattern = f"(?i)^(?:{'|'.join(labels)})$"
    found = (
        [matches(grid.column(at, body)[0], pattern) for at in grid.positions_of(pattern)] if labels else []
    )
    return body[np.any(found, axis=0)] if found else body[:0]


def _footnotes(grid: CellGrid, body: np.ndarray, source: Source) -> Found:
    """Closing rows that hold a remark and no value, below a table of several columns or an empty row."""
    for at in range(len(body) - 1, max(len(body) - _CLOSING_ROWS, 0), -1):
        cells = [cell for cell in grid.row(body[at]) if cell]
        remark = any(map(str.isalpha, cells[0])) and cells[0].lower() not in MISSING
        marked = re.match(r"[#*] |(?:source|notes?|quelle)\b", cells[0], re.IGNORECASE)
        alone = len(cells) == 1 and not is_value(cells[0]) and cells[0][0] != "#" and " " in cells[0]
        apart = _follows_gap(body, at)
        if not (remark and (marked or (alone and (apart or grid.widths[body[at]] < grid.extents[body[0]])))):
            return
        yield body[at], shown(cells[0])


def _closing(grid: CellGrid, body: np.ndarray, source: Source) -> Found:
    """Closing rows with labels such as Mean. A label that repeats is a category."""
    labels: dict[int, str] = {}
    for index in body[1:][-_CLOSING_ROWS:].tolist():
        for position, cell in enumerate(grid.row(index)):
            known = _SUMMARY.fullmatch(cell) or _BESIDE.fullmatch(cell)
            if known and _count(grid.column(position, body)[0], cell) == 1:
                labels.setdefault(index, cell)
    start = len(body)
    while body[start - 1] in labels:
        start -= 1
    for index, label in labels.items():
        if _SUMMARY.fullmatch(label) and index not in body[start:]:
            raise _summary_error(grid, index, label, source)
    if any(_SUMMARY.fullmatch(label) for label in labels.values()):
        yield from ((index, shown(labels[index])) for index in body[start:])


def _subtotals(grid: CellGrid, body: np.ndarray, source: Source) -> Found:
    """Anywhere: a lone Total, a Subtotal, or "A Total" under rows of A, as a spreadsheet inserts it."""
    for position in grid.positions_of(rf"(?i)(?:{_TOTAL}):?$") if len(body) > 1 else ():
        text = grid.column(position, body)[0]
        lone = matches(text, rf"(?i)^(?:grand |overall )?(?:{_TOTAL}):?$")
        found = matches(text, r"(?i)^(?:sub[- ]?totals?|zwischensumme):?$")
        group = pc.replace_substring_regex(text, rf"(?i) (?:{_TOTAL})$", "")
        closes = as_numpy(pc.not_equal(group, text))[1:] & as_numpy(pc.equal(group[1:], text[:-1]))
        ends = np.flatnonzero(closes) + 1
        if len(ends) and _count(text, text[ends[0]].as_py()) == 1:  # else "N" and "N total" are categories
            found[ends] = True
        if lone.sum() == 1:
            raise _summary_error(grid, body[lone.argmax()], text[lone.argmax()].as_py(), source)
        yield from ((body[at], shown(text[at].as_py())) for at in np.flatnonzero(found).tolist())


def _outside_the_count(grid: CellGrid, body: np.ndarray, source: Source) -> Found:
    """Closing rows with words, in any language, where the first column counts or dates the other rows."""
    text = grid.column(0, body)[0]
    closing = text[-_CLOSING_ROWS - 1 :].to_pylist()
    labels = 0
    while labels < len(closing) and _is_word(closing[-1 - labels]):
        labels += 1
    start = len(body) - labels
    if not labels or start < _FEWEST_COUNTED or not any(map(is_value, grid.row(body[start]))):
        return
    if _counts_or_dates(text[max(start - GLANCE, 0) : start].to_pylist()):
        columns = _columns(grid, body)[1:]
        for at in range(start, len(body)):
            if not any(column.statistic(0, start, at, every=True) for column in columns):
                raise _summary_error(grid, body[at], text[at].as_py(), source)
            yield body[at], shown(text[at].as_py())


def _unlabelled(grid: CellGrid, body: np.ndarray, source: Source) -> Found:
    """Rows that lack the label that the others have, and hold the mean or sum of the rows above.

    Simulators close each scenario's replications so. An empty row above sets a closing row apart too.
    """
    if len(body) <= _FEWEST_COUNTED:
        return
    last, before = (grid.row(index) + [""] * _WIDEST for index in body[[-1, -2]])
    choices = [(np.array([len(body) - 1]), False)] if _follows_gap(body, -1) else []
    for position in range(min(grid.extents[body[-2]], _WIDEST)):
        if before[position] and not last[position]:
            text = grid.column(position, body)[0]
            above = [cell for cell in text[:GLANCE].to_pylist() if cell]
            counts = len(set(above)) > 1 and _counts_or_dates(above)
            if counts or not any(map(is_value, above)):
                choices.append((np.flatnonzero(as_numpy(pc.equal(text, ""))), counts))
    for ends, counts in choices:
        blocks = list(zip(np.append(0, ends[:-1] + 1), ends, strict=True))
        for column in (
            _columns(grid, body) if all(end - start >= _FEWEST_AVERAGED for start, end in blocks) else ()
        ):
            found = [column.statistic(start, end, end) for start, end in blocks]
            # A row without its number is suspect already. Otherwise the match must be too close for chance.
            if all(found) and (
                counts or "total" in found or column.chance(*blocks[0]) < _CHANCE_IF_SET_APART
            ):
                yield from ((index, f"the {found[0]} of the rows above") for index in body[ends])
                return


def _last_row_warnings(grid: CellGrid, body: np.ndarray, source: Source) -> list[str]:
    """A warning if the last row, which is taken as data, is called All, lacks its number, or holds a statistic."""
    last, signs = len(body) - 1, []
    for position, cell in enumerate(grid.row(body[-1])[:_WIDEST] if last >= _FEWEST_TERMS else ()):
        above = grid.column(position, body[-_NEAREST_ROWS - 1 : -1])[0].to_pylist()
        if marks_summary(cell) and _count(grid.column(position, body)[0], cell) == 1:
            signs.append(f"is labelled {shown(cell)}")
        counts = len(set(above)) == len(above) and all(map(str.isdigit, above)) and _counts_or_dates(above)
        if counts and not cell:
            signs.append("lacks the number that the others have")
    for column in _columns(grid, body) if _FEWEST_TERMS < last <= _LONGEST else ():
        if (what := column.statistic(0, last, last)) and column.chance(0, last) < CHANCE_IF_PLAIN:
            signs.append(f"holds the {what} of the rows above it")
    advice = f"and was taken as data. If it is a summary, delete it or label it Mean or Total. {_SKIP}"
    return [
        str(source.error(f"this last row {sign}, {advice}", grid.numbers[body[last]])) for sign in signs[:1]
    ]


class _RoundedColumn(NamedTuple):
    """Numbers as they are printed, which equal a statistic of others only up to their rounding."""

    values: np.ndarray  # NaN for a cell that is no plain number
    rounding: np.ndarray  # half a unit of each value's last digit

    def statistic(self, start: int, stop: int, at: int, *, every: bool = False) -> str | None:
        """Which statistic of the rows from `start` to before `stop` stands in row `at`, if any does."""
        above = self.values[start:stop]
        above = above[~np.isnan(above)]
        if len(above) < _FEWEST_AVERAGED or np.isnan(self.values[at]) or not np.ptp(above):
            return None
        own, theirs = self.rounding[at], self._rounding_above(start, stop)
        if own >= _WHOLE and theirs:  # among fractions, a whole number has lost its zeros
            own = theirs
        tried = {"mean": (above.mean(), theirs)}
        if np.count_nonzero(above) >= _FEWEST_TERMS:
            tried["total"] = above.sum(), theirs * np.sqrt(len(above))
        if every:
            others = {"median": np.median(above), "least": above.min(), "greatest": above.max()}
            others |= {"spread": above.std(ddof=1), "variance": above.var(ddof=1), "count": len(above)}
            tried |= {name: (value, theirs) for name, value in others.items()}
        for name, (value, slack) in tried.items():
            exact = name == "total" and not theirs
            if abs(self.values[at] - value) <= (0 if exact else own + slack) + _ARITHMETIC * abs(value):
                return name
        return None

    def chance(self, start: int, stop: int) -> float:
        """Roughly how often one more value would match the mean of these rows by accident."""
        slack = max(self.rounding[stop], 1e-300) + self._rounding_above(start, stop)
        return float(slack / np.nanstd(self.values[start:stop]))

    def _rounding_above(self, start: int, stop: int) -> float:
        """Whole numbers are taken as exact."""
        finest = float(self.rounding[start:stop].min())
        return finest if finest < _WHOLE else 0.0


def _columns(grid: CellGrid, body: np.ndarray) -> list[_RoundedColumn]:
    return [_rounded_column(grid.column(at, body)[0]) for at in range(min(grid.extents[body[-1]], _WIDEST))]


def _summary_error(grid: CellGrid, index: int, label: str, source: Source) -> Exception:
    return source.error(
        f"{shown(label)} marks a summary of other rows, not data. "
        f"Delete the row, or change the label if it is data. {_SKIP}",
        grid.numbers[index],
    )


def _follows_gap(body: np.ndarray, at: int) -> bool:
    """Whether an empty row stands above this one, in a file that is not double-spaced."""
    return bool(body[at] - body[at - 1] > 1 and body[1] - body[0] == 1)


def _counts_or_dates(cells: list[str]) -> bool:
    """Whether the cells are all dates, or whole numbers that mostly count up."""
    if all(re.fullmatch("[0-9]{1,9}", cell) for cell in cells):
        return len(cells) > 1 and bool(
            np.isin(np.diff(list(map(int, cells))), (0, 1)).mean() > _MOSTLY_COUNTING
        )
    return all(map(is_date, cells))


def _is_word(cell: str) -> bool:
    return cell[:1].isalpha() and cell.lower() not in MISSING and not any(map(str.isdigit, cell))


def _count(text: pa.Array, cell: str) -> int:
    return pc.sum(pc.equal(text, cell)).as_py()


def _rounded_column(text: pa.Array) -> _RoundedColumn:
    text = pc.replace_substring(text, ",", ".")
    text = pc.if_else(pc.match_substring_regex(text, _PLAIN), pc.utf8_ltrim(text, "+"), "nan")
    point = np.array(pc.find_substring(text, "."))
    decimals = np.where(point < 0, 0, np.array(pc.binary_length(text)) - point - 1)
    values = np.array(text.cast(pa.float64()))
    return _RoundedColumn(np.where(np.abs(values) < _LARGEST, values, np.nan), _WHOLE * 10.0**-decimals)
