"""Copy and compare any data that a user's scenario may return.

A method gets a copy, so that what it changes reaches no other method. Comparing shows whether a repeated call
gave the same data.
"""

import contextlib
import copy
import dataclasses
import functools
import numbers
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import numpy as np

from mcstudy.functions.fingerprint import is_sentinel
from mcstudy.store.result_blocks import agree

SCALARS = (float, int, np.generic, str, bytes, type(None), numbers.Number)  # the last is slow to test for
# The objects of a user's program that are compared by identity, and so must not be copied.
sentinels: ContextVar[Sequence[Any]] = ContextVar("sentinels", default=())
_uncopied: ContextVar[list[Any] | None] = ContextVar("uncopied", default=None)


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
    are_floats = type(one) is type(other) is np.ndarray and one.dtype == other.dtype == float
    if are_floats and one.shape == other.shape and (one == other).all():  # usual, and quick to tell
        return True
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
