"""Users' functions against the same work written by hand, and against scipy.stats.power and MCPower.

Our side is a whole `mcstudy.run` from an empty folder to Parquet, with its checks, and with the workers already
started. MCPower is no dependency: `pip install mcpower` adds its figure.
"""

import math
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special, stats

import mcstudy
from benchmarks.measure import Figure

N = 20
# Replications of each kind of work, so that all of it takes about a minute.
_LOOPED, _VECTORIZED, _BY_NAME, _SINGLE, _POWERED, _RESAMPLED = 25_000, 1_500_000, 300_000, 200, 2000, 2000
_CHUNK, _FITTED, _REGRESSIONS = 10_000, 600, 400_000
_COMPILED = 200_000  # enough to repay the compiling, which each run does anew
_EFFECTS = {"x1": 0.3, "x2": 0.2, "x3": 0.0}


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


def mean_distance(real: np.ndarray, simulated: np.ndarray) -> float:
    """It makes two temporary arrays."""
    return np.mean(np.abs(real)) - np.mean(np.abs(simulated))


def regression(rng: np.random.Generator, *, targets: int = 1) -> mcstudy.Data:
    frame = pd.DataFrame(rng.normal(size=(100, 5)), columns=["x1", "x2", "x3", "x4", "y"])
    return mcstudy.Data(frame, truth=dict.fromkeys(frame.columns[:targets], 0.0), valid=True)


def ols(frame: pd.DataFrame) -> pd.DataFrame:
    fit = sm.OLS(frame["y"], frame.drop(columns="y")).fit()
    return pd.DataFrame({"estimate": fit.params, "se": fit.bse, "p_value": fit.pvalues})


@mcstudy.vectorized
def regressions(rng: np.random.Generator, size: int, *, n: int = 100) -> mcstudy.Data:
    """The predictors, and then the response."""
    columns = rng.standard_normal((size, len(_EFFECTS) + 1, n))
    columns[:, -1] += np.array([*_EFFECTS.values()]) @ columns[:, :-1]
    return mcstudy.Data(columns, truth=_EFFECTS, valid={name: b == 0 for name, b in _EFFECTS.items()})


@mcstudy.vectorized
def least_squares(columns: np.ndarray) -> dict[str, dict[str, np.ndarray]]:
    """With an intercept, by sweeping the predictors out of the centred cross products."""
    k, n = columns.shape[1] - 1, columns.shape[2]
    sums, df = columns @ np.ones(n), n - k - 1
    products = np.vecdot(columns[:, :, None], columns[:, None]) - sums[:, :, None] * sums[:, None] / n
    swept = products.T.copy()
    for j in range(k):
        inverse = 1 / swept[j, j]
        row = swept[j] * inverse
        swept -= swept[:, j, None] * row
        swept[j] = swept[:, j] = row
        swept[j, j] = -inverse
    answers = {}
    for j, name in enumerate(_EFFECTS):
        b, se = swept[j, k], np.sqrt(-swept[j, j] * swept[k, k] / df)
        answers[name] = {"estimate": b, "se": se, "p_value": 2 * special.stdtr(df, -abs(b) / se)}
    return answers


def _run(scenario: Any, method: Any, replications: int, workers: int | None = 1, **levels: Any) -> None:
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


