"""From rows of cells to a table: find the header among titles and rows of units, and name the columns.

A value is a cell that looks like a number, a date or a time. Rows go by their index in the grid, and
`grid.numbers` gives the file's own row numbers, for messages. `filled` indexes the rows that are not empty,
and `body` those below the header. `numeric` holds the positions of the columns of values.
"""

import fnmatch
import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from mcstudy.datafiles.cells import MISSING, CellGrid, Column, Table, folded, is_date, is_value, matches
from mcstudy.datafiles.dialect import Source, shown
from mcstudy.datafiles.summaries import without_summaries

_SAMPLE_ROWS = 200  # in which the header is looked for; titles and notes are shorter
_WIDE_TABLE = 3  # columns, from which a row with a single name is more likely a title than the header
_MOST_UNIT_ROWS = 3  # loggers write units and kinds of statistic in rows of their own, but not many
_TYPICAL_ROWS = slice(2, 20)  # of the body, which show the columns of values; the first two may hold units
_FEWEST_TO_GUESS_UNITS = 3  # rows in the body; in a shorter one, no row of unknown words can be spared
# A cell that was meant as a value, and so is no name or unit: <0.5, 3 kg, inf, #DIV/0!
_FLAWED_VALUE = re.compile(r"[<>~≈(]? ?[-+]?(?:[.,]?\d|inf(?:inity)?$)|#[a-z/0]+[!?]$", re.IGNORECASE)
_UNIT = (
    r"[nµμumcdhkmg]?(?:s|m|g|l|w|wh|j|v|a|pa|hz|b|bit|mol|n|t)|secs?|seconds?|mins?|minutes?|h|hrs?|hours?"
    r"|d|days?|wk|weeks?|months?|y|yr|years?|ft|in|mi|lbs?|cfs|cms|mph|kph|pp[mb]|psi|bar|k|°[cf]?|deg ?[cf]?"
    r"|%|pct|percent|share|fraction|ratio|count|number|pcs|units?|usd|eur|gbp|[$€£]|bytes?|smp|avg|tot|ts|rn"
    r"|calls|jobs|customers|persons|people|vehicles|veh|items|utc|date|text|[ymdhs]{2,4}(?:[-/.: ][ymdhs]{2,4})+"
)
_POWER = r"(?:\^?-?[123]|[²³]|⁻[¹²³])?"
_UNITS = re.compile(
    rf"(?:in |1/)?(?:{_UNIT}){_POWER}(?:(?: ?[/*·.] ?| per | )(?:{_UNIT}){_POWER})*"
    r"|\[.*\]|\(\D.*\)"
    r"|\d{1,3}[sdn]",  # widths and types, in the RDB files of the US Geological Survey
    re.IGNORECASE,
)


def to_table(grid: CellGrid, source: Source, *, row_names: bool = False) -> Table:
    """The named columns below the header, without rows of units, summaries and footnotes.

    With `row_names`, a header that is one name short may leave the first column unnamed, as R's does.
    """
    filled = np.flatnonzero(grid.extents)
    if not len(filled):
        raise source.error("the file is empty. It needs a header and rows of data.")
    if source.as_cells:
        return _all_cells(grid, filled[grid.numbers[filled] >= (source.dialect.header_row or 0)], source)
    header = _header_index(grid, filled, source)
    body = filled if header is None else filled[filled > header]
    if not len(body):
        raise source.error("there is only one row, and no data below it.", grid.numbers[filled[-1]])
    labels = [] if header is None else [" ".join(label.split()) for label in grid.row(header)]
    count, notes = _rows_of_units(grid, body, source) if labels else (0, [])
    units = grid.row(body[0]) if count else []
    body, set_aside = without_summaries(grid, body[count:], source)
    notes += set_aside
    if labels:
        labels[0] = labels[0].removeprefix("# ")
    if labels and row_names and _has_row_names(grid, len(labels), body):
        labels.insert(0, "")
        units = []
        notes.append(
            f"{source.name}: the header is one name short, so the first column is taken for row names."
        )
    else:
        _check_widths(grid, int(body[0]) if header is None else header, body, source)
    labels += [""] * (int(grid.extents[body].max()) - len(labels))
    positions = [
        position
        for position, label in enumerate(labels)
        if label or pc.any(pc.not_equal(grid.column(position, body)[0], "")).as_py()
    ]
    names = tuple(labels[position] or f"column {position + 1}" for position in positions)
    if len(names) == 1 and not (len(body) > 2 and (np.diff(body) == 2).all()):
        body = np.arange(body[0], body[-1] + 1)  # in a lone column, an empty row is a missing value
    rows = grid.numbers[body]

    def column(index: int, count: int | None) -> Column:
        unit = units[positions[index]] if positions[index] < len(units) else ""
        return Column(source, names[index], *grid.column(positions[index], body[:count]), rows[:count], unit)

    return Table(names, rows, column, notes=tuple(notes))


