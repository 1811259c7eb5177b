"""Which method estimates better: each measure's mean over cells, and a ranking by root mean squared error."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.analysis.estimates import Interval, MonteCarloEstimate, combination, difference
from mcstudy.analysis.grouping import CellGroup, groups
from mcstudy.analysis.margins import many_missing
from mcstudy.analysis.measure_estimates import measure_estimates, stored_measures
from mcstudy.analysis.performance import Measure
from mcstudy.analysis.rates import Bounds, missing_bounds, rates
from mcstudy.analysis.sizes import simultaneous_z
from mcstudy.analysis.study import Study
from mcstudy.columns import MEASURES, Z95
from mcstudy.store.manifest import CellRecord, MethodRecord

_ROUNDING = 1e-11  # two methods that compute the same estimate differently agree to this share of it


def nominal_coverage(method: MethodRecord) -> float:
    """Intervals are taken to be at 95%, unless the method has a parameter `confidence`."""
    level = method.parameters.get("confidence")
    return level if isinstance(level, float) and 0 < level < 1 else 0.95


class MeanMeasure(NamedTuple):
    """Over the cells in which the method has the measure."""

    value: float
    mcse: float  # an upper bound, if the study keeps only counts
    cells: dict[str, Measure]  # by cell_id
    gain: Interval | None  # minus the baseline's, paired; None unless both are finite and of the same cells


class Shortcoming(NamedTuple):
    """The cells in which a bias, or too little coverage, is beyond chance among all of a method's cells."""

    cells: int
    worst_cell: CellRecord
    worst: Measure


class Missing(NamedTuple):
    """Of the cell that lacks the greatest share of its replications, if that is many."""

    cell: CellRecord
    share: float
    coverage: Bounds | None


class Performer(NamedTuple):
    method: MethodRecord
    rank: int | None  # by mean rmse; None unless it has one in all the cells where any method has
    tied: bool  # whether it is the best, or within Monte Carlo error of the best
    means: dict[str, MeanMeasure]
    biased: Shortcoming | None
    undercovers: Shortcoming | None
    missing: Missing | None


class MeasureRanking(NamedTuple):
    shared: dict[str, Any]  # as in `CellGroup`
    cells: list[CellRecord]
    measures: list[str]
    baseline: MethodRecord
    performers: list[Performer]  # the best first

    @property
    def ranked(self) -> list[Performer]:
        return [performer for performer in self.performers if performer.rank]

    @property
    def contested(self) -> bool:
        """Whether the lead is within Monte Carlo error."""
        return sum(performer.tied for performer in self.performers) > 1


def measure_rankings(
    study: Study,
    cells: Sequence[CellRecord],
    methods: Sequence[MethodRecord],
    *,
    by: Sequence[str] = (),
    baseline: MethodRecord | None = None,
) -> list[MeasureRanking]:
    """One for each group of cells in which some method gives more than a p-value."""
    if not study.performance.num_rows:
        return []
    ranker = _Ranker(study, baseline)
    measured = {method_id for _, method_id in ranker.stored}
    parts = groups(study.manifest, cells, [method for method in methods if method.id in measured], by)
    return [ranking for part in parts if (ranking := ranker.rank(part))]


class _Mean(NamedTuple):
    estimate: MonteCarloEstimate
    cells: dict[str, Measure]


