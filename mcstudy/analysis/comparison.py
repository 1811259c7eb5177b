"""Which method is better: verdicts on size, and a ranking by size-adjusted power."""

import json
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mcstudy.analysis.power import PowerEstimate, adjusted_power, combination, difference, raw_power
from mcstudy.analysis.sizes import Size, study_sizes, worst
from mcstudy.analysis.study import Study
from mcstudy.store.manifest import CellRecord, MethodRecord


class Interval(NamedTuple):
    """An estimate and its 95% interval."""

    value: float
    low: float
    high: float


class Power(NamedTuple):
    """A method's power in a cell, or its mean over cells. None stands for what cannot be known."""

    raw: Interval | None
    adjusted: Interval | None
    raw_gain: Interval | None  # minus the baseline's, paired
    adjusted_gain: Interval | None


class Standing(NamedTuple):
    method: MethodRecord
    rank: int | None  # a liberal method has none, nor has one that cannot be calibrated
    size: Size | None  # the one that decides the verdict
    power: Power


@dataclass
class Ranking:
    """The methods that apply to all of some cells, the best first."""

    shared: dict[str, Any]  # what sets these cells apart: "scenario" and parameters; empty for all cells
    cells: list[CellRecord]  # those with a wrong model over which power is averaged
    valid_cells: list[CellRecord]
    baseline: MethodRecord
    standings: list[Standing]
    powers: dict[tuple[str, str], Power] = field(default_factory=dict)  # by cell_id and method_id


def reference_parameters(cell: CellRecord) -> dict[str, Any] | None:
    """The parameters of the valid cell that matches a cell, if they are known."""
    return None if cell.reference is None else cell.parameters | cell.reference


def matching_valid_cells(study: Study) -> dict[str, CellRecord | None]:
    """For each cell with a wrong model, by id, the valid cell that calibrates it, if the study has one."""

    def key(cell: CellRecord) -> str:
        return json.dumps([cell.scenario, reference_parameters(cell)], sort_keys=True)

    cells = study.manifest.cells
    # Of equivalent valid cells, the one that is its own reference comes last, and wins.
    valid = {key(cell): cell for cell in sorted(cells, key=lambda cell: not cell.reference) if cell.valid}
    return {cell.id: valid.get(key(cell)) for cell in cells if not cell.valid}


def replications_to_calibrate(alpha: float) -> int:
    """With fewer than ten expected rejections, adjusted power is biased and its interval too narrow."""
    return math.ceil(10 / alpha)


def rankings(
    study: Study,
    alpha: float,
    *,
    cells: Sequence[CellRecord] | None = None,
    methods: Sequence[MethodRecord] | None = None,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
) -> list[Ranking]:
    """A ranking for each scenario, each level of the parameters `by`, and each set of methods that apply.

    So no mean mixes different cells for different methods. If there are several, a last one covers
    all the cells, for the methods that apply to all. The baseline is by default each ranking's best.
    """
    study = study if alpha in study.alphas else study.at(alpha)
    chosen = study.manifest.methods if methods is None else methods
    groups: dict[tuple[str, str, tuple[str, ...]], list[CellRecord]] = defaultdict(list)
    for cell in study.manifest.cells if cells is None else cells:
        applying = {study.manifest.methods[index].id for index in cell.methods}
        if ids := tuple(method.id for method in chosen if method.id in applying):
            groups[cell.scenario, repr([cell.parameters.get(name) for name in by]), ids].append(cell)
    ranker = _Ranker(study, alpha, baseline)
    found = []
    for (scenario, _, ids), members in groups.items():
        siblings = [cell for key, others in groups.items() if key[0] == scenario for cell in others]
        shared = {"scenario": scenario} | _setting(members, siblings, by)
        found.append(ranker.rank(shared, members, [method for method in chosen if method.id in ids]))
    everywhere = [method for method in chosen if all(method.id in key[2] for key in groups)]
    if len(found) > 1 and len(everywhere) > 1:
        found.append(ranker.rank({}, [cell for members in groups.values() for cell in members], everywhere))
    return found


