"""The size and the power of validate's default test, and how well a pilot foretells that power.

`python -m benchmarks.default_verdict` prints the tables of default_verdict.md, and fails on a clear miss.
"""

import math
import sys
import warnings
from typing import NamedTuple

import numpy as np

import mcstudy
from benchmarks.conditions import ALPHA, SEED, Condition
from mcstudy.contract import Batch, Method, Replications
from mcstudy.kernels.dependence import ENOUGH_ROWS
from mcstudy.methods.series_t import SeriesT
from mcstudy.scenarios.pilot import PilotRows
from mcstudy.validation.observations import Observations
from mcstudy.validation.procedure import Rows, choose

_STANDARD_ERRORS = 2.83  # an error of this size gives Student's test a power of about 0.8
_SKEWED_SIZE, _SKEWED_TAIL, _POWER_LOST = 0.07, 0.05, 0.02  # the limits for Hall's transformation
_PILOT_MISS = 0.08  # of the pilots' median power, unless most say that they are too short


class Target(NamedTuple):
    condition: Condition
    most: float | None = None  # of the size
    least: float | None = None  # of the power, for a model that is off


def _series(n: int, phi: float, theta: float = 0.0) -> Condition:
    return Condition(f"ARMA, {phi} and {theta}" if theta else f"AR(1), {phi}", n, phi, theta)


TARGETS = [
    *(
        Target(_series(n, phi), 0.08)
        for n, phi in [(20, 0.5), (20, 0.8), (50, 0.3), (99, 0.5), (200, 0.9), (500, 0.95)]
    ),
    Target(_series(500, 0.95, -0.7), 0.11),
    Target(_series(50, 0.8, -0.4), 0.11),
    Target(_series(10, 0.8), 0.15),
    Target(Condition("AR(1), 0.8, 3 responses", 20, 0.8, responses=3), 0.08),
    Target(Condition("AR(1), 0.5, 3 responses", 99, 0.5, responses=3), 0.08),
    Target(Condition("AR(1), 0.8, against 30 unpaired rows", 20, 0.8, n_simulated=30), 0.08),
    Target(Condition("AR(1), 0.9, against 300 unpaired rows", 200, 0.9, n_simulated=300), 0.08),
    Target(Condition("Independent, a tenth of the noise", 20, noise=0.1), 0.06),
    *(
        Target(Condition("Independent", n), least=least)
        for n, least in [(10, 0.3), (20, 0.5), (50, 0.65), (100, 0.75)]
    ),
    Target(Condition("Independent, 3 responses", 50, responses=3), least=0.65),
    Target(Condition("Independent, against 80 unpaired rows", 50, n_simulated=80), least=0.65),
]


def rejections(target: Target, rows: Rows, count: int) -> float:
    condition = target.condition
    standard_error = math.sqrt(1 / condition.n + 1 / (condition.s * (condition.n_simulated or condition.n)))
    batch = condition.draw(count, _STANDARD_ERRORS * standard_error if target.least else 0.0)
    real, simulated = batch.real[0].reshape(condition.n, -1), batch.simulated[0]
    first = Observations(
        real, simulated.reshape(*simulated.shape[:2], -1), tuple("abc"[: condition.responses])
    )
    method = choose(first, None, rows, {}).methods[0]
    return float(np.mean(method.test(batch, Replications(SEED, 0, count)).p_value <= ALPHA))


def measured(count: int) -> tuple[list[str], list[str]]:
    """The lines of a table, and the targets that are missed by over three standard errors."""
    lines = ["| Rows | n | Rate | Limit | Default | `--rows independent` |", "|---|---:|---|---|---:|---:|"]
    missed = []
    for target in TARGETS:
        name, n = target.condition[:2]
        default, exact = (rejections(target, rows, count) for rows in (None, "independent"))
        kind, sign, bound = ("power", "≥", target.least) if target.least else ("size", "≤", target.most)
        assert bound is not None
        lines.append(f"| {name} | {n} | {kind} | {sign} {bound:.2f} | {default:.3f} | {exact:.3f} |")
        excess = bound - default if target.least else default - bound
        if excess > _slack(bound, count):
            missed.append(f"the default's {kind} on {name}, n = {n}: {default:.3f}")
    return lines, missed


def on_skewed_differences(count: int) -> tuple[list[str], list[str]]:
    """A table of the rates without Hall's transformation and with it, and the limits that are missed."""
    rng = np.random.default_rng(SEED)
    lognormal = {
        n: np.exp(_differences(_series(n, phi), count)) - math.exp(0.5)
        for n, phi in [(30, 0), (100, 0), (50, 0.8)]
    }
    cases = [
        ("Lognormal", "size", lognormal[30]),
        ("Lognormal", "size", lognormal[100]),
        ("Lognormal of AR(1), 0.8", "size", lognormal[50]),
        ("t with 3 degrees of freedom", "size", rng.standard_t(3, (count, 30))),
        *(("Normal", "power", rng.normal(_STANDARD_ERRORS / n**0.5, size=(count, n))) for n in (10, 20, 100)),
        ("Lognormal, 0.8 higher", "power", lognormal[30] + 0.8),
        ("Lognormal, 0.8 lower", "power", lognormal[30] - 0.8),
    ]
    lines = ["| Differences | n | Rate | Plain `series_t` | Default, with a time | Default, without |"]
    lines, missed = [*lines, "|---|---:|---|---:|---:|---:|"], []
    for name, kind, differences in cases:
        n, cells = differences.shape[1], []
        plain = _rate(SeriesT(), differences)[0]
        for method in SeriesT(), _default("series"), _default(None):
            rate, tail = _rate(method, differences)
            cells.append(f"{rate:.3f} ({tail:.3f})" if kind == "size" else f"{rate:.3f}")
            limits = [(rate, _SKEWED_SIZE), (tail, _SKEWED_TAIL)] if kind == "size" else []
            limits += [(plain - rate, _POWER_LOST)] if name == "Normal" else []
            if method != SeriesT() and any(found > most + _slack(most, count) for found, most in limits):
                missed.append(f"the default's {kind} on {name}, n = {n}: {cells[-1]}")
        lines.append(f"| {name} | {n} | {kind} | {' | '.join(cells)} |")
    return lines, missed


