"""The size and the power of validate's default test, beside those that `--rows independent` gives."""

import math
from typing import NamedTuple

import numpy as np

from benchmarks.conditions import ALPHA, SEED, Condition
from mcstudy.contract import Replications
from mcstudy.validation.observations import Observations
from mcstudy.validation.procedure import Rows, choose

_STANDARD_ERRORS = 2.83  # an error of this size gives Student's test a power of about 0.8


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
        if excess > 3 * math.sqrt(bound * (1 - bound) / count):
            missed.append(f"the default's {kind} on {name}, n = {n}: {default:.3f}")
    return lines, missed
