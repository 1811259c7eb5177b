"""What a ranking holds, and how methods get their ranks. Tests and estimators have the same shape of ranking.

The methods are ordered by their mean score over the cells, those that the best does not really lead count as
tied (see `analysis.leads`), and each is compared with a baseline on the same replications.
"""

import functools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.calibration import Calibration, TrueNulls
from mcstudy.analysis.estimates import Interval
from mcstudy.analysis.leads import (
    ROUNDING,
    CellLeads,
    Gaps,
    Recheck,
    Scores,
    Source,
    recheck,
    unearned,
)
from mcstudy.analysis.measures import RATE, Measure, Value
from mcstudy.analysis.rates import Bounds
from mcstudy.analysis.scores import ADJUSTED, RAW
from mcstudy.analysis.sizes import Size, simultaneous_z
from mcstudy.store.manifest import CellRecord, MethodRecord


class Power(NamedTuple):
    """A method's power in a cell, or its mean over cells. None stands for what cannot be known."""

    raw: Interval | None
    adjusted: Interval | None
    usable: float | None  # the lesser of these two
    raw_gain: Interval | None  # minus the baseline's, paired
    adjusted_gain: Interval | None
    usable_gain: Interval | None
    bounds: Bounds | None  # of the raw power, if many replications are missing


_NO_POWER = Power(None, None, None, None, None, None, None)


class MeanMeasure(NamedTuple):
    """A mean over the cells in which the method has the measure."""

    value: float
    mcse: float  # an upper bound, if the study keeps only counts
    cells: int
    gain: Interval | None  # minus the baseline's, paired; None unless both are finite and of the same cells


class Shortcoming(NamedTuple):
    """The cells in which a measure misses its ideal, beyond chance among all of a method's cells."""

    cells: list[CellRecord]  # the worst first
    judged: list[CellRecord]
    worst: Value
    is_constant: bool  # whether no replication differed from another, so that chance cannot be judged
    is_built: bool  # whether it is of intervals that were built as estimate ± z se


class Missing(NamedTuple):
    """The results that a method lacks, and the cell that lacks the greatest share."""

    results: int
    replications: int  # in all cells, with or without a result
    cell: CellRecord
    share: float
    is_many: bool
    bounds: dict[Measure, Bounds]  # where each measure that is a share could lie in that cell


@dataclass
class RankedMethod:
    """A method's place in a ranking, and what that rests on."""

    method: MethodRecord
    rank: int | None = None  # None if it is liberal or uncalibrated, has nothing to detect, or lacks a cell
    tied: bool = False  # whether it is the best, or the best's lead over it is not shown to be real
    recheck: Recheck | None = None  # of that lead, if either of the two lacks results
    doubt: bool = False  # whether it is tied only because of those
    unproven: bool = False  # whether it is tied only because the best's error never varied in some cell
    is_rival: bool = False  # whether that lead was tested
    lost: int = 0  # the number of results that it lacks
    scored: int = 0  # the number of the ranking's cells in which it has what is ranked on
    size: Size | None = None  # the type I error behind the verdict, or an error over targets that bars it
    # In a ranking of tests:
    power: Power = _NO_POWER
    power_cells: int = 0  # the number of cells behind the mean of its raw power
    size_bounds: Bounds | None = None  # over the cells from which many replications are missing
    true_nulls: TrueNulls | None = None
    # In a ranking by any other measure:
    means: dict[Measure, MeanMeasure] = field(default_factory=dict)
    faults: dict[Measure, Shortcoming] = field(default_factory=dict)
    control: dict[Measure, Size] = field(default_factory=dict)  # what decides the verdict on fwer and on fdr
    missing: Missing | None = None

    @property
    def has_many_missing(self) -> bool:
        return bool((self.missing and self.missing.is_many) or self.power.bounds or self.size_bounds)

    @property
    def verdict(self) -> str | None:
        """Whether a test holds its level; None if that is not known."""
        return self.size.verdict if self.size else None


@dataclass
class Ranking:
    """The methods that apply to all of some cells, in the order of one measure."""

    measure: Measure  # RATE for a ranking of tests
    shared: dict[str, Any]  # what sets these cells apart: "scenario" and parameters; empty for all cells
    cells: list[CellRecord]  # those over which the measure is averaged
    baseline: MethodRecord
    methods: list[RankedMethod]  # the best first
    measures: list[Measure] = field(default_factory=list)  # those of which some method has a mean
    ahead: dict[str, dict[str, Interval]] = field(default_factory=dict)  # as in `CellLeads`
    wins: dict[str, list[str]] = field(default_factory=dict)  # likewise
    # In a ranking of tests:
    valid_cells: list[CellRecord] = field(default_factory=list)  # those that give a type I error
    unadjusted: bool = False  # whether no power could be adjusted, so that order and ties are by raw power
    each_cell: "CellPowers | None" = None
    null_of: MethodRecord | None = None  # whose null hypothesis sets these methods apart from the others
    across_nulls: bool = False  # whether it joins such rankings, on the cells where each hypothesis is false
    narrower: "Ranking | None" = None  # the same without the cells where a ranked method's hypothesis holds

    @property
    def ranked(self) -> list[RankedMethod]:
        return [own for own in self.methods if own.rank]

    @property
    def rivals(self) -> list[RankedMethod]:
        """Those that the first was tested against."""
        return [own for own in self.methods if own.is_rival]

    @property
    def contested(self) -> bool:
        """Whether the lead is not shown to be real."""
        return sum(own.tied for own in self.methods) > 1

    @functools.cached_property
    def powers(self) -> dict[tuple[str, str], Power]:
        """By cell_id and method_id."""
        return dict(self.each_cell.items()) if self.each_cell else {}

    def gain(self, own: RankedMethod) -> Interval | None:
        """A method's mean of the ranking's measure minus the baseline's, paired; None if there is none."""
        if self.measure is RATE:
            return own.power.raw_gain if self.unadjusted else own.power.usable_gain
        return own.means[self.measure].gain if self.measure in own.means else None


