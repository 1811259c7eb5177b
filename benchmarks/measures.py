"""How often each measure's 95% interval covers its true value, and how often a verdict on an error rate is wrong.

A study is 1,000 draws from a pool of replications, so the pool's own value is the truth.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from types import SimpleNamespace

import numpy as np
from scipy import special, stats

from benchmarks.measure import Figure
from mcstudy.analysis import families, influence
from mcstudy.analysis.measures import (
    Measure,
    Value,
    function_measure,
    measure_named,
    precision_gain,
)
from mcstudy.analysis.replications import Replications
from mcstudy.analysis.values import control_verdict
from mcstudy.columns import Z95
from mcstudy.engine.precision import FIRST_STAGE, needed_for_mean, next_size
from mcstudy.store.manifest import CellRecord, MethodRecord
from mcstudy.store.sums import sums_of_outputs, with_intervals

SEED, POOL, REPLICATIONS, STUDIES, ALPHA = 26, 400_000, 1000, 1000, 0.05
LEAST_COVERAGE = 0.92
_N = 10  # observations behind an estimate
_METHODS = [MethodRecord("mean", "mean", {}), MethodRecord("trimmed", "trimmed", {})]
_CELL = CellRecord("cell", "cell", {}, None, None, [0, 1], REPLICATIONS)

Outputs = dict[str, np.ndarray]


def mean_absolute_error(o: Outputs) -> float:
    return np.abs(o["estimate"] - o["truth"]).mean()


def median_variance(o: Outputs) -> float:
    return np.median(o["se"] ** 2)


_NAMES = (
    *("estimate", "bias", "relative_bias", "empirical_se", "mse", "rmse", "model_se", "relative_se_error"),
    *("coverage", "bias_eliminated_coverage", "width", "estimate:median", "estimate:sd", "estimate:q0.05"),
    "estimate:q0.99",
)
_FUNCTIONS = (mean_absolute_error, median_variance)


def figures() -> Iterator[Figure]:
    yield from _performance()
    yield from _over_targets()
    yield from _verdicts()
    yield from _under_a_target()


def _pools(rng: np.random.Generator) -> dict[str, dict[str, Outputs]]:
    """By kind of data and by method, the outputs of a mean and of a trimmed mean, whose truth is 1."""
    shape, found = (POOL, _N), {}
    normal = rng.normal(1, 1, shape)
    kinds = {"normal": normal, "skewed": rng.lognormal(-0.5, 1, shape), "discrete": rng.poisson(1, shape)}
    for kind, x in (kinds | {"missing": normal}).items():
        se = x.std(axis=1, ddof=1) / math.sqrt(_N)
        lost = np.where(se > np.quantile(se, 0.7), np.nan, 1) if kind == "missing" else np.ones(POOL)
        found[kind] = {
            "mean": {"estimate": x.mean(axis=1) * lost, "se": se * lost, "truth": lost},
            "trimmed": {"estimate": stats.trim_mean(x, 0.2, axis=1), "truth": np.ones(POOL)},
        }
    return found


def _case(pool: dict[str, Outputs], rows: np.ndarray | slice) -> Replications:
    own = {method: {name: x[rows] for name, x in outputs.items()} for method, outputs in pool.items()}
    study = SimpleNamespace(
        manifest=SimpleNamespace(methods=_METHODS),
        outputs=lambda _, method: own[method],
        p_values=lambda _, method: own[method]["truth"] * np.nan,
    )
    return Replications(study, _CELL, _METHODS[0], ALPHA)


def _value(found: influence.Measured) -> Value:
    return Value(float(found.value), float(np.linalg.norm(found.shares)), int(found.defined.sum()))


def _covers(measure: Measure, found: Value, truth: float) -> bool:
    low, high = measure.interval(found)
    return low - 1e-12 <= truth <= high + 1e-12


def _figure(name: str, covered: dict[str, float]) -> Figure:
    """Skewed data are only reported: squares of lognormal values are too heavy-tailed for any normal interval."""
    detail = ", ".join(f"{kind} {share:.3f}" for kind, share in covered.items())
    least = min(share for kind, share in covered.items() if kind != "skewed")
    return Figure(f"Least coverage of {name}", least, detail, LEAST_COVERAGE)


def _performance() -> Iterator[Figure]:
    rng = np.random.default_rng(SEED)
    plain = [*map(measure_named, _NAMES), precision_gain("precision_gain", _METHODS[1])]
    functions = {function_measure(function): function for function in _FUNCTIONS}
    covered: dict[Measure, dict[str, float]] = {measure: {} for measure in [*plain, *functions]}
    for kind, pool in _pools(rng).items():
        whole = _case(pool, slice(None))
        given = {name: x[~np.isnan(whole.errors)] for name, x in whole.outputs.items()}
        truths = {measure: measure.from_replications(whole).value for measure in plain}
        truths |= {measure: function(given) for measure, function in functions.items()}
        hits: Counter[Measure] = Counter()
        for _ in range(STUDIES):
            case = _case(pool, rng.integers(POOL, size=REPLICATIONS))
            sums = sums_of_outputs(case.outputs)
            sums |= with_intervals(sums)
            for measure, truth in truths.items():
                found = (
                    measure.from_sums(sums) if measure.from_sums else _value(measure.from_replications(case))
                )
                hits[measure] += _covers(measure, found, truth)
        for measure in truths:
            covered[measure][kind] = hits[measure] / STUDIES
    yield from (_figure(measure.name, own) for measure, own in covered.items())


def _over_targets() -> Iterator[Figure]:
    """Three true and three false hypotheses, with correlated statistics and Bonferroni's correction."""
    rng, nulls = np.random.default_rng(SEED), np.arange(6) < 3
    shifts = np.where(nulls, 0, 2.5)[:, None]
    z = rng.normal(size=(6, POOL)) * 0.8 + rng.normal(size=POOL) * 0.6
    normal = 6 * special.ndtr(-z - shifts)
    pools = {
        "normal": normal,
        "skewed": 6 * special.ndtr(-(np.exp(z / 2) - 1.13) / 0.6 - shifts),
        "discrete": 6 * special.ndtr(-np.floor(z + shifts)),
        "missing": np.where(rng.random(z.shape) < 0.1 + (rng.random(POOL) < 0.2), np.nan, normal),
    }
    terms = (
        families.any_wrong,
        families.share_wrong,
        families.share_right,
        families.any_right,
        families.all_right,
    )
    for name, term in zip(("fwer", "fdr", "mean_power", "any_power", "all_power"), terms, strict=True):
        covered = {}
        for kind, pool in pools.items():
            own = term(families.rejections(zip(pool, nulls.tolist(), strict=True), ALPHA, POOL))
            studies = (_value(influence.mean(rng.choice(own, REPLICATIONS))) for _ in range(STUDIES))
            truth = np.nanmean(own)
            covered[kind] = np.mean([_covers(measure_named(name), found, truth) for found in studies])
        yield _figure(name, covered)


