"""The outcomes of a group's batches, gathered into one block of results."""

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
        self._outputs: dict[int, dict[str, np.ndarray]] = {}
        self._errors: RowMessages = {}
        self._warnings: RowMessages = {}

    def add(self, row: int, replications: Replications, batch: Batch, outcome: Outcome) -> None:
        first = replications.start - self._start
        places = slice(first, first + len(replications))
        self._p_values[row, places] = outcome.p_value
        if outcome.outputs:
            truth = self._cells[row].truth if batch.truth is None else batch.truth
            for name, values in {**outcome.outputs, "truth": truth}.items():
                if values is not None:
                    self._output(row, name)[places] = values
        for place, error in {**outcome.failures, **batch.failures}.items():
            for values in (self._p_values[row], *self._outputs.get(row, {}).values()):
                values[first + place] = np.nan
            self._errors[row, replications.start + place] = f"{type(error).__name__}: {error}"[
                :_LONGEST_MESSAGE
            ]
        for place, message in {**outcome.warned, **batch.warned}.items():
            self._warnings[row, replications.start + place] = message[:_LONGEST_MESSAGE]

    def _output(self, row: int, name: str) -> np.ndarray:
        outputs = self._outputs.setdefault(row, {})
        if name not in outputs:
            outputs[name] = np.full(self._p_values.shape[1], np.nan)
        return outputs[name]

    def block(self, stop: int, alphas: Sequence[float], *, keep: bool) -> ResultBlock:
        """The results up to `stop`. Without `keep` it holds their counts and sums alone."""
        cases, size = self._group.cases, stop - self._start
        p_values = self._p_values[:, :size]
        outputs = {row: _without_idle_truth(own, size) for row, own in self._outputs.items()}
        failed = np.bincount([row for row, _ in self._errors], minlength=len(cases)) if self._errors else 0
        return ResultBlock(
            cases,
            self._start,
            stop,
            count(p_values, failed, alphas),
            self._errors,
            p_values if keep else None,
            self._warnings,
            {(row, name): values for row, own in outputs.items() for name, values in own.items()}
            if keep
            else {},
            {row: sums_of_outputs(own) for row, own in outputs.items()},
        )


def _without_idle_truth(outputs: dict[str, np.ndarray], size: int) -> dict[str, np.ndarray]:
    """The truth is stored only beside another output, so that it does not depend on where batches end."""
    cut = {name: values[:size] for name, values in outputs.items()}
    if "truth" in cut:
        idle = np.all([np.isnan(values) for name, values in cut.items() if name != "truth"], axis=0)
        cut["truth"] = np.where(idle, np.nan, cut["truth"])
    return cut