def rank_methods(
    source: Source,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    means: Mapping[str, Scores],
    eligible: Collection[str],
    baseline: MethodRecord | None,
) -> tuple[list[RankedMethod], MethodRecord]:
    """The methods in order of their mean scores, and the baseline: the one asked for if it is there, or the first.

    Methods go by their ids. Only the `eligible` get a rank. One shares the first rank if the best's lead over it
    vanishes on the replications that both have.
    """
    scores = {key: float(mean.least[0]) for key, mean in means.items() if not math.isnan(mean.least[0])}
    order = sorted(methods, key=lambda m: (m.id not in eligible, m.id not in scores, -scores.get(m.id, 0)))
    found, best = [RankedMethod(method) for method in order], order[0]
    # The best of several is partly the luckiest, so its lead must be clear among all its rivals.
    z = simultaneous_z(len(eligible) - 1)
    for own in found[1 : len(eligible)]:
        pair = means[best.id], means[own.method.id]
        gaps = Gaps(*pair)
        lead, low = gaps.lead()[0, 0], gaps.margin(z)[0]
        is_clear = bool(lead == math.inf or low > unearned(source, cells, (best, own.method)))
        own.unproven = bool(low > 0) and not is_clear
        own.recheck = recheck(source, cells, (best, own.method), pair, z)
        own.doubt = is_clear and lead < math.inf and own.recheck is not None and not own.recheck.survives
        own.is_rival, own.tied = True, own.doubt or not is_clear
        if own.recheck and own.recheck.common and own.recheck.common.value <= 0 and own.tied:
            scores[own.method.id] = scores[best.id]
    for own in found[: len(eligible)]:
        score = scores[own.method.id]
        own.rank = 1 + sum(scores[other] > score * (1 + math.copysign(ROUNDING, score)) for other in eligible)
        own.tied |= own.rank == 1
    found.sort(key=lambda own: own.rank or math.inf)
    return found, baseline if baseline and baseline in order else best


def cell_leads(ranking: Ranking) -> CellLeads:
    """An empty record of the cells in which methods lead, which fills the ranking's `ahead` and `wins`."""
    others = [
        own.method.id
        for own in ranking.methods
        if (own.tied or own.is_rival) and own.method != ranking.baseline
    ]
    leads = CellLeads(len(ranking.cells), len(ranking.methods), ranking.baseline.id, others)
    ranking.ahead, ranking.wins = leads.ahead, leads.wins
    return leads


class CellPowers:
    """The powers of some tests in each cell. They are kept as arrays, since few callers want them all."""

    def __init__(self, calibration: Calibration, methods: Sequence[MethodRecord]) -> None:
        self._calibration, self._methods = calibration, methods
        self._chunks: list[tuple[Sequence[CellRecord], np.ndarray]] = []

    def add(self, cells: Sequence[CellRecord], scores: Mapping[str, Scores], baseline: str) -> None:
        found = [
            power_numbers(own, None if key == baseline else scores[baseline]) for key, own in scores.items()
        ]
        self._chunks.append((cells, np.moveaxis(np.array(found), -1, 0)))

    def items(self) -> Iterator[tuple[tuple[str, str], Power]]:
        for cells, numbers in self._chunks:
            for cell, rows in zip(cells, numbers.tolist(), strict=True):
                for method, own in zip(self._methods, rows, strict=True):
                    yield (cell.id, method.id), as_power(own, self._calibration.mean_bounds([cell], method))


def power_numbers(own: Scores, base: Scores | None) -> np.ndarray:
    """The five intervals of a `Power`, by interval, end and cell."""
    if base is None:
        return np.concatenate([own.intervals(), np.full((3, 3, len(own.trials)), np.nan)])
    gaps = Gaps(own, base)
    return np.concatenate([own.intervals(), [gaps.of_version(RAW), gaps.of_version(ADJUSTED), gaps.lead()]])


def as_power(numbers: Sequence[Sequence[float]], bounds: Bounds | None) -> Power:
    """From one cell of `power_numbers`."""
    raw, adjusted, *gains = (None if math.isnan(ends[0]) else Interval(*ends) for ends in numbers)
    usable = min(raw.value, adjusted.value) if raw and adjusted else None
    return Power(raw, adjusted, usable, gains[0], gains[1], gains[2], bounds)
