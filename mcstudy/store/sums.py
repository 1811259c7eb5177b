"""Exact sums of methods' outputs, from which performance measures follow.

Rounded sums would depend on how replications were split among jobs. These are fractions, so any split
gives the same bits, and a study that keeps only counts has the same measures as one that keeps all.

A method either gives its own intervals, or gets Wald's around its estimates. A job sees too few
replications to know which, so the two kinds are summed apart, and `with_intervals` chooses between them.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from mcstudy.columns import ESTIMATE_OUTPUTS, Z95
from mcstudy.store.manifest import MethodRecord

_LARGEST = 1e150  # beyond this a square could overflow, and a value counts as infinite
_SMALLEST_FOR_POWERS, _LARGEST_FOR_POWERS = 1e-60, 1e70  # between these a fourth power keeps its digits
_FARTHEST_MEAN = 1e6  # standard deviations from 0. Beyond it the powers' rounding hides the kurtosis
_FRACTION_BITS = 1074  # every float is a whole multiple of 2**-1074
USUAL_CONFIDENCE = 0.95

# The names of sums that are no measure's. Formats 1 and 2 have both kinds of intervals under the plain names.
_OWN, _WALD, TRUTH = "(own) ", "(wald) ", "(truth)"
_OF_INTERVALS = ("coverage", "width")
_WITHOUT_POWERS = ("rmse", "model_se", *_OF_INTERVALS)

Exact = Fraction | float  # a float only if it is not finite


class Sums(NamedTuple):
    """The count of the values that are not NaN, and the sums of their powers.

    Each cube and fourth power is first rounded to about 30 digits. Their sums are NaN where they are not kept.
    """

    n: int
    values: Exact
    squares: Exact
    cubes: Exact = math.nan
    fourths: Exact = math.nan

    def plus(self, other: "Sums") -> "Sums":
        return Sums(self.n + other.n, *(a + b for a, b in zip(self[1:], other[1:], strict=True)))

    @property
    def mean(self) -> float:
        return float(self.values / self.n)

    @property
    def variance(self) -> float:
        """With n - 1 as the divisor; NaN for a single value."""
        if self.n < 2:
            return math.nan
        return float(max(self.squares - self.values * self.values / self.n, 0) / (self.n - 1))

    @property
    def kurtosis(self) -> float:
        """The fourth central moment over the square of the second, which is 3 for normal values; or NaN."""
        if isinstance(self.fourths, float):
            return math.nan
        mean = self.values / self.n
        second = self.squares - mean * self.values
        if second * _FARTHEST_MEAN**2 <= self.squares or second < _SMALLEST_FOR_POWERS**2:
            return math.nan
        fourth = self.fourths - mean * (4 * self.cubes - mean * (6 * self.squares - 3 * mean * self.values))
        return float(self.n * fourth / second**2)

    def to_json(self) -> list[Any]:
        return [self.n, *map(str, self[1:])]

    @classmethod
    def from_json(cls, stored: Sequence[Any]) -> "Sums":
        return cls(stored[0], *map(_parsed, stored[1:]))


# By the name of the measure that rests on them.
SumsByMeasure = dict[str, Sums]
_NONE = Sums(0, Fraction(), Fraction())


def sums_of_outputs(outputs: Mapping[str, np.ndarray], confidence: float = USUAL_CONFIDENCE) -> SumsByMeasure:
    """The sums behind each measure that these outputs allow, for a method whose intervals have this level."""
    series, kind = series_of_outputs(outputs, confidence), _OWN if _gives_intervals(outputs) else _WALD
    found = {_OWN + "width": _NONE} if kind == _OWN else {}
    for name, values in series.items():
        if (defined := values[~np.isnan(values)]).size:
            key = kind + name if name in _OF_INTERVALS else name
            found[key] = _sums(defined, powers=name not in _WITHOUT_POWERS)
    if "bias" in found:
        found[TRUTH] = _sums(outputs["truth"][~np.isnan(series["bias"])], powers=False)
    return found


def add_sums(total: SumsByMeasure, more: Mapping[str, Sums]) -> None:
    for name, sums in more.items():
        total[name] = total[name].plus(sums) if name in total else sums


def are_outdated(stored: Mapping[str, Sequence[Any]]) -> bool:
    """Whether a part's sums are of format 2, and had better be computed again from its rows."""
    return any(len(each) < len(Sums._fields) for each in stored.values())


def series_of_outputs(
    outputs: Mapping[str, np.ndarray], confidence: float = USUAL_CONFIDENCE
) -> dict[str, np.ndarray]:
    """By measure, each replication's term: its error for `bias`, its squared error for `rmse`. NaN where none."""
    missing = _missing(outputs)
    estimate, se, truth = (outputs.get(name, missing) for name in ("estimate", "se", "truth"))
    low, high = interval_ends(outputs, confidence)
    with np.errstate(all="ignore"):
        known = ~(np.isnan(low) | np.isnan(high) | np.isnan(truth))
        error = estimate - truth
        series = {
            "estimate": np.where(np.isnan(truth), estimate, np.nan),
            "bias": error,
            "rmse": error * error,
            "model_se": se * se,
            "coverage": np.where(known, (low <= truth) & (truth <= high), np.nan),
            "width": high - low,
        }
    return series | {name: values for name, values in outputs.items() if name not in ESTIMATE_OUTPUTS}


def confidence_of(parameters: Mapping[str, Any]) -> float:
    """The level of a method's intervals: its parameter `confidence`, or else 0.95."""
    level = parameters.get("confidence")
    return level if isinstance(level, float) and 0 < level < 1 else USUAL_CONFIDENCE


