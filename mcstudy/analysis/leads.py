"""Whether one method really leads another: beyond Monte Carlo error, and whatever its missing results were.

Tests and estimators are compared in one way. A method has one or two versions of a score in each cell, higher
is better, and the lesser version counts: raw and adjusted power, say, or a bias with either sign. A lead is
real only if its paired interval leaves out 0 three times over:

    on each method's own replications,
    on the replications that both have, and
    with the leader's missing results at their worst and its rival's at their best (Manski 1989).

A share lies between 0 and 1. For any other measure the worst and the best are the most extreme results that
either method gave in that cell. Such a measure can also have a long tail, which makes a method look best just
when its worst results have not come up. So its lead must also survive three more results like its worst.
An error that never varied has shown no worst at all, so a cell in which that happened earns no lead.

Everything works on some hundreds of cells at a time, so neither Python's time nor memory grows with each cell.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from mcstudy.analysis.estimates import (
    Interval,
    MonteCarloEstimate,
    combination,
    share_interval,
    unseen_variance,
)
from mcstudy.analysis.sizes import simultaneous_z
from mcstudy.columns import Z95
from mcstudy.store.manifest import CellRecord, MethodRecord

ROUNDING = 1e-11  # two methods that compute the same estimate differently agree to this share of it
_UNSEEN = 3  # a result that never came up may still be expected this often, at 95% (the rule of three)
_CHUNK_VALUES = 2**18  # of all methods together, so that a step's arrays stay in the processor's cache
Advance = Callable[[int], None]  # is told each further number of cases that have been read


class Scores(NamedTuple):
    """A method's scores in some cells. NaN, with shares of 0, stands for one that is not known."""

    values: np.ndarray  # by version and cell
    shares: np.ndarray  # by version, cell and replication, as in `MonteCarloEstimate`
    signs: np.ndarray  # by version and cell: a score is sign * (measure - ideal)
    ideal: np.ndarray  # this and the next by cell
    trials: np.ndarray  # the replications with a result
    missing: np.ndarray
    is_share: bool
    paired: bool  # if not, a cell's only share is its whole error, and errors are taken to add up

    @property
    def least(self) -> np.ndarray:
        """The score that counts, by cell."""
        return self.values.min(0)

    def version(self, number: int) -> "Scores":
        own = slice(number, number + 1)
        return self._replace(values=self.values[own], shares=self.shares[own], signs=self.signs[own])

    def at(self, cells: np.ndarray) -> "Scores":
        """In the cells with these places."""
        by_version = {name: getattr(self, name)[:, cells] for name in ("values", "shares", "signs")}
        by_cell = {name: getattr(self, name)[cells] for name in ("ideal", "trials", "missing")}
        return self._replace(**by_version, **by_cell)

    def intervals(self) -> np.ndarray:
        """A rate with the ends of its 95% interval, by version, end and cell."""
        ends = share_interval(self.values, np.sqrt(_squares(self.shares)), self.trials + self.missing)
        return np.stack([self.values, *ends], axis=1).clip(0, 1)


