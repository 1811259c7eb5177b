"""A table as Markdown or HTML."""

import re
from collections.abc import Sequence
from html import escape

from mcstudy.display import escaping
from mcstudy.display.encoding import Printable
from mcstudy.display.grid import TextGrid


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
