"""python -m benchmarks.confirmation [replications]

Tries the manual's advice on models that played no part in choosing or tuning any test, and prints the tables of
"Which test when". Do not tune a test on them: add the model to the bundled benchmark, and put a new one here.
"""

import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from scipy import linalg, signal

from mcstudy.analysis.power import size_power_curve
from mcstudy.contract import Batch, Replications
from mcstudy.design.definition import label
from mcstudy.design.grid import build_method

ALPHA = 0.05
Size = tuple[int, ...]
Draw = Callable[[np.random.Generator, Size], np.ndarray]
Case = tuple[str, Batch, Batch]  # its name, a valid model, and a wrong one

# What the real system and the wrong model add to a trace that they share.
NOISES: dict[str, tuple[Draw, Draw]] = {
    "logistic, shifted": (lambda g, z: g.logistic(0, 0.55, z), lambda g, z: g.logistic(0.55, 0.55, z)),
    "Laplace, too wide": (lambda g, z: g.laplace(0, 0.7, z), lambda g, z: g.laplace(0, 1.3, z)),
    "Weibull, scaled": (lambda g, z: 1.5 * g.weibull(1.3, z), lambda g, z: 2.3 * g.weibull(1.3, z)),
    "beta, mirrored": (lambda g, z: 7 * g.beta(1, 5, z), lambda g, z: 7 / 3 - 7 * g.beta(1, 5, z)),
    "lognormal as normal": (lambda g, z: g.lognormal(0, 0.8, z), lambda g, z: g.normal(1.38, 1.30, z)),
    "two modes as one": (
        lambda g, z: g.choice([-1.4, 1.4], z) + g.normal(0, 0.5, z),
        lambda g, z: g.normal(0, 1.49, z),
    ),
    "outliers left out": (
        lambda g, z: g.normal(size=z) * g.choice([1, 5], z, p=[0.85, 0.15]),
        lambda g, z: g.normal(size=z),
    ),
    "counts, too regular": (lambda g, z: g.negative_binomial(2, 1 / 3, z), lambda g, z: g.poisson(4, z)),
}
FOR_INDEPENDENT_ROWS: list[dict[str, Any]] = [
    {"use": "neyman", "b": 399},
    {"use": "permutation", "statistic": ["energy", "T6", "T1", "T4"], "b": 399},
    {"use": "epps_singleton"},
    {"use": "kleijnen"},
    {"use": "anova"},
    {"use": "stuart", "classes": 5},
]
FOR_DEPENDENT_ROWS: list[dict[str, Any]] = [
    {"use": "series_t"},
    {"use": "batch_means", "paired": True, "batches": [5, 10]},
    {"use": "block_bootstrap", "b": 199},
]
FOR_SEVERAL_RESPONSES: list[dict[str, Any]] = [
    {"use": "permutation", "statistic": "energy", "b": 399},
    {"use": "hotelling", "replicates": "mean"},
    {"use": "series_t"},
]


def independent_rows(rng: np.random.Generator, count: int) -> Iterator[Case]:
    for n, s in ((40, 1), (16, 4)):
        for name, (real, wrong) in NOISES.items():
            trace = rng.binomial(1, 0.5, (count, 1, n)).astype(float)
            x, valid, y = (trace + draw(rng, (count, s, n)) for draw in (real, real, wrong))
            yield f"{name}, n = {n}, s = {s}", Batch(x[:, 0], valid), Batch(x[:, 0], y)


def dependent_rows(rng: np.random.Generator, count: int) -> Iterator[Case]:
    """The wrong model is off by three standard errors of the mean."""
    for n in (40, 160):
        noise, lags = rng.normal(size=(count, n + 200)), np.arange(n)
        fractional = ((lags + 1) ** 1.6 - 2 * lags**1.6 + np.abs(lags - 1) ** 1.6) / 2
        regimes = rng.choice([-1, 1], (count, 1)) * np.where(rng.random((count, n)) < 0.1, -1, 1).cumprod(
            axis=1
        )
        for name, differences in {
            "cycles, AR(2)": signal.lfilter([1], [1, -1.2, 0.6], noise),
            "weekly echo": signal.lfilter([1], [1, 0, 0, 0, 0, 0, 0, -0.6], noise),
            "two regimes": regimes + noise[:, -n:],
            "long memory, H = 0.8": noise[:, -n:] @ linalg.cholesky(linalg.toeplitz(fractional)),
        }.items():
            x = differences[:, -n:].copy()
            y = np.zeros((count, 1, n))
            yield f"{name}, n = {n}", Batch(x, y), Batch(x, y + 3 * x.mean(axis=1).std())


def several_responses(rng: np.random.Generator, count: int) -> Iterator[Case]:
    z = rng.normal(size=(count, 4, 25, 6))
    paths, pairs = z.cumsum(axis=-1), z[..., :2] @ np.array([[1, 0.8], [0, 0.6]])
    skewed = np.exp(pairs)
    for name, real, wrong in (
        ("paths of 6 steps, with a drift", paths, (z + 0.25).cumsum(axis=-1)),
        ("paths of 6 steps, too calm", paths, 0.7 * paths),
        ("2 lognormal responses, one scaled", skewed, skewed * [1.5, 1]),
        ("2 responses, correlation left out", pairs, z[..., :2]),
    ):
        yield name, Batch(real[:, 0], real[:, 1:]), Batch(real[:, 0], wrong[:, 1:])


def table(cases: Iterator[Case], blocks: Sequence[dict[str, Any]]) -> str:
    """Each method's power, the lesser of raw and size-adjusted, with its size in brackets."""
    methods = [method for block in blocks for method in build_method(block)]
    names, found = [], []
    for name, *batches in cases:
        replications, row = Replications(1, 0, len(batches[0].real)), []
        for method in methods:
            null, wrong = (method.test(batch, replications).p_value for batch in batches)
            adjusted = np.nan_to_num(size_power_curve(null, wrong, [ALPHA])[0])
            row.append((min(np.mean(wrong <= ALPHA), adjusted), np.mean(null <= ALPHA)))
        names.append(name)
        found.append(row)
    powers, sizes = np.array(found).transpose(2, 0, 1)
    rows = [["Model", *map(label, methods)], ["---"] * (len(methods) + 1)]
    rows += [
        [name, *(f"{power:.2f} ({size:.3f})" for power, size in row)]
        for name, row in zip(names, found, strict=True)
    ]
    for name, values in (
        ("Mean power", powers.mean(axis=0)),
        ("Most that it trails the best", (powers.max(axis=1, keepdims=True) - powers).max(axis=0)),
        ("Largest size", sizes.max(axis=0)),
    ):
        rows.append([name, *(f"{value:.3f}" for value in values)])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


if __name__ == "__main__":
    count, rng = int(sys.argv[1]) if sys.argv[1:] else 2000, np.random.default_rng(27)
    for cases, blocks in (
        (independent_rows, FOR_INDEPENDENT_ROWS),
        (dependent_rows, FOR_DEPENDENT_ROWS),
        (several_responses, FOR_SEVERAL_RESPONSES),
    ):
        with np.errstate(all="ignore"):
            print(table(cases(rng, count), blocks), end="\n\n", flush=True)
