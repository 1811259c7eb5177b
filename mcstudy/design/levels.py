"""The levels of a factor, from a value, a list or a range."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import PurePath
from typing import Any

import numpy as np

from mcstudy import limits
from mcstudy.errors import InputError, StudyWarning, unknown
from mcstudy.parameters import whole, without_drift


class Levels(Mapping[str, Any]):
    """A factor of named objects. Your function gets each object, and results show its name.

    Use it for a parameter of your own function, for `statistic`, or for `use`.

    Parameters
    ----------
    named, **more
        The objects by name. A dict allows any text as a name.

    Examples
    --------
    >>> from scipy import stats
    >>> def errors(rng, *, law):
    ...     return mcstudy.Sample(*law.rvs((2, 20), random_state=rng), valid=True)
    >>> block = {"use": errors, "law": mcstudy.Levels(normal=stats.norm(), heavy=stats.t(3))}
    >>> list(block["law"])
    ['normal', 'heavy']
    """

    def __init__(self, named: Mapping[str, Any] | None = None, /, **more: Any) -> None:
        if not isinstance(named, Mapping | None):
            raise InputError(
                "Levels takes objects by name, as in Levels(normal=stats.norm(), heavy=stats.t(3))."
            )
        self._objects = {**(named or {}), **more}
        if not self._objects:
            raise InputError("Levels needs at least one name=object.")
        for name in self._objects:
            if not (isinstance(name, str) and name):
                raise InputError(f"the names in Levels must be text, not {name!r}.")

    def __getitem__(self, name: str) -> Any:
        return self._objects[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._objects)

    def __len__(self) -> int:
        return len(self._objects)

    def __repr__(self) -> str:
        return f"mcstudy.Levels({self._objects!r})"


def levels_of(key: str, given: Any, depth: int = 0, *, as_written: bool = False) -> list[Any]:
    """The distinct levels, in order. A list of numbers nested `depth` deep is one level.

    Equal levels count once, as the first of them, with a warning if another would have arrived differently.
    1.0 is spelled 1, unless it is wanted `as_written`.
    """
    if isinstance(given, Levels):
        raise InputError(
            f"{key}: Levels is for your own functions and their parameters. Give a plain list here."
        )
    if is_array(given):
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
    distinct: dict[Any, Any] = {}
    for level in without_drift([_native(key, level) for level in listed]):
        level = level if as_written else whole(level)
        first = distinct.setdefault(id(level) if callable(level) else level, level)
        if first is not level and repr(first) != repr(level):
            message = (
                f"{key}: {first!r} and {level!r} are equal, so they are one level, {first!r}. "
                "To tell them apart, name them with mcstudy.Levels."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
    return list(distinct.values())


def is_array(value: Any) -> bool:
    """Whether it stands for a list: a NumPy array, or a pandas Series or Index."""
    return isinstance(value, np.ndarray) or (getattr(value, "ndim", None) == 1 and hasattr(value, "tolist"))


def _numeric_depth(value: Any) -> int | None:
    if isinstance(value, list | tuple | np.ndarray):
        depths = {_numeric_depth(item) for item in value}
        inner = depths.pop() if len(depths) == 1 else None
        return None if inner is None else inner + 1
    return 0 if isinstance(value, int | float | np.number) else None


def _native(key: str, level: Any) -> Any:
    """The level in Python's own types, with lists as tuples."""
    if isinstance(level, np.generic | np.ndarray):
        level = level.tolist()
    if isinstance(level, list | tuple):
        return tuple(_native(key, item) for item in level)
    if isinstance(level, PurePath):
        return str(level)
    if isinstance(level, float):
        if not math.isfinite(level):
            raise InputError(f"{key}: must be a finite number, not {level}.")
        return level + 0.0  # not -0.0
    if isinstance(level, Mapping):
        raise InputError(f"{key}: a range stands alone, as in {key} = {{ from = 1, to = 5 }}, not in a list.")
    if level is None or callable(level) or isinstance(level, int | str):
        return level
    raise InputError(
        f"{key}: a level must be a number, text, true or false, not {level!r}. "
        "For your own function, give other objects names, as in mcstudy.Levels(name=object)."
    )


def _range(key: str, spec: Mapping[str, Any]) -> list[float]:
    """From, to and step are read as the decimals that were written, so no level drifts."""
    for name in spec.keys() - {"from", "to", "step"}:
        raise InputError(f"{key}: a range has an {unknown('key', name, ['from', 'to', 'step'])}")
    ends = [spec.get("from"), spec.get("to"), spec.get("step", 1)]
    if not all(type(_native(key, end)) in (int, float) for end in ends):
        raise InputError(f"{key}: a range needs the numbers from and to, and may have a step.")
    first, last, step = (Decimal(repr(whole(_native(key, end)))) for end in ends)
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
    kind = float if any(isinstance(_native(key, end), float) for end in ends) else int
    return [kind(first + i * step) for i in range(int(steps) + 1)]
