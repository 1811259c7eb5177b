"""What the parts on disk hold of what a manifest asks for.

Each wanted replicate is counted once, from the oldest part that has it. Parts are read one at a
time, and from their indexes alone unless a range must be cut or an alpha is new.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.store.folder import part_paths
from mcstudy.store.manifest import Manifest
from mcstudy.store.parts import RowReader, is_whole, read_index
from mcstudy.store.result_blocks import FAILED, REJECTIONS, Messages, add_messages, count

Span = tuple[int, int]


class Piece(NamedTuple):
    """Where a case's replicates `start` to `stop - 1` are."""

    path: Path
    first_row: int
    start: int
    stop: int


class Inventory:
    """Its lists and arrays have an entry for each of the manifest's cases, in order."""

    def __init__(
        self, folder: Path, manifest: Manifest, *, locate: bool = False, checked: set[Path] | None = None
    ) -> None:
        """With `locate`, note where the p-values are. Parts in `checked` are known to be whole."""
        self.alphas = manifest.alphas
        cases = list(manifest.cases())
        self.index = {(cell.id, method.id): number for number, (cell, method) in enumerate(cases)}
        self.wanted = np.array([cell.replications for cell, _ in cases])
        self.missing: list[list[Span]] = [[(0, cell.replications)] for cell, _ in cases]
        self.counts = np.zeros((len(cases), REJECTIONS + len(self.alphas)), np.int64)
        self.messages: dict[int, Messages] = {}
        self.damaged: list[Path] = []
        self.pieces: dict[int, list[Piece]] = {}
        self._locate, self._needs_rows = locate, manifest.design["keep"] == "p_values"
        self._reader = RowReader()
        checked = set() if checked is None else checked
        for path in part_paths(folder):
            try:
                if path in checked or is_whole(path):
                    checked.add(path)
                    self._add_part(path, read_index(path))
                else:
                    self.damaged.append(path)
            except FileNotFoundError:  # a run has just set it aside
                continue
        self.done = self.wanted - np.array(
            [sum(stop - start for start, stop in spans) for spans in self.missing]
        )

    def _add_part(self, path: Path, index: dict[str, Any]) -> None:
        has_rows, alphas = index["has_rows"], index["alphas"]
        counted = set(self.alphas) <= set(alphas)
        if not has_rows and (self._needs_rows or not counted):
            return
        columns = [*range(REJECTIONS), *(REJECTIONS + alphas.index(a) for a in self.alphas if counted)]
        first_row = 0
        for block in index["blocks"]:
            start, stop = block["start"], block["stop"]
            for row, case in enumerate(block["cases"]):
                number = self.index.get(tuple(case))
                for span in [] if number is None else self._take(number, start, stop, has_rows):
                    assert number is not None
                    piece = Piece(path, first_row + span[0] - start, *span)
                    if counted and span == (start, stop):
                        self.counts[number] += [block["counts"][row][column] for column in columns]
                        if messages := block["errors"].get(str(row)):
                            add_messages(self.messages.setdefault(number, {}), messages)
                    else:
                        self._recount(number, piece, block["counts"][row][FAILED] > 0)
                    if self._locate and has_rows:
                        self.pieces.setdefault(number, []).append(piece)
                first_row += stop - start

    def _take(self, number: int, start: int, stop: int, can_cut: bool) -> list[Span]:
        """The spans of this range that the case still lacks, which it then no longer does."""
        missing = self.missing[number]
        taken = [(max(a, start), min(b, stop)) for a, b in missing if a < stop and start < b]
        if not taken or (not can_cut and taken != [(start, stop)]):
            return []
        rest = [span for a, b in missing for span in ((a, min(b, start)), (max(a, stop), b))]
        self.missing[number] = [(a, b) for a, b in rest if a < b]
        return taken

    def _recount(self, number: int, piece: Piece, has_failures: bool) -> None:
        place = piece.path, piece.first_row, piece.stop - piece.start
        failed = 0
        for replicate, message in enumerate(self._reader.errors(*place) if has_failures else (), piece.start):
            if message is not None:
                add_messages(self.messages.setdefault(number, {}), {message: (1, replicate)})
                failed += 1
        self.counts[number] += count(self._reader.p_values(*place), failed, self.alphas)

    def p_values(self, number: int) -> np.ndarray:
        """A located case's p-values by replicate, NaN where there is none."""
        values = np.full(self.wanted[number], np.nan)
        for piece in self.pieces.get(number, ()):
            values[piece.start : piece.stop] = self._reader.p_values(
                piece.path, piece.first_row, piece.stop - piece.start
            )
        return values
