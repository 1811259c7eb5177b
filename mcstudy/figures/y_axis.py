"""The range over which rates or a measure are drawn, and the level that they are read against."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist

from mcstudy.display.cases import Case, measures_of
from mcstudy.figures import marks

# Where a measure should be, and what a legend calls that.
_TARGETS = {"bias": (0.0, "no bias"), "coverage": (0.95, "95% coverage")}


def target(case: Case) -> float | None:
    if not case.measure:
        return case.alpha
    return _TARGETS[case.measure][0] if case.measure in _TARGETS else None


def target_key(cases: Sequence[Case]) -> dict[str, Artist]:
    """The legend's entry for the guide at the target."""
    names = [_TARGETS[measure][1] for measure in measures_of(cases) if measure in _TARGETS]
    label = " or ".join(names) if cases[0].measure else "nominal level"
    return {label: marks.key(marks.GUIDE)} if label else {}


def value_range(cases: Sequence[Case], *, intervals: bool = True, bounds: bool = True) -> tuple[float, float]:
    """For rates, or for one measure. It holds the target, the intervals, and what missing replications allow."""
    ends = [target(case) for case in cases] + [case.value for case in cases]
    if intervals:
        ends += [end for case in cases for end in (case.ci_low, case.ci_high)]
    if bounds:
        ends += [end for case in cases for end in case.bounds or ()]
    finite = [end for end in ends if end is not None and math.isfinite(end)] or [0.0]
    low, high = min(finite), max(finite)
    if not cases[0].measure:
        sizes_alone = all(case.is_size for case in cases)
        return 0.0, min(1.0, max(2 * max(c.alpha for c in cases), 1.1 * high)) if sizes_alone else 1.0
    if high - low <= 1e-9 * abs(high):
        return low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
    return low, high
