"""Gather results into parts, soon at first and then every few seconds, so that files stay few."""

import time
from pathlib import Path

from mcstudy.store.folder import last_part_number
from mcstudy.store.parts import write_part
from mcstudy.store.result_blocks import ResultBlock

_PART_VALUES, _PART_CASES, _PART_SECONDS = 2**19, 50_000, 15.0


class PartWriter:
    def __init__(self, folder: Path, alphas: list[float]) -> None:
        self._folder, self._alphas = folder, alphas
        self._number = last_part_number(folder)
        self._blocks: list[ResultBlock] = []
        self._rows = self._cases = 0
        self._outputs: set[str] = set()
        self._began = self._flushed = time.monotonic()

    def add(self, blocks: list[ResultBlock]) -> None:
        for block in blocks:
            self._blocks.append(block)
            self._cases += len(block.cases) + len(block.errors) + len(block.warnings)
            self._rows += 0 if block.p_values is None else block.p_values.size
            self._outputs.update(name for _, name in block.outputs)
        now = time.monotonic()
        due = now - self._flushed > min(_PART_SECONDS, max(1.0, (now - self._began) / 4))
        values = self._rows * (1 + len(self._outputs))  # every row has every output's column
        if due or values >= _PART_VALUES or self._cases >= _PART_CASES:
            self.flush()

    def flush(self) -> None:
        blocks, self._blocks, self._rows, self._cases, self._outputs = self._blocks, [], 0, 0, set()
        if blocks:
            self._number += 1
            write_part(self._folder, self._number, blocks, self._alphas)
        self._flushed = time.monotonic()
