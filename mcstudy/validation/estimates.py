"""Each response's error: its estimate and interval, and how large an error the data could have shown."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from mcstudy.analysis.sizes import rounded_up
from mcstudy.contract import Basis, Method, Replications
from mcstudy.methods._difference import MeansMethod
from mcstudy.validation.answer import Estimate, against
from mcstudy.validation.mimicry import Mimicry, mimicry
from mcstudy.validation.observations import Observations

Bounds = tuple[float, float]
Interval = Bounds | None
POWER = 0.8  # the customary aim of a study
CHANCE = f"{10 * POWER:g} times in 10"
_INNER_ALPHA = 2 * (1 - POWER)  # an estimate falls short of either end of this interval with that power
# By simulation, a larger factor would overstate the detectable error of a drifting series up to twofold.
_MOST_WIDENING = 4 / 3
_MOST_TIMES = 1000  # nobody collects this many times the rows that they have


class IntervalSource(NamedTuple):
    """A method and the data from which it computes confidence intervals."""

    method: Method | None  # None: the order of the replicates
    data: Observations
    seed: int = 0  # of the test, if it resamples

    def bounds(self, alpha: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The method's own, [1, response]. One that resamples takes them from the resamples of its test."""
        method, batch = self.method, self.data.batch()
        if method is None or method.needs(self.data.shape):
            return None
        with np.errstate(all="ignore"):
            if not (isinstance(method, MeansMethod) and "b" in method.parameters()):
                return method.interval(batch, alpha)
            estimating = method.model_copy(update={"confidence": 1 - alpha})
            outputs = estimating.test(batch, Replications(self.seed, 0, 1)).outputs
        return outputs["low"][:, None], outputs["high"][:, None]

    def intervals(self, alpha: float) -> list[Interval]:
        """One for each response. Together they cover with probability 1 - alpha."""
        method, data = self.method, self.data
        if method is None:
            return [_rank_interval(data, alpha)]
        bounds = self.bounds(alpha)
        if bounds is None:
            return [None] * len(data.names)
        found: list[Interval] = [
            (low, high) if -math.inf < low < high < math.inf else None
            for low, high in zip(bounds[0][0].tolist(), bounds[1][0].tolist(), strict=True)
        ]
        if not method.paired:
            return found
        constant = (data.first() if method.facts.first_only else data).constant_differences()
        return [None if flat else each for each, flat in zip(found, constant, strict=True)]


def estimates(
    used: Observations,
    rows: Observations,
    basis: Basis,
    source: IntervalSource,
    *,
    alpha: float,
    tolerances: Sequence[float | None],
    independent: bool,
) -> list[Estimate]:
    """For each response, the difference of the means in `used`, with the interval that `source` gives.

    `used` may hold batch means. The measure M is always that of the single `rows`, and has an interval
    only if they are `independent`.
    """
    found = []
    for j, (interval, tolerance) in enumerate(zip(source.intervals(alpha), tolerances, strict=True)):
        one = used.response(j).averaged()
        real, simulated = one.real[:, 0], one.simulated[0, :, 0]
        difference = float((real - real[0]).mean() - (simulated - real[0]).mean())
        if one.equal_lengths:
            difference = float((real - simulated).mean())
        place = None if tolerance is None else against(interval, tolerance)
        precision = _precision(source, j, interval, alpha, min(len(real), len(simulated)) - 1)
        more_rows = None
        if precision and precision.df and tolerance and place == "undecided":
            growth = precision.growth_to_settle(difference, tolerance)
            more_rows = rounded_up((growth - 1) * len(rows.real)) if growth else None
        low, high = interval or (None, None)
        found.append(
            Estimate(
                name=used.names[j],
                real_mean=float(real.mean()),
                simulated_mean=float(simulated.mean()),
                difference=difference,
                ci_low=low,
                ci_high=high,
                tolerance=tolerance,
                against_tolerance=place,
                m=_mimicry(rows.response(j), alpha, independent) if basis == "pairs" else None,
                detectable_error=precision.detectable_error() if precision else None,
                more_rows=more_rows,
            )
        )
    return found


