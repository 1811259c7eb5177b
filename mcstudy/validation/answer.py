"""What a validation found, as data. None stands for a number that does not exist."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal, NamedTuple

from mcstudy.contract import Basis, Facts
from mcstudy.validation.mimicry import Mimicry
from mcstudy.validation.normality import NormalityTest
from mcstudy.validation.observations import Observations

Against = Literal["inside", "outside", "undecided"]
_APPROXIMATIONS = ("skewness", "normality")  # the topics of warnings that an interval is only roughly right
_SAFETY = 2  # a conclusion that an interval so many times as wide would share is safe from them


class Caution(NamedTuple):
    """A warning, and the few words by which the conclusion points to it."""

    topic: str
    message: str


@dataclass(frozen=True)
class Finding:
    """One test's result.

    Attributes
    ----------
    method, parameters
        The test, as in a design.
    hypothesis
        Its null hypothesis in words, if that is known.
    statistic, value, df
        The statistic's symbol, its value, and its degrees of freedom (none, one or two).
    p_value
        None for a method that gives only a verdict.
    rejected
        Whether the hypothesis is rejected. None where the data are too few for the test ever to reject.
    """

    method: str
    parameters: dict[str, Any]
    hypothesis: str | None
    statistic: str
    value: float | None
    p_value: float | None
    df: tuple[float, ...]
    rejected: bool | None


@dataclass(frozen=True)
class Estimate:
    """One response's error. A number that does not exist is None.

    Attributes
    ----------
    name, real_mean, simulated_mean
        The response and its means.
    difference, ci_low, ci_high
        The real mean less the simulated one, and its interval.
    tolerance, against_tolerance
        The largest acceptable error in the response's unit, and where the interval lies: "inside" it,
        wholly "outside" it, or "undecided".
    m
        The measure M of Moors and Strijbosch, with its three terms and its interval.
    detectable_error
        The error at which the interval would leave out 0 in 8 of 10 such samples.
    more_rows
        Where the tolerance is undecided, the further rows that would settle it 8 times in 10, if the
        true error is the one seen.
    """

    name: str
    real_mean: float
    simulated_mean: float
    difference: float
    ci_low: float | None
    ci_high: float | None
    tolerance: float | None
    against_tolerance: Against | None
    m: Mimicry | None
    detectable_error: float | None
    more_rows: int | None

    @property
    def differs(self) -> bool:
        return self.ci_low is not None and self.ci_high is not None and not self.ci_low <= 0 <= self.ci_high


@dataclass(frozen=True)
class Batching:
    """How the rows were batched. Each pair holds the real series' number and a simulated one's."""

    size: tuple[int, int]
    batches: tuple[int, int]
    left_over: tuple[int, int]
    autocorrelation: float | None  # of the batch means at lag 1; the largest, if there are several series


@dataclass(frozen=True, kw_only=True)
class Answer:
    """All that a validation found. Its text, JSON and figure are made from this alone."""

    alpha: float
    seed: int
    rows: str | None  # what the user said of them
    given: Observations
    used: Observations  # the replicates that the first test uses, as batch means if there are batches
    basis: Basis
    why: str | None  # None for a method that the user named
    batching: Batching | None
    dependence: str | None  # the evidence that rows depend on each other
    tests: list[Finding]  # the first decides
    facts: list[Facts]  # of each test
    interval_method: str | None  # None where the order of the replicates gives the interval
    responses: list[Estimate]
    against_if_independent: list[Against]  # where the intervals for independent rows lie, beside a default
    normality: list[NormalityTest]
    cautions: list[Caution]

    @property
    def tests_equivalence(self) -> bool:
        """Whether the first test's rejection speaks for the model."""
        return self.facts[0].tests == "tolerance"

    @property
    def close_enough(self) -> bool | None:
        by_intervals = all_inside(each.against_tolerance for each in self.responses)
        if not self.tests_equivalence:
            return by_intervals
        if self.tests[0].rejected:
            return True
        return False if by_intervals is False else None

    @property
    def weighty_cautions(self) -> list[Caution]:
        """The warnings that could change the conclusion."""
        safe = []
        for each in self.responses:
            if each.ci_low is None or each.ci_high is None:
                return self.cautions
            low, high = (
                each.difference + _SAFETY * (end - each.difference) for end in (each.ci_low, each.ci_high)
            )
            safe.append(against((low, high), each.tolerance or 0.0))
        conclusion = self.close_enough if self.responses[0].tolerance else not self.tests[0].rejected
        firm = conclusion is not None and all_inside(safe) is conclusion
        return [each for each in self.cautions if not (firm and each.topic in _APPROXIMATIONS)]


def against(interval: tuple[float, float] | None, tolerance: float) -> Against:
    """Whether the interval lies inside ±tolerance, wholly outside, or neither."""
    if interval is None:
        return "undecided"
    low, high = interval
    if -tolerance <= low and high <= tolerance:
        return "inside"
    return "outside" if low > tolerance or high < -tolerance else "undecided"


def all_inside(places: Iterable[Against | None]) -> bool | None:
    """True if every interval lies inside its tolerance, False if one lies outside, and else None."""
    distinct = set(places)
    if "outside" in distinct:
        return False
    return True if distinct == {"inside"} else None


def number(value: float | None, digits: int = 4) -> str:
    """The value to so many significant digits, as in 8,370 or 0.000031. Only extreme ones get an exponent."""
    if value is None or not math.isfinite(value):
        return "-"
    rounded = f"{value + 0.0:.{digits}g}"
    return f"{Decimal(rounded):,f}" if 1e-9 <= abs(value) < 1e15 else rounded


def finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
