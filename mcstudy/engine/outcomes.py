"""Cells that are drawn together, and the outcomes of their methods on one batch."""

import contextlib
import functools
import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario
from mcstudy.store.result_blocks import CaseKey

_CELL_VALUES = 2**18  # one cell's batch stays in the cache
_GROUP_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Group:
    """Cells of one family, which are drawn together, and the methods to apply to each."""

    cells: tuple[Scenario, ...]
    methods: tuple[tuple[Method, ...], ...]
    cases: tuple[CaseKey, ...]

    @functools.cached_property
    def compiled(self) -> bool:
        return all(part.compiled for part in itertools.chain(self.cells, *self.methods))

    @property
    def batch_seconds(self) -> float:
        """Short, since a compiled call cannot be interrupted, yet well above Python's cost for each case."""
        return 0.03 + 0.001 * len(self.cases)

    def largest_batch(self) -> int:
        values = [cell.shape.values for cell in self.cells]
        return max(1, min(_CELL_VALUES // max(values), _GROUP_VALUES // sum(values)))


def outcomes(group: Group, replications: Replications) -> Iterator[tuple[Batch, Outcome]]:
    """The data and the outcome of each of the group's cases, in order."""
    batches = type(group.cells[0]).draw(group.cells, replications)
    for batch, methods in zip(batches, group.methods, strict=True):
        found: dict[int, Outcome] = {}
        for kind in dict.fromkeys(map(type, methods)):
            alike = [method for method in methods if type(method) is kind]
            # A built-in's NaN is an undefined replicate, which is counted, and needs no warning.
            with np.errstate(all="ignore") if alike[0].compiled else contextlib.nullcontext():
                together = alike[0].test_together(alike, batch, replications)
            found.update(zip(map(id, alike), together, strict=True))
        yield from ((batch, found[id(method)]) for method in methods)
