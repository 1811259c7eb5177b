"""What the parts on disk hold of what a manifest asks for.

Each wanted replicate is counted once, from the oldest part that has it. Parts are read one at a
time, and from their indexes alone unless a range must be cut or an alpha is new.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.store.folder import part_paths
from mcstudy.store.manifest import Manifest
from mcstudy.store.parts import OUTPUT, RowReader, is_whole, read_index
from mcstudy.store.result_blocks import REJECTIONS, Messages, add_messages, count
from mcstudy.store.sums import Sums, SumsByMeasure, add_sums, sums_of_outputs

Span = tuple[int, int]


class Piece(NamedTuple):
    """Where a case's replicates `start` to `stop - 1` are."""

    path: Path
    first_row: int
    start: int
    stop: int
    outputs: Sequence[str]  # their names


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
        self.messages: dict[int, Messages] = {}  # of exceptions
        self.warnings: dict[int, Messages] = {}
        self.sums: dict[int, SumsByMeasure] = {}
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
                    piece = Piece(path, first_row + span[0] - start, *span, _of_row(block, "outputs", row))
                    if counted and span == (start, stop):
                        self.counts[number] += [block["counts"][row][column] for column in columns]
                        self._add_from_index(number, block, row)
                    else:
                        self._add_from_rows(number, piece, block, row)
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

    def _add_from_index(self, number: int, block: dict[str, Any], row: int) -> None:
        for key, found in (("errors", self.messages), ("warnings", self.warnings)):
            if messages := _of_row(block, key, row):
                add_messages(found.setdefault(number, {}), messages)
        if stored := _of_row(block, "sums", row):
            add_sums(
                self.sums.setdefault(number, {}),
                {name: Sums.from_json(each) for name, each in stored.items()},
            )

    def _add_from_rows(self, number: int, piece: Piece, block: dict[str, Any], row: int) -> None:
        failed = 0
        if _of_row(block, "errors", row):
            failed = self._add_messages(self.messages, number, piece, "error")
        if _of_row(block, "warnings", row):
            self._add_messages(self.warnings, number, piece, "warning")
        self.counts[number] += count(self._numbers(piece, "p_value"), failed, self.alphas)
        if piece.outputs:
            outputs = {name: self._numbers(piece, OUTPUT + name) for name in piece.outputs}
            add_sums(self.sums.setdefault(number, {}), sums_of_outputs(outputs))

    def _add_messages(self, found: dict[int, Messages], number: int, piece: Piece, column: str) -> int:
        """Returns how many there were."""
        texts = self._reader.texts(piece.path, column, piece.first_row, piece.stop - piece.start)
        for replication, message in enumerate(texts, piece.start):
            if message is not None:
                add_messages(found.setdefault(number, {}), {message: (1, replication)})
        return len(texts) - texts.count(None)

    def _numbers(self, piece: Piece, column: str) -> np.ndarray:
        return self._reader.numbers(piece.path, column, piece.first_row, piece.stop - piece.start)

    def warned(self) -> np.ndarray:
        """For each case, the replications on which a user's function gave a warning."""
        counts = np.zeros(len(self.wanted), np.int64)
        for number, messages in self.warnings.items():
            counts[number] = sum(times for times, _ in messages.values())
        return counts

    def p_values(self, number: int) -> np.ndarray:
        """A located case's p-values by replication, NaN where there is none."""
        values = np.full(self.wanted[number], np.nan)
        for piece in self.pieces.get(number, ()):
            values[piece.start : piece.stop] = self._numbers(piece, "p_value")
        return values

    def outputs(self, number: int) -> dict[str, np.ndarray]:
        """Its other outputs likewise, by name."""
        found: dict[str, np.ndarray] = {}
        for piece in self.pieces.get(number, ()):
            for name in piece.outputs:
                if name not in found:
                    found[name] = np.full(self.wanted[number], np.nan)
                found[name][piece.start : piece.stop] = self._numbers(piece, OUTPUT + name)
        return dict(sorted(found.items()))


def _of_row(block: dict[str, Any], key: str, row: int) -> Any:
    """What an index holds for one case. That of format 1 has no warnings, outputs or sums."""
    return block.get(key, {}).get(str(row), ())