def of_pilots(pilots: int, count: int = 50) -> tuple[list[str], list[str]]:
    """A table of the true power and that by pilots of `count` replications, and the series that they miss."""
    lines = ["| Differences | Rows | True power | By the pilots | Say that they are too short |"]
    lines, missed, method = [*lines, "|---|---:|---:|---|---:|"], [], _default("series")
    single = [each.condition for each in TARGETS if each.condition.shape[2:] == (1, None)]
    for condition in [*(each for each in single if each.noise == 1), _series(1000, 0.95, -0.7)]:
        n, differences = condition.n, _differences(condition, 4000)
        error = _STANDARD_ERRORS * differences.mean(axis=1).std()
        powers, short = [], []
        for seed, one in enumerate(differences[:pilots]):
            rows = PilotRows.of(
                one[:, None], np.zeros((1, n, 1)), paired=True, rows="series", dependence="series_t"
            )
            real, simulated = rows.resample(Replications(seed, 0, count), n, n)
            powers.append(_rate(method, (real - simulated[:, 0])[..., 0] + error)[0])
            short.append(rows.worth < ENOUGH_ROWS)
        true, (median, low, high) = (
            _rate(method, differences + error)[0],
            np.quantile(powers, [0.5, 0.1, 0.9]),
        )
        said = f"{median:.2f} ({low:.2f} to {high:.2f})"
        lines.append(f"| {condition.name} | {n:,} | {true:.2f} | {said} | {np.mean(short):.0%} |")
        if abs(median - true) > _PILOT_MISS and np.mean(short) < 0.9:
            missed.append(f"the pilots' power on {condition.name}, n = {n}: {median:.2f} for {true:.2f}")
    return lines, missed


def of_plans(pilots: int) -> tuple[list[str], list[str]]:
    """A table of the rows that plans ask for, for a risk of 0.2 at 0.45 standard deviations, and the true risk."""
    lines = [
        "| Autocorrelation | Rows in the pilot | Median n | Middle 80% of n | True risk at the median n | At n = 41 |"
    ]
    lines.append("|---|---|---|---|---|---|")
    for phi, n in (0, 50), (0.3, 200), (0.5, 50), (0.5, 200), (0.5, 500), (0.8, 100), (0.8, 500), (0.8, 1000):
        with warnings.catch_warnings(action="ignore", category=mcstudy.StudyWarning):
            plans = [
                mcstudy.plan(real=one, simulated=0 * one, tolerance=0.45, risk=0.2, rows="series")
                for one in _differences(_series(n, phi), pilots)
            ]
        median, low, high = np.quantile([each.schedule["n"][0].as_py() for each in plans], [0.5, 0.1, 0.9])
        risks = (
            1 - _rate(_default("series"), _differences(_series(round(size), phi), 2000) + 0.45)[0]
            for size in (median, 41)
        )
        said = " | ".join(f"{risk:.2f}" for risk in risks)
        lines.append(f"| {phi} | {n:,} | {median:.0f} | {low:.0f} to {high:,.0f} | {said} |")
    return lines, []


def _default(rows: Rows) -> Method:
    return choose(Observations(np.zeros((9, 1)), np.zeros((1, 9, 1)), ("a",)), None, rows, {}).methods[0]


def _differences(condition: Condition, count: int) -> np.ndarray:
    """Standard normal series, [replication, row]."""
    return condition._replace(s=1).draw(count).real - 10


def _rate(method: Method, differences: np.ndarray) -> tuple[float, float]:
    """How often the method rejects, and how often on the side where it does so more."""
    batch = Batch(differences, np.zeros_like(differences)[:, None])
    outcome = method.test(batch, Replications(SEED, 0, len(differences)))
    tails = [float(np.mean((outcome.p_value <= ALPHA) & (side * outcome.value > 0))) for side in (1, -1)]
    return sum(tails), max(tails)


def _slack(rate: float, count: int) -> float:
    return 3 * math.sqrt(rate * (1 - rate) / count)


if __name__ == "__main__":
    tables = measured(2500), on_skewed_differences(20_000), of_pilots(300), of_plans(100)
    print("\n\n".join("\n".join(lines) for lines, _ in tables))
    sys.exit("\n".join(miss for _, missed in tables for miss in missed) or 0)
