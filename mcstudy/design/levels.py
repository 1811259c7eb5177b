"""The levels of a factor, from a value, a list or a range."""

import math
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import PurePath
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, unknown


class Levels(Mapping[str, Any]):
    """A factor of named objects."""

    def __init__(self, named: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        self._objects = {**(named or {}), **more}

    def __getitem__(self, name: str) -> Any:
        return self._objects[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._objects)

    def __len__(self) -> int:
        return len(self._objects)


def levels_of(key: str, given: Any, depth: int = 0) -> list[Any]:
    """The distinct levels, in order. A list of numbers nested `depth` deep is one level."""
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if isinstance(given, Mapping):
        listed: Sequence[Any] = _range(key, given)
    elif isinstance(given, list | tuple | range) and not (depth and _numeric_depth(given) == depth):
        listed = given
    else:
        listed = [given]
    if len(listed) > limits.CELLS:
        raise InputError(f"{key}: {len(listed):,} levels are over the limit of {limits.CELLS:,}.")
    if not listed:
        raise InputError(f"{key}: the list is empty. Give at least one level, or leave the key out.")
    plain = [_plain(key, level) for level in listed]
    return list(
        {
            (isinstance(level, bool), id(level) if callable(level) else level): level for level in plain
        }.values()
    )


def _numeric_depth(value: Any) -> int | None:
    if isinstance(value, list | tuple | np.ndarray):
        depths = {_numeric_depth(item) for item in value}
        inner = depths.pop() if len(depths) == 1 else None
        return None if inner is None else inner + 1
    return 0 if isinstance(value, int | float | np.number) else None


def _plain(key: str, level: Any) -> Any:
    """One spelling for each level, in which 1.0 is 1."""
    if isinstance(level, np.generic | np.ndarray):
        level = level.tolist()
    if isinstance(level, list | tuple):
        return tuple(_plain(key, item) for item in level)
    if isinstance(level, PurePath):
        return str(level)
    if isinstance(level, float):
        if not math.isfinite(level):
            raise InputError(f"{key}: must be a finite number, not {level}.")
        return int(level) if level.is_integer() and abs(level) <= 2**53 else level
    if isinstance(level, Mapping):
        raise InputError(f"{key}: a range stands alone, as in {key} = {{ from = 1, to = 5 }}, not in a list.")
    if level is None or callable(level) or isinstance(level, int | str):
        return level
    raise InputError(f"{key}: a level must be a number, text, true or false, not {level!r}.")


def _range(key: str, spec: Mapping[str, Any]) -> list[float]:
    """From, to and step are read as the decimals that were written, so no level drifts."""
    for name in spec.keys() - {"from", "to", "step"}:
        raise InputError(f"{key}: a range has an {unknown('key', name, ['from', 'to', 'step'])}")
    ends = [spec.get("from"), spec.get("to"), spec.get("step", 1)]
    if not all(type(_plain(key, end)) in (int, float) for end in ends):
        raise InputError(f"{key}: a range needs the numbers from and to, and may have a step.")
    first, last, step = (Decimal(repr(_plain(key, end))) for end in ends)
    if step == 0 or (last - first) / step < 0:
        raise InputError(f"{key}: a step of {step} does not lead from {first} to {last}.")
    steps = (last - first) / step
    if steps >= limits.CELLS:
        raise InputError(f"{key}: the range has {steps + 1:.3g} levels, over the limit of {limits.CELLS:,}.")
    if steps != int(steps):
        reached = first + int(steps) * step
        raise InputError(
            f"{key}: steps of {step} from {first} miss {last}. End at {reached}, or change the step."
        )
    return [float(first + i * step) for i in range(int(steps) + 1)]
