"""When adjusted power measures the number of resamples, and not the test.

With b resamples no p-value lies below about 1 / (b + 1). If more than alpha of a valid cell's p-values lie on that
floor, a test of size alpha must toss a coin there, and not even the largest effect is rejected more often than the
coin allows. Only the p-values are looked at, so users' own tests are judged as ours are.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.sizes import MARGIN, exact_test_error
from mcstudy.errors import counted

_SURE = 3  # standard errors: an exact test whose floor is alpha has more than alpha there half the time
_STEPS = 10  # the least p-values from whose shares those of still smaller ones are extrapolated
_MOST_RESAMPLES = 10**8  # more are no advice


class Floor(NamedTuple):
    """The least p-value of a valid cell."""

    least: float
    share: float  # of the p-values that equal it
    step: float  # between the p-values that can occur
    factor: float  # this many times the resamples would bring the share down to alpha / 2; inf if unknown


def floor_of(null: np.ndarray, alpha: float) -> Floor | None:
    """The floor of these p-values, if it is their critical value."""
    null = null[~np.isnan(null)]
    least = float(null.min())
    ties = int(np.count_nonzero(null == least))
    if ties <= max(1, alpha * len(null)):
        return None
    share, second = ties / len(null), float(null[null > least].min(initial=1))
    if second > alpha and share <= (1 + MARGIN) * alpha + _SURE * exact_test_error(alpha, len(null)):
        return None  # the test as it stands rejects at most on its floor, and may well have size alpha
    step = least or second
    return Floor(least, share, step, _factor(null, least, share, step, alpha))


def _factor(null: np.ndarray, least: float, share: float, step: float, alpha: float) -> float:
    """Takes the share of p-values up to x to be a power of x, as it is for a normal statistic of the wrong scale."""
    steps = min(_STEPS, int(0.5 / step + 1e-9))
    if steps < 2:
        return math.inf
    exponent = math.log(np.mean(null < least + (steps - 0.5) * step) / share, steps)
    with np.errstate(divide="ignore", over="ignore"):
        return float(np.exp(np.log(2 * max(share, step) / alpha) / min(1.0, exponent)))


def resamples_needed(floor: Floor, b: int) -> int | None:
    """A number of resamples, such as 4,999, that would do in place of b; None if no practical one is known."""
    wanted = floor.factor * (b + 1)
    if wanted > _MOST_RESAMPLES:
        return None
    decade = 10 ** int(math.log10(wanted))
    return next(digit * decade for digit in (1, 2, 5, 10) if digit * decade >= wanted) - 1


def floor_note(label: str, parameters: Mapping[str, Any], floors: Sequence[Floor], alpha: float) -> str:
    """What is wrong with a method's adjusted power in the cells that have these floors, and what would mend it."""
    worst = max(floors, key=lambda floor: (floor.factor, floor.share))
    # The parameter that counts resamples is known by its value: p-values go in steps of 1 / b, or of 2 / b.
    counts = {name: b for name, b in parameters.items() if type(b) is int and 0.85 < b * worst.step < 2.1}
    name = "b" if "b" in counts else next(iter(counts), None)
    needed = resamples_needed(worst, counts[name] if name else round(1 / worst.step) - 1)
    if needed is None:
        advice = "Return the statistic itself, from a method with the attribute `tail`."
    elif name:
        advice = f"Raise {name} to about {needed:,}."
    else:
        advice = f"If it takes b resamples for p-values in steps of 1/(b + 1), raise b to about {needed:,}."
    cells = counted(len(floors), "cell")
    return (
        f"The adjusted power of {label} means little in {cells}: {worst.share:.0%} of a valid cell's p-values equal "
        f"its least p-value, {worst.least:.3g}, so a test of size {alpha:g} must toss a coin there. {advice}"
    )
