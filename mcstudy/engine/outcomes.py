"""Cells that are drawn together, and the outcomes of their methods on one batch."""

import contextlib
import functools
import itertools
from collections import defaultdict
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario
from mcstudy.functions.objects import own_objects_kept
from mcstudy.functions.ragged import outcomes_on
from mcstudy.store.result_blocks import CaseKey

_CELL_VALUES = 2**19  # in one cell's batch; with fewer, workers spend their time passing the GIL
_TURN_VALUES = 2**21  # in the batches that are tested together, which stay in the last-level cache
_GROUP_VALUES = 2**23

# glibc returns freed memory to the system unless it has once freed a larger block. Batches would then
# be faulted in anew, page by page, which takes longer than testing them. This block is never touched.
np.empty(_TURN_VALUES)


@dataclass(frozen=True, eq=False)
class Group:
    """Cells of one family, which are drawn together, and the methods to apply to each."""

    cells: tuple[Scenario, ...]
    methods: tuple[tuple[Method, ...], ...]
    cases: tuple[CaseKey, ...]
    plain: bool = (
        False  # whether to work as a user's own loop would: one replication at a time, and no fast path
    )

    @functools.cached_property
    def compiled(self) -> bool:
        return all(part.compiled for part in itertools.chain(self.cells, *self.methods))

    @functools.cached_property
    def block_size(self) -> int:
        """The replications that a vectorized function takes in one call, or 1 if there is none."""
        return max(part.block_size for part in itertools.chain(self.cells, *self.methods))

    @property
    def batch_seconds(self) -> float:
        """Short, since a compiled call cannot be interrupted, yet well above Python's cost for each case."""
        return 0.03 + 0.001 * len(self.cases)

    def largest_batch(self) -> int:
        if self.plain:
            return self.block_size
        values = [cell.shape.values for cell in self.cells]
        # The checks around a batch of a user's function take about 1 ms, which a vectorized one would feel.
        room = _CELL_VALUES if self.block_size == 1 else 2 * _CELL_VALUES
        return max(self.block_size, min(room // max(values), _GROUP_VALUES // sum(values)))


class _Drawn(NamedTuple):
    cell: Scenario
    batch: Batch
    methods: tuple[Method, ...]


def outcomes(group: Group, replications: Replications) -> Iterator[tuple[Batch, Outcome]]:
    """The data and the outcome of each of the group's cases, in order."""
    if group.plain:
        yield from _plain_outcomes(group, replications)
        return
    for neighbours in _in_turns(group, replications):
        found = _test(neighbours, replications)
        for place, (_, batch, methods) in enumerate(neighbours):
            yield from ((batch, found[place, id(method)]) for method in methods)
        neighbours.clear()  # so that the next turn's data take their place in the cache


def _plain_outcomes(group: Group, replications: Replications) -> Iterator[tuple[Batch, Outcome]]:
    """A method gets the scenario's own objects where a copy could differ. The next then gets a new draw."""
    for cell, methods in zip(group.cells, group.methods, strict=True):
        batch = None
        for method in methods:
            with own_objects_kept() as uncopied:
                batch = batch or next(type(cell).draw([cell], replications))._replace(plain=True)
                (outcome,) = _test([_Drawn(cell, batch, (method,))], replications).values()
            yield batch, outcome
            batch = None if uncopied else batch


def _in_turns(group: Group, replications: Replications) -> Iterator[list[_Drawn]]:
    """The cells with their data, as many at a time as fit in the cache. A user's code gets one at a time."""
    batches = type(group.cells[0]).draw(group.cells, replications)
    room = _TURN_VALUES if group.compiled else 0
    neighbours, values = [], 0
    for cell, batch, methods in zip(group.cells, batches, group.methods, strict=True):
        neighbours.append(_Drawn(cell, batch, methods))
        size = batch.real.size + batch.simulated.size
        values += size
        if values + size > room:
            yield neighbours
            neighbours, values = [], 0
    if neighbours:
        yield neighbours


def _test(neighbours: list[_Drawn], replications: Replications) -> dict[tuple[int, int], Outcome]:
    """The outcomes, by the cell's place and the method's id. Like methods meet like cells in one call."""
    calls: dict[Hashable, tuple[list[Method], list[int]]] = {}
    for place, (_, batch, methods) in enumerate(neighbours):
        by_class = defaultdict(list)
        for method in methods:
            by_class[type(method)].append(method)
        for alike in by_class.values():
            key = batch.real.shape, batch.simulated.shape, *map(id, alike)
            calls.setdefault(key, (alike, []))[1].append(place)
    found = {}
    for alike, places in calls.values():
        drawn = [neighbours[place] for place in places]
        # A built-in's NaN is an undefined replication, which is counted, and needs no warning.
        with np.errstate(all="ignore") if alike[0].compiled else contextlib.nullcontext():
            if len(drawn) > 1:
                by_cell = alike[0].test_cells(alike, [each.batch for each in drawn], replications)
            else:
                by_cell = [outcomes_on(each.cell, alike, each.batch, replications) for each in drawn]
        for place, together in zip(places, by_cell, strict=True):
            for method, outcome in zip(alike, together, strict=True):
                found[place, id(method)] = outcome
    return found
