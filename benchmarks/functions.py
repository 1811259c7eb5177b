"""Users' functions against the same work written by hand, and against scipy.stats.power.

Our side is a whole `mcstudy.run` from an empty folder to Parquet, with the workers already started.
"""

import functools
import math
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats

import mcstudy
from benchmarks.measure import Figure, best_seconds

N = 20
# Replications of each kind of work, so that all of it takes about a minute.
_LOOPED, _VECTORIZED, _BY_NAME, _SINGLE, _POWERED, _RESAMPLED = 25_000, 2_000_000, 300_000, 200, 2000, 2000
_CHUNK, _FITTED = 10_000, 1500


def pair(rng: np.random.Generator, *, n: int = N) -> mcstudy.Sample:
    return mcstudy.Sample(rng.normal(size=n), rng.normal(size=(1, n)), valid=True)


def student(real: np.ndarray, simulated: np.ndarray) -> float:
    gap = real - simulated[0]
    return 2 * special.stdtr(len(gap) - 1, -abs(gap.mean()) / gap.std(ddof=1) * math.sqrt(len(gap)))


def first_sign(real: np.ndarray, simulated: np.ndarray) -> float:
    """A method that takes no time, so that the scenario's shows."""
    return 0.25 if real[0] > 0 else 0.75


@mcstudy.vectorized
def pairs(rng: np.random.Generator, size: int, *, n: int = N) -> mcstudy.Sample:
    return mcstudy.Sample(rng.normal(size=(size, n)), rng.normal(size=(size, 1, n)), valid=True)


@mcstudy.vectorized
def students(real: np.ndarray, simulated: np.ndarray) -> np.ndarray:
    gap = real - simulated[:, 0]
    n = gap.shape[1]
    return 2 * special.stdtr(n - 1, -abs(gap.mean(axis=1)) / gap.std(axis=1, ddof=1) * math.sqrt(n))


def mean_gap(real: np.ndarray, simulated: np.ndarray) -> float:
    return np.mean(real - simulated)


def regression(rng: np.random.Generator, *, targets: int = 1) -> mcstudy.Data:
    frame = pd.DataFrame(rng.normal(size=(100, 5)), columns=["x1", "x2", "x3", "x4", "y"])
    return mcstudy.Data(frame, truth=dict.fromkeys(frame.columns[:targets], 0.0), valid=True)


def ols(frame: pd.DataFrame) -> pd.DataFrame:
    fit = sm.OLS(frame["y"], frame.drop(columns="y")).fit()
    return pd.DataFrame({"estimate": fit.params, "se": fit.bse, "p_value": fit.pvalues})


def _run(scenario: Any, method: Any, replications: int, workers: int = 1, **levels: Any) -> None:
    design = mcstudy.Design(
        scenarios=[scenario if isinstance(scenario, dict) else {"use": scenario}],
        methods=[{"use": method, **levels}],
        replications=replications,
    )
    with tempfile.TemporaryDirectory() as out:
        mcstudy.run(design, out=out, workers=workers, progress=False)


def _loop(test: Callable[..., Any], replications: int) -> list[Any]:
    rng = np.random.default_rng(0)
    samples = (pair(rng) for _ in range(replications))
    return [test(sample.real, sample.simulated) for sample in samples]


def _by_hand() -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    samples = (pairs(rng, _CHUNK) for _ in range(_VECTORIZED // _CHUNK))
    return [students(sample.real, sample.simulated) for sample in samples]


def _scipy_power(test: Callable[..., Any], replications: int) -> None:
    normal = np.random.default_rng(0).normal
    stats.power(test, (normal, normal), (N, N), significance=0.05, n_resamples=replications, batch=_CHUNK)


def _each(ours: float, theirs: float) -> str:
    return f"{1e6 * ours:,.1f} against {1e6 * theirs:,.1f} µs per replication"


def figures() -> Iterator[Figure]:
    runs = [
        functools.partial(_run, *functions, _LOOPED)
        for functions in ((pair, student), (pair, first_sign), (numba.njit(pair), first_sign))
    ]
    seconds = best_seconds(*runs, lambda: _loop(student, _LOOPED), repeats=7)
    ours, plain, compiled, bare = (each / _LOOPED for each in seconds)
    yield Figure("plain functions, time over a bare loop's", ours / bare, _each(ours, bare), at_most=1.4)
    yield Figure(
        "a numba scenario, time over a plain one's", compiled / plain, _each(compiled, plain), at_most=1.0
    )

    runs = [functools.partial(_run, pairs, students, _VECTORIZED, workers) for workers in (1, 2)]
    one, two, hand = (each / _VECTORIZED for each in best_seconds(*runs, _by_hand, repeats=2))
    name = "vectorized functions on {}, time over hand-written NumPy's"
    yield Figure(name.format("one core"), one / hand, _each(one, hand), at_most=1.3)
    yield Figure(name.format("two cores"), two / hand, _each(two, hand), at_most=1.0)

    runs = [functools.partial(_run, {"use": regression, "targets": count}, ols, _FITTED) for count in (4, 1)]
    four, single = (each / _FITTED for each in best_seconds(*runs, repeats=2))
    yield Figure("four targets, time over one's", four / single, _each(four, single), at_most=1.3)

    for name in ("ttest_rel", "wilcoxon", "mannwhitneyu", "ks_2samp"):
        yield from _by_name(name)

    for kind, statistic in (("plain", mean_gap), ("numba", numba.njit(mean_gap))):
        own, built_in = best_seconds(
            functools.partial(_run, "binormal", "permutation", _RESAMPLED, statistic=statistic),
            functools.partial(_run, "binormal", "permutation", _RESAMPLED, statistic="T4"),
            repeats=1,
        )
        yield Figure(
            f"a {kind} statistic, time over T4's",
            own / built_in,
            _each(own / _RESAMPLED, built_in / _RESAMPLED),
        )


def _by_name(name: str) -> Iterator[Figure]:
    test = getattr(stats, name)
    ours, single, power = best_seconds(
        lambda: _run(pairs, f"scipy.stats:{name}", _BY_NAME),
        lambda: _loop(lambda real, simulated: test(real, simulated[0]), _SINGLE),
        lambda: _scipy_power(test, _POWERED),
        repeats=1,
    )
    ours, single, power = ours / _BY_NAME, single / _SINGLE, power / _POWERED
    yield Figure(
        f"{name} by name, speed over single calls'", single / ours, _each(ours, single), at_least=100
    )
    yield Figure(f"{name} by name, speed over scipy.stats.power's", power / ours, _each(ours, power))
