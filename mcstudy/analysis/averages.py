"""Averages of a measure over cases, each of which counts equally.

Cells share random numbers and methods share data, so the errors of cases are correlated, and an average is
less exact than independent cases would make it. Replications are independent. So the cases' influence terms
are added replication by replication, and the squares of those sums give the variance of the average.

Sums over larger groups come from those over smaller ones. So all the 2^k ways to average over k factors, which
the report's explorer offers, cost little more than reading the replications.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.estimates import share_interval
from mcstudy.analysis.measures import Measure
from mcstudy.analysis.values import CaseId, Values
from mcstudy.columns import Z95

_HELD_BYTES = 2**28  # of sums; beyond them, replications are added up in batches, and then in several passes
_FEWEST_BATCHES = 1000  # these give a standard error to about 2%
_AT_ONCE = 2**20  # replications that are read in one step


class Average(NamedTuple):
    """The mean of a measure over some cases. Both numbers are NaN if none of them has a value."""

    value: float
    mcse: float
    cases: int  # those that have a value
    replications: int  # the fewest behind one of those
    is_bound: bool  # whether `mcse` is only the most that the error can be, as it is without replications

    def interval(self, measure: Measure) -> tuple[float, float]:
        """At 95%."""
        if not measure.is_share:
            return self.value - Z95 * self.mcse, self.value + Z95 * self.mcse
        low, high = share_interval(self.value, self.mcse, self.replications).tolist()
        return low, high


class Grouping(NamedTuple):
    """Groups of cases, and the groupings that merge those into larger ones."""

    adder: (
        Any  # a sparse matrix of ones, with a row for each group, and a column for each thing that it groups
    )
    coarser: Sequence[Any] = ()

    @classmethod
    def of(cls, members: np.ndarray, starts: np.ndarray, count: int) -> "Grouping":
        """Of `count` things, whose places stand in `members`, group after group. A group begins at each start."""
        from scipy import sparse

        parts = np.ones(len(members), np.float32), members, np.append(starts, len(members))
        return cls(sparse.csr_array(parts, shape=(len(starts), count)))

    def sums(self, terms: np.ndarray) -> Iterator[np.ndarray]:
        """Each group's sum of the rows of `terms`, and then the same for the coarser groupings, depth first."""
        return self.merged(self.adder @ terms)

    def merged(self, sums: np.ndarray) -> Iterator[np.ndarray]:
        """The same, from this grouping's own sums."""
        yield sums
        for grouping in self.coarser:
            yield from grouping.sums(sums)


class Means(NamedTuple):
    """The first three fields of an `Average`, for each group of a grouping."""

    value: np.ndarray
    mcse: np.ndarray
    cases: np.ndarray


def averages(
    values: Values, measure: Measure, groups: Sequence[Sequence[CaseId]], *, bound: bool = False
) -> list[Average]:
    """The average of each group of cases. Groups may overlap. `bound` is as in `means`."""
    given = values.of(measure, set().union(*groups))
    known = {case: own for case, own in given.items() if not math.isnan(own.value)}
    groups = [list(filter(known.__contains__, group)) for group in groups]
    place_of = {case: place for place, case in enumerate(known)}
    members = np.array([place_of[case] for group in groups for case in group], int)
    grouping = Grouping.of(members, np.cumsum([0, *map(len, groups)])[:-1], len(known))
    bound = bound or not values.study.has_p_values
    (found,) = means(values, measure, list(known), grouping, bound=bound)
    fewest = (min((known[case].replications for case in group), default=0) for group in groups)
    return [
        Average(value, mcse, cases, replications, bound and cases > 1)
        for value, mcse, cases, replications in zip(*(own.tolist() for own in found), fewest, strict=True)
    ]


def means(
    values: Values,
    measure: Measure,
    cases: Sequence[CaseId],
    grouping: Grouping,
    *,
    bound: bool = False,
    precision: type = np.float64,
) -> list[Means]:
    """The averages of these cases in each grouping, in the order of `Grouping.sums`.

    With `bound`, or if the study keeps only counts, no replications are read. The error is then the mean of the
    cases' errors, which is right if those are perfectly correlated, and otherwise too large. A lower `precision`
    for the errors saves time and memory.
    """
    value, mcse, _, _ = values.at(measure, cases)
    known = ~np.isnan(value)
    terms = np.column_stack([known, np.where(known, value, 0), np.where(known, mcse, 0)])
    totals = [own.T for own in grouping.sums(terms)]
    joint = [(count > 1) & np.isfinite(error) for count, _, error in totals]
    if not bound and values.study.has_p_values and any(own.any() for own in joint):
        errors = _errors_of_sums(values, measure, cases, grouping, np.where(known, mcse, 0), precision)
        for (_, _, error), chosen, exact in zip(totals, joint, errors, strict=True):
            error[chosen] = exact[chosen]
    with np.errstate(invalid="ignore"):
        return [Means(total / count, error / count, count.astype(int)) for count, total, error in totals]


def _errors_of_sums(
    values: Values,
    measure: Measure,
    cases: Sequence[CaseId],
    grouping: Grouping,
    mcse: np.ndarray,
    precision: type,
) -> list[np.ndarray]:
    """For each grouping, the Monte Carlo standard error of each group's sum. `mcse` is each case's own."""
    adder, varying = grouping.adder.tocsc(), np.flatnonzero(mcse > 0)
    longest = max(cell.replications for cell in values.study.manifest.cells)
    held = max(1, _HELD_BYTES // np.dtype(precision).itemsize // adder.shape[0])
    batches = min(longest, max(_FEWEST_BATCHES, held))
    unit = mcse[np.isfinite(mcse)].max(initial=0) or 1.0  # so that single precision has the range

    def squares(first: int, last: int) -> list[np.ndarray]:
        sums = np.zeros((adder.shape[0], last - first), precision)
        for places, shares in batched_shares(values, measure, [cases[n] for n in varying.tolist()], batches):
            own, part = adder[:, varying[places]], shares[:, first:last]
            groups = np.unique(own.indices)
            sums[groups, : part.shape[1]] += own[groups] @ part / unit
        return [np.einsum("ij,ij->i", own, own) for own in grouping.merged(sums)]

    passes = [squares(first, min(batches, first + held)) for first in range(0, batches, held)]
    return [unit * np.sqrt(np.sum(own, axis=0, dtype=float)) for own in zip(*passes, strict=True)]


def batched_shares(
    values: Values, measure: Measure, cases: Sequence[CaseId], batches: int
) -> Iterator[tuple[list[int], np.ndarray]]:
    """A few cases at a time: their places among `cases`, and for each a row of the shares in its error.

    A row has at most `batches` entries. Replication r is added to entry r modulo that number.
    """
    step = max(1, _AT_ONCE // max(cell.replications for cell in values.study.manifest.cells))
    for start in range(0, len(cases), step):
        by_method: dict[str, list[int]] = {}
        for place, (_, method) in enumerate(cases[start : start + step], start):
            by_method.setdefault(method, []).append(place)
        for method, places in by_method.items():
            (found,) = values.rows([cases[place][0] for place in places], method, [measure])
            shares = found.shares[:, :batches]
            for first in range(batches, found.shares.shape[1], batches):
                batch = found.shares[:, first : first + batches]
                shares[:, : batch.shape[1]] += batch
            yield places, shares
