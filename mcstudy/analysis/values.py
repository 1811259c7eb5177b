"""A study's values of any measure, for all cases at once. Tables, figures and rankings read them here.

A value comes from the cheapest source that has it: the summary or performance.parquet, the exact sums,
or the stored replications.
"""

import functools
import math
from collections.abc import Collection, Iterable

import numpy as np

from mcstudy.analysis.estimates import MonteCarloEstimate
from mcstudy.analysis.measures import (
    DEFINITIONS,
    RATE,
    Measure,
    Replications,
    Value,
    in_order,
    measure_named,
    output_mean,
)
from mcstudy.analysis.sizes import single_alpha
from mcstudy.analysis.study import Study
from mcstudy.columns import MEASURES

CaseId = tuple[str, str]  # a cell's id and a method's


class Values:
    """The measures of a study at one of its alphas, by default the usual one. Each is computed once."""

    def __init__(self, study: Study, alpha: float | None = None) -> None:
        self.study, self.alpha = study, alpha or single_alpha(study.alphas)
        self._computed: dict[Measure, dict[CaseId, Value]] = {}

    def of(self, measure: Measure) -> dict[CaseId, Value]:
        """The value of each case that has this measure. NaN stands for what is not known."""
        if measure not in self._computed:
            self._computed[measure] = self._compute(measure)
        return self._computed[measure]

    def estimates(self, case: CaseId, measures: Iterable[Measure]) -> list[MonteCarloEstimate]:
        """A case's values with their influence terms, for means and differences. It reads the replications."""
        replications, found = Replications(self.study, *case, self.alpha), []
        for measure in measures:
            value = self.of(measure)[case].value
            found.append(MonteCarloEstimate(value, measure.influence(replications, value)))
        return found

    def measures(self, cases: Collection[CaseId], *, on_request: bool = False) -> list[Measure]:
        """The performance measures that some of these cases have, in order.

        With `on_request`, they include all that can be asked for. A method's own output keeps its name,
        even if a measure is defined under it.
        """
        stored = [measure for measure, values in self.stored.items() if any(case in values for case in cases)]
        taken = {*MEASURES, RATE.name, *(measure.name for measure in self.stored)}
        derived = [
            measure
            for measure in DEFINITIONS
            if measure.name not in taken
            if on_request or (not measure.on_request and (measure.from_sums or self.study.has_p_values))
            if any(self._applies(measure, case) for case in cases)
        ]
        return in_order([*stored, *derived])

    def _applies(self, measure: Measure, case: CaseId) -> bool:
        return all(case in self.stored.get(measure_named(name), ()) for name in measure.needs)

    def _compute(self, measure: Measure) -> dict[CaseId, Value]:
        if measure is RATE:
            return self._rates()
        if measure in self.stored or measure.name in MEASURES:
            return self.stored.get(measure, {})
        cases = ((cell.id, method.id) for cell, method in self.study.manifest.cases())
        found = {case: self._derive(measure, case) for case in cases if self._applies(measure, case)}
        return {case: value for case, value in found.items() if value}

    def _derive(self, measure: Measure, case: CaseId) -> Value | None:
        if measure.from_sums:
            return measure.from_sums(self.study.sums(*case))
        assert measure.from_replications, "a measure needs from_sums or from_replications"
        self.study.require_replications(measure.name)
        replications = Replications(self.study, *case, self.alpha)
        value, count = measure.from_replications(replications)
        return Value(value, float(np.linalg.norm(measure.influence(replications, value))), count)

    def _rates(self) -> dict[CaseId, Value]:
        tests = {method.id for method in self.study.manifest.methods if method.gives_rate}
        names = ("cell_id", "method_id", "alpha", "rate", "mcse", "replications", "undefined", "failed")
        rows = zip(*(self.study.summary[name].to_pylist() for name in names), strict=True)
        return {
            (cell, method): _value(rate, mcse, done - undefined - failed)
            for cell, method, alpha, rate, mcse, done, undefined, failed in rows
            if alpha == self.alpha and method in tests
        }

    @functools.cached_property
    def stored(self) -> dict[Measure, dict[CaseId, Value]]:
        """The values that performance.parquet holds."""
        table = self.study.performance
        if not table.num_rows:
            return {}
        names = ["cell_id", "method_id", *map(self.study.column, ("measure", *Value._fields))]
        rows = zip(*(table[name].to_pylist() for name in names), strict=True)
        by_name: dict[str, dict[CaseId, Value]] = {}
        for cell, method, name, value, mcse, replications in rows:
            by_name.setdefault(name, {})[cell, method] = _value(value, mcse, replications)
        return {
            measure_named(name) if name in MEASURES else output_mean(name): values
            for name, values in by_name.items()
        }


def _value(value: float | None, mcse: float | None, replications: int) -> Value:
    return Value(math.nan if value is None else value, math.nan if mcse is None else mcse, replications)
