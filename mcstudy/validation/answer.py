"""What a validation found, as data. None stands for a number that does not exist."""

import math
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from mcstudy.contract import Basis
from mcstudy.validation.mimicry import Mimicry
from mcstudy.validation.normality import NormalityTest
from mcstudy.validation.observations import Observations


class Caution(NamedTuple):
    topic: str
    message: str


@dataclass(frozen=True)
class Finding:
    """One test's result."""

    method: str
    parameters: dict[str, Any]
    hypothesis: str | None
    statistic: str
    value: float | None
    p_value: float | None  # None for a method that gives only a verdict
    df: tuple[float, ...]
    rejected: bool | None  # None where the data are too few for the test ever to reject


@dataclass(frozen=True)
class Estimate:
    """One response: its real mean less its simulated mean, and the measure M."""

    name: str
    real_mean: float
    simulated_mean: float
    difference: float
    ci_low: float | None
    ci_high: float | None
    tolerance: float | None
    against_tolerance: Literal["inside", "outside", "undecided"] | None
    m: Mimicry | None

    @property
    def differs(self) -> bool:
        return self.ci_low is not None and self.ci_high is not None and not self.ci_low <= 0 <= self.ci_high


@dataclass(frozen=True)
class Batching:
    """Each pair holds the real series' number and a simulated one's."""

    size: tuple[int, int]
    batches: tuple[int, int]
    left_over: tuple[int, int]
    autocorrelation: float | None  # of the batch means at lag 1; the largest, if there are several series


@dataclass(frozen=True)
class Answer:
    alpha: float
    seed: int
    given: Observations
    used: Observations  # what the intervals were computed from
    basis: Basis
    why: str | None  # None for a method that the user named
    batching: Batching | None
    tests: list[Finding]  # the first decides
    responses: list[Estimate]
    normality: list[NormalityTest]
    cautions: list[Caution]


def finite(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