class Source(Protocol):
    """Where the scores of a ranking come from."""

    def scores(self, cells: Sequence[CellRecord], method: MethodRecord) -> Scores:
        """From the method's own replications."""

    def common(self, cells: Sequence[CellRecord], pair: Sequence[MethodRecord]) -> list[Scores]:
        """Of two methods, from the replications that both have."""

    def has_gaps(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        """For each cell, whether a result that its score would rest on is missing."""

    def competes(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        """For each cell, whether the method may be recommended there."""

    def never_varied(self, cells: Sequence[CellRecord], method: MethodRecord) -> np.ndarray:
        """For each cell, whether the score rests on an error that was the same in all replications."""


def chunks(
    cells: Sequence[CellRecord], methods: int, advance: Advance = lambda cases: None
) -> Iterator[Sequence[CellRecord]]:
    """The cells a few at a time. `advance` is told the number of cases after each step."""
    step = max(1, _CHUNK_VALUES // (methods * max((cell.replications for cell in cells), default=1)))
    for start in range(0, len(cells), step):
        yield (chunk := cells[start : start + step])
        advance(len(chunk) * methods)


class Total:
    """Adds up a method's scores over cells. Each version's mean is over the cells that have a value of it."""

    def __init__(self) -> None:
        self._values: list[np.ndarray] = []

    def add(self, scores: Scores) -> None:
        shares = [MonteCarloEstimate(0.0, own) for own in scores.shares.sum(1)]
        done = int((scores.trials + scores.missing).max())
        if self._values:
            shares = [
                combination([(1, old), (1, new)]) for old, new in zip(self._shares, shares, strict=True)
            ]
            done = max(done, self._done)
        self._shares: list[MonteCarloEstimate] = shares
        self._done: int = done
        self._kind = scores.is_share, scores.paired
        self._values.append(scores.values)

    @property
    def known(self) -> np.ndarray:
        """By version and cell, whether there is a value."""
        return ~np.isnan(np.hstack(self._values))

    def mean(self) -> Scores:
        """As the scores of a single cell."""
        counts = self.known.sum(1)[:, None]
        with np.errstate(invalid="ignore"):  # sorted, so that not even rounding depends on the order of cells
            values = np.nansum(np.sort(np.hstack(self._values)), axis=1, keepdims=True) / counts
        shares = np.array([own.shares for own in self._shares]) / counts.clip(1)
        none = np.zeros(1)
        return Scores(
            values, shares[:, None], np.ones_like(values), none, none + self._done, none, *self._kind
        )

    def whole(self) -> Scores:
        """The mean, but NaN in a version that some cell lacks."""
        mean = self.mean()
        return mean._replace(values=np.where(self.known.all(1, keepdims=True), mean.values, np.nan))


class Gaps:
    """One method's scores minus another's, paired. Each result has rows for the value and its two ends."""

    def __init__(self, first: Scores, second: Scores) -> None:
        self._first, self._second = first.values, second.values
        self._pair = first, second
        with np.errstate(invalid="ignore", over="ignore"):
            self._gaps = first.values[:, None] - second.values
            variances = np.array(
                [[_variance(a, b, first.paired) for b in second.shares] for a in first.shares]
            )
            if first.is_share:
                variances += unseen_variance(first.trials + first.missing)
            self._errors, self._limit = np.sqrt(variances), 1 if first.is_share else math.inf
            scale = np.abs(first.values + first.signs * first.ideal) + np.sqrt(_squares(first.shares))
            same = np.abs(self._gaps) + self._errors < ROUNDING * scale[:, None]
        self._gaps[same] = self._errors[same] = 0

    def of_version(self, number: int) -> np.ndarray:
        gap, half_width = self._gaps[number, number], Z95 * self._errors[number, number]
        return np.array([gap, gap - half_width, gap + half_width]).clip(-self._limit, self._limit)

    def margin(self, z: float) -> np.ndarray:
        """The least lead that z standard errors allow, with room for results that are too rare to have come up."""
        first, low = self._pair[0], self.lead(z)[1]
        if first.is_share or not first.paired:
            return low
        cells = np.arange(len(low))
        own, other = _same_width(*(each.shares[each.values.argmin(0), cells] for each in self._pair))
        with np.errstate(invalid="ignore", over="ignore"):
            return low - tail_allowance(other - own)

    def lead(self, z: float = Z95) -> np.ndarray:
        """Of the scores that count. Which version is the lesser is uncertain too, so each end allows for both."""
        own, other, cells = self._first.argmin(0), self._second.argmin(0), np.arange(self._first.shape[1])
        with np.errstate(invalid="ignore"):
            low = (self._gaps - z * self._errors)[:, other, cells].min(0)
            high = (self._gaps + z * self._errors)[own, :, cells].max(1)
        return np.array([self._gaps[own, other, cells], low, high]).clip(-self._limit, self._limit)


def tail_allowance(shares: np.ndarray) -> np.ndarray:
    """By row, how far an estimate would rise with a few more replications like its largest."""
    return _UNSEEN * shares.max(1, initial=0)


def is_constant(value: Any, mcse: Any) -> Any:
    """Whether finite values have no more error than rounding gives, as when a rare event never came up."""
    return np.isfinite(value) & (mcse <= ROUNDING * np.abs(value))


def unearned(source: Source, cells: Sequence[CellRecord], pair: Sequence[MethodRecord]) -> float:
    """How much of the first method's mean lead comes from cells in which its error never varied."""
    total, unvaried = 0.0, list(itertools.compress(cells, source.never_varied(cells, pair[0])))
    for chunk in chunks(unvaried, 2):
        first, second = (source.scores(chunk, method).least for method in pair)
        total += float((first - second).clip(0).sum())
    return total / len(cells) if total else 0.0


def _squares(shares: np.ndarray) -> np.ndarray:
    return np.einsum("...r,...r->...", shares, shares)


def _variance(first: np.ndarray, second: np.ndarray, paired: bool) -> np.ndarray:
    first, second = _same_width(first, second)
    return _squares(first - second if paired else np.abs(first) + np.abs(second))


def _same_width(*shares: np.ndarray) -> list[np.ndarray]:
    """With zeros for the replications that only some have."""
    width = max(own.shape[-1] for own in shares)
    return [
        own
        if own.shape[-1] == width
        else np.pad(own, [(0, 0)] * (own.ndim - 1) + [(0, width - own.shape[-1])])
        for own in shares
    ]


def as_interval(ends: np.ndarray) -> Interval | None:
    """A value and its two ends; None unless all are finite."""
    return Interval(*ends.ravel().tolist()) if np.isfinite(ends).all() else None


def slack(first: Scores, second: Scores, z: float = 0.0) -> np.ndarray:
    """By cell, how much of the first's lead the missing results of both could take away.

    How many are missing is itself a matter of chance, for which z standard errors are allowed.
    """
    found = np.zeros(len(first.trials))
    if not (places := np.flatnonzero(first.missing + second.missing)).size:
        return found
    pair = first.at(places), second.at(places)
    with np.errstate(invalid="ignore"):
        extremes = np.concatenate([_extremes(own) for own in pair])
        lowest, highest = extremes.min(0), extremes.max(0)
        for own, is_leader in zip(pair, (True, False), strict=True):
            measured = own.signs * own.values + own.ideal
            reach = np.where((own.signs > 0) == is_leader, measured - lowest, highest - measured).max(0)
            share = (own.missing + z * np.sqrt(own.missing)) / (own.trials + own.missing).clip(1)
            found[places] += np.where(own.missing > 0, reach * share, 0)
    return found


def _extremes(scores: Scores) -> np.ndarray:
    """By cell, the least and the most that one replication gave, on the measure's own scale."""
    if scores.is_share:
        return np.outer([0, 1], np.ones(len(scores.trials)))
    shares = scores.signs[0][:, None] * scores.shares[0]
    # Without the replications, no share can exceed the whole error.
    ends = (shares.min(1), shares.max(1)) if scores.paired else (-shares[:, 0], shares[:, 0])
    return scores.signs[0] * scores.values[0] + scores.ideal + scores.trials * np.array(ends)


class Recheck(NamedTuple):
    """What is left of the best method's mean lead over a rival, if either lacks results."""

    common: Interval | None  # on the replications that both have; None if there are none, or only counts
    least: float  # with the missing results at their worst for it
    survives: bool  # whether both are clear of Monte Carlo error


def recheck(
    source: Source,
    cells: Sequence[CellRecord],
    pair: Sequence[MethodRecord],
    means: Sequence[Scores],
    z: float,
) -> Recheck | None:
    """The lead of the first of two methods, given their means over these cells; None if neither lacks a result."""
    gappy = source.has_gaps(cells, pair[0]) | source.has_gaps(cells, pair[1])
    if not gappy.any():
        return None
    versions, paired = len(means[0].values), means[0].paired
    changes, lost = [Total(), Total()], np.zeros(2)
    for chunk in chunks([cells[i] for i in np.flatnonzero(gappy).tolist()], 2):
        own = [source.scores(chunk, method) for method in pair]
        own = [each if versions > 1 else each.version(0) for each in own]
        lost += [slack(own[0], own[1], errors).sum() / len(cells) for errors in (0, z)]
        for change, old, new in zip(
            changes, own, source.common(chunk, pair) if paired else (), strict=paired
        ):
            with np.errstate(invalid="ignore"):
                values = new.values[:versions] - old.values
                shares = np.subtract(*_same_width(new.shares[:versions], old.shares))
            change.add(old._replace(values=values, shares=shares))
    own_gaps = Gaps(*means)
    value, low = own_gaps.lead()[0, 0], own_gaps.margin(z)[0]
    survives, common = bool(low - lost[1] > 0), None
    if paired and all(change.known.all() for change in changes):
        gaps = Gaps(
            *(_moved(mean, change, gappy.mean()) for mean, change in zip(means, changes, strict=True))
        )
        survives, common = survives and bool(gaps.margin(z)[0] > 0), as_interval(gaps.lead())
    return Recheck(common, float(value - lost[0]), survives and (common is not None or not paired))


def _moved(mean: Scores, change: Total, weight: float) -> Scores:
    step = change.mean()
    shares, more = _same_width(mean.shares, step.shares)
    return mean._replace(values=mean.values + weight * step.values, shares=shares + weight * more)


class CellLeads:
    """The cells in which a method clearly leads, allowing for the number of cells and for missing results.

    Attributes
    ----------
    ahead
        By the ids of a rival and a cell: its lead where it beats the baseline.
    wins
        By a method's id: the ids of the cells in which it beats every other that competes there.
    """

    def __init__(self, cells: int, methods: int, baseline: str, rivals: Sequence[str]) -> None:
        self._baseline, self._rivals = baseline, rivals
        self._z_ahead, self._z_wins = (
            simultaneous_z(cells * len(rivals)),
            simultaneous_z(cells * (methods - 1)),
        )
        self.ahead: dict[str, dict[str, Interval]] = {}
        self.wins: dict[str, list[str]] = {}

    def add(
        self,
        cells: Sequence[CellRecord],
        scores: Mapping[str, Scores],
        competing: Mapping[str, np.ndarray],
        unvaried: Mapping[str, np.ndarray] | None = None,
    ) -> None:
        """By method, `competing` tells in which cells it may be recommended, and `unvaried` where it earns no lead."""
        base = scores[self._baseline]
        may_lead = {key: own & ~unvaried[key] if unvaried else own for key, own in competing.items()}
        for rival in self._rivals:
            places = np.flatnonzero(may_lead[rival] & (scores[rival].least > base.least))
            places = _clear(scores[rival], base, places, self._z_ahead)
            leads = Gaps(scores[rival].at(places), base.at(places)).lead().T.tolist()
            for place, lead in zip(places.tolist(), leads, strict=True):
                self.ahead.setdefault(rival, {})[cells[place].id] = Interval(*lead)
        present = {key: competing[key] & ~np.isnan(own.least) for key, own in scores.items()}
        tops = np.argmax([np.where(present[key], own.least, -np.inf) for key, own in scores.items()], axis=0)
        contested = np.sum(list(present.values()), axis=0) > 1
        for number, (key, own) in enumerate(scores.items()):
            places = np.flatnonzero(contested & present[key] & may_lead[key] & (tops == number))
            for rival in scores:
                if rival != key and places.size:
                    faced = present[rival][places]
                    places = np.union1d(
                        places[~faced], _clear(own, scores[rival], places[faced], self._z_wins)
                    )
            if places.size:
                self.wins.setdefault(key, []).extend(cells[place].id for place in places.tolist())


def _clear(first: Scores, second: Scores, places: np.ndarray, z: float) -> np.ndarray:
    """Those of the places at which the first's lead is beyond z standard errors and the missing results."""
    first, second = first.at(places), second.at(places)
    return places[Gaps(first, second).margin(z) > slack(first, second, z)]
