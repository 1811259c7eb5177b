"""A table's cells set as fixed-width text, Markdown, HTML, or LaTeX floats that need only booktabs."""

import functools
import itertools
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator, Sequence
from html import escape
from typing import NamedTuple

from mcstudy.display import escaping
from mcstudy.display.escaping import Printable, spelled_out

_GAP = 2
_Spelling = Callable[[str], str]
_ROWS = 38  # on a page
_SIZES = {66: "", 74: r"\small", 82: r"\footnotesize", 96: r"\scriptsize"}  # by width in characters
_PAGE, _PAPER = 345, 500  # points: the text of LaTeX's article class, and the most that may be shrunk to it
_EM = {r"\footnotesize": 8.5, r"\scriptsize": 8.0}  # in points; small sizes have wider letters
_NARROW = {**dict.fromkeys(" .,:;ijlf", 0.3), **dict.fromkeys("()[]rst", 0.39)}  # in ems
_TIGHT_GAP = 4  # points between columns
# With graphicx, a table that is wider than the text shrinks to it. Without, it is set in the least size,
# and what is still too wide reaches into both margins.
_SHRINKING = (
    r"\providecommand{\resizebox}[3]{\makebox[\linewidth]{\tiny\setlength{\tabcolsep}{1.5pt}#3}}% Without graphicx.",
    r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
)
MARKS = "*†‡↑↓?="  # at the end of a cell these hang to its right, so that digits stay in line
_NUMERIC = re.compile(r"[-+−–<>≤≥\[(]?\s?[-−]?[\d.]|[-–]?$")


def screen_width() -> int | None:
    """None if the output goes to a file or a pipe."""
    return shutil.get_terminal_size().columns if sys.stdout and sys.stdout.isatty() else None


class TextGrid(NamedTuple):
    """Rows of headings from the top down, and rows of cells. The first `stub` columns label the rows."""

    header: list[list[str]]
    rows: list[list[str]]
    stub: int = 1

    def flat_header(self) -> list[str]:
        return [", ".join(filter(None, levels)) for levels in zip(*self.header, strict=True)]

    def numeric_columns(self) -> list[bool]:
        """Which columns are mostly of numbers, and so are set to the right."""
        return [
            column >= self.stub
            and 2 * sum(bool(_NUMERIC.match(row[column])) for row in self.rows) > len(self.rows)
            for column in range(len(self.header[0]))
        ]

    def split_marks(self, row: Sequence[str]) -> list[tuple[str, str]]:
        """Each cell's body and hanging marks."""
        bodies = [
            cell.rstrip(MARKS)
            if cell[-1:] in MARKS and column >= self.stub and _NUMERIC.match(cell)
            else cell
            for column, cell in enumerate(row)
        ]
        return [(body, cell[len(body) :]) for body, cell in zip(bodies, row, strict=True)]

    def spans(self, level: int) -> Iterator[tuple[str, int, int]]:
        """A header row's headings, each with its first column and its number of columns."""

        def heading(column: int) -> object:
            if level == len(self.header) - 1 or column < self.stub:
                return column
            return [row[column] for row in self.header[: level + 1]]

        for _, group in itertools.groupby(range(len(self.header[0])), heading):
            columns = list(group)
            yield self.header[level][columns[0]], columns[0], len(columns)

    def select(self, columns: Sequence[int]) -> "TextGrid":
        header, rows = ([[row[c] for c in columns] for row in part] for part in (self.header, self.rows))
        return TextGrid(header, rows, self.stub)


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
    spell = functools.cache(spell)  # a long table repeats most of its texts
    split = [[(spell(body), spell(marks)) for body, marks in grid.split_marks(row)] for row in grid.rows]
    hang = [max(len(marks) for _, marks in column) for column in zip(*split, strict=True)]
    rows = [
        [body + marks.ljust(room) for (body, marks), room in zip(row, hang, strict=True)] for row in split
    ]
    headings = list(map(spell, grid.header[-1]))
    if rows:
        headings = [heading + " " * room for heading, room in zip(headings, hang, strict=True)]
    rows.insert(0, headings)
    widths = [max(map(escaping.width, set(column))) for column in zip(*rows, strict=True)]
    for level in range(len(grid.header) - 1):
        for heading, first, span in grid.spans(level):
            room = sum(widths[first : first + span]) + _GAP * (span - 1)
            widths[first] += max(0, escaping.width(spell(heading)) - room)
    return rows, widths


def _padded(cell: str, width: int, right: bool) -> str:
    spaces = " " * (width - escaping.width(cell))
    return spaces + cell if right else cell + spaces


