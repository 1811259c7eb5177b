"""A table as LaTeX floats that need only booktabs."""

import math
import re
from collections.abc import Sequence

from mcstudy.display import escaping, terminal
from mcstudy.display.grid import TextGrid

_ROWS = 38  # on a page
_SIZES = {66: "", 74: r"\small", 82: r"\footnotesize", 96: r"\scriptsize"}  # by width in characters


def floats(grid: TextGrid, title: str, notes: Sequence[str]) -> str:
    """What does not fit a page continues in another float, under the same number."""
    count = max(1, len(grid.rows))
    step = 2 * math.ceil(count / math.ceil(count / _ROWS) / 2)  # even, as rows may come in pairs
    parts = [
        part._replace(rows=part.rows[first : first + step])
        for part in terminal.parts(grid, max(_SIZES))
        for first in range(0, count, step)
    ]
    widths = [len(terminal.lines(part)[len(part.header)]) for part in parts]
    usual = max((width for width in widths if width <= max(_SIZES)), default=0)
    lines = [r"% Needs \usepackage{booktabs}."]
    for number, (part, width) in enumerate(zip(parts, widths, strict=True)):
        if number % 10 == 9:  # LaTeX holds only so many floats
            lines.append(r"\clearpage")
        lines += [r"\begin{table}[htbp]", *_sized(max(usual, width))]
        if title and number:
            lines.append(r"\addtocounter{table}{-1}")
            lines.append(rf"\caption{{{escaping.latex(title)} (continued)}}\smallskip")
        elif title:
            lines.append(rf"\caption{{{escaping.latex(title)}}}\smallskip")
        lines += _tabular(part)
        if notes:
            text = " ".join(map(escaping.latex, notes))
            lines.append(rf"\par\smallskip\parbox{{\linewidth}}{{\footnotesize {text}}}")
        lines.append(r"\end{table}")
    return "\n".join(lines)


def _sized(width: int) -> list[str]:
    """The commands that make a table of this many characters fit across the page."""
    size = next((size for most, size in _SIZES.items() if width <= most), r"\tiny")
    if not size:
        return [r"\centering"]
    gap = 3 if size in (r"\scriptsize", r"\tiny") else 4
    return [r"\centering" + size, rf"\setlength{{\tabcolsep}}{{{gap}pt}}"]


def _tabular(grid: TextGrid) -> list[str]:
    sides = "".join("r" if right else "l" for right in grid.numeric_columns())
    lines = [rf"\begin{{tabular}}{{{sides}}}", r"\toprule"]
    for level in range(len(grid.header)):
        spans = [(escaping.latex(text), first, span) for text, first, span in grid.spans(level)]
        cells = [rf"\multicolumn{{{n}}}{{c}}{{{text}}}" if n > 1 else text for text, _, n in spans]
        rules = [rf"\cmidrule(lr){{{first + 1}-{first + n}}}" for text, first, n in spans if text and n > 1]
        lines.append(" ".join([" & ".join(cells), r"\\", *rules]))
    lines.append(r"\midrule")
    for row in grid.rows:
        lines.append(" & ".join(_cell(body, marks) for body, marks in grid.split_marks(row)) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _cell(body: str, marks: str) -> str:
    text = re.sub(r"(?<![^\s\[}])-(?=[\d.])", "$-$", escaping.latex(body))
    return rf"{text}\rlap{{\textsuperscript{{{escaping.latex(marks)}}}}}" if marks else text
