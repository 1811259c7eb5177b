"""A study's performance measures by cell and method, with each replication's share in their errors."""

import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from mcstudy.analysis.estimates import MonteCarloEstimate, mean_of
from mcstudy.analysis.measures import Measure
from mcstudy.analysis.study import Study
from mcstudy.store.sums import series_of_outputs


def stored_measures(study: Study) -> dict[tuple[str, str], dict[str, Measure]]:
    """By cell_id and method_id, and then by name. NaN stands for a null."""
    names = ["cell_id", "method_id", *map(study.column, Measure._fields)]
    found: dict[tuple[str, str], dict[str, Measure]] = defaultdict(dict)
    columns = (study.performance[name].to_pylist() for name in names)
    for cell, method, name, value, mcse, replications in zip(*columns, strict=True):
        value, mcse = (math.nan if number is None else number for number in (value, mcse))
        found[cell, method][name] = Measure(name, value, mcse, replications)
    return dict(found)


def measure_estimates(
    study: Study, cell_id: str, method_id: str, measures: Iterable[Measure]
) -> list[MonteCarloEstimate]:
    """Finite measures of one case, from its stored outputs."""
    series = series_of_outputs(study.outputs(cell_id, method_id))
    return [_estimate(series, measure) for measure in measures]


def _estimate(series: dict[str, np.ndarray], measure: Measure) -> MonteCarloEstimate:
    """The roots get their shares by the delta method."""
    if measure.measure == "empirical_se":
        errors = series["estimate"] if np.isnan(series["bias"]).all() else series["bias"]
        terms = np.square(errors - np.nanmean(errors))
    else:
        terms = series[measure.measure]
    mean = mean_of(terms)
    assert mean is not None
    if measure.measure in ("empirical_se", "rmse", "model_se") and measure.value:
        return MonteCarloEstimate(measure.value, mean.shares / (2 * measure.value))
    return MonteCarloEstimate(measure.value, mean.shares)
