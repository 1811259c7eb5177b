"""Find the header among titles, empty rows and rows of units."""

import fnmatch
import re
from collections import Counter

import numpy as np

from mcstudy.datafiles.cells import MISSING, folded, is_date, is_value
from mcstudy.datafiles.dialect import Source, shown
from mcstudy.datafiles.grid import CellGrid
from mcstudy.datafiles.units import is_units

_SAMPLE_ROWS = 200
_FLAWED = re.compile(r"[<>~≈(]? ?[-+]?(?:[.,]?\d|inf(?:inity)?$)|#[a-z/0]+[!?]$", re.IGNORECASE)  # <0.5, 3 kg


def header_row(grid: CellGrid, filled: np.ndarray, source: Source) -> int | None:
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
    """The fullest row of names above the first row of values."""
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
        named = sum(1 for p, cell in enumerate(rows[i]) if cell and p in used)
        return named > 1 or len(used) < 3, named - (len(rows[i]) > width), not rows[i][0].startswith("#")

    above = [
        i
        for i in rows
        if i < first
        and not values[i] & numeric
        and not all(cell.lower() in MISSING for cell in _at(rows[i], numeric))
    ]
    while len(above) > 1 and _stands_below_names(above, rows, numeric):
        above.pop()
    if above:
        top = max(map(fit, above))
        best = [i for i in above if fit(i) == top]
        best[1:] = [i for i in best[1:] if not any(_FLAWED.match(c) for c in _at(rows[i], numeric))]
        best = _with_wanted_names(best, rows, source)
        if len(best) == 1 or (grid.extents[best[-2] : best[-1]] == 0).any() or not top[2]:
            if top[0] or best[-1] == filled[np.searchsorted(filled, first) - 1]:
                return best[-1]
        else:
            one, other = grid.numbers[best[-2:]]
            raise source.error(
                f"row {one} ({quoted(rows[best[-2]])}) or row {other} ({quoted(rows[best[-1]])}) could be "
                f"the header. If row {one} is a title, use {source.spell('header_row', str(other))}. "
                f"If row {other} holds units, use {source.spell('header_row', str(one))}."
            )
    start = int(filled[0])
    if start == first and _is_plainly_data(rows[first], rows[data[-1]]):
        return None
    suspect = max((i for i in rows if i < first), default=first)
    if suspect < first and 0 in numeric and _numbers_replicates(rows[suspect]):
        return suspect
    number = grid.numbers[suspect]
    raise source.error(
        f"it is not clear whether {quoted(rows[suspect])} is the header. If it is, use "
        f"{source.spell('header_row', str(number))}; if there is none, {source.spell('header_row', '0')}.",
        number,
    )


def _with_wanted_names(best: list[int], rows: dict[int, list[str]], source: Source) -> list[int]:
    """Of the rows that could be the header, the last that names what is wanted, or else names the dates."""
    patterns = [folded(name) for name in source.wanted]
    naming = [i for i in best if any(fnmatch.filter(map(folded, rows[i]), each) for each in patterns)]
    dating = [
        i
        for i in best
        if len(rows[i]) > 1 and {"date", "time", "timestamp", "datetime"} & set(map(folded, rows[i]))
    ]
    return naming[-1:] or dating[:1] or best


def _stands_below_names(above: list[int], rows: dict[int, list[str]], numeric: set[int]) -> bool:
    """Whether the last of these rows holds units, directly below a row that names all those columns."""
    names, last = rows[above[-2]], rows[above[-1]]
    if above[-1] - above[-2] > 1 or names[0].startswith("#") or len(names) < 2:
        return False
    return is_units(last, numeric) and (len(names) >= len(last) or is_units(names, numeric))


def _at(row: list[str], positions: set[int]) -> list[str]:
    return [cell for position, cell in enumerate(row) if position in positions]


def _is_plainly_data(row: list[str], later: list[str]) -> bool:
    """Numbers can be names (years, or 0, 1, 2), but a date above dates or a lone fraction cannot."""
    if any(is_date(one) and is_date(other) for one, other in zip(row, later, strict=False)):
        return True
    return len(row) == 1 and not row[0].isdigit()


def _numbers_replicates(row: list[str]) -> bool:
    """Such as "day,1,2,3", which a pivot table has above its columns."""
    counts = [list(map(str, range(start, start + len(row) - 1))) for start in (0, 1)]
    return len(row) > 2 and row[0].isidentifier() and row[0].lower() not in MISSING and row[1:] in counts


def quoted(row: list[str]) -> str:
    return shown(", ".join(filter(None, row)))


def rows_of_units(grid: CellGrid, body: np.ndarray, source: Source) -> tuple[int, list[str]]:
    """How many rows below the header hold units, with a note on one that is not plainly such."""
    later = [grid.row(index) for index in body[2:20]] or [grid.row(body[-1])]
    numeric = {at for row in later for at, cell in enumerate(row) if is_value(cell)}
    count = 0
    while count < min(3, len(body) - 1) and is_units(grid.row(body[count]), numeric):
        count += 1
    if count or len(body) < 3:
        return count, []
    row = grid.row(body[0])
    cells = [cell for cell in _at(row, numeric) if cell.lower() not in MISSING]
    worded = cells and not any(is_value(cell) or _FLAWED.match(cell) for cell in cells)
    if (worded and (len(numeric) > 1 or source.dialect.header_row)) or (
        len(row) > 1 and set(row) <= {"", "-", "–"}
    ):
        return 1, [str(source.error(f"{quoted(row)} was taken for a row of units.", grid.numbers[body[0]]))]
    return 0, []
