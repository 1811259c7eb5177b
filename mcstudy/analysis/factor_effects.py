"""Which factors matter: the variation of a rate or measure over cases, split among factors and interactions.

This is an analysis of variance of the estimates y = truth + error, in which every case has the same weight.
A term's sum of squares is y'Py for a projection P. In an unbalanced design it is what the term adds to
the other terms of its order and those below, so that it does not depend on the order of the factors.

Monte Carlo error adds trace(PV) to it on average, where V is the covariance of the errors. That part is
taken out of each term and shown apart. Cases share random numbers, so V is not diagonal. It is estimated
as EE', where a column of E holds the errors' shares from one batch of replications.
"""

import itertools
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from mcstudy.analysis.averages import batched_shares
from mcstudy.analysis.measures import Measure
from mcstudy.analysis.values import CaseId, Values

_MOST_COLUMNS = 1200  # of a least squares fit; an unbalanced design that needs more lumps its interactions
Term = tuple[str, ...]
Kind = Literal["term", "interactions", "higher interactions", "overlap", "error"]
_ENTRIES = 2**21  # of E, roughly, which bounds the memory
_RISK = 0.01  # of calling pure noise clear. It is small, since a table has many sources
_BATCHES = (16, 1024)  # the fewest and the most


class Effect(NamedTuple):
    kind: Kind  # "overlap" is what an unbalanced design cannot assign to one term
    factors: Term  # of a term
    share: float  # of the total sum of squares. The shares sum to 1, and a true 0 may come out negative
    mcse: float | None
    # Whether it is beyond Monte Carlo error. In the row of that error: whether the whole variation is.
    is_clear: bool = True


class JointErrors(NamedTuple):
    """Some cases' estimates, and E."""

    values: np.ndarray
    batches: np.ndarray


def factor_effects(
    levels: Mapping[str, Sequence[Hashable]], errors: JointErrors, highest_order: int = 2
) -> list[Effect]:
    """The split, for each case's level of each factor. It is empty if nothing varies.

    A `highest_order` of 1 is quicker: it lumps the interactions, and leaves each factor's own share as it is.
    """
    data = np.column_stack([errors.values, errors.batches])
    data -= data.mean(axis=0)
    if np.ptp(errors.values) == 0:
        return []
    fitter = _Fitter(levels, data)
    total = _moments(data)
    found: list[tuple[Kind, Term, _Moments]] = []
    terms: list[Term] = []
    fitted = np.zeros_like(data)
    for order in range(1, min(highest_order, len(fitter.codes)) + 1):
        new = list(itertools.combinations(fitter.codes, order))
        if order > 1 and not fitter.can_fit([*terms, *new]):
            break
        terms += new
        fitted = fitter.fit(terms)
        for term in new:
            added = fitted - fitter.fit([other for other in terms if other != term])
            if not _vanishes(added, data):
                found.append(("term", term, _moments(added)))
    if not _vanishes(data - fitted, data):
        found.append((*_rest(tuple(fitter.codes), terms), _moments(data - fitted)))

    def effect(kind: Kind, factors: Term, own: _Moments) -> Effect:
        share = (own.squares - own.error) / total.squares
        # The delta method for a ratio of two sums of squares.
        mcse = 2 * math.hypot(*(own.slopes - share * total.slopes)) / total.squares
        return Effect(kind, factors, share, mcse, own.is_clear)

    effects = sorted((effect(*each) for each in found), key=lambda own: (own.kind != "term", -own.share))
    error = total.error / total.squares
    if abs(overlap := 1 - error - sum(own.share for own in effects)) > 1e-9:
        effects.append(Effect("overlap", (), overlap, None))
    return [*effects, Effect("error", (), error, None, total.is_clear)]


def without_negatives(effects: Sequence[Effect]) -> list[Effect]:
    """A source that shows less than Monte Carlo error gives on average gets 0, and the error only what it shows."""
    kept = [own if own.kind == "overlap" else own._replace(share=max(0.0, own.share)) for own in effects]
    added = sum(new.share - old.share for new, old in zip(kept, effects, strict=True))
    return [own._replace(share=own.share - added) if own.kind == "error" else own for own in kept]


def _rest(factors: Term, terms: Sequence[Term]) -> tuple[Kind, Term]:
    """What the terms leave unexplained."""
    order = max(map(len, terms), default=0)
    if len(factors) == order + 1:
        return "term", factors
    return ("interactions" if order == 1 else "higher interactions"), ()


class _Moments(NamedTuple):
    squares: float  # y'Py
    error: float  # trace(PV)
    slopes: np.ndarray  # y'PE
    is_clear: bool  # whether y'Py is more than errors alone would give


def _moments(projected: np.ndarray) -> _Moments:
    values, batches = projected[:, 0], projected[:, 1:]
    squares, error = float(values @ values), float(np.square(batches).sum())
    return _Moments(squares, error, values @ batches, _beyond_noise(squares, error, batches))