def _verdicts() -> Iterator[Figure]:
    """Terms of 0 or 1, as for the family-wise error, and of 0 or a quarter, as for a false discovery rate."""
    rng = np.random.default_rng(SEED)
    for multiple, wrong, most in ((1.0, "liberal", 0.025), (1.5, "holds", 0.06)):
        shares = {}
        for name, step in (("fwer", 1.0), ("fdr", 0.25)):
            for size in (200, 1000, 10_000):
                draws = (step * (rng.random(size) < multiple * ALPHA / step) for _ in range(2 * STUDIES))
                found = [control_verdict(_value(influence.mean(x)), ALPHA, Z95).verdict for x in draws]
                shares[f"{name} from {size:,}"] = found.count(wrong) / len(found)
        detail = ", ".join(f"{kind} {share:.3f}" for kind, share in shares.items())
        yield Figure(f"Verdict {wrong} at {multiple:g} alpha", max(shares.values()), detail, at_most=most)


def stopped_mean(draw: Callable[[int], np.ndarray], target: float, cap: int = 10**6) -> tuple[float, float]:
    """The mean and its standard error where a cell with this target would stop."""
    x = draw(FIRST_STAGE)
    while True:
        squares = np.square(x - x.mean())
        variance = squares.sum() / (len(x) - 1)
        kurtosis = np.mean(squares**2) / squares.mean() ** 2 if variance else math.nan
        if (size := next_size(len(x), needed_for_mean(len(x), variance, kurtosis, target), cap)) == len(x):
            return x.mean(), math.sqrt(variance / len(x))
        x = np.concatenate([x, draw(size - len(x))])


def _under_a_target() -> Iterator[Figure]:
    rng = np.random.default_rng(SEED)
    kinds = {
        "a normal mean": (lambda n: rng.normal(size=n), 0.0, (0.1, 0.03)),
        "a lognormal mean": (lambda n: rng.lognormal(size=n), math.exp(0.5), (1.0, 0.1, 0.05, 0.02)),
        "an event of chance 0.002": (lambda n: 1.0 * (rng.random(n) < 0.002), 0.002, (0.01, 0.0004, 0.0002)),
    }
    for name, (draw, truth, targets) in kinds.items():
        covered = {}
        for target in targets:
            mean, mcse = np.array([stopped_mean(draw, target) for _ in range(2 * STUDIES)]).T
            covered[f"target {target:g}"] = np.mean(np.abs(mean - truth) <= Z95 * mcse)
        yield _figure(f"{name}, under a target", covered)
