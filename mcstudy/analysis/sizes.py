"""Whether a test holds its level: a verdict on its type I error, from exact binomial tests.

    liberal        shown to lie above 1.1 alpha
    conservative   shown to lie below 0.9 alpha
    holds          neither, and shown to lie between 0.5 alpha and 1.5 alpha
    undecided      none of these is shown

The two ranges are the stringent and the liberal criterion of Bradley (1978). Because they overlap,
enough replications decide every case.
"""

import math
import weakref
from collections import Counter
from collections.abc import Iterable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from mcstudy.analysis.rates import rates
from mcstudy.columns import TYPE_I_ERROR, Z95

if TYPE_CHECKING:
    from mcstudy.analysis.study import Study

Verdict = Literal["holds", "conservative", "liberal", "undecided"]
WORST_FIRST = ("liberal", "undecided", "conservative", "holds")  # several cells have the first that one has

MARGIN = 0.1  # without one, enough replications would fail every approximate test
WIDE_MARGIN = 0.5
RISK = 0.05  # of saying "holds" of a size on or beyond the wide margin
_LONGEST_SUM = 300_000  # of binomial probabilities


class Size(NamedTuple):
    """A type I error. The interval is Wilson's, at 95% for all of the method's valid cells at once."""

    rate: float
    ci_low: float
    ci_high: float
    verdict: Verdict
    needed: int | None = None  # if undecided: replications in all that give a verdict, whatever the rate


def single_alpha(alphas: Iterable[float]) -> float:
    """The level for a question that takes one: the only one, or else 0.05, or else the smallest."""
    ordered = sorted(alphas)
    return 0.05 if 0.05 in ordered else ordered[0]


def simultaneous_z(intervals: int) -> float:
    """The normal quantile that makes this many intervals cover together with 95%, by Bonferroni."""
    return NormalDist().inv_cdf(1 - 0.025 / max(1, intervals))


def size(rejections: int, trials: int, alpha: float, z: float = Z95, *, missing: int = 0) -> Size:
    """The verdict on one rate. A miss of the level must be as unlikely as a normal deviate beyond z."""
    return _sizes(np.array([rejections]), np.array([trials]), np.array([missing]), alpha, z)[0]


def _sizes(
    rejections: np.ndarray, trials: np.ndarray, missing: np.ndarray, alpha: float, z: float
) -> list[Size]:
    def at_least(multiple: float) -> np.ndarray:
        return _upper_tail(rejections, trials, min(1.0, alpha * multiple))

    def at_most(multiple: float) -> np.ndarray:
        return _upper_tail(trials - rejections, trials, 1 - min(1.0, alpha * multiple))

    tail = NormalDist().cdf(-z)
    within = at_least(1 - WIDE_MARGIN) <= RISK
    if alpha * (1 + WIDE_MARGIN) < 1:
        within &= at_most(1 + WIDE_MARGIN) <= RISK
    verdicts = np.select(
        [at_least(1 + MARGIN) < tail, at_most(1 - MARGIN) < tail, within],
        ["liberal", "conservative", "holds"],
        "undecided",
    )
    found, enough = rates(rejections, trials, z), deciding_replications(alpha, z)
    columns = (found.rate, found.ci_low, found.ci_high, verdicts, (trials + missing) / trials)
    return [
        Size(rate, low, high, verdict, rounded_up(enough * stretch) if verdict == "undecided" else None)
        for rate, low, high, verdict, stretch in zip(*(column.tolist() for column in columns), strict=True)
    ]


def _upper_tail(count: np.ndarray, trials: np.ndarray, chance: float) -> np.ndarray:
    """The binomial probability of this count or more. A short sum takes less time than importing scipy.

    The sum leaves out the counts beyond `reach` from the mean. By Bernstein's inequality they have under 1e-30.
    """
    reach = {n: 12 * math.sqrt(n * chance * (1 - chance)) + 50 for n in set(trials.tolist())}
    if not 0 < chance < 1 or 2 * sum(reach.values()) > _LONGEST_SUM:
        from scipy.special import betainc

        return np.where(count > 0, betainc(np.maximum(count, 1), trials - count + 1, chance), 1.0)
    tails = np.empty(len(count))
    for n in reach:
        counts = np.arange(max(0, int(n * chance - reach[n])), min(n, int(n * chance + reach[n])) + 1)
        steps = np.log((n - counts[:-1]) / counts[1:] * (chance / (1 - chance)))
        log_mass = np.concatenate([[0.0], np.cumsum(steps)])
        above = np.append(np.cumsum(np.exp(log_mass - log_mass.max())[::-1])[::-1], 0.0)
        tails[trials == n] = above[np.searchsorted(counts, count[trials == n])] / above[0]
    return tails


