"""What the test for dependent rows costs, in a study and in `validate`."""

import warnings
from collections.abc import Iterator

import numpy as np
from scipy import stats

import mcstudy
from benchmarks.measure import Figure, best_seconds
from mcstudy.contract import Batch, Replications
from mcstudy.methods.series_t import SeriesT


def figures() -> Iterator[Figure]:
    rng, count = np.random.default_rng(0), 2000
    batch = Batch(rng.normal(size=(count, 100)), rng.normal(size=(count, 1, 100)))
    ours, loop = best_seconds(
        lambda: SeriesT().test(batch, Replications(0, 0, count)),
        lambda: [stats.ttest_rel(x, y[0]) for x, y in zip(batch.real, batch.simulated, strict=True)],
        repeats=2,
    )
    detail = f"{1e6 * ours / count:.0f} µs for each replication of 100 rows"
    yield Figure("`series_t`, times as fast as a loop over SciPy's t test", loop / ours, detail, at_least=5)

    real, simulated = rng.normal(size=(2, 1_000_003))  # a prime, which is the transform's worst case
    with warnings.catch_warnings(action="ignore", category=mcstudy.StudyWarning):
        series, named = best_seconds(
            lambda: mcstudy.validate(real, simulated, rows="series"),
            lambda: mcstudy.validate(real, simulated, method="paired_t"),
            repeats=2,
        )
    name = "`validate` on a million rows, `series_t` over `paired_t`"
    yield Figure(name, series / named, f"{series:.2f} s against {named:.2f} s", at_most=6)
