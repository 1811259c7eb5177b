"""What the parts on disk hold of what a manifest asks for.

Each wanted replication is counted once, from the oldest part that has it. Parts are read one at a
time, and from their indexes alone unless a range must be cut or an alpha is new.
"""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mcstudy.store.folder import Shard, part_paths, wherever_now
from mcstudy.store.manifest import Manifest
from mcstudy.store.parts import OUTPUT, RowReader, StoredBlock, is_whole, read_index
from mcstudy.store.result_blocks import (
    REJECTIONS,
    MessageCounts,
    Messages,
    Values,
    add_messages,
    count,
    values_at,
)
from mcstudy.store.sums import (
    Sums,
    SumsByMeasure,
    add_sums,
    are_outdated,
    confidence_of,
    settle_intervals,
    sums_of_outputs,
)

Span = tuple[int, int]


class _Piece(NamedTuple):
    """Where a case's replications `start` to `stop - 1` are."""

    path: Path
    first_row: int
    start: int
    stop: int
    outputs: Sequence[str]  # their names


class Inventory:
    """The counts, sums and messages that a folder holds, and the replications that it still lacks.

    Its lists and arrays have an entry for each of the manifest's cases, in order. A case is a cell with a
    method.
    """

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        *,
        locate: bool = False,
        checked: set[Path] | None = None,
        others: Mapping[Path, Shard] | None = None,
        own: Sequence[Path] | None = None,
        gather: bool = False,
    ) -> None:
        """With `locate`, note where the p-values are.

        Parts in `checked` are known to be whole. `others` are shards' parts, each to count within its shard's
        ranges, after the folder's `own`, which are by default all that it has now. With `gather`, note the blocks
        that they add.
        """
        self.alphas = manifest.alphas
        self.index = {(cell.id, method.id): number for number, (cell, method) in enumerate(manifest.cases())}
        self._spans = list(manifest.spans())
        self.wanted = np.array([stop - start for start, stop in self._spans])
        self._locate, self._needs_rows = locate, manifest.design["keep"] == "p_values"
        self._methods = [method for _, method in manifest.cases()]
        self._reader = RowReader()
        self._errors, self._warnings = MessageCounts(), MessageCounts()
        self._manifest, self._others, self._gather = manifest, others or {}, gather
        paths = [*(part_paths(folder) if own is None else own), *self._others]
        checked = set() if checked is None else checked
        self._read(paths, checked)
        if self._errors.inexact or self._warnings.inexact:
            self._errors.restart()
            self._warnings.restart()
            self._read(paths, checked)
        self.messages: dict[int, Messages] = self._errors.by_case  # of exceptions
        self.warnings: dict[int, Messages] = self._warnings.by_case
        self.done = self.wanted - np.array(
            [sum(stop - start for start, stop in spans) for spans in self.missing]
        )

    def _read(self, paths: list[Path], checked: set[Path]) -> None:
        self.missing: list[list[Span]] = [[span] if span[0] < span[1] else [] for span in self._spans]
        self.counts = np.zeros((len(self._spans), REJECTIONS + len(self.alphas)), np.int64)
        self._sums: dict[int, SumsByMeasure] = {}
        self._unsummed: list[tuple[int, _Piece]] = []
        self.damaged: list[Path] = []
        self.gathered: list[StoredBlock] = []
        self.pieces: dict[int, list[_Piece]] = {}
        self.samples: dict[int, dict[int, Values]] = {}  # located cases' few replications in parts of counts
        for path in paths:
            try:
                if path in checked or is_whole(wherever_now(path)):
                    checked.add(path)
                    self._add_part(path, read_index(wherever_now(path)))
                else:
                    self.damaged.append(path)
            except FileNotFoundError:  # a run has just set it aside, or it was deleted
                continue

    def _add_part(self, path: Path, index: dict[str, Any]) -> None:
        has_rows, alphas = index["has_rows"], index["alphas"]
        counted = set(self.alphas) <= set(alphas)
        if not has_rows and (self._needs_rows or not counted):
            return
        columns = [*range(REJECTIONS), *(REJECTIONS + alphas.index(a) for a in self.alphas if counted)]
        first_row, shard = 0, self._others.get(path)
        bounds = list(dataclasses.replace(self._manifest, shard=shard).spans()) if shard else self._spans
        for block in index["blocks"]:
            start, stop = block["start"], block["stop"]
            block_row = first_row
            taken: dict[bool, dict[int, None]] = defaultdict(dict)  # its rows, by whether they are cut
            for row, case in enumerate(block["cases"]):
                number = self.index.get(tuple(case))
                for span in (
                    [] if number is None else self._take(number, (start, stop), bounds[number], has_rows)
                ):
                    assert number is not None
                    taken[span != (start, stop)][row] = None
                    piece = _Piece(path, first_row + span[0] - start, *span, _of_row(block, "outputs", row))
                    if counted and span == (start, stop):
                        self.counts[number] += [block["counts"][row][column] for column in columns]
                        self._add_from_index(number, piece, block, row, has_rows)
                    else:
                        self._add_from_rows(number, piece, block, row)
                    if self._locate and has_rows:
                        self.pieces.setdefault(number, []).append(piece)
                    elif self._locate and (sample := _of_row(block, "samples", row)):
                        self.samples.setdefault(number, {}).update({int(r): v for r, v in sample.items()})
                first_row += stop - start
            for is_cut, rows in taken.items() if shard and self._gather else ():
                place = path, block_row if has_rows else None
                self.gathered.append(StoredBlock.of(*place, block, list(rows), columns, is_cut=is_cut))

    def _take(self, number: int, span: Span, bounds: Span, can_cut: bool) -> list[Span]:
        """What the case still lacks of a span, within the bounds. It then no longer does."""
        missing, start, stop = self.missing[number], max(span[0], bounds[0]), min(span[1], bounds[1])
        taken = [(max(a, start), min(b, stop)) for a, b in missing if a < stop and start < min(b, stop)]
        if not taken or (not can_cut and taken != [span]):
            return []
        self.missing[number] = without(missing, (start, stop))
        return taken

    def _add_from_index(
        self, number: int, piece: _Piece, block: dict[str, Any], row: int, has_rows: bool
    ) -> None:
        for key, found in (("errors", self._errors), ("warnings", self._warnings)):
            if messages := _of_row(block, key, row):
                found.add(number, messages)
        stored = _of_row(block, "sums", row)
        if has_rows and piece.outputs and are_outdated(stored or {}):
            self._unsummed.append((number, piece))
        elif stored:
            add_sums(
                self._sums.setdefault(number, {}),
                {name: Sums.from_json(each) for name, each in stored.items()},
            )

    def _add_from_rows(self, number: int, piece: _Piece, block: dict[str, Any], row: int) -> None:
        failed = 0
        if _of_row(block, "errors", row):
            failed = self._add_messages(self._errors, number, piece, "error")
        if _of_row(block, "warnings", row):
            self._add_messages(self._warnings, number, piece, "warning")
        self.counts[number] += count(self._numbers(piece, "p_value"), failed, self.alphas)
        if piece.outputs:
            self._unsummed.append((number, piece))

    @functools.cached_property
    def sums(self) -> dict[int, SumsByMeasure]:
        """By case, the exact sums of its outputs. Those that no index holds in today's form come from the rows."""
        for number, piece in self._unsummed:
            outputs = {name: self._numbers(piece, OUTPUT + name) for name in piece.outputs}
            confidence = confidence_of(self._methods[number].parameters)
            add_sums(self._sums.setdefault(number, {}), sums_of_outputs(outputs, confidence))
        settle_intervals(self._sums, self._methods)
        return self._sums

    def _add_messages(self, found: MessageCounts, number: int, piece: _Piece, column: str) -> int:
        """Returns how many there were."""
        texts = self._reader.texts(piece.path, column, piece.first_row, piece.stop - piece.start)
        messages: Messages = {}
        for replication, message in enumerate(texts, piece.start):
            if message is not None:
                add_messages(messages, {message: (1, replication)})
        if messages:
            found.add(number, messages)
        return len(texts) - texts.count(None)

    def _numbers(self, piece: _Piece, column: str) -> np.ndarray:
        return self._reader.numbers(piece.path, column, piece.first_row, piece.stop - piece.start)

    def warned(self) -> np.ndarray:
        """For each case, the replications on which a user's function gave a warning."""
        counts = np.zeros(len(self.wanted), np.int64)
        for number, messages in self.warnings.items():
            counts[number] = sum(times for times, _ in messages.values())
        return counts

    def first_values(self, number: int, most: int) -> dict[int, Values]:
        """By replication, the p-values and outputs of a located case's first few that are stored."""
        found = dict(self.samples.get(number, {}))
        for piece in sorted(self.pieces.get(number, ()), key=lambda piece: piece.start):
            if len(found) < most:
                piece = piece._replace(stop=min(piece.stop, piece.start + most))
                columns = {name: self._numbers(piece, OUTPUT + name) for name in piece.outputs}
                columns["p_value"] = self._numbers(piece, "p_value")
                found |= values_at(columns, piece.start, range(piece.start, piece.stop))
        return {r: found[r] for r in sorted(found)[:most] if r < min(found) + most}

    def p_values(self, number: int) -> np.ndarray:
        """A located case's p-values by replication, NaN where there is none."""
        values = np.full(self._spans[number][1], np.nan)
        for piece in self.pieces.get(number, ()):
            values[piece.start : piece.stop] = self._numbers(piece, "p_value")
        return values

    def outputs(self, number: int) -> dict[str, np.ndarray]:
        """A located case's outputs by name, each by replication, NaN where there is none."""
        found: dict[str, np.ndarray] = {}
        for piece in self.pieces.get(number, ()):
            for name in piece.outputs:
                if name not in found:
                    found[name] = np.full(self._spans[number][1], np.nan)
                found[name][piece.start : piece.stop] = self._numbers(piece, OUTPUT + name)
        return dict(sorted(found.items()))


def without(spans: list[Span], removed: Span) -> list[Span]:
    """The ranges of replications, less one range."""
    start, stop = removed
    rest = [span for a, b in spans for span in ((a, min(b, start)), (max(a, stop), b))]
    return [(a, b) for a, b in rest if a < b]


def _of_row(block: dict[str, Any], key: str, row: int) -> Any:
    """What an index holds for one case. That of format 1 has no warnings, outputs or sums."""
    return block.get(key, {}).get(str(row), ())