def interval_ends(
    outputs: Mapping[str, np.ndarray], confidence: float = USUAL_CONFIDENCE
) -> tuple[np.ndarray, np.ndarray]:
    """Each replication's interval: `low` to `high` if any has those, and otherwise Wald's at this level."""
    missing = _missing(outputs)
    estimate, se, low, high = (outputs.get(name, missing) for name in ("estimate", "se", "low", "high"))
    if _gives_intervals(outputs):
        return low, high
    z = Z95 if confidence == USUAL_CONFIDENCE else NormalDist().inv_cdf((1 + confidence) / 2)
    with np.errstate(all="ignore"):
        return estimate - z * se, estimate + z * se


def _missing(outputs: Mapping[str, np.ndarray]) -> np.ndarray:
    return np.full(max((values.shape for values in outputs.values()), default=0), np.nan)


def _gives_intervals(outputs: Mapping[str, np.ndarray]) -> bool:
    return any(name in outputs and not np.isnan(outputs[name]).all() for name in ("low", "high"))


def settle_intervals(sums: Mapping[int, SumsByMeasure], methods: Sequence[MethodRecord]) -> None:
    """Note in each case's sums whether its method gave an interval in any cell. `methods` has each case's.

    Counts of format 2 have Wald's intervals at 95%, and are dropped beside those at another level.
    """
    giving = {methods[number].id for number, own in sums.items() if _OWN + "width" in own}
    for number, own in sums.items():
        if methods[number].id in giving:
            own[_OWN] = _NONE
        elif _WALD + "width" in own and confidence_of(methods[number].parameters) != USUAL_CONFIDENCE:
            for name in _OF_INTERVALS:
                own.pop(name, None)


def with_intervals(sums: Mapping[str, Sums], *, case_alone: bool = False) -> SumsByMeasure:
    """A case's sums by measure, with `coverage` and `width` of the kind of interval that its method has.

    With `case_alone`, what the method gave in other cells does not count.
    """
    kind = _OWN if _OWN + "width" in sums or (_OWN in sums and not case_alone) else _WALD
    found = {name: own for name, own in sums.items() if not name.startswith((_OWN, _WALD, TRUTH))}
    add_sums(found, {name: own for name in _OF_INTERVALS if (own := sums.get(kind + name)) and own.n})
    return found


def has_wald_intervals(sums: Mapping[str, Sums]) -> bool | None:
    """Whether a case's coverage and width are those of Wald's intervals; None for no sums, or format 2's counts."""
    return False if _OWN in sums else (_WALD + "width" in sums or None)


def lacks_an_end(sums: Mapping[str, Sums]) -> bool:
    """Whether a case's method gives intervals of its own, and none of the case's has both ends."""
    return _OWN in sums and not sums.get(_OWN + "width", _NONE).n


def _parsed(text: str) -> Exact:
    if text.endswith(("inf", "nan")):
        return float(text)
    numerator, _, denominator = text.partition("/")  # faster than Fraction's own parser
    return Fraction(int(numerator), int(denominator or 1))


def _sums(values: np.ndarray, *, powers: bool) -> Sums:
    n, least, most = values.size, float(values.min()), float(values.max())
    if (largest := max(-least, most)) > _LARGEST:
        return Sums(n, sum(math.copysign(math.inf, x) for x in (least, most) if abs(x) > _LARGEST), math.inf)
    if not powers and (least == most or ((values == 0) | (values == 1)).all()):  # a truth, or a coverage
        total = Fraction(most) * int(np.count_nonzero(values))
        return Sums(n, total, total * Fraction(most))
    halves = _halves(values)
    square, rest = _product(values, halves, values, halves)
    terms = [[values], [square, rest]]
    if powers and largest < _LARGEST_FOR_POWERS:
        of_square = _halves(square)
        cube, cube_rest = _product(square, of_square, values, halves)
        fourth, fourth_rest = _product(square, of_square, square, of_square)
        terms += [[cube, cube_rest + rest * values], [fourth, fourth_rest + 2 * rest * square]]
    return Sums(n, *(_exact_sum(each) for each in terms))


_Halves = tuple[np.ndarray, np.ndarray]


def _halves(values: np.ndarray) -> _Halves:
    """Veltkamp's split into two halves of 26 bits, whose products are exact."""
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def _product(x: np.ndarray, of_x: _Halves, y: np.ndarray, of_y: _Halves) -> tuple[np.ndarray, np.ndarray]:
    """The rounded products, and exactly what rounding took from them (Dekker 1971)."""
    rounded = x * y
    return rounded, of_x[0] * of_y[0] - rounded + of_x[0] * of_y[1] + of_x[1] * of_y[0] + of_x[1] * of_y[1]


def _exact_sum(arrays: list[np.ndarray]) -> Fraction:
    """The sum of all values in arrays of up to 2**25 each.

    Each pass takes off the leading bits, few enough for their sum to be exact (Rump, Ogita and Oishi 2008).
    Arrays of unlike magnitudes need fewer passes apart than together.
    """
    total = 0  # in units of the least float
    for values in arrays:
        rest, leading, room = values.astype(float), np.empty(values.size), values.size.bit_length() + 1
        while largest := max(rest.max(), -rest.min()):
            scale = math.ldexp(1.0, math.frexp(largest)[1] + room)
            np.add(rest, scale, out=leading)
            leading -= scale
            rest -= leading
            numerator, denominator = leading.sum().as_integer_ratio()
            total += numerator << (_FRACTION_BITS + 1 - denominator.bit_length())
    return Fraction(total, 1 << _FRACTION_BITS)
