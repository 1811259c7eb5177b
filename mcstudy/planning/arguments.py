"""Check the numbers that a plan is asked for."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcstudy.design.levels import levels_of
from mcstudy.errors import InputError
from mcstudy.planning.schedules import Costs

_PROBABILITY = "between 0 and 1, and at least 1e-12", lambda x: 1e-12 <= x < 1
_POSITIVE = "positive", lambda x: x > 0
_RULES: dict[str, tuple[str, Callable[[float], bool]]] = {
    "alpha": _PROBABILITY,
    "risk": _PROBABILITY,
    "budget": _POSITIVE,
    "tolerance": _POSITIVE,
    "pair_cost": ("between 1e-100 and 1e100", lambda x: 1e-100 <= x <= 1e100),
    "fixed_cost": ("between 0 and 1e100", lambda x: 0 <= x <= 1e100),
    "n": ("a whole number", float.is_integer),
    "covariance": ("finite", math.isfinite),
}


def costs_of(fixed_cost: Any, pair_cost: Any) -> list[Costs]:
    fixed, pair = numbers_of("fixed_cost", fixed_cost), numbers_of("pair_cost", pair_cost)
    if fixed and not pair:
        raise InputError("a fixed cost needs the pair cost, that of one more pair of observations.")
    if len(fixed) > 1 and len(fixed) != len(pair):
        raise InputError("give one fixed cost in all, or one for each pair cost. Add up the parts of each.")
    fixed = fixed if len(fixed) > 1 else (fixed or [0.0]) * len(pair)
    return list(dict.fromkeys(map(Costs, fixed, pair)))


def items_of(given: Any) -> list[Any]:
    """The items of a list, range, array or data frame; anything else is one item."""
    plain = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    return list(plain) if isinstance(plain, list | tuple | range) else [plain]


def numbers_of(key: str, given: Any) -> list[float]:
    """A number, a range as in a design, or a list of those."""
    wording, holds = _RULES[key]
    values = [value for item in items_of(given) for value in levels_of(key, item)]
    for value in values:
        if type(value) not in (int, float):
            raise InputError(f"{key}: must be a number, not {value!r}.")
        if abs(value) > 1e300 or not holds(float(value)):
            raise InputError(f"{key}: must be {wording}, not {value}.")
    return [float(value) for value in values]


def nested(given: Any) -> list[Any]:
    """A list of rows, from that, one row or one number."""
    items = items_of(given)
    return items if any(isinstance(item, list | tuple | np.ndarray) for item in items) else [items]


def matrix_of(key: str, given: Any) -> list[tuple[float, ...]]:
    return [tuple(numbers_of(key, row)) for row in nested(given)]
