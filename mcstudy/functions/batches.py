"""Batches of users' data, which need not be rectangular arrays, and how methods are applied to them.

A built-in method takes only arrays of one shape, so replications of varying length reach it in runs of equal
shape. A vectorized function takes arrays with a leading axis of replications, also inside lists and dicts.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario, Shape
from mcstudy.errors import BadReturn
from mcstudy.functions.data import SCALARS, copied

Take = Callable[[np.ndarray], tuple[Any, ...]]  # gives a copy of some rows' values, stacked


def outcomes_on(
    cell: Scenario, methods: Sequence[Method], batch: Batch, replications: Replications
) -> list[Outcome]:
    """The outcome of each method, all of one class, on any batch of a cell's data."""
    kind = type(methods[0])
    if kind.takes_rows:
        return kind.test_together(methods, batch._replace(cell=cell), replications)
    if batch.rows is None:
        return kind.test_together(methods, batch, replications)
    return _by_shape(methods, batch.rows, batch, replications)


def shape_of(real: np.ndarray, simulated: np.ndarray) -> Shape:
    """The shape of one replication's data."""
    n, (s, n_simulated) = len(real), simulated.shape[:2]
    return Shape(n, s, real.shape[1] if real.ndim > 1 else 1, None if n_simulated == n else n_simulated)


def _by_shape(
    methods: Sequence[Method],
    rows: Sequence[tuple[np.ndarray, ...]],
    batch: Batch,
    replications: Replications,
) -> list[Outcome]:
    """The outcomes on data of varying length, from a batch for each run of neighbours with one shape.

    Only neighbours can share a batch, because a method's random streams follow from a range of replications.
    """
    size = len(replications)
    p_values, values = np.full((2, len(methods), size), np.nan)
    failures: list[dict[int, BaseException]] = [{} for _ in methods]
    warned: list[dict[int, str]] = [{} for _ in methods]
    outputs: list[dict[str, np.ndarray]] = [{} for _ in methods]
    shapes = (None if row in batch.failures else shape_of(*rows[row]) for row in range(size))
    stop = 0
    for shape, run in itertools.groupby(shapes):
        start, stop = stop, stop + len(list(run))
        if shape is None:
            continue
        fitting = []
        for index, method in enumerate(methods):
            if reason := method.misfit(shape):
                failures[index].update(dict.fromkeys(range(start, stop), Misfit(reason)))
            else:
                fitting.append(index)
        if not fitting:
            continue
        real, simulated = (np.array(arrays) for arrays in zip(*rows[start:stop], strict=True))
        span = Replications(replications.seed, replications.start + start, replications.start + stop)
        found = methods[0].test_together(
            [methods[index] for index in fitting], Batch(real, simulated, plain=batch.plain), span
        )
        for index, outcome in zip(fitting, found, strict=True):
            p_values[index, start:stop], values[index, start:stop] = outcome.p_value, outcome.value
            failures[index].update({start + row: error for row, error in outcome.failures.items()})
            warned[index].update({start + row: message for row, message in outcome.warned.items()})
            for name, column in outcome.outputs.items():
                if name not in outputs[index]:
                    outputs[index][name] = np.full(size, np.nan)
                outputs[index][name][start:stop] = column
    return [
        Outcome(p_values[index], values[index], (), failures[index], warned[index], outputs[index])
        for index in range(len(methods))
    ]


class Misfit(ValueError):
    """A method does not apply to one replication's data."""


def stackable_groups(batch: Batch, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Take]]:
    """The rows in groups whose data have one shape and type, each with a function that stacks some of them."""
    held = batch.rows
    if held is None:
        yield rows, lambda some: (batch.real.take(some, 0), batch.simulated.take(some, 0))
    elif isinstance(held, RowsInBlocks):
        for first, (values, start, stop) in zip(held.firsts, held.slices, strict=False):
            yield rows[(rows >= first) & (rows < first + stop - start)], _taking(values, start - first)
    else:
        groups = defaultdict(list)
        for row in rows.tolist():
            groups[_outline(held[row])].append(row)
        for group in groups.values():
            yield (
                np.array(group),
                lambda some: tuple(map(_stacked, zip(*(held[row] for row in some), strict=True))),
            )


def _taking(values: Any, offset: int) -> Take:
    return lambda some: rows_of(values, some + offset)


def _outline(value: Any) -> Any:
    """The nesting, shapes and types of a value, which are equal for values that can be stacked."""
    if type(value) is dict:
        return tuple((key, _outline(item)) for key, item in value.items())
    if type(value) in (list, tuple):
        return tuple(map(_outline, value))
    return (type(value), value.shape, value.dtype) if isinstance(value, np.ndarray) else type(value)


def _stacked(values: Sequence[Any]) -> Any:
    first = values[0]
    if type(first) is dict:
        return {key: _stacked([value[key] for value in values]) for key in first}
    if type(first) in (list, tuple) and not all(isinstance(item, SCALARS) for item in first):
        return type(first)(map(_stacked, zip(*values, strict=True)))
    if isinstance(first, np.ma.MaskedArray):
        return np.ma.stack(values)
    if isinstance(first, (np.ndarray, list, tuple, *SCALARS)):
        return np.array(values)
    return copied(list(values))


def block_copied(value: Any, size: int) -> Any:
    """A copy of one value of a vectorized `Data`, whose arrays must have `size` rows. Scalars are for all rows."""
    if isinstance(value, np.ndarray) and value.ndim:
        if len(value) != size:
            raise BadReturn(
                f"the first axis of each array must have the length size = {size}, not {len(value)}"
            )
        return value.copy()
    if type(value) is dict:
        return {key: block_copied(item, size) for key, item in value.items()}
    if type(value) in (list, tuple):
        shared = all(isinstance(item, SCALARS) for item in value)
        if len(value) != size or (not shared and all(np.shape(item)[:1] == (size,) for item in value)):
            return type(value)(block_copied(item, size) for item in value)
    elif not hasattr(value, "__len__") or isinstance(value, SCALARS):
        return value
    raise BadReturn(
        f"a vectorized scenario's values must be NumPy arrays with a row for each replication, not {type(value)}"
    )


def rows_of(value: Any, rows: Any) -> Any:
    """The value with each of its arrays, also those in lists and dicts, indexed by `rows`."""
    if isinstance(value, np.ndarray) and value.ndim:
        return value[rows]
    if type(value) is dict:
        return {key: rows_of(item, rows) for key, item in value.items()}
    return type(value)(rows_of(item, rows) for item in value) if type(value) in (list, tuple) else value


class BlockSlice(NamedTuple):
    """Rows `start` to `stop - 1` of a block's values, which are None if the scenario raised."""

    values: tuple[Any, ...] | None
    start: int
    stop: int


class RowsInBlocks(Sequence[tuple[Any, ...]]):
    """A batch's `rows`, left in the blocks that they were drawn in."""

    def __init__(self, slices: list[BlockSlice]) -> None:
        self.slices = slices
        self.firsts = [0, *itertools.accumulate(each.stop - each.start for each in slices)]

    def __len__(self) -> int:
        return self.firsts[-1]

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[each] for each in range(len(self))[row]]
        place = bisect.bisect_right(self.firsts, row) - 1
        values, start, _ = self.slices[place]
        return rows_of(values or (), start + row - self.firsts[place])
