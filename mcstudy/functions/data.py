"""Copy and compare any data that a user's scenario may hold.

Move between single replications and arrays with a leading axis of them, also inside lists and dicts.

Apply methods to any batch, also to one whose replications differ in length.
"""

import bisect
import contextlib
import copy
import dataclasses
import functools
import itertools
import numbers
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario, Shape
from mcstudy.errors import BadReturn
from mcstudy.functions.fingerprint import is_sentinel

SCALARS = (numbers.Number, np.generic, str, bytes, type(None))
# Threads add in any order, which can move a sum in single precision by this share of it.
_RELATIVE_ROUNDING = 1e-6
_ABSOLUTE_ROUNDING = 1e-12  # what is left where numbers near 1 should cancel
# The objects of a user's program that are compared by identity, and so must not be copied.
sentinels: ContextVar[Sequence[Any]] = ContextVar("sentinels", default=())
_uncopied: ContextVar[list[Any] | None] = ContextVar("uncopied", default=None)
Take = Callable[[np.ndarray], tuple[Any, ...]]  # gives a copy of some rows' values, stacked


def copied(value: Any) -> Any:
    """A copy that a function may change without harm to others. Most kinds take a faster way than deepcopy."""
    kind = type(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if kind is list or kind is tuple:
        return kind([copied(item) for item in value])
    if kind is dict:
        return {key: copied(item) for key, item in value.items()}
    if isinstance(value, SCALARS) or kind is object or _is_fixed_distribution(value):
        return value
    with contextlib.suppress(TypeError, ValueError, RecursionError, copy.Error):
        memo: dict[int, Any] = {id(each): each for each in sentinels.get()}
        duplicate = copy.deepcopy(value, memo)
        if (uncopied := _uncopied.get()) is None or not any(map(is_sentinel, memo.values())):
            return duplicate
        uncopied.append(value)
    return value


@contextlib.contextmanager
def own_objects_kept() -> Iterator[list[Any]]:
    """While entered, no object that is compared by identity is copied. Yields the values that were left so."""
    token = _uncopied.set(uncopied := list[Any]())
    try:
        yield uncopied
    finally:
        _uncopied.reset(token)


def _is_fixed_distribution(value: Any) -> bool:
    """scipy's objects are slow to copy, and only one with a generator of its own can change."""
    if not str(type(value).__module__).startswith("scipy.stats"):
        return False
    return not any(
        isinstance(getattr(value, name, None), np.random.Generator) for name in ("random_state", "rng")
    )


def same(one: Any, other: Any, *, unknown: bool = True, to_rounding: bool = False) -> bool:
    """Whether two values are equal, with NaN equal to NaN. Objects that cannot tell count as `unknown`."""
    alike = functools.partial(same, unknown=unknown, to_rounding=to_rounding)
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(alike, one, other))
    if isinstance(one, dict) and isinstance(other, dict):
        return alike(list(one.items()), list(other.items()))
    if isinstance(one, SCALARS) and isinstance(other, SCALARS):
        if one == other or (one != one and other != other):
            return True
        inexact = all(isinstance(value, float | np.floating) for value in (one, other))
        return to_rounding and inexact and agree(one, other)
    if type(one) is not type(other):
        return False
    if dataclasses.is_dataclass(one):
        return all(
            alike(getattr(one, each.name), getattr(other, each.name)) for each in dataclasses.fields(one)
        )
    if not hasattr(one, "__array__"):
        return unknown
    first, second = np.asarray(one), np.asarray(other)  # data frames too
    if first.dtype.hasobject or first.dtype.names:
        return alike(first.tolist(), second.tolist())
    kinds = {first.dtype.kind, second.dtype.kind}
    if np.array_equal(first, second, equal_nan=kinds <= set("fcmM")):
        return True
    return to_rounding and kinds <= set("fc") and first.shape == second.shape and agree(first, second)


def agree(one: Any, other: Any) -> bool:
    """Whether two numbers, or arrays of them, differ by rounding error at most."""
    return bool(np.allclose(one, other, rtol=_RELATIVE_ROUNDING, atol=_ABSOLUTE_ROUNDING, equal_nan=True))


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


class Misfit(ValueError):
    """A method does not apply to one replication's data."""


def outcomes_on(
    cell: Scenario, methods: Sequence[Method], batch: Batch, replications: Replications
) -> list[Outcome]:
    """The outcomes of methods of one class. A built-in meets only rectangular arrays, and pays nothing."""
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
    """Neighbours of one shape are a batch. Others cannot join them, since a range column the random streams."""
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
