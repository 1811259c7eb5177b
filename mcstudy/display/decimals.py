"""How many digits of a rate or a measure to show."""

import math
from collections.abc import Sequence

from mcstudy.analysis.margins import exact_test_error
from mcstudy.display.cases import Case

_MOST = 10


def decimals(cases: Sequence[Case]) -> int:
    """For rates, or for one measure: enough to show the Monte Carlo error, and usually three or more.

    It is negative if that error is in the millions.
    """
    if not cases[0].measure:
        alpha, trials = min(case.alpha for case in cases), max(1, *(case.trials for case in cases))
        return max(3, math.ceil(-math.log10(exact_test_error(alpha, trials))))
    finite = [(abs(c.value), c.mcse or 0) for c in cases if c.value is not None and math.isfinite(c.value)]
    errors = [mcse for value, mcse in finite if is_error(mcse, value)]
    smallest = min(errors or [value / 100 for value, _ in finite if value], default=0.01)
    needed = math.ceil(-math.log10(smallest / 2))
    if smallest < 0.5:
        return max(3, needed)
    return max(0, needed) if smallest < 1e6 else needed


def is_error(mcse: float, value: float) -> bool:
    """Whether a standard error is more than the rounding in the mean of a constant."""
    return mcse > 1e-9 * abs(value)


def number_text(value: float | None, digits: int) -> str:
    """With an exponent if the decimals would be too many to read, or if `digits` is negative."""
    if value is None:
        return "n/a"
    return f"{value:z.{digits}f}" if 0 <= digits <= _MOST else f"{value:.3e}"


def range_text(values: Sequence[float], digits: int) -> str:
    return " to ".join(dict.fromkeys(number_text(pick(values), digits) for pick in (min, max)))
