"""Every average of a measure that the explorer can show: one for each set of factors that is averaged over.

The numbers are those of `table --average`, and analysis/averages.py explains their errors. With k factors there
are 2^k ways to average. Each way's sums come from those of a way that keeps one more factor, so all of them
together cost little more than reading the replications.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mcstudy.display.cases import grouped
from mcstudy.display.selection import Selection

_HELD = 2**26  # error terms in memory; more are read in several passes
_AT_ONCE = 2**20  # replications that are read in one step
_FEWEST_BATCHES = 1000  # where replications must be added up in batches, these give an error to about 2%
VERDICTS = ("liberal", "undecided", "conservative")  # an average has the first that one of its cells has


class Way(NamedTuple):
    """The averages over some factors, each with an entry in every array."""

    codes: (
        np.ndarray
    )  # a row for each factor, with 0 if it is averaged over; then the kind, and 1 if calibrating
    value: np.ndarray
    mcse: np.ndarray
    cases: np.ndarray  # how many have a value
    verdict: np.ndarray  # a place in VERDICTS, or its length for none
    missing: np.ndarray  # whether many replications are missing
    unlike: np.ndarray  # whether it lacks levels that others of its kind have


def cube(selection: Selection, codes: np.ndarray, bundles: Sequence[Sequence[int]]) -> list[Way]:
    """The ways to average cases of one measure and alpha. Way w is over bundle i if bit i of w is set.

    `codes` has the cases' levels, a row for each factor, and their kinds in a last row. Kinds are never mixed.
    A bundle lists the rows of factors that are averaged over together.
    """
    cases = selection.cases
    value, mcse = (np.array([getattr(case, name) for case in cases], float) for name in ("value", "mcse"))
    known, verdicts = ~np.isnan(value), np.array([case.verdict or "" for case in cases])
    terms = [np.ones(len(cases)), known, np.where(known, value, 0), np.where(known, mcse, 0)]
    terms += [[case.has_many_missing for case in cases], *(verdicts == name for name in VERDICTS)]
    lattice = _Lattice(np.vstack([codes, [case.is_calibrating for case in cases]]), bundles)
    sums = dict(lattice.sums(np.column_stack(terms)))
    errors = _joint_errors(selection, lattice, mcse) if bundles and selection.study.has_p_values else {}
    ways = []
    for way, own in sorted(lattice.codes.items()):
        members, count, total, bound, missing, *judged = sums[way].T
        # The opposite way has an entry for each combination of the levels that this one averages over.
        opposite = len(sums) - 1 - way
        is_level = (sums[opposite][:, 1] > 0) & (lattice.codes[opposite][-1] == 0)
        wanted = np.bincount(lattice.codes[opposite][-2], is_level)[own[-2]]
        error = np.where((count > 1) & np.isfinite(bound), errors.get(way, bound), bound)
        with np.errstate(invalid="ignore"):
            found = Way(
                own,
                total / count,
                error / count,
                count,
                np.argmax([*(each > 0 for each in judged), members > 0], axis=0),
                (missing > 0) | (count < members),
                (count < wanted) & (own[-1] == 0),
            )
        # A rate that is alpha by construction gives way to the measured ones beside it.
        kept = np.append(True, (own[:-1, 1:] != own[:-1, :-1]).any(axis=0))
        ways.append(Way(*(column[..., kept] for column in found)))
    return ways


class _Lattice:
    """Each way's entries in the order of their codes, and the matrix that adds them up from a finer way's."""

    def __init__(self, codes: np.ndarray, bundles: Sequence[Sequence[int]]) -> None:
        self._bundles = bundles
        self.codes: dict[int, np.ndarray] = {}
        self._adders: dict[int, Any] = {}
        self._add(0, codes.astype(np.int32))

    def _coarser(self, way: int) -> Iterator[tuple[int, Sequence[int]]]:
        return ((way | 1 << bit, self._bundles[bit]) for bit in range(way.bit_length(), len(self._bundles)))

    def _add(self, way: int, finer: np.ndarray) -> None:
        order = np.lexsort(finer[::-1])
        starts = np.flatnonzero(np.append(True, np.diff(finer[:, order]).any(axis=0)))
        ones = np.ones(len(order), np.float32)
        self._adders[way] = sparse.csr_array((ones, order, np.append(starts, len(order))))
        self.codes[way] = finer[:, order[starts]]
        for coarser, bundle in self._coarser(way):
            codes = self.codes[way].copy()
            codes[list(bundle)] = 0
            self._add(coarser, codes)

    def sums(self, terms: np.ndarray, way: int = 0) -> Iterator[tuple[int, np.ndarray]]:
        """For each way, the sums of the rows of `terms`, which has one for each case."""
        terms = self._adders[way] @ terms
        yield way, terms
        for coarser, _ in self._coarser(way):
            yield from self.sums(terms, coarser)


def _joint_errors(selection: Selection, lattice: _Lattice, mcse: np.ndarray) -> dict[int, np.ndarray]:
    """For each way, the Monte Carlo standard error of each entry's sum."""
    cases = selection.cases
    longest, held = max(case.cell.replications for case in cases), max(1, _HELD // len(cases))
    batches = min(longest, max(_FEWEST_BATCHES, held))
    unit = mcse[np.isfinite(mcse)].max(initial=0) or 1.0  # so that single precision has the range
    by_method = grouped(np.flatnonzero(mcse > 0).tolist(), lambda row: cases[row].method.id)
    step = max(1, _AT_ONCE // longest)

    def shares(first: int, last: int) -> np.ndarray:
        found = np.zeros((len(cases), last - first), np.float32)
        for method, all_rows in by_method.items():
            for rows in (all_rows[start : start + step] for start in range(0, len(all_rows), step)):
                cells = [cases[row].cell.id for row in rows]
                (own,) = selection.values.rows(cells, method, [cases[0].measure])
                for start in range(0, own.shares.shape[1], batches):
                    batch = own.shares[:, start + first : start + last]
                    found[rows, : batch.shape[1]] += batch / unit
        return found

    squares = dict.fromkeys(lattice.codes, np.zeros(1))
    for first in range(0, batches, held):
        for way, sums in lattice.sums(shares(first, min(batches, first + held))):
            squares[way] = squares[way] + np.einsum("ij,ij->i", sums, sums)
    return {way: unit * np.sqrt(own) for way, own in squares.items()}