class Precision(NamedTuple):
    """What is known of one response's error."""

    alpha: float
    interval: Bounds  # as shown, and so wider if alpha is shared among responses
    alone: Bounds  # at alpha, for this response alone
    inner: Bounds  # likewise, at _INNER_ALPHA
    df: int  # one less than the rows or batches

    @property
    def _standard_error(self) -> float:
        return _half_width(self.inner) / special.stdtrit(self.df, POWER)

    @property
    def _widening(self) -> float:
        """How many times as wide as Student's the interval is, since the rows' dependence is in doubt."""
        if not self.df:
            return 1.0
        students = -special.stdtrit(self.df, self.alpha / 2) * self._standard_error
        return max(1.0, _half_width(self.alone) / students)

    def detectable_error(self) -> float:
        """The error, in either direction, at which the interval leaves out 0 with about the chance POWER.

        An interval in doubt also varies more from sample to sample, which costs power. In simulations,
        that factor makes up for it.
        """
        (low, high), (inner_low, inner_high) = self.interval, self.inner
        return float(max(high - inner_low, inner_high - low) * min(self._widening, _MOST_WIDENING))

    def growth_to_settle(self, difference: float, tolerance: float) -> float | None:
        """How many times the data would put the interval inside or outside the tolerance, with the chance POWER.

        It takes the true difference and the spread to be those seen, and the doubt to fade with more rows.
        """
        now, widening = self.df + 1, self._widening
        unit = _half_width(self.interval) / widening / special.stdtrit(self.df, self.alpha / 2)

        def settles(count: int) -> bool:
            shrunk = math.sqrt(now / count)
            half = unit * shrunk * special.stdtrit(count - 1, self.alpha / 2) * (1 + (widening - 1) * shrunk)
            error = self._standard_error * shrunk

            def beyond(distance: float) -> float:
                return sum(special.ndtr((side * difference - distance) / error) for side in (1, -1))

            inside = 1 - beyond(tolerance - half) if half < tolerance else 0.0
            return inside + beyond(tolerance + half) >= POWER

        counts = range(now + 1, _MOST_TIMES * now)
        place = bisect.bisect_left(counts, True, key=settles)
        return counts[place] / now if place < len(counts) else None


def _precision(source: IntervalSource, j: int, interval: Interval, alpha: float, df: int) -> Precision | None:
    own = source._replace(data=source.data.response(j))
    alone = own.intervals(alpha)[0] if len(source.data.names) > 1 else interval
    (inner,) = own.intervals(_INNER_ALPHA)
    if not (interval and alone and inner):
        return None
    return Precision(alpha, interval, alone, inner, df if source.method else 0)


def _rank_interval(data: Observations, alpha: float) -> Interval:
    """The shifts of the real response that the two-sided rank test would not reject."""
    differences = np.sort((data.real - data.simulated).mean(axis=(1, 2)))
    s = len(differences)
    outer = int((2 * np.arange(1, s + 1) / (s + 1) <= alpha).sum())
    return (float(differences[outer - 1]), float(differences[-outer])) if outer else None


def _mimicry(data: Observations, alpha: float, independent: bool) -> Mimicry | None:
    """The mean over the replicates, since M of their average would flatter the model."""
    with np.errstate(all="ignore"):  # M overflows where the real values barely vary
        each = [mimicry(data.real[:, 0], values[:, 0], confidence=1 - alpha) for values in data.simulated]
        if each[0] is None:
            return None
        m = Mimicry(*np.mean(np.array(each), axis=0).tolist())
    if not math.isfinite(m.value):
        return None
    return m if independent and len(each) == 1 else m._replace(ci_low=math.nan, ci_high=math.nan)


def _half_width(interval: Bounds) -> float:
    return (interval[1] - interval[0]) / 2
