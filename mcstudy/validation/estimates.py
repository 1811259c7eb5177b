"""The difference of the means with its interval, and the measure M."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.contract import Basis, Method, Replications
from mcstudy.methods._difference import MeansMethod
from mcstudy.validation.answer import Against, Estimate
from mcstudy.validation.mimicry import Mimicry, mimicry
from mcstudy.validation.observations import Observations
from mcstudy.validation.precision import INNER_ALPHA, Precision, rounded_up

Interval = tuple[float, float] | None


class IntervalSource(NamedTuple):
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
    """`used` may hold batch means. M is always that of the `rows`, and has an interval if they are `independent`."""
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


def _precision(source: IntervalSource, j: int, interval: Interval, alpha: float, df: int) -> Precision | None:
    own = source._replace(data=source.data.response(j))
    alone = own.intervals(alpha)[0] if len(source.data.names) > 1 else interval
    (inner,) = own.intervals(INNER_ALPHA)
    if not (interval and alone and inner):
        return None
    return Precision(alpha, interval, alone, inner, df if source.method else 0)


def _rank_interval(data: Observations, alpha: float) -> Interval:
    """The shifts of the real response that the two-sided rank test would not reject."""
    differences = np.sort((data.real - data.simulated).mean(axis=(1, 2)))
    s = len(differences)
    outer = int((2 * np.arange(1, s + 1) / (s + 1) <= alpha).sum())
    return (float(differences[outer - 1]), float(differences[-outer])) if outer else None


def against(interval: Interval, tolerance: float) -> Against:
    if interval is None:
        return "undecided"
    low, high = interval
    if -tolerance <= low and high <= tolerance:
        return "inside"
    return "outside" if low > tolerance or high < -tolerance else "undecided"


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
