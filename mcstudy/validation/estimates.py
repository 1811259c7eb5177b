"""The difference of the means with its interval, and the measure M."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import special

from mcstudy.contract import Basis
from mcstudy.methods.hotelling import simultaneous_intervals
from mcstudy.methods.paired_t import PairedT
from mcstudy.methods.welch import Welch
from mcstudy.validation.answer import Estimate
from mcstudy.validation.mimicry import Mimicry, mimicry
from mcstudy.validation.observations import Observations

Interval = tuple[float, float] | None


def estimates(
    used: Observations,
    rows: Observations,
    basis: Basis,
    *,
    alpha: float,
    tolerances: Sequence[float | None],
    independent: bool,
) -> list[Estimate]:
    """`used` may hold batch means. M is always that of the `rows`, and has an interval if they are `independent`."""
    found = []
    for j, (interval, tolerance) in enumerate(zip(_intervals(used, basis, alpha), tolerances, strict=True)):
        one = used.response(j).averaged()
        real, simulated = one.real[:, 0], one.simulated[0, :, 0]
        difference = float((real - real[0]).mean() - (simulated - real[0]).mean())
        if one.equal_lengths:
            difference = float((real - simulated).mean())
        low, high = interval or (None, None)
        against = None if tolerance is None else _against(interval, tolerance)
        m = _mimicry(rows.response(j), alpha, independent) if basis == "pairs" else None
        means = float(real.mean()), float(simulated.mean())
        found.append(Estimate(used.names[j], *means, difference, low, high, tolerance, against, m))
    return found


def _intervals(data: Observations, basis: Basis, alpha: float) -> list[Interval]:
    """Together they cover with probability 1 - alpha.

    The replicates of a row share its input, so only their mean counts as an observation.
    """
    n, _, responses, _ = data.shape
    if basis == "ranks":
        return [_rank_interval(data, alpha)]
    data = data.averaged()
    if basis != "pairs":
        return [_t_interval(Welch(), data.response(j), alpha / responses) for j in range(responses)]
    if n <= responses:
        return [None] * responses
    if responses == 1:
        found = [_t_interval(PairedT(), data, alpha)]
    else:
        _, low, high = simultaneous_intervals(data.real, data.simulated[0], alpha)
        found = list(zip(low.tolist(), high.tolist(), strict=True))
    return [
        None if constant else each for each, constant in zip(found, data.constant_differences(), strict=True)
    ]


def _t_interval(method: PairedT | Welch, data: Observations, alpha: float) -> Interval:
    estimate, error, df = (float(part[0]) for part in method.difference(data.batch()))
    reach = -float(special.stdtrit(df, alpha / 2)) * error
    return (estimate - reach, estimate + reach) if 0 < reach < math.inf else None


def _rank_interval(data: Observations, alpha: float) -> Interval:
    """The shifts of the real response that the two-sided rank test would not reject."""
    differences = np.sort((data.real - data.simulated).mean(axis=(1, 2)))
    s = len(differences)
    outer = int((2 * np.arange(1, s + 1) / (s + 1) <= alpha).sum())
    return (float(differences[outer - 1]), float(differences[-outer])) if outer else None


def _against(interval: Interval, tolerance: float) -> Literal["inside", "outside", "undecided"]:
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