class _Ranker:
    def __init__(self, study: Study, baseline: MethodRecord | None) -> None:
        self.study, self.baseline, self.stored = study, baseline, stored_measures(study)
        self.paired = study.has_p_values
        columns = (study.summary[name].to_pylist() for name in ("cell_id", "method_id", "replications"))
        self.done = {(cell, method): done for cell, method, done in zip(*columns, strict=True)}

    def rank(self, group: CellGroup) -> MeasureRanking | None:
        means = {method.id: own for method in group.methods if (own := self._means(group.cells, method))}
        if not means:
            return None
        errors = {key: own["rmse"] for key, own in means.items() if "rmse" in own}
        judged = {cell for own in errors.values() for cell in own.cells}
        merits = {key: own.estimate.value for key, own in errors.items() if own.cells.keys() == judged}
        present = (method for method in group.methods if method.id in means)
        order = sorted(present, key=lambda method: (method.id not in merits, merits.get(method.id)))
        baseline = self.baseline if self.baseline and self.baseline in order else order[0]
        z, performers = simultaneous_z(len(merits) - 1), []
        for method in order:
            own, rank, tied = means[method.id], None, False
            if method.id in merits:
                rank = 1 + sum(other < merits[method.id] * (1 - _ROUNDING) for other in merits.values())
                behind = self._gain(own["rmse"], errors[order[0].id], z)
                tied = rank == 1 or (behind is not None and not behind.low > 0)
            base = {} if method == baseline else means[baseline.id]
            shown = {
                name: MeanMeasure(
                    mean.estimate.value, _mcse(mean), mean.cells, self._gain(mean, base.get(name))
                )
                for name, mean in own.items()
            }
            faults = (
                _fault(group.cells, own.get(name), nominal_coverage(method)) for name in ("bias", "coverage")
            )
            missing = self._missing(group.cells, method)
            performers.append(Performer(method, rank, tied, shown, next(faults), next(faults), missing))
        names = {name for own in means.values() for name in own}
        measures = [name for name in (*MEASURES, *sorted(names - set(MEASURES))) if name in names]
        return MeasureRanking(group.shared, group.cells, measures, baseline, performers)

    def _means(self, cells: list[CellRecord], method: MethodRecord) -> dict[str, _Mean]:
        sums: dict[str, MonteCarloEstimate] = {}
        found: dict[str, dict[str, Measure]] = {}
        for cell in cells:
            for name, estimate in self._estimates(cell, method).items():
                sums[name] = combination([(1, sums[name]), (1, estimate)]) if name in sums else estimate
                found.setdefault(name, {})[cell.id] = self.stored[cell.id, method.id][name]
        return {name: _Mean(combination([(1 / len(own), sums[name])]), own) for name, own in found.items()}

    def _estimates(self, cell: CellRecord, method: MethodRecord) -> dict[str, MonteCarloEstimate]:
        """Without stored outputs, errors are taken to move together, which is the worst case for a mean."""
        known = [
            own for own in self.stored.get((cell.id, method.id), {}).values() if not math.isnan(own.value)
        ]
        found = {own.measure: MonteCarloEstimate(own.value, np.array([own.mcse])) for own in known}
        if self.paired and (finite := [own for own in known if math.isfinite(own.value + own.mcse)]):
            estimates = measure_estimates(self.study, cell.id, method.id, finite)
            found |= {own.measure: estimate for own, estimate in zip(finite, estimates, strict=True)}
        return found

    def _gain(self, own: _Mean, base: _Mean | None, z: float = Z95) -> Interval | None:
        if base is None or own.cells.keys() != base.cells.keys():
            return None
        gain = difference(own.estimate, base.estimate)
        if not math.isfinite(gain.value):
            return None
        half_width = z * (gain.mcse if self.paired else own.estimate.mcse + base.estimate.mcse)
        if abs(gain.value) + half_width <= _ROUNDING * (abs(own.estimate.value) + own.estimate.mcse):
            return Interval(0.0, 0.0, 0.0)
        return Interval(gain.value, gain.value - half_width, gain.value + half_width)

    def _missing(self, cells: list[CellRecord], method: MethodRecord) -> Missing | None:
        """Further outputs do not count, as a method may mean to give them only now and then."""
        found = []
        for cell in cells:
            own, done = self.stored.get((cell.id, method.id), {}), self.done[cell.id, method.id]
            counts = [measure.replications for name, measure in own.items() if name in MEASURES]
            fewest = min(counts, default=max((measure.replications for measure in own.values()), default=0))
            bounds = None
            if coverage := own.get("coverage"):
                covered = round(coverage.value * coverage.replications)
                bounds = missing_bounds(covered, coverage.replications, done - coverage.replications)
            if bounds or many_missing(fewest, done - fewest):
                found.append(Missing(cell, 1 - fewest / done, bounds))
        return max(found, key=lambda missing: missing.share, default=None)


def _mcse(mean: _Mean) -> float:
    """For a single cell it is the stored one, so that tables agree."""
    first, *others = mean.cells.values()
    return mean.estimate.mcse if others else first.mcse


def _fault(cells: list[CellRecord], mean: _Mean | None, nominal: float) -> Shortcoming | None:
    if mean is None:
        return None
    z = simultaneous_z(len(mean.cells))

    def excess(own: Measure) -> float:
        """How bad it is; 0 if chance can explain it."""
        if own.measure == "bias":
            return abs(own.value) if abs(own.value) > z * own.mcse else 0.0
        highest = rates(own.value * own.replications, own.replications, z).ci_high
        return nominal - own.value if highest < nominal else 0.0

    faulty = [cell for cell in cells if cell.id in mean.cells and excess(mean.cells[cell.id])]
    worst = max(faulty, key=lambda cell: excess(mean.cells[cell.id]), default=None)
    return None if worst is None else Shortcoming(len(faulty), worst, mean.cells[worst.id])