def _all_cells(grid: CellGrid, filled: np.ndarray, source: Source) -> Table:
    """The `filled` rows as they stand, with no header, in columns named "column 1" and so on."""
    names, rows = tuple(f"column {i + 1}" for i in range(grid.extents.max())), grid.numbers[filled]
    return Table(names, rows, lambda i, _: Column(source, names[i], *grid.column(i, filled), rows))


def _header_index(grid: CellGrid, filled: np.ndarray, source: Source) -> int | None:
    """The index in the grid of the header that the user names or that is found. None if there is none."""
    number = source.dialect.header_row
    if number is None:
        return _find_header(grid, filled, source)
    if number == 0:
        return None
    found = filled[grid.numbers[filled] == min(number, int(grid.numbers[-1]) + 1)]
    if not len(found):
        raise source.error(
            f"row {number} is empty or past the end, so it cannot be the header. "
            f"The first row with text is row {grid.numbers[filled[0]]}."
        )
    return int(found[0])


def _find_header(grid: CellGrid, filled: np.ndarray, source: Source) -> int | None:
    """The index of the fullest row of names above the first row of values.

    None if the file plainly starts with data. Where it is unclear, the error names the flag that settles it.
    """
    rows = {int(i): grid.row(i) for i in filled[:_SAMPLE_ROWS]}
    values = {i: {p for p, cell in enumerate(row) if is_value(cell)} for i, row in rows.items()}
    data = [i for i in rows if values[i]]
    if not data:
        return int(filled[0])
    data = data[len(data) // 2 :]  # the later half, which is past any notes at the top
    counts = Counter(p for i in data for p in values[i])
    numeric = {p for p, count in counts.items() if 2 * count >= max(counts.values())}
    used = {p for i in data for p, cell in enumerate(rows[i]) if cell}
    width = max(grid.widths[data])
    first = next((i for i in rows if numeric <= values[i]), data[0])

    def fit(i: int) -> tuple[bool, int, bool]:
        """A row's rank as the header: it is no title, it names many columns, and it is no # comment."""
        named = sum(1 for p, cell in enumerate(rows[i]) if cell and p in used)
        return (
            named > 1 or len(used) < _WIDE_TABLE,
            named - (len(rows[i]) > width),
            not rows[i][0].startswith("#"),
        )

    above = [
        i
        for i in rows
        if i < first
        and not values[i] & numeric
        and not all(cell.lower() in MISSING for cell in _at(rows[i], numeric))
    ]
    while len(above) > 1 and _ends_in_units(above, rows, numeric):
        above.pop()
    if above:
        top = max(map(fit, above))
        best = [i for i in above if fit(i) == top]
        best[1:] = [i for i in best[1:] if not any(_FLAWED_VALUE.match(c) for c in _at(rows[i], numeric))]
        best = _with_wanted_names(best, rows, source)
        if len(best) == 1 or (grid.extents[best[-2] : best[-1]] == 0).any() or not top[2]:
            if top[0] or best[-1] == filled[np.searchsorted(filled, first) - 1]:
                return best[-1]
        else:
            one, other = grid.numbers[best[-2:]]
            raise source.error(
                f"row {one} ({_quoted(rows[best[-2]])}) or row {other} ({_quoted(rows[best[-1]])}) could be "
                f"the header. If row {one} is a title, use {source.spell('header_row', str(other))}. "
                f"If row {other} holds units, use {source.spell('header_row', str(one))}."
            )
    start = int(filled[0])
    if start == first and _is_plainly_data(rows[first], rows[data[-1]]):
        return None
    suspect = max((i for i in rows if i < first), default=first)
    if suspect < first and 0 in numeric and _is_pivot_header(rows[suspect]):
        return suspect
    number = grid.numbers[suspect]
    raise source.error(
        f"it is not clear whether {_quoted(rows[suspect])} is the header. If it is, use "
        f"{source.spell('header_row', str(number))}; if there is none, {source.spell('header_row', '0')}.",
        number,
    )


def _at(row: list[str], positions: set[int]) -> list[str]:
    return [cell for position, cell in enumerate(row) if position in positions]


def _ends_in_units(above: list[int], rows: dict[int, list[str]], numeric: set[int]) -> bool:
    """Whether the last row in `above` holds units, directly below a row that names all those columns."""
    names, last = rows[above[-2]], rows[above[-1]]
    if above[-1] - above[-2] > 1 or names[0].startswith("#") or len(names) < 2:
        return False
    return _is_units(last, numeric) and (len(names) >= len(last) or _is_units(names, numeric))


def _is_units(row: list[str], numeric: set[int]) -> bool:
    """Whether a row holds units, and no values, above the `numeric` columns."""
    cells = [cell for at, cell in enumerate(row) if at in numeric and cell.lower() not in MISSING]
    if not cells or any(map(is_value, cells)):
        return False
    if all(re.fullmatch(r"\d+[sdn]", cell) for cell in cells):  # but 12s alone is a value with its unit
        return len(cells) > 1 and any(cell.endswith("n") for cell in cells)
    return 2 * sum(_UNITS.fullmatch(cell) is not None for cell in cells) > len(cells)


def _with_wanted_names(best: list[int], rows: dict[int, list[str]], source: Source) -> list[int]:
    """The candidates for the header, narrowed to one if their names allow it.

    That is the last to name a column that the user asked for, or else the first to name a date or a time.
    """
    patterns = [folded(name) for name in source.wanted]
    naming = [i for i in best if any(fnmatch.filter(map(folded, rows[i]), each) for each in patterns)]
    dating = [
        i
        for i in best
        if len(rows[i]) > 1 and {"date", "time", "timestamp", "datetime"} & set(map(folded, rows[i]))
    ]
    return naming[-1:] or dating[:1] or best


def _quoted(row: list[str]) -> str:
    return shown(", ".join(filter(None, row)))


def _is_plainly_data(row: list[str], later: list[str]) -> bool:
    """Whether the first `row` cannot be a header, given a `later` row of data.

    Numbers can be names (years, or 0, 1, 2), but a date above dates or a lone fraction cannot.
    """
    if any(is_date(one) and is_date(other) for one, other in zip(row, later, strict=False)):
        return True
    return len(row) == 1 and not row[0].isdigit()


def _is_pivot_header(row: list[str]) -> bool:
    """Whether the row is a name and then a count from 0 or 1, such as "day,1,2,3"."""
    counts = [list(map(str, range(start, start + len(row) - 1))) for start in (0, 1)]
    return len(row) > 2 and row[0].isidentifier() and row[0].lower() not in MISSING and row[1:] in counts


def _rows_of_units(grid: CellGrid, body: np.ndarray, source: Source) -> tuple[int, list[str]]:
    """How many rows below the header hold units, with a note on one that is not plainly such."""
    later = [grid.row(index) for index in body[_TYPICAL_ROWS]] or [grid.row(body[-1])]
    numeric = {at for row in later for at, cell in enumerate(row) if is_value(cell)}
    count = 0
    while count < min(_MOST_UNIT_ROWS, len(body) - 1) and _is_units(grid.row(body[count]), numeric):
        count += 1
    if count or len(body) < _FEWEST_TO_GUESS_UNITS:
        return count, []
    row = grid.row(body[0])
    cells = [cell for cell in _at(row, numeric) if cell.lower() not in MISSING]
    worded = cells and not any(is_value(cell) or _FLAWED_VALUE.match(cell) for cell in cells)
    if (worded and (len(numeric) > 1 or source.dialect.header_row)) or (
        len(row) > 1 and set(row) <= {"", "-", "–"}
    ):
        return 1, [str(source.error(f"{_quoted(row)} was taken for a row of units.", grid.numbers[body[0]]))]
    return 0, []


def _has_row_names(grid: CellGrid, named: int, body: np.ndarray) -> bool:
    """Whether each row has one cell more than the `named` columns, and starts with a label of its own.

    A first column with fractions holds data, and no labels.
    """
    if not ((grid.widths[body] == named + 1).all() and (grid.extents[body] > named).any()):
        return False
    first = grid.column(0, body)[0]
    return pc.count_distinct(first).as_py() == len(body) and not matches(first, r"^-?\d*[.,]\d+$").any()


def _check_widths(grid: CellGrid, reference: int, body: np.ndarray, source: Source) -> None:
    """Refuse a row with too few or too many cells for the `reference` row: the header, or else the first."""
    widths, extents = grid.widths[body], grid.extents[body]
    named = grid.extents[reference]
    long = (extents > named) & (widths != grid.widths[reference])
    bad = long | (widths < named)
    if not bad.any():
        return
    at = int(bad.argmax())
    count = extents[at] if long[at] else widths[at]
    mend = (
        "Put quotation marks round a value that holds the delimiter"
        if long[at]
        else "Complete the row, or delete it if it is a total or a footnote"
    )
    if at == 0:
        mend += f", or correct the layout with {source.spell('delimiter', 'MARK')} or "
        mend += source.spell("header_row", "NUMBER")
    fields = "1 field" if count == 1 else f"{count} fields"
    raise source.error(
        f"{_quoted(grid.row(body[at]))} has {fields}, but row {grid.numbers[reference]} has {named}. {mend}.",
        grid.numbers[body[at]],
    )
