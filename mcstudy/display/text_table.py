"""A table of text cells, written out for a terminal, Markdown, LaTeX, CSV or HTML."""

import csv
import html
import io
import itertools
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from mcstudy.display import escaping

MARKS = "*†‡↑↓"  # at the end of a cell these hang to its right, so that digits stay in line
_NUMERIC = re.compile(r"[-+−–<>≤≥\[(]?\s?[\d.]|[-–]?$")
_GAP = 2
_LATEX_ROWS = 38
_LATEX_SIZES = {66: "", 74: r"\small", 82: r"\footnotesize", 96: r"\scriptsize"}  # by width in characters


class TextTable:
    """A table. Its cells are plain text, which each format escapes.

    `header` is a row of headings, or several rows from the top down, in which equal neighbours above
    the last row are one heading. The first `stub` columns label the rows.
    """

    def __init__(
        self,
        header: Sequence[str] | Sequence[Sequence[str]],
        rows: Iterable[Sequence[str]],
        *,
        title: str = "",
        notes: Iterable[str] = (),
        stub: int = 1,
    ) -> None:
        levels = [header] if isinstance(header[0], str) else header
        self.header = [[str(cell) for cell in level] for level in levels]
        self.rows = [[str(cell) for cell in row] for row in rows]
        self.title, self.notes, self.stub = title, list(notes), stub
        if len({len(row) for row in (*self.header, *self.rows)}) != 1:
            raise ValueError("every row of a table needs as many cells as its header")

    def text(self, *, width: int | None = None) -> str:
        """For a terminal. Columns beyond `width` continue below, and long notes are wrapped."""
        grids = ["\n".join(part._grid()) for part in self._parts(width)]
        title, *notes = (
            textwrap.fill(escaping.one_line(line), width or 100, break_on_hyphens=False)
            for line in (self.title, *self.notes)
        )
        return "\n".join(filter(None, [title, "\n\n".join(grids), *notes]))

    def markdown(self) -> str:
        """A pipe table, with the levels of each heading joined."""
        rows = [[escaping.markdown(cell) for cell in row] for row in (self._flat_header(), *self.rows)]
        rows.insert(1, ["---:" if right else ":---" for right in self._right()])
        grid = "\n".join(f"| {' | '.join(row)} |" for row in rows)
        title = f"**{escaping.markdown(self.title.strip())}**" if self.title else ""
        notes = [re.sub(r"^[-+#=]", r"\\\g<0>", escaping.markdown(note)) for note in self.notes]
        return "\n\n".join(filter(None, [title, grid, *notes]))

    def latex(self) -> str:
        """Floats that need only booktabs. What does not fit a page continues in another."""
        count = max(1, len(self.rows))
        step = 2 * math.ceil(count / math.ceil(count / _LATEX_ROWS) / 2)  # even, as rows may come in pairs
        parts = [
            TextTable(part.header, part.rows[first : first + step], stub=part.stub)
            for part in self._parts(max(_LATEX_SIZES))
            for first in range(0, count, step)
        ]
        widths = [len(part._grid()[len(part.header)]) for part in parts]
        usual = max((width for width in widths if width <= max(_LATEX_SIZES)), default=0)
        lines = [r"% Needs \usepackage{booktabs}."]
        for number, part in enumerate(parts):
            widest = max(usual, widths[number])
            size = next((size for most, size in _LATEX_SIZES.items() if widest <= most), r"\tiny")
            caption = escaping.latex(self.title) + " (continued)" * (number > 0)
            lines += [r"\clearpage"] * (number % 10 == 9)  # LaTeX holds only so many floats
            lines += [r"\begin{table}[htbp]", r"\centering" + size]
            gap = 3 if size in (r"\scriptsize", r"\tiny") else 4
            lines += [rf"\setlength{{\tabcolsep}}{{{gap}pt}}"] * bool(size)
            lines += [r"\addtocounter{table}{-1}"] * bool(self.title and number)
            lines += [rf"\caption{{{caption}}}\smallskip"] * bool(self.title)
            lines += part._tabular()
            if self.notes:
                notes = " ".join(map(escaping.latex, self.notes))
                lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {notes}}}")
            lines.append(r"\end{table}")
        return "\n".join(lines)

    def csv(self) -> str:
        """One row of headings and the cells, without title or notes."""
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(
            map(escaping.spreadsheet, row) for row in (self._flat_header(), *self.rows)
        )
        return buffer.getvalue().removesuffix("\n")

    def html(self) -> str:
        """A fragment, in an element of class "sheet"."""
        sides = [f' style="text-align:{"right" if right else "left"}"' for right in self._right()]
        # These classes keep a notebook from reading dollar signs as mathematics.
        lines = ['<div class="sheet tex2jax_ignore mathjax_ignore">']
        lines += [f'<p class="title"><b>{_html(self.title)}</b></p>'] * bool(self.title)
        lines.append('<div class="scroll" style="overflow-x:auto"><table><thead>')
        for level in range(len(self.header)):
            headings = (
                f'<th colspan="{span}" style="text-align:center">{_html(text)}</th>'
                if span > 1
                else f"<th{sides[first]}>{_html(text)}</th>"
                for text, first, span in self._spans(level)
            )
            lines.append(f"<tr>{''.join(headings)}</tr>")
        lines.append("</thead><tbody>")
        tags = ["th" if column < self.stub else "td" for column in range(len(sides))]
        for row in self.rows:
            cells = (
                f"<{tag}{side}>{_html(body)}{_hanging(marks)}</{tag}>"
                for tag, side, (body, marks) in zip(tags, sides, self._split(row), strict=True)
            )
            lines.append(f"<tr>{''.join(cells)}</tr>")
        lines.append("</tbody></table></div>")
        lines += [f'<p class="note"><small>{_html(note)}</small></p>' for note in self.notes]
        return "\n".join([*lines, "</div>"])

    def __repr__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return self.html()

    def _flat_header(self) -> list[str]:
        return [", ".join(filter(None, levels)) for levels in zip(*self.header, strict=True)]

    def _right(self) -> list[bool]:
        """Which columns are of numbers."""
        return [
            2 * sum(bool(_NUMERIC.match(row[column])) for row in self.rows) > len(self.rows)
            and column >= self.stub
            for column in range(len(self.header[0]))
        ]

    def _split(self, row: Sequence[str]) -> list[tuple[str, str]]:
        """Each cell's body and hanging marks."""
        bodies = [
            cell.rstrip(MARKS) if column >= self.stub and _NUMERIC.match(cell) else cell
            for column, cell in enumerate(row)
        ]
        return [(body, cell[len(body) :]) for body, cell in zip(bodies, row, strict=True)]

    def _spans(self, level: int) -> Iterator[tuple[str, int, int]]:
        """A header row's headings, each with its first column and its number of columns."""
        last = level == len(self.header) - 1
        for _, group in itertools.groupby(
            range(len(self.header[0])),
            lambda column: (
                column if last or column < self.stub else [h[column] for h in self.header[: level + 1]]
            ),
        ):
            columns = list(group)
            yield self.header[level][columns[0]], columns[0], len(columns)

    def _columns(self) -> tuple[list[list[str]], list[int]]:
        """The cells as the terminal shows them, and the width of each column."""
        split = [self._split([escaping.one_line(cell) for cell in row]) for row in self.rows]
        hang = [max(len(marks) for _, marks in column) for column in zip(*split, strict=True)]
        rows = [
            [body + marks.ljust(room) for (body, marks), room in zip(row, hang, strict=True)] for row in split
        ]
        headings = [escaping.one_line(cell) for cell in self.header[-1]]
        if rows:
            headings = [heading + " " * room for heading, room in zip(headings, hang, strict=True)]
        rows.insert(0, headings)
        widths = [max(map(escaping.width, column)) for column in zip(*rows, strict=True)]
        for level in range(len(self.header) - 1):
            for text, first, span in self._spans(level):
                room = sum(widths[first : first + span]) + _GAP * (span - 1)
                widths[first] += max(0, escaping.width(escaping.one_line(text)) - room)
        return rows, widths

    def _grid(self) -> list[str]:
        (rows, widths), right, gap = self._columns(), self._right(), " " * _GAP
        lines = []
        for level in range(len(self.header) - 1):
            cells = []
            for text, first, span in self._spans(level):
                text = escaping.one_line(text)
                spare = sum(widths[first : first + span]) + _GAP * (span - 1) - escaping.width(text)
                if text and span > 1 and spare >= 4:
                    cells.append(f"{'-' * (spare // 2 - 1)} {text} {'-' * (spare - spare // 2 - 1)}")
                else:
                    cells.append(_padded(text, escaping.width(text) + spare, right[first]))
            lines.append(gap.join(cells))
        lines += [gap.join(map(_padded, row, widths, right)) for row in rows]
        lines.insert(len(self.header), gap.join("-" * width for width in widths))
        return [line.rstrip() for line in lines]

    def _parts(self, width: int | None) -> list["TextTable"]:
        """Tables of at most `width` characters across, each with the stub, broken between headings."""
        widths = [each + _GAP for each in self._columns()[1]] if width else []
        room = (width or 0) + _GAP - sum(widths[: self.stub])
        if not width or sum(widths[self.stub :]) <= room or len(widths) <= self.stub + 1:
            return [self]
        if self.stub > 1 and 3 * room < width and len(widths) > self.stub + 2:
            return self._numbered(width)
        parts: list[list[int]] = [[]]
        for _, first, span in self._spans(0):
            group = list(range(first, first + span)) if first >= self.stub else []
            for run in [group] if sum(widths[c] for c in group) <= room else [[c] for c in group]:
                if parts[-1] and sum(widths[c] for c in parts[-1] + run) > room:
                    parts.append([])
                parts[-1] += run
        return [self._select([*range(self.stub), *part]) for part in parts]

    def _numbered(self, width: int) -> list["TextTable"]:
        """A stub too wide to repeat stands alone, and the other columns refer to its rows by number."""
        header = [["row" * (level is self.header[-1]), *level] for level in self.header]
        whole = TextTable(header, ([str(number), *row] for number, row in enumerate(self.rows, 1)))
        stub, rest = self.stub + 1, range(self.stub + 1, len(header[0]))
        key = TextTable(header[-1][:stub], (row[:stub] for row in whole.rows))
        return [*key._parts(width), *whole._select([0, *rest])._parts(width)]

    def _select(self, columns: list[int]) -> "TextTable":
        header, rows = ([[row[c] for c in columns] for row in grid] for grid in (self.header, self.rows))
        return TextTable(header, rows, stub=self.stub)

    def _tabular(self) -> list[str]:
        sides = "".join("r" if right else "l" for right in self._right())
        lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
        for level in range(len(self.header)):
            spans = [(escaping.latex(text), first, span) for text, first, span in self._spans(level)]
            cells = [rf"\multicolumn{{{n}}}{{c}}{{{text}}}" if n > 1 else text for text, _, n in spans]
            rules = [
                rf"\cmidrule(lr){{{first + 1}-{first + n}}}" for text, first, n in spans if text and n > 1
            ]
            lines.append(" ".join([" & ".join(cells), r"\\", *rules]))
        lines.append(r"\midrule")
        for row in self.rows:
            cells = [
                re.sub(r"(?<![^\s\[}])-(?=[\d.])", "$-$", escaping.latex(body))
                + rf"\rlap{{\textsuperscript{{{escaping.latex(marks)}}}}}" * bool(marks)
                for body, marks in self._split(row)
            ]
            lines.append(" & ".join(cells) + r" \\")
        return [*lines, r"\bottomrule", r"\end{tabular}"]


def _padded(text: str, width: int, right: bool) -> str:
    spaces = " " * (width - escaping.width(text))
    return spaces + text if right else text + spaces


def _html(text: str) -> str:
    return html.escape(escaping.one_line(text)).replace("$", "<span>$</span>")


def _hanging(marks: str) -> str:
    return f'<b class="mark" style="display:inline-block;width:0">{marks}</b>' if marks else ""
