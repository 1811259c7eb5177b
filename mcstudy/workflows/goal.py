"""The range of a search, and whether it runs over whole numbers."""

import math
import numbers
from typing import Any

from mcstudy.design.definition import where
from mcstudy.errors import InputError
from mcstudy.workflows.crossings import Goal, between
from mcstudy.workflows.variation import Variation, is_size


def goal_of(variation: Variation, power: Any, alpha: float, ends: Any) -> Goal:
    """Without `ends`, the range is that of the design's levels."""
    if not _is_number(power) or not 0 < power < 1:
        raise InputError(f"power must lie between 0 and 1, not {power!r}.")
    factor, levels = variation.factor, variation.levels()
    if ends is None:
        if not all(map(_is_number, levels)) or len(set(levels)) < 2:
            raise InputError(
                f"{where(variation.design)}the design has no range of {factor}. Give one, as in --between 5 100."
            )
        ends = min(levels), max(levels)
    given = ends.tolist() if hasattr(ends, "tolist") else ends
    if not isinstance(given, list | tuple) or len(given) != 2 or not all(map(_is_number, given)):
        raise InputError(f"between must be two finite numbers, not {ends!r}.")
    first, last = sorted(int(end) if end == int(end) else float(end) for end in given)
    for end in (first, last):
        if not all(map(_is_number, variation.settings(end))):
            raise InputError(f"vary: {factor} is not a single number in this design, so it has no range.")
    if not _is_whole(variation, first, last, [*given, *levels]):
        return Goal(factor, float(power), alpha, float(first), float(last), whole=False)
    if given[0] > given[1]:
        raise InputError(f"between must have the smaller number first, not {ends!r}.")
    return Goal(factor, float(power), alpha, first, last, whole=True)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_whole(variation: Variation, first: float, last: float, written: list[Any]) -> bool:
    """A built-in refuses a fraction where it counts something. A user's function may not, so more is asked."""
    if isinstance(first, float) or isinstance(last, float):
        return False
    fraction = between(first, first + 1, whole=False)
    if first == last or fraction is None or not variation.accepts(fraction):
        return True
    pairs = [[variation.case(problem, x) for x in (first, last)] for problem in variation.problems(last)]
    if any(low[0].shape != high[0].shape for low, high in pairs):
        return True
    is_error = any(is_size(*low) != is_size(*high) for low, high in pairs)
    return not (is_error or any(isinstance(value, float) for value in (*written, *variation.settings(last))))