def markdown(grid: TextGrid, title: str, notes: Sequence[str]) -> str:
    rows = [[escaping.markdown(cell) for cell in row] for row in (grid.flat_header(), *grid.rows)]
    rows.insert(1, ["---:" if right else ":---" for right in grid.numeric_columns()])
    body = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    top = f"**{escaping.markdown(title.strip())}**" if title else ""
    bottom = [re.sub(r"^[-+#=]", r"\\\g<0>", escaping.markdown(note)) for note in notes]
    return _printable("\n\n".join(filter(None, [top, body, *bottom])))


def html(grid: TextGrid, title: str, notes: Sequence[str]) -> str:
    sides = [f' style="text-align:{"right" if right else "left"}"' for right in grid.numeric_columns()]
    # The last two classes keep a notebook from reading dollar signs as mathematics.
    lines = ['<div class="mcstudy-table tex2jax_ignore mathjax_ignore">']
    if title:
        lines.append(f'<p class="title"><b>{_escaped(title)}</b></p>')
    lines.append('<div class="scroll" style="overflow-x:auto"><table><thead>')
    for level in range(len(grid.header)):
        headings = (
            f'<th colspan="{span}" style="text-align:center">{_escaped(text)}</th>'
            if span > 1
            else f"<th{sides[first]}>{_escaped(text)}</th>"
            for text, first, span in grid.spans(level)
        )
        lines.append(f"<tr>{''.join(headings)}</tr>")
    lines.append("</thead><tbody>")
    tags = ["th" if column < grid.stub else "td" for column in range(len(sides))]
    for row in grid.rows:
        cells = (
            f"<{tag}{side}>{_escaped(body)}{_hanging(marks)}</{tag}>"
            for tag, side, (body, marks) in zip(tags, sides, grid.split_marks(row), strict=True)
        )
        lines.append(f"<tr>{''.join(cells)}</tr>")
    lines.append("</tbody></table></div>")
    lines += [f'<p class="note"><small>{_escaped(note)}</small></p>' for note in notes]
    return _printable("\n".join([*lines, "</div>"]))


def _printable(markup: str) -> str:
    """Both formats can name any character by its number, so nothing is lost where the output is not Unicode."""
    return Printable(markup, lambda _: markup.encode("ascii", "xmlcharrefreplace").decode())


def _escaped(text: str) -> str:
    return escape(escaping.one_line(text)).replace("$", "<span>$</span>")


def _hanging(marks: str) -> str:
    return f'<b class="mark" style="display:inline-block;width:0">{marks}</b>' if marks else ""


def floats(grid: TextGrid, title: str, notes: Sequence[str]) -> str:
    """What does not fit a page, even when it is set tightly, continues in another float under the same number."""
    tight = _tight(grid) if len(lines(grid)[len(grid.header)]) > max(_SIZES) else None
    pieces = [
        piece for part in ([grid] if tight else parts(grid, max(_SIZES))) for piece in _pages(part, tight)
    ]
    widths = [len(lines(part)[len(part.header)]) for part in pieces]
    usual = max((width for width in widths if width <= max(_SIZES)), default=0)
    shrinks = tight is not None and tight.width > _PAGE
    source = [r"% Needs \usepackage{booktabs}." + r" It fits best with \usepackage{graphicx}." * shrinks]
    for number, (part, width) in enumerate(zip(pieces, widths, strict=True)):
        if number % 10 == 9:  # LaTeX holds only so many floats
            source.append(r"\clearpage")
        size = (
            [rf"\centering{tight.size}", r"\setlength{\tabcolsep}{2pt}"]
            if tight
            else _sized(max(usual, width))
        )
        source += [r"\begin{table}[htbp]", *size]
        if title and number:
            source.append(r"\addtocounter{table}{-1}")
            source.append(rf"\caption{{{escaping.latex(title)} (continued)}}\smallskip")
        elif title:
            source.append(rf"\caption{{{escaping.latex(title)}}}\smallskip")
        body = _tabular(part, tight)
        source += [*_SHRINKING, *body[:-1], body[-1] + "}"] if shrinks else body
        if notes:
            # A mark stays with its words.
            text = " ".join(
                escaping.latex(note).replace(" ", "~", note[1:2] == " " and not note[0].isalpha())
                for note in notes
            )
            source.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {text}}}")
        source.append(r"\end{table}")
    return "\n".join(source)


class _Tight(NamedTuple):
    """A way to set a wide table in one piece, with headings on several lines."""

    size: str
    stacked: bool  # whether each error stands under its value, without its leading zero
    width: float = 0.0  # in points


