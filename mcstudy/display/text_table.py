"""A table of text cells, written out for a terminal, Markdown, LaTeX, CSV or HTML."""

import csv
import functools
import io
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from mcstudy.display import escaping, formats
from mcstudy.display.escaping import Printable, printable
from mcstudy.display.formats import TextGrid
from mcstudy.display.writing import write
from mcstudy.errors import InputError, unknown

_SCREEN_ROWS = 200  # nobody scrolls back through more
_FORMATS = {".txt": "text", ".md": "markdown", ".tex": "latex", ".csv": "csv", ".html": "html"}


def table_format(format: str | None, path: str | Path | None = None) -> str:
    """The format that is asked for, or else the one that the file's name ends with, or else text."""
    if format is None and path is not None:
        format = _FORMATS.get(Path(path).suffix.lower())
        if format is None:
            raise InputError(
                f"cannot tell a format from {str(path)!r}. End it with {', '.join(_FORMATS)}, or give --format."
            )
    if format is not None and format not in _FORMATS.values():
        raise InputError(f"format: {unknown('format', format, _FORMATS.values())}")
    return format or "text"


class TextTable:
    """A table that prints, shows in a notebook, and can be written in five formats.

    Its cells are plain text, which each format escapes.

    Attributes
    ----------
    title, notes
        The text above the table, and the list of lines below it. You may change both.
    header
        Rows of headings from the top down. Equal neighbours above the last row are one heading.
    rows
        The cells, as lists of strings.
    stub
        How many of the first columns label the rows.
    format
        What `print` shows: "text", "markdown", "latex", "csv" or "html".
    """

    # What a screen shows in place of too many rows. A file or a pipe always gets them all.
    _summary: Callable[[], Sequence["TextTable"]] | None = None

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
        self.title, self.notes, self.stub, self.format = title, list(notes), stub, "text"
        if len({len(row) for row in (*self.header, *self.rows)}) != 1:
            raise ValueError("every row of a table needs as many cells as its header")

    def text(self, *, width: int | None = None) -> str:
        """For a terminal. Columns beyond `width` continue below, and long notes are wrapped."""
        laid_out = functools.partial(formats.text, self._grid(), self.title, self.notes, width)
        return Printable(laid_out(), laid_out)

    def markdown(self) -> str:
        """A pipe table, with the levels of each heading joined."""
        return formats.markdown(self._grid(), self.title, self.notes)

    def latex(self) -> str:
        """Floats that need only booktabs. What does not fit a page continues in another."""
        return Printable(formats.floats(self._grid(), self.title, self.notes))

    def csv(self) -> str:
        """One row of headings and the cells, without title or notes."""
        buffer = io.StringIO()
        csv.writer(buffer, lineterminator="\n").writerows(
            map(escaping.spreadsheet, row) for row in (self._grid().flat_header(), *self.rows)
        )
        return Printable(buffer.getvalue().removesuffix("\n"))

    def html(self) -> str:
        """A fragment, in an element of class "mcstudy-table"."""
        return formats.html(self._grid(), self.title, self.notes)

    def save(self, path: str | Path, *, format: str | None = None) -> Path:
        """Write a UTF-8 file, by default in the format of its ending: .txt, .md, .tex, .csv or .html."""
        content = getattr(self, table_format(format, path))() + "\n"
        return write(path, content.encode(errors="backslashreplace"))

    def __repr__(self) -> str:
        if self.format == "text":
            width = formats.screen_width()
            return "\n\n".join(
                printable(own.text(width=width)) for own in (self._on_screen() if width else [self])
            )
        return printable(getattr(self, table_format(self.format))())

    def _repr_html_(self) -> str | None:
        return "\n".join(own.html() for own in self._on_screen()) if self.format in ("text", "html") else None

    def _on_screen(self) -> Sequence["TextTable"]:
        if self._summary is None or len(self.rows) <= _SCREEN_ROWS:
            return [self]
        tables = self._summary()
        tables[-1].notes.append(
            f"This is a summary, as the table has {len(self.rows):,} rows. Narrow it with --where KEY=VALUE, "
            "--average FACTOR or --worst N. A file (--out) or a pipe gets all of it."
        )
        return tables

    def _grid(self) -> TextGrid:
        return TextGrid(self.header, self.rows, self.stub)
