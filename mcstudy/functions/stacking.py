"""Move between single replications and arrays with a leading axis of them, also inside lists and dicts."""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.contract import Batch
from mcstudy.functions.function import BadReturn
from mcstudy.functions.objects import SCALARS, copied

Take = Callable[[np.ndarray], tuple[Any, ...]]  # gives a copy of some rows' values, stacked


def block_copied(value: Any, size: int) -> Any:
    """A value of a vectorized `Data`. Its arrays have a row for each replication, and its scalars are for all."""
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
    if isinstance(value, np.ndarray) and value.ndim:
        return value[rows]
    if type(value) is dict:
        return {key: rows_of(item, rows) for key, item in value.items()}
    return type(value)(rows_of(item, rows) for item in value) if type(value) in (list, tuple) else value


class BlockRows(NamedTuple):
    """Rows `start` to `stop - 1` of a block's values, which are None if the scenario raised."""

    values: tuple[Any, ...] | None
    start: int
    stop: int


class Pieces(Sequence[tuple[Any, ...]]):
    """A batch's `rows`, left in the blocks that they were drawn in."""

    def __init__(self, pieces: list[BlockRows]) -> None:
        self.pieces = pieces
        self.firsts = [0, *itertools.accumulate(piece.stop - piece.start for piece in pieces)]

    def __len__(self) -> int:
        return self.firsts[-1]

    def __getitem__(self, row: Any) -> Any:
        if isinstance(row, slice):
            return [self[each] for each in range(len(self))[row]]
        place = bisect.bisect_right(self.firsts, row) - 1
        values, start, _ = self.pieces[place]
        return rows_of(values or (), start + row - self.firsts[place])


def stackable(batch: Batch, rows: np.ndarray) -> Iterator[tuple[np.ndarray, Take]]:
    """The rows in groups whose data have one shape and type."""
    held = batch.rows
    if held is None:
        yield rows, lambda some: (batch.real.take(some, 0), batch.simulated.take(some, 0))
    elif isinstance(held, Pieces):
        for first, (values, start, stop) in zip(held.firsts, held.pieces, strict=False):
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