def deciding_replications(alpha: float, z: float = Z95) -> int:
    """The number of p-values from which on no count of rejections is undecided.

    On each side of alpha, the counts that show "holds" must reach those that show a miss. That is a
    quadratic in the root of the number, by the normal approximation with room for skewness and rounding.
    """

    def spread(multiple: float) -> float:
        chance = min(1.0, alpha * multiple)
        return math.sqrt(chance * (1 - chance))

    gap, room, z_holds = alpha * (WIDE_MARGIN - MARGIN), 1 + z * z / 6, NormalDist().inv_cdf(1 - RISK)
    widest = max(z_holds * spread(1 + side * WIDE_MARGIN) + z * spread(1 + side * MARGIN) for side in (-1, 1))
    return math.ceil(((widest + math.sqrt(widest**2 + 4 * gap * room)) / (2 * gap)) ** 2)


def rounded_up(count: float) -> int:
    """To two significant digits, for a rough figure."""
    step = 10 ** max(0, len(str(int(count))) - 2)
    return step * math.ceil(round(count / step, 6))


def tolerance_band(alpha: float, trials: Any, z: float = Z95) -> tuple[np.ndarray, np.ndarray]:
    """The rates between which `size` says neither "conservative" nor "liberal"."""
    from scipy.special import bdtrik

    n, tail = np.asarray(trials, float), NormalDist().cdf(-z)
    low = bdtrik(tail, n, alpha * (1 - MARGIN))
    high = bdtrik(1 - tail, n, min(1.0, alpha * (1 + MARGIN))) + 1
    return np.fmax(0, low / n), np.fmin(1, high / n)


def exact_test_error(alpha: float | np.ndarray, trials: float) -> np.ndarray:
    """The standard error of the rate at which an exact test rejects."""
    return np.sqrt(alpha * (1 - alpha) / trials)


def exact_test_margin(alphas: np.ndarray, trials: float) -> np.ndarray:
    """How far the rate of an exact test strays from each alpha, 95 times in 100."""
    return Z95 * exact_test_error(alphas, trials)


def study_sizes(study: "Study") -> dict[tuple[str, str, float], Size]:
    """The size wherever a rate is a type I error and has p-values, by cell_id, method_id and alpha.

    A statistic with a tail has none: it is calibrated on these very cells.
    """
    if study not in _known:
        _known[study] = _study_sizes(study)
    return _known[study]


_known: "weakref.WeakKeyDictionary[Study, dict[tuple[str, str, float], Size]]" = weakref.WeakKeyDictionary()


def _study_sizes(study: "Study") -> dict[tuple[str, str, float], Size]:
    names = ["cell_id", "method_id", "alpha", "estimand", "rejections", "replications", "undefined", "failed"]
    calibrated = {method.id for method in study.manifest.methods if method.tail}
    rows = [
        ((cell, method, alpha), (rejections, done - undefined - failed, undefined + failed))
        for cell, method, alpha, estimand, rejections, done, undefined, failed in zip(
            *(study.summary[name].to_pylist() for name in names), strict=True
        )
        if estimand == TYPE_I_ERROR and rejections is not None and done > undefined + failed
        if method not in calibrated
    ]
    cells = Counter(key[1:] for key, _ in rows)
    alike: dict[tuple[float, int], dict[tuple[str, str, float], tuple[int, int, int]]] = {}
    for key, counts in rows:
        alike.setdefault((key[2], cells[key[1:]]), {})[key] = counts
    found: dict[tuple[str, str, float], Size] = {}
    for (alpha, number), own in alike.items():
        distinct = list(set(own.values()))  # in a large sweep, few
        rejections, trials, missing = np.array(distinct).T
        sizes = _sizes(rejections, trials, missing, alpha, simultaneous_z(number))
        judged = dict(zip(distinct, sizes, strict=True))
        found.update((key, judged[counts]) for key, counts in own.items())
    return found


def worst(sizes: Iterable[Size]) -> Size | None:
    """The size that decides a verdict over several cells. A test holds its level only if it does in each."""
    listed = list(sizes)
    for verdict in WORST_FIRST:
        if found := [size for size in listed if size.verdict == verdict]:
            needed = max(size.needed or 0 for size in found) or None
            pick = min if verdict == "conservative" else max
            return pick(found, key=lambda size: size[:3])._replace(needed=needed)
    return None
