"""A table laid out in characters of fixed width."""

import shutil
import sys
import textwrap
from collections.abc import Callable, Sequence

from mcstudy.display import escaping
from mcstudy.display.encoding import spelled_out
from mcstudy.display.grid import TextGrid

_GAP = 2
_Spelling = Callable[[str], str]


def screen_width() -> int | None:
    """None if the output goes to a file or a pipe."""
    return shutil.get_terminal_size().columns if sys.stdout and sys.stdout.isatty() else None


def text(
    grid: TextGrid, title: str, notes: Sequence[str], width: int | None, encoding: str | None = None
) -> str:
    """With an `encoding`, symbols are spelled out before the columns are measured, so these stay in line."""

    def spell(words: str) -> str:
        line = escaping.one_line(words)
        return spelled_out(line, encoding) if encoding else line

    body = "\n\n".join("\n".join(lines(part, spell)) for part in parts(grid, width, spell))
    top, *bottom = (
        textwrap.fill(spell(each), width or 100, break_on_hyphens=False) for each in (title, *notes)
    )
    return "\n".join(filter(None, [top, body, *bottom]))


def lines(grid: TextGrid, spell: _Spelling = escaping.one_line) -> list[str]:
    """The headings, a rule and the rows."""
    (rows, widths), right, gap = _measured(grid, spell), grid.numeric_columns(), " " * _GAP
    found = []
    for level in range(len(grid.header) - 1):
        cells = []
        for heading, first, span in grid.spans(level):
            heading = spell(heading)
            room = sum(widths[first : first + span]) + _GAP * (span - 1)
            spare = room - escaping.width(heading)
            if heading and span > 1 and spare >= 4:
                cells.append(f"{'-' * (spare // 2 - 1)} {heading} {'-' * (spare - spare // 2 - 1)}")
            else:
                cells.append(_padded(heading, room, right[first]))
        found.append(gap.join(cells))
    found += [gap.join(map(_padded, row, widths, right)) for row in rows]
    found.insert(len(grid.header), gap.join("-" * width for width in widths))
    return [line.rstrip() for line in found]


def parts(grid: TextGrid, width: int | None, spell: _Spelling = escaping.one_line) -> list[TextGrid]:
    """Tables of at most `width` characters across, each with the stub, broken between headings."""
    if not width:
        return [grid]
    widths = [each + _GAP for each in _measured(grid, spell)[1]]
    room = width + _GAP - sum(widths[: grid.stub])
    if sum(widths[grid.stub :]) <= room or len(widths) <= grid.stub + 1:
        return [grid]
    if grid.stub > 1 and 3 * room < width and len(widths) > grid.stub + 2:
        return [part for half in _numbered(grid) for part in parts(half, width, spell)]
    found: list[list[int]] = [[]]
    for _, first, span in grid.spans(0):
        group = list(range(first, first + span)) if first >= grid.stub else []
        for run in [group] if sum(widths[c] for c in group) <= room else [[c] for c in group]:
            if found[-1] and sum(widths[c] for c in found[-1] + run) > room:
                found.append([])
            found[-1] += run
    return [grid.select([*range(grid.stub), *columns]) for columns in found]


def _numbered(grid: TextGrid) -> tuple[TextGrid, TextGrid]:
    """A stub too wide to repeat stands alone, and the other columns refer to its rows by number."""
    header = [["", *level] for level in grid.header]
    header[-1][0] = "row"
    whole = TextGrid(header, [[str(number), *row] for number, row in enumerate(grid.rows, 1)])
    stub = grid.stub + 1
    key = TextGrid([header[-1][:stub]], [row[:stub] for row in whole.rows])
    return key, whole.select([0, *range(stub, len(header[0]))])


def _measured(grid: TextGrid, spell: _Spelling) -> tuple[list[list[str]], list[int]]:
    """The last row of headings and the cells as they are shown, and the width of each column."""
    split = [[(spell(body), spell(marks)) for body, marks in grid.split_marks(row)] for row in grid.rows]
    hang = [max(len(marks) for _, marks in column) for column in zip(*split, strict=True)]
    rows = [
        [body + marks.ljust(room) for (body, marks), room in zip(row, hang, strict=True)] for row in split
    ]
    headings = list(map(spell, grid.header[-1]))
    if rows:
        headings = [heading + " " * room for heading, room in zip(headings, hang, strict=True)]
    rows.insert(0, headings)
    widths = [max(map(escaping.width, column)) for column in zip(*rows, strict=True)]
    for level in range(len(grid.header) - 1):
        for heading, first, span in grid.spans(level):
            room = sum(widths[first : first + span]) + _GAP * (span - 1)
            widths[first] += max(0, escaping.width(spell(heading)) - room)
    return rows, widths


def _padded(cell: str, width: int, right: bool) -> str:
    spaces = " " * (width - escaping.width(cell))
    return spaces + cell if right else cell + spaces