def _tight(grid: TextGrid) -> _Tight | None:
    """The roomiest way that fits the page, or else one that fits the paper. None if the table is wider still."""
    ways = []
    for size, stacked in ((r"\footnotesize", False), (r"\scriptsize", False), *((own, True) for own in _EM)):
        columns = [max(_ems(word) for word in _words(heading) or [""]) for heading in grid.header[-1]]
        for row in grid.rows:
            for column, (body, _) in enumerate(grid.split_marks(row)):
                texts = _value_and_error(body) if stacked and column >= grid.stub else [body]
                columns[column] = max(columns[column], *map(_ems, texts))
        for level in range(len(grid.header) - 1):
            for heading, first, span in grid.spans(level):
                columns[first] += max(0, _ems(heading) - sum(columns[first : first + span]) - (span - 1) / 2)
        ways.append(_Tight(size, stacked, _EM[size] * sum(columns) + _TIGHT_GAP * len(columns)))
    smallest = min(ways, key=lambda way: way.width)
    return next((way for way in ways if way.width <= _PAGE), smallest if smallest.width <= _PAPER else None)


def _ems(text: str) -> float:
    """About how wide Computer Modern sets a text."""
    return sum(
        _NARROW.get(c, 0.75 if c.isupper() or c in "-%=mw" else 0.52 * escaping.width(c)) for c in text
    )


def _words(heading: str) -> list[str]:
    """The pieces between which a heading may be broken."""
    return re.findall(r"\S+ =(?= )|\S*?_(?=[^\W_]{3})|\S+", heading)


def _value_and_error(cell: str) -> list[str]:
    found = re.fullmatch(r"(\S*\d) \((?:0(?=\.))?(\S+)\)", cell)
    return [found[1], f"({found[2]})"] if found else [cell]


def _pages(grid: TextGrid, tight: _Tight | None) -> list[TextGrid]:
    count, most = max(1, len(grid.rows)), _ROWS // 2 if tight and tight.stacked else _ROWS
    step = 2 * math.ceil(count / math.ceil(count / most) / 2)  # even, as rows may come in pairs
    return [grid._replace(rows=grid.rows[first : first + step]) for first in range(0, count, step)]


def _sized(width: int) -> list[str]:
    """The commands that make a table of this many characters fit across the page."""
    size = next((size for most, size in _SIZES.items() if width <= most), r"\tiny")
    if not size:
        return [r"\centering"]
    gap = 3 if size in (r"\scriptsize", r"\tiny") else 4
    return [r"\centering" + size, rf"\setlength{{\tabcolsep}}{{{gap}pt}}"]


def _tabular(grid: TextGrid, tight: _Tight | None) -> list[str]:
    sides = "".join("r" if right else "l" for right in grid.numeric_columns())
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
    for level in range(len(grid.header)):
        spans = [(escaping.latex(text), first, span) for text, first, span in grid.spans(level)]
        cells = [rf"\multicolumn{{{n}}}{{c}}{{{text}}}" if n > 1 else text for text, _, n in spans]
        if tight and level == len(grid.header) - 1:
            cells = list(map(_broken, grid.header[-1], sides))
        rules = [rf"\cmidrule(lr){{{first + 1}-{first + n}}}" for text, first, n in spans if text and n > 1]
        lines.append(" ".join([" & ".join(cells), r"\\", *rules]))
    lines.append(r"\midrule")
    for row in grid.rows:
        split = grid.split_marks(row)
        texts = [
            _value_and_error(body) if tight and tight.stacked and column >= grid.stub else [body]
            for column, (body, _) in enumerate(split)
        ]
        lines.append(
            " & ".join(_cell(own[0], marks) for own, (_, marks) in zip(texts, split, strict=True)) + r" \\"
        )
        if any(own[1:] for own in texts):
            lines.append(" & ".join(escaping.latex("".join(own[1:])) for own in texts) + r" \\[2pt]")
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _broken(heading: str, side: str) -> str:
    """With a line for each word."""
    words = [escaping.latex(word) for word in _words(heading)]
    if len(words) < 2:
        return "".join(words)
    return rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}" + r"\\".join(words) + r"\end{tabular}"


def _cell(body: str, marks: str) -> str:
    text = re.sub(r"(?<![^\s\[}])-(?=[\d.])", "$-$", escaping.latex(body))
    return rf"{text}\rlap{{\textsuperscript{{{escaping.latex(marks)}}}}}" if marks else text
