"""What the data could have shown: the error that they would detect, and the rows that would settle a tolerance."""

import bisect
import math

from scipy import special

POWER = 0.8
INNER_ALPHA = 2 * (1 - POWER)  # an estimate falls short of either end of this interval with that power
_MOST_TIMES = 10_000  # nobody collects this many times the rows that they have

Interval = tuple[float, float]


def detectable_error(interval: Interval, inner: Interval) -> float:
    """The error, in either direction, at which the interval leaves out 0 with the chance POWER."""
    return max(interval[1] - inner[0], inner[1] - interval[0])


def growth_to_settle(
    difference: float, tolerance: float, interval: Interval, inner: Interval, df: int, alpha: float
) -> float | None:
    """How many times the data would put the interval inside or outside the tolerance, with the chance POWER.

    It takes the true difference and the spread to be those seen, and the interval to shrink like Student's.
    """
    error = (inner[1] - inner[0]) / 2 / special.stdtrit(df, POWER)
    half_width = (interval[1] - interval[0]) / 2 / special.stdtrit(df, alpha / 2)

    def settles(count: int) -> bool:
        shrunk = math.sqrt((df + 1) / count)
        half, se = half_width * shrunk * special.stdtrit(count - 1, alpha / 2), error * shrunk

        def beyond(distance: float) -> float:
            return special.ndtr((difference - distance) / se) + special.ndtr((-difference - distance) / se)

        inside = 1 - beyond(tolerance - half) if half < tolerance else 0.0
        return inside + beyond(tolerance + half) >= POWER

    counts = range(df + 2, _MOST_TIMES * (df + 1))
    place = bisect.bisect_left(counts, True, key=settles)
    return counts[place] / (df + 1) if place < len(counts) else None


def rounded_up(count: float) -> int:
    """To two digits, since it is a rough figure."""
    step = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return step * math.ceil(round(count / step, 6))
