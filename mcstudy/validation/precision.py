"""What the data could have shown: the error that they would detect, and the rows that would settle a tolerance."""

import bisect
import math
from typing import NamedTuple

from scipy import special

POWER = 0.8
INNER_ALPHA = 2 * (1 - POWER)  # an estimate falls short of either end of this interval with that power
_MOST_TIMES = 1000  # nobody collects this many times the rows that they have

Interval = tuple[float, float]


class Precision(NamedTuple):
    """What is known of one response's error."""

    alpha: float
    interval: Interval  # as shown, and so wider if alpha is shared among responses
    alone: Interval  # at alpha, for this response alone
    inner: Interval  # likewise, at INNER_ALPHA
    df: int  # one less than the rows or batches

    @property
    def _standard_error(self) -> float:
        return _half(self.inner) / special.stdtrit(self.df, POWER)

    @property
    def _doubt(self) -> float:
        """How many times as wide as Student's the interval is, since the rows' dependence is in doubt."""
        if not self.df:
            return 1.0
        students = -special.stdtrit(self.df, self.alpha / 2) * self._standard_error
        return max(1.0, _half(self.alone) / students)

    def detectable_error(self) -> float:
        """The error, in either direction, at which the interval leaves out 0 with about the chance POWER.

        An interval in doubt also varies more from sample to sample, which costs power. In simulations,
        that factor makes up for it.
        """
        (low, high), (inner_low, inner_high) = self.interval, self.inner
        return float(max(high - inner_low, inner_high - low) * self._doubt)

    def growth_to_settle(self, difference: float, tolerance: float) -> float | None:
        """How many times the data would put the interval inside or outside the tolerance, with the chance POWER.

        It takes the true difference and the spread to be those seen, and the doubt to fade with more rows.
        """
        now, doubt = self.df + 1, self._doubt
        unit = _half(self.interval) / doubt / special.stdtrit(self.df, self.alpha / 2)

        def settles(count: int) -> bool:
            shrunk = math.sqrt(now / count)
            half = unit * shrunk * special.stdtrit(count - 1, self.alpha / 2) * (1 + (doubt - 1) * shrunk)
            error = self._standard_error * shrunk

            def beyond(distance: float) -> float:
                return sum(special.ndtr((side * difference - distance) / error) for side in (1, -1))

            inside = 1 - beyond(tolerance - half) if half < tolerance else 0.0
            return inside + beyond(tolerance + half) >= POWER

        counts = range(now + 1, _MOST_TIMES * now)
        place = bisect.bisect_left(counts, True, key=settles)
        return counts[place] / now if place < len(counts) else None


def _half(interval: Interval) -> float:
    return (interval[1] - interval[0]) / 2


def rounded_up(count: float) -> int:
    """To two digits, since it is a rough figure."""
    step = 10 ** max(0, math.floor(math.log10(max(count, 1))) - 1)
    return step * math.ceil(round(count / step, 6))
