"""Where a power curve crosses a target, from few of its points.

A search is a generator. It yields each value at which it needs the power, and finds that in `known` when it
goes on. A power of NaN, as where the method does not apply, never reaches the target.
"""

import itertools
import math
from collections.abc import Generator, Iterable, Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from mcstudy.analysis.measures import RATE, MeasureName
from mcstudy.analysis.rates import Rates

# A sawtooth can hide an earlier crossing between two sizes. So where the power is within _NEAR of the target,
# sizes are tried until neighbours are within the share _FINEST of each other, and their powers within _JUMP.
_NEAR, _FINEST, _JUMP = 0.1, 0.02, 0.05
_CLIMB = 4 / 3  # from one size to the next, so that the last and dearest is not far past the answer
_ERROR_SHARE = 1 / 3  # of a standard error. Powers that differ by less are not worth another bisection
_HALVINGS = 3  # of the range, for a first look
_RESOLUTION = 1e-9  # as a share of the range
_DECIMALS = 12  # of a multiple of a step, so that 3 * 0.1 is 0.3

Direction = Literal["rising", "falling"]
Known = Mapping[float, Rates]


class Goal(NamedTuple):
    """The wanted power at level alpha, and the range of the factor, from `first` to `last`, in which to seek it.

    Any other measure is searched as a power is, once `score` has turned and scaled it.
    """

    factor: str
    power: float  # the wanted score
    alpha: float
    first: float
    last: float
    whole: bool  # whether the factor takes only multiples of `step`
    step: float = 1
    measure: MeasureName = RATE.name
    unit: float = 1.0  # of the score. It is negative where the measure is to be at most `reach`
    absolute: bool = False  # whether the measure's sign is ignored

    @property
    def reach(self) -> float:
        return self.power * self.unit

    def score(self, found: Rates) -> Rates:
        """A measure's value and interval on a scale on which more is better, and 0.1 is a fair step."""
        value, low, high = found.rate, found.ci_low, found.ci_high
        if self.absolute:
            value, low, high = abs(value), np.maximum(0, np.maximum(low, -high)), np.maximum(high, -low)
        low, high = (low, high) if self.unit > 0 else (high, low)
        return Rates(value / self.unit, found.mcse / abs(self.unit), low / self.unit, high / self.unit)

    def floor(self, x: float) -> float:
        """The greatest multiple of the step that is at most x."""
        return round(math.floor(x / self.step + _RESOLUTION) * self.step, _DECIMALS)

    def between(self, a: float, b: float) -> float | None:
        """A value that the factor takes near the middle; None if there is none."""
        if not self.whole:
            return between(a, b)
        return self.floor((a + b) / 2) if abs(b - a) > 1.5 * self.step else None


class Crossing(NamedTuple):
    """Where the power rises, the least values that qualify, and where it falls the greatest. None if none does."""

    direction: Direction
    reached: float | None  # the estimated power reaches the target
    possibly: float | None  # the upper end of its 95% interval does
    surely: float | None  # the lower end does


Search = Generator[float, None, list[Crossing]]


def climb(known: Known, goal: Goal) -> Search:
    """For a size: climb in steps of a third until the power is surely reached, look closer, and bisect.

    Power need not be monotone. That of a discrete test is a sawtooth, whose first peak may be the answer.
    """
    yield (x := goal.first)
    while x < goal.last and _first_reaching(known, goal.power, "ci_low", sorted(known)) is None:
        yield (x := min(goal.last, goal.floor(max(x + goal.step, x * _CLIMB))))
    while gap := _doubtful_gap(known, goal):
        yield goal.floor(sum(gap) / 2)
    return [(yield from _refine(known, goal, "rising", goal.first, goal.last))]


