"""Copy and compare any data that a user's scenario may hold."""

import contextlib
import copy
import dataclasses
import numbers
from typing import Any

import numpy as np

SCALARS = (numbers.Number, np.generic, str, bytes, type(None))


def copied(value: Any) -> Any:
    """A copy that a function may change without harm to others. Most kinds take a faster way than deepcopy."""
    kind = type(value)
    if kind is np.ndarray and not value.dtype.hasobject:
        return value.copy("K")
    if kind is list or kind is tuple:
        return kind([copied(item) for item in value])
    if kind is dict:
        return {key: copied(item) for key, item in value.items()}
    if isinstance(value, SCALARS) or str(kind.__module__).startswith("scipy.stats"):
        return value
    with contextlib.suppress(TypeError, ValueError, RecursionError, copy.Error):
        return copy.deepcopy(value)
    return value


def same(one: Any, other: Any, *, unknown: bool = True) -> bool:
    """Whether two values are equal, with NaN equal to NaN. Objects that cannot tell count as `unknown`."""
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(
            same(a, b, unknown=unknown) for a, b in zip(one, other, strict=True)
        )
    if isinstance(one, dict) and isinstance(other, dict):
        return same(list(one.items()), list(other.items()), unknown=unknown)
    if isinstance(one, SCALARS) and isinstance(other, SCALARS):
        return bool(one == other or (one != one and other != other))
    if type(one) is not type(other):
        return False
    if dataclasses.is_dataclass(one):
        names = [field.name for field in dataclasses.fields(one)]
        return all(same(getattr(one, name), getattr(other, name), unknown=unknown) for name in names)
    if not hasattr(one, "__array__"):
        return unknown
    first, second = np.asarray(one), np.asarray(other)  # data frames too
    if first.dtype.hasobject or first.dtype.names:
        return same(first.tolist(), second.tolist(), unknown=unknown)
    return np.array_equal(first, second, equal_nan=first.dtype.kind in "fcmM" and second.dtype.kind in "fcmM")