def _beyond_noise(squares: float, error: float, batches: np.ndarray) -> bool:
    """Pure noise gives about `error` times a chi-square over its degrees of freedom, which are Satterthwaite's.

    A share's own standard error cannot tell, as it fails near 0. Clear cases need no degrees of freedom.
    """
    from scipy.special import chdtri

    if not error < squares < error * chdtri(1, _RISK):
        return squares > error
    scaled = batches / math.sqrt(error)
    df = 1 / np.square(scaled @ scaled.T if len(scaled) < scaled.shape[1] else scaled.T @ scaled).sum()
    return bool(df * squares / error > chdtri(df, _RISK))


def _vanishes(projected: np.ndarray, data: np.ndarray) -> bool:
    """Whether a projection is nothing but rounding error, as it is for a term that the design cannot tell."""
    return bool(np.abs(projected).max() <= 1e-9 * np.abs(data).max())


def level_codes(levels: Iterable[Hashable]) -> np.ndarray:
    """The levels numbered in order of appearance."""
    listed = list(levels)
    numbers = {level: number for number, level in enumerate(dict.fromkeys(listed))}
    return np.fromiter(map(numbers.__getitem__, listed), np.int64, len(listed))


def combined(codes: Sequence[np.ndarray]) -> np.ndarray:
    """The combinations of several factors' numbered levels, numbered from 0 without gaps."""
    found = codes[0]
    for own in codes[1:]:
        found = np.unique(found * (own.max() + 1) + own, return_inverse=True)[1]
    return found


def explained(codes: np.ndarray, centred: np.ndarray, *, adjusted: bool = False) -> float:
    """The share of the sum of squares that lies between the levels.

    If `adjusted`, it is less what so many levels would get by chance, which is omega squared.
    """
    counts, total = np.bincount(codes), float(centred @ centred)
    if total <= 0:
        return 0.0
    between = float(np.square(np.bincount(codes, centred)) @ (1 / counts))
    noise = (total - between) / max(1, len(codes) - len(counts)) if adjusted else 0.0
    return (between - (len(counts) - 1) * noise) / (total + noise)


class _Fitter:
    """Least squares fits of centred columns. Factors that only change together count as one."""

    def __init__(self, levels: Mapping[str, Sequence[Hashable]], data: np.ndarray) -> None:
        alike: dict[bytes, list[str]] = {}
        for name, own in levels.items():
            if (codes := level_codes(own)).any():
                alike.setdefault(codes.tobytes(), []).append(name)
        self.codes = {" with ".join(names): level_codes(levels[names[0]]) for names in alike.values()}
        self._data = data
        self._groups: dict[Term, np.ndarray] = {}
        combinations = set(zip(*self.codes.values(), strict=True))
        self._balanced = (
            len(data) == len(combinations) == math.prod(int(c.max()) + 1 for c in self.codes.values())
        )

    def _groups_of(self, term: Term) -> np.ndarray:
        if term not in self._groups:
            self._groups[term] = combined([self.codes[name] for name in term])
        return self._groups[term]

    def can_fit(self, terms: Sequence[Term]) -> bool:
        return self._balanced or sum(self._groups_of(term).max() + 1 for term in terms) <= _MOST_COLUMNS

    def fit(self, terms: Sequence[Term]) -> np.ndarray:
        from scipy import linalg, sparse

        if not terms:
            return np.zeros_like(self._data)
        ones, rows = np.ones(len(self._data)), np.arange(len(self._data))
        dummies = [sparse.csr_array((ones, (rows, self._groups_of(term)))) for term in terms]
        if self._balanced:  # the projections commute, so taking out each term's group means is enough
            residuals = self._data.copy()
            for own in dummies:
                residuals -= own @ (own.T @ residuals / own.sum(axis=0)[:, None])
            return self._data - residuals
        design = sparse.hstack(dummies, format="csr")
        # Cholesky's method with pivots picks columns that span the rest, many times faster than a pseudo-inverse.
        gram = (design.T @ design).toarray()
        factor, pivots, rank, _ = linalg.lapack.dpstrf(gram, tol=1e-10 * gram.max())
        design = design[:, pivots[:rank] - 1]
        return design @ linalg.cho_solve((factor[:rank, :rank], False), design.T @ self._data)


def joint_errors(values: Values, measure: Measure, cases: Sequence[CaseId]) -> JointErrors:
    """The values and errors of cases whose measure is finite. Without replications, errors count as independent."""
    found = values.at(measure, cases)
    if not values.study.has_p_values:
        return independent_errors(found.value, found.mcse)
    longest = max(cell.replications for cell in values.study.manifest.cells)
    count = max(2, min(_batch_count(len(cases)), longest))
    batches = np.zeros((len(cases), count))
    for places, shares in batched_shares(values, measure, cases, count):
        batches[places, : shares.shape[1]] = shares
    return JointErrors(found.value, batches * math.sqrt(count / (count - 1)))  # the shares were centred


def _batch_count(cases: int) -> int:
    return min(max(_ENTRIES // cases, _BATCHES[0]), _BATCHES[1])


def independent_errors(values: np.ndarray, errors: np.ndarray) -> JointErrors:
    """From standard errors alone. Beyond one column for each case, random signs keep the cases uncorrelated."""
    cases = len(values)
    count, rows = min(cases, _batch_count(cases)), np.arange(cases)
    batches = np.zeros((cases, count))
    batches[rows, rows % count] = np.random.default_rng(0).choice([-1, 1], cases) * errors
    return JointErrors(np.asarray(values, float), batches)
