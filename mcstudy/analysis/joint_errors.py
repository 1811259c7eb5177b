"""The Monte Carlo errors of many cases at once, as a matrix E for which EE' estimates their covariance."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.analysis.estimates import MonteCarloEstimate
from mcstudy.analysis.measure_estimates import measure_estimates
from mcstudy.analysis.performance import Measure
from mcstudy.analysis.power import raw_power
from mcstudy.analysis.study import Study

_ENTRIES = 2**21  # of E, roughly, which bounds the memory
_BATCHES = (16, 1024)  # the fewest and the most


class JointErrors(NamedTuple):
    """Some cases' estimates, and E."""

    values: np.ndarray
    batches: np.ndarray


def _batch_count(cases: int) -> int:
    return min(max(_ENTRIES // cases, _BATCHES[0]), _BATCHES[1])


def paired_errors(estimates: Iterable[MonteCarloEstimate], cases: int, replications: int) -> JointErrors:
    """From shares by replication, of which no case has more than `replications`."""
    count = max(2, min(_batch_count(cases), replications))
    values, batches = np.empty(cases), np.empty((cases, count))
    for row, (value, shares) in enumerate(estimates):
        values[row], batches[row] = value, np.bincount(np.arange(len(shares)) % count, shares, count)
    return JointErrors(values, batches * math.sqrt(count / (count - 1)))  # the shares were centred


def independent_errors(values: Sequence[float], errors: Sequence[float]) -> JointErrors:
    """From standard errors alone. Beyond one column for each case, random signs keep the cases uncorrelated."""
    cases = len(values)
    count, rows = min(cases, _batch_count(cases)), np.arange(cases)
    batches = np.zeros((cases, count))
    batches[rows, rows % count] = np.random.default_rng(0).choice([-1, 1], cases) * np.asarray(errors)
    return JointErrors(np.asarray(values, float), batches)


def rate_errors(study: Study, cases: Sequence[tuple[str, str]], alpha: float) -> JointErrors:
    """Of the rates of these cell and method ids, each of which has some p-value."""
    estimates = (raw_power(study.p_values(*case), alpha) for case in cases)
    return paired_errors(filter(None, estimates), len(cases), _most_replications(study))


def measure_errors(
    study: Study, cases: Sequence[tuple[str, str]], measures: Sequence[Measure]
) -> JointErrors:
    """Likewise, of a finite measure of each."""
    estimates = (measure_estimates(study, *case, [own])[0] for case, own in zip(cases, measures, strict=True))
    return paired_errors(estimates, len(cases), _most_replications(study))


def _most_replications(study: Study) -> int:
    return max(cell.replications for cell in study.manifest.cells)
