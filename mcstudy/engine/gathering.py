"""The outcomes of a group's batches, gathered into one block of results."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from mcstudy.contract import Batch, Outcome, Replications
from mcstudy.engine.outcomes import Group
from mcstudy.store.result_blocks import ResultBlock, RowMessages, count
from mcstudy.store.sums import sums_of_outputs

_LONGEST_MESSAGE = 500


class Gathered:
    """Room for replications `start` to `stop - 1` of each of a group's cases, which are its rows."""

    def __init__(self, group: Group, start: int, stop: int) -> None:
        self._group, self._start = group, start
        self._cells = [
            cell for cell, methods in zip(group.cells, group.methods, strict=True) for _ in methods
        ]
        self._p_values = np.empty((len(group.cases), stop - start))
        self._outputs: dict[int, list[tuple[slice, dict[str, np.ndarray]]]] = {}  # by row and batch
        self.output_values = 0
        self._errors: RowMessages = {}
        self._warnings: RowMessages = {}

    def add(self, row: int, replications: Replications, batch: Batch, outcome: Outcome) -> None:
        first = replications.start - self._start
        places = slice(first, first + len(replications))
        self._p_values[row, places] = outcome.p_value
        failures = {**outcome.failures, **batch.failures}
        if outcome.outputs:
            truth = self._cells[row].truth if batch.truth is None else batch.truth
            outputs = {
                name: np.array(np.broadcast_to(values, len(replications)), float)
                for name, values in {**outcome.outputs, "truth": truth}.items()
                if values is not None
            }
            for values in outputs.values():
                values[list(failures)] = np.nan
            self._outputs.setdefault(row, []).append((places, outputs))
            self.output_values += len(outputs) * len(replications)
        for place, error in failures.items():
            self._p_values[row, first + place] = np.nan
            self._errors[row, replications.start + place] = _message(error)
        for place, message in {**outcome.warned, **batch.warned}.items():
            self._warnings[row, replications.start + place] = message[:_LONGEST_MESSAGE]

    def block(self, stop: int, alphas: Sequence[float], *, keep: bool, sampled: range) -> ResultBlock:
        """The results up to `stop`. Without `keep` it holds their counts and sums, and the `sampled` few."""
        cases, size = self._group.cases, stop - self._start
        p_values = self._p_values[:, :size]
        outputs = {row: _joined(batches, size) for row, batches in self._outputs.items()}
        failed = np.bincount([row for row, _ in self._errors], minlength=len(cases)) if self._errors else 0
        block = ResultBlock(
            cases,
            self._start,
            stop,
            count(p_values, failed, alphas),
            self._errors,
            p_values,
            self._warnings,
            {(row, name): values for row, own in outputs.items() for name, values in own.items()},
            {row: sums_of_outputs(own) for row, own in outputs.items()},
            {},
        )
        if keep:
            return block
        samples = {} if self._group.compiled else block.by_replication(sampled)
        return block._replace(p_values=None, outputs={}, samples=samples)


def _message(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]


def _joined(batches: list[tuple[slice, dict[str, np.ndarray]]], size: int) -> dict[str, np.ndarray]:
    """The truth is stored only beside another output, so that it does not depend on where batches end."""
    whole: dict[str, np.ndarray] = defaultdict(lambda: np.full(size, np.nan))
    for places, outputs in batches:
        for name, values in outputs.items():
            whole[name][places] = values
    if "truth" in whole:
        idle = np.all([np.isnan(values) for name, values in whole.items() if name != "truth"], axis=0)
        whole["truth"] = np.where(idle, np.nan, whole["truth"])
    return dict(whole)
