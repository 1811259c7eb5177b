"""The cells of a table, and the facts about their arrangement that every format needs."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

MARKS = "*†‡↑↓?"  # at the end of a cell these hang to its right, so that digits stay in line
_NUMERIC = re.compile(r"[-+−–<>≤≥\[(]?\s?[-−]?[\d.]|[-–]?$")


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
            cell.rstrip(MARKS) if column >= self.stub and _NUMERIC.match(cell) else cell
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