def scan(known: Known, goal: Goal, landmarks: Iterable[float]) -> Search:
    """For any other parameter: look across the range, and at the landmarks in it, and bisect each crossing.

    The power may rise or fall. It does both where the range lies on both sides of the valid model.
    """
    if goal.whole and goal.first >= 1:
        yield goal.first
        if not known[goal.first].rate >= goal.power:
            rising = yield from climb(known, goal)
            if rising[0].reached is not None:
                return rising
    points = [goal.first, goal.last]
    for _ in range(_HALVINGS):
        halves = (goal.between(a, b) for a, b in itertools.pairwise(points))
        points = sorted([*points, *(x for x in halves if x is not None)])
    yield from (x for x in sorted({*points, *landmarks}) if goal.first <= x <= goal.last and x not in known)

    def level(x: float) -> float:
        return -math.inf if math.isnan(known[x].rate) else float(known[x].rate)

    first, last = (level(x) >= goal.power for x in (goal.first, goal.last))
    lowest, highest = min(sorted(known), key=level), max(sorted(known), key=level)
    if first and last and level(lowest) < goal.power:  # a valley
        falling = yield from _refine(known, goal, "falling", goal.first, lowest)
        return [falling, (yield from _refine(known, goal, "rising", lowest, goal.last))]
    if not first and not last and level(highest) >= goal.power:  # a hill
        up = yield from _refine(known, goal, "rising", goal.first, highest)
        return [up, (yield from _refine(known, goal, "falling", highest, goal.last))]
    direction: Direction = "falling" if level(goal.first) > level(goal.last) else "rising"
    return [(yield from _refine(known, goal, direction, goal.first, goal.last))]


def _doubtful_gap(known: Known, goal: Goal) -> tuple[float, float] | None:
    """The first neighbours below the answer that are near the wanted power, and far apart or across a jump."""
    last = _first_reaching(known, goal.power, "rate", sorted(known)) or goal.last
    for a, b in itertools.pairwise(x for x in sorted(known) if x <= last):
        near = any(known[x].ci_high >= goal.power - _NEAR for x in (a, b))
        if (
            near
            and goal.between(a, b) is not None
            and (b - a > _FINEST * a or not abs(known[b].rate - known[a].rate) <= _JUMP)
        ):
            return a, b
    return None


def _first_reaching(known: Known, power: float, bound: str, values: Iterable[float]) -> float | None:
    return next((x for x in values if getattr(known[x], bound) >= power), None)


def _refine(
    known: Known, goal: Goal, direction: Direction, low: float, high: float
) -> Generator[float, None, Crossing]:
    """Bisect the first crossing from the weak side, of the estimate and of each end of its interval."""

    def tried() -> list[float]:
        return sorted((x for x in known if low <= x <= high), reverse=direction == "falling")

    def bisect(bound: str) -> Iterator[float]:
        while True:
            values = tried()
            inside = _first_reaching(known, goal.power, bound, values)
            if inside is None or inside == values[0]:
                return
            outside = values[values.index(inside) - 1]
            if (x := goal.between(inside, outside)) is None or _close(known, goal, inside, outside):
                return
            yield x

    bounds = ("rate", "ci_high", "ci_low")
    for bound in bounds:
        yield from bisect(bound)
    return Crossing(direction, *(_first_reaching(known, goal.power, bound, tried()) for bound in bounds))


def _close(known: Known, goal: Goal, a: float, b: float) -> bool:
    """Whether a real number is found as well as Monte Carlo error warrants."""
    if goal.whole:
        return False
    error = (known[a].ci_high - known[a].ci_low) / 4  # the interval has two standard errors on each side
    is_alike = bool(abs(known[a].rate - known[b].rate) <= _ERROR_SHARE * error)
    return is_alike or abs(a - b) <= _RESOLUTION * (goal.last - goal.first)


def between(a: float, b: float) -> float | None:
    """A number in the middle third, with as few digits as that allows; None if there is none."""
    a, b = sorted((a, b))
    if a == b:
        return None
    middle, coarsest = (a + b) / 2, -math.floor(math.log10(b - a)) - 1
    rounded = (round(middle, digits) + 0.0 for digits in range(coarsest, coarsest + 3))
    return next((x for x in rounded if abs(x - middle) <= (b - a) / 6 and a < x < b), None)
