"""Averages of a measure over cases, each of which counts equally.

Cells share random numbers and methods share data, so the errors of cases are correlated, and an average is
less exact than independent cases would make it. Replications are independent. So the cases' influence terms
are added replication by replication, and the squares of those sums give the variance of the average.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.analysis.measures import Measure
from mcstudy.analysis.values import CaseId, Values
from mcstudy.columns import Z95

_MOST_SUMS = 2**23  # held at once; beyond them, replications are added up in batches
_UNKNOWN = (math.nan,), (math.nan,), (0,)  # the values, errors and counts of an empty group
_AT_ONCE = 2**20  # replications that are read in one step
_FEWEST_BATCHES = 200  # these give a standard error to about 5%


class Average(NamedTuple):
    """The mean of a measure over some cases. Both numbers are NaN if none of them has a value."""

    value: float
    mcse: float
    cases: int  # those that have a value
    replications: int  # the fewest behind one of those
    is_bound: bool  # whether `mcse` is only the most that the error can be, as it is without replications

    def interval(self, measure: Measure) -> tuple[float, float]:
        """At 95%. A share gets two imaginary replications, for where all real ones agree (Bonett and Price 2012)."""
        if not measure.is_share:
            return self.value - Z95 * self.mcse, self.value + Z95 * self.mcse
        half_width = Z95 * math.sqrt(self.mcse**2 + 2 / max(1, self.replications) ** 2)
        return max(0.0, self.value - half_width), min(1.0, self.value + half_width)


def averages(
    values: Values, measure: Measure, groups: Sequence[Sequence[CaseId]], *, bound: bool = False
) -> list[Average]:
    """The average of each group of cases. Groups may overlap, and each case's replications are read once.

    With `bound`, or if the study keeps only counts, none are read. The error is then the mean of the cases'
    errors, which is right if those are perfectly correlated, and otherwise too large.
    """
    given = values.of(measure, set().union(*groups))
    known = {case: own for case, own in given.items() if not math.isnan(own.value)}
    groups = [list(filter(known.__contains__, group)) for group in groups]
    bound = bound or not values.study.has_p_values
    found = []
    for group in groups:
        means, errors, counts = zip(*map(known.__getitem__, group), strict=True) if group else _UNKNOWN
        value, mcse = sum(means) / len(means), sum(errors) / len(errors)
        found.append(Average(value, mcse, len(group), min(counts), bound and len(group) > 1))
    joint = [n for n, own in enumerate(found) if own.cases > 1 and math.isfinite(own.mcse) and not bound]
    for number, error in zip(joint, _errors(values, measure, [groups[n] for n in joint]), strict=True):
        found[number] = found[number]._replace(mcse=error)
    return found


def _errors(values: Values, measure: Measure, groups: Sequence[Sequence[CaseId]]) -> list[float]:
    """The Monte Carlo standard error of each group's mean."""
    if not groups:
        return []
    from scipy import sparse

    members = [case for group in groups for case in group]
    column_of = {case: column for column, case in enumerate(values.of(measure, set(members)))}  # as stored
    sizes = np.array([len(group) for group in groups])
    places = np.repeat(np.arange(len(groups)), sizes), [column_of[case] for case in members]
    weights = sparse.csc_array((np.repeat(1 / sizes, sizes), places))
    cases, longest = list(column_of), max(cell.replications for cell in values.study.manifest.cells)
    sums = np.zeros((len(groups), max(_FEWEST_BATCHES, min(longest, _MOST_SUMS // len(groups)))))
    step = max(1, _AT_ONCE // longest)
    for start in range(0, len(cases), step):
        by_method: dict[str, list[int]] = {}
        for column, (_, method) in enumerate(cases[start : start + step], start):
            by_method.setdefault(method, []).append(column)
        for method, columns in by_method.items():
            (found,) = values.rows([cases[column][0] for column in columns], method, [measure])
            own = weights[:, columns]
            rows = np.unique(own.indices)
            shares = own.tocsr()[rows] @ found.shares
            for first in range(0, shares.shape[1], sums.shape[1]):
                batch = shares[:, first : first + sums.shape[1]]
                sums[rows, : batch.shape[1]] += batch
    return np.sqrt(np.einsum("ij,ij->i", sums, sums)).tolist()