def _setting(members: list[CellRecord], siblings: list[CellRecord], by: Sequence[str]) -> dict[str, Any]:
    """The levels of the members in each parameter that is asked for, or that tells them from the rest."""
    ids = {cell.id for cell in members}
    rest = [cell for cell in siblings if cell.id not in ids]
    setting = {}
    for name in members[0].parameters:
        levels = list(
            {repr(cell.parameters.get(name)): cell.parameters.get(name) for cell in members}.values()
        )
        if name in by or (rest and all(cell.parameters.get(name) not in levels for cell in rest)):
            setting[name] = levels[0] if len(levels) == 1 else levels
    return setting


def _interval(estimate: PowerEstimate | None) -> Interval | None:
    return None if estimate is None else Interval(estimate.value, *estimate.interval())


def _gain(own: PowerEstimate | None, base: PowerEstimate | None) -> Interval | None:
    if own is None or base is None or own is base:
        return None
    gain = difference(own, base)
    return Interval(gain.value, *gain.interval(-1.0))


_Pair = tuple[PowerEstimate | None, PowerEstimate | None]  # raw and adjusted


def _power(own: _Pair, base: _Pair) -> Power:
    return Power(_interval(own[0]), _interval(own[1]), _gain(own[0], base[0]), _gain(own[1], base[1]))


class _Ranker:
    def __init__(self, study: Study, alpha: float, baseline: MethodRecord | None) -> None:
        self.study, self.alpha, self.baseline = study, alpha, baseline
        self.sizes, self.matches = study_sizes(study), matching_valid_cells(study)

    def _estimates(self, cell: CellRecord, method: MethodRecord) -> _Pair:
        p_values, match = self.study.p_values(cell.id, method.id), self.matches[cell.id]
        null = match and self.study.p_values(match.id, method.id)
        return raw_power(p_values, self.alpha), None if null is None else adjusted_power(
            null, p_values, self.alpha
        )

    def _means(self, cells: list[CellRecord], method: MethodRecord) -> _Pair:
        """Summed cell by cell, so that memory does not grow with their number."""
        sums: list[PowerEstimate | None] = [combination([]) if cells else None] * 2
        for cell in cells:
            for place, (total, own) in enumerate(zip(sums, self._estimates(cell, method), strict=True)):
                sums[place] = total and own and combination([(1, total), (1 / len(cells), own)])
        return sums[0], sums[1]

    def rank(self, shared: dict[str, Any], members: list[CellRecord], methods: list[MethodRecord]) -> Ranking:
        wrong = [cell for cell in members if not cell.valid]
        matched = [match for cell in wrong if (match := self.matches[cell.id])]
        valid = list(
            {cell.id: cell for cell in (*(cell for cell in members if cell.valid), *matched)}.values()
        )
        averaged = [cell for cell in wrong if self.matches[cell.id]] or wrong
        means = {method.id: self._means(averaged, method) for method in methods}
        sizes = {
            method.id: worst(
                filter(None, (self.sizes.get((cell.id, method.id, self.alpha)) for cell in valid))
            )
            for method in methods
        }

        def ranked(method: MethodRecord) -> bool:
            size = sizes[method.id]
            return size is not None and size.verdict != "liberal" and means[method.id][1] is not None

        def merit(method: MethodRecord) -> tuple[bool, float]:
            adjusted = means[method.id][1]
            return ranked(method), -1.0 if adjusted is None else adjusted.value

        order = sorted(methods, key=merit, reverse=True)
        baseline = self.baseline if self.baseline and self.baseline in methods else order[0]
        standings = [
            Standing(
                method,
                1 + sum(merit(other) > merit(method) for other in order) if ranked(method) else None,
                sizes[method.id],
                _power(means[method.id], means[baseline.id]),
            )
            for method in order
        ]
        ranking = Ranking(shared, averaged, valid, baseline, standings)
        for cell in wrong if shared else ():
            estimates = {method.id: self._estimates(cell, method) for method in order}
            ranking.powers |= {
                (cell.id, key): _power(own, estimates[baseline.id]) for key, own in estimates.items()
            }
        return ranking
