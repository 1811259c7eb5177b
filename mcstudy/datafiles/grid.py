"""The rows of a text file or a sheet, before it is known which of them is the header."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mcstudy.datafiles.cells import mask, matches

_PIECE = 500_000


def _half_width(cells: pa.Array) -> pa.Array:
    """Rewrite numbers and dates that were typed with East Asian full-width digits."""
    if pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        return cells
    wide = matches(cells, "^[-+－＋]?[０-９][０-９．，／：－ .,/:-]*$")
    return pc.if_else(wide, pc.utf8_normalize(cells, "NFKC"), cells) if wide.any() else cells


def _trimmed(cells: pa.Array) -> pa.Array:
    """Most files have nothing to trim, and are then not copied."""
    for start in range(0, len(cells), _PIECE):
        piece = cells.slice(start, _PIECE)
        if not pc.utf8_trim_whitespace(piece).equals(piece):
            return pc.utf8_trim_whitespace(cells)
    return cells


class CellGrid:
    """Rows of trimmed text cells, held flat so that a million rows need no Python objects.

    `numbers` are the file's own row numbers. `stored` marks the cells, row after row, that a workbook
    holds as numbers.
    """

    def __init__(self, rows: pa.Array, numbers: np.ndarray, stored: np.ndarray | None = None) -> None:
        self.numbers = numbers
        self.widths = mask(pc.list_value_length(rows)).astype(np.int64)
        self._starts = np.cumsum(self.widths) - self.widths
        self._cells = _half_width(_trimmed(rows.flatten()))
        self._stored = stored
        empty = mask(pc.equal(self._cells, ""))
        self.extents = self.widths.copy()  # widths without the empty cells at the end
        open_rows = np.flatnonzero(self.widths)
        while len(open_rows):
            open_rows = open_rows[empty[self._starts[open_rows] + self.extents[open_rows] - 1]]
            self.extents[open_rows] -= 1
            open_rows = open_rows[self.extents[open_rows] > 0]

    def row(self, index: int) -> list[str]:
        return self._cells.slice(self._starts[index], self.extents[index]).to_pylist()

    def column(self, position: int, indices: np.ndarray) -> tuple[pa.Array, np.ndarray]:
        """The text of one column in the given rows, and which of those cells are stored numbers."""
        absent = position >= self.widths[indices]
        at = np.where(absent, 0, self._starts[indices] + position)
        stored = np.zeros(len(at), bool) if self._stored is None else self._stored[at] & ~absent
        return self._cells.take(pa.array(at, mask=absent)).fill_null(""), stored

    def positions_of(self, pattern: str) -> list[int]:
        """The columns in which some cell matches."""
        at = np.flatnonzero(matches(self._cells, pattern))
        return np.unique(at - self._starts[np.searchsorted(self._starts, at, "right") - 1]).tolist()