def _by_hand(replications: int) -> list[np.ndarray]:
    rng = np.random.default_rng(0)
    samples = (pairs(rng, _CHUNK) for _ in range(replications // _CHUNK))
    return [students(sample.real, sample.simulated) for sample in samples]


def _scipy_power(test: Callable[..., Any], replications: int) -> None:
    normal = np.random.default_rng(0).normal
    stats.power(test, (normal, normal), (N, N), significance=0.05, n_resamples=replications, batch=_CHUNK)


def _seconds_each(*works: tuple[Callable[[int], Any], int], rounds: int = 3) -> np.ndarray:
    """By work and round, the time of a replication. Each work is a function of their number, with that number.

    A short first round compiles and starts workers. The works take turns, so that drift hits all alike.
    """
    for work, replications in works:
        work(replications // 4)
    seconds = np.empty((len(works), rounds))
    for turn in range(rounds):
        for index, (work, replications) in enumerate(works):
            began = time.perf_counter()
            work(replications)
            seconds[index, turn] = (time.perf_counter() - began) / replications
    return seconds


def _ratio(name: str, first: np.ndarray, second: np.ndarray, **bounds: float) -> Figure:
    """The median over the rounds."""
    detail = f"{1e6 * np.median(first):,.1f} against {1e6 * np.median(second):,.1f} µs per replication"
    return Figure(name, float(np.median(first / second)), detail, **bounds)


def figures() -> Iterator[Figure]:
    ours, bare, plain, compiled = _seconds_each(
        (partial(_run, pair, student), _LOOPED),
        (partial(_loop, student), _LOOPED),
        (partial(_run, pair, first_sign), _COMPILED),
        (partial(_run, numba.njit(pair), first_sign), _COMPILED),
    )
    yield _ratio("plain functions, time over a bare loop's", ours, bare, at_most=1.3)
    yield _ratio("a numba scenario, time over a plain one's", compiled, plain, at_most=1.0)

    runs = [(partial(_run, pairs, students, workers=workers), _VECTORIZED) for workers in (1, 2)]
    one, two, hand = _seconds_each(*runs, (_by_hand, _VECTORIZED))
    name = "vectorized functions on {}, time over hand-written NumPy's"
    yield _ratio(name.format("one core"), one, hand, at_most=1.3)
    yield _ratio(name.format("two cores"), two, hand, at_most=1.0)

    runs = [(partial(_run, {"use": regression, "targets": count}, ols), _FITTED) for count in (4, 1)]
    yield _ratio("four targets, time over one's", *_seconds_each(*runs), at_most=1.3)
    yield from _against_mcpower()

    for name in ("ttest_rel", "wilcoxon", "mannwhitneyu", "ks_2samp"):
        yield from _by_name(name)

    statistics = ("T4", mean_distance, numba.njit(mean_distance))
    runs = [(partial(_run, "binormal", "permutation", statistic=each), _RESAMPLED) for each in statistics]
    built_in, *own = _seconds_each(*runs)
    for kind, seconds in zip(("plain", "numba"), own, strict=True):
        yield _ratio(f"a {kind} statistic, time over T4's", seconds, built_in, at_most=4)


def _against_mcpower() -> Iterator[Figure]:
    """Both sides use all cores, as they do by default. MCPower gives rates alone, and we store every fit too."""
    try:
        from mcpower import MCPower
    except ImportError:
        print("MCPower is not installed, so its figure is skipped: pip install mcpower", file=sys.stderr)
        return
    model = MCPower(f"y = {' + '.join(_EFFECTS)}")
    model.set_effects(", ".join(f"{name}={b}" for name, b in _EFFECTS.items()))
    power = partial(
        model.find_power, 100, target_test=", ".join(_EFFECTS), progress_callback=False, verbose=False
    )
    ours, theirs = _seconds_each(
        (partial(_run, regressions, least_squares, workers=None), _REGRESSIONS),
        (lambda replications: power(n_sims=replications), _REGRESSIONS),
    )
    yield _ratio("a vectorized regression with three targets, time over MCPower's", ours, theirs, at_most=1.3)


def _by_name(name: str) -> Iterator[Figure]:
    test = getattr(stats, name)
    ours, single, power = _seconds_each(
        (partial(_run, pairs, f"scipy.stats:{name}"), _BY_NAME),
        (partial(_loop, lambda real, simulated: test(real, simulated[0])), _SINGLE),
        (partial(_scipy_power, test), _POWERED),
        rounds=1,
    )
    yield _ratio(f"{name} by name, speed over single calls'", single, ours, at_least=100)
    yield _ratio(f"{name} by name, speed over scipy.stats.power's", power, ours)
