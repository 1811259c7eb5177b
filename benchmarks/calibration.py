"""python -m benchmarks.calibration [studies]

Measures, over many studies, how often the conclusions of calibration are right: the intervals of adjusted power and
of critical values, and the rule that flags adjusted power at the floor of b. Every truth is a closed form. It
also sets the warp-speed method beside the full bootstrap. It exits with 1 if a limit is missed.
"""

import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.conditions import ALPHA, SEED
from mcstudy.analysis.estimates import share_interval
from mcstudy.analysis.floors import floor_of, resamples_needed
from mcstudy.analysis.power import WIDE_WINDOW, WINDOW, Estimates, adjusted_powers, critical_values
from mcstudy.columns import Z95

COVERAGE = 0.92  # the least that a 95% interval may have
Draw = Callable[[np.random.Generator, tuple[int, int]], tuple[np.ndarray, np.ndarray]]


class Share(NamedTuple):
    """How often something happened."""

    name: str
    value: float | np.floating
    least: float = 0.0
    most: float = 1.0


def measured(count: int) -> tuple[list[str], list[str]]:
    """The lines of a table, and the limits that are missed by over three standard errors."""
    rng = np.random.default_rng(SEED)
    lines, missed = ["| Conclusion | Share of studies | Limit |", "|---|---:|---|"], []
    for name, value, least, most in (
        *_powers(rng, count),
        *_critical_values(rng, count),
        *_floors(rng, count),
    ):
        sign, bound = ("≥", least) if least else ("≤", most)
        lines.append(f"| {name} | {value:.3f} | {sign} {bound:g} |")
        if max(least - value, value - most) > 3 * math.sqrt(bound * (1 - bound) / count):
            missed.append(f"{name}: {value:.3f}")
    return lines, missed


def _powers(rng: np.random.Generator, count: int) -> Iterator[Share]:
    t, shifted = stats.t(9), stats.nct(9, 2)
    one, two = t.isf([ALPHA, ALPHA / 2])
    signs = [stats.binom.sf(np.arange(10, -1, -1), 10, chance) for chance in (0.5, 0.85)]
    cases: list[tuple[str, Draw, tuple[int, ...], float]] = [
        ("Student's t, upper tail", _student, (-1,), shifted.sf(one)),
        ("Student's t, both tails", _student, (-1, 1), shifted.sf(two) + shifted.cdf(-two)),
        ("Student's t, a fifth missing", _patchy, (-1,), shifted.sf(one)),
        ("a Cauchy statistic", _cauchy, (-1,), stats.cauchy.sf(stats.cauchy.isf(ALPHA) / 8)),
        ("the count of 10 signs", _signs, (-1,), np.interp(ALPHA, *signs)),
    ]
    sign_p_values = "a sign test's p-values at n = 10", *cases[-1][1:]
    windows = [*((case, WIDE_WINDOW) for case in cases), (sign_p_values, WINDOW)]
    for (name, draw, tails, truth), window in windows:
        for replications in (200, 1000, 4000):
            null, wrong = draw(rng, (count, replications))
            each = [adjusted_powers(sign * null, sign * wrong, ALPHA / len(tails), window) for sign in tails]
            found = Estimates(*(np.sum(own, axis=0) for own in zip(*each, strict=True)))
            low, high = share_interval(found.values, found.mcse, (~np.isnan(wrong)).sum(1))
            covered = np.mean((low <= truth) & (truth <= high))
            yield Share(f"Power is covered: {name}, {replications:,} replications", covered, COVERAGE)


def _student(rng: np.random.Generator, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Both cells share their random numbers, as in a study."""
    z, spread = rng.normal(size=size), np.sqrt(rng.chisquare(9, size) / 9)
    return z / spread, (z + 2) / spread


def _patchy(rng: np.random.Generator, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    null, wrong = (np.where(rng.random(size) < 0.2, np.nan, own) for own in _student(rng, size))
    return null, wrong


def _cauchy(rng: np.random.Generator, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    return rng.standard_cauchy(size), 8 * rng.standard_cauchy(size)


def _signs(rng: np.random.Generator, size: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    return 1.0 * rng.binomial(10, 0.5, size), 1.0 * rng.binomial(10, 0.85, size)


def _critical_values(rng: np.random.Generator, count: int) -> Iterator[Share]:
    def kolmogorov(size: tuple[int, int]) -> np.ndarray:
        gaps = np.sort(rng.random((*size, 5))) - np.arange(5) / 5
        return np.maximum(gaps.max(-1), 1 / 5 - gaps.min(-1))

    cases: list[tuple[str, Any, Any]] = [
        ("Student's t", lambda size: rng.standard_t(9, size), stats.t(9)),
        ("Kolmogorov's D", kolmogorov, stats.kstwo(5)),
    ]
    for name, draw, law in cases:
        for replications in (200, 1000, 4000):
            found = critical_values(-draw((count, replications)), ALPHA)
            covered = np.mean(abs(-found.values - law.isf(ALPHA)) <= Z95 * found.mcse)
            yield Share(
                f"Critical value is covered: {name}, {replications:,} replications", covered, COVERAGE
            )


def _floors(rng: np.random.Generator, count: int) -> Iterator[Share]:
    """A z statistic is compared with b resamples whose spread is too small by the factor `scale`."""

    def floors(scale: float, b: int) -> list[Any]:
        beyond = rng.binomial(b, stats.norm.sf(scale * rng.normal(size=(count, 1000))))
        return [floor_of(row, ALPHA) for row in (1 + beyond) / (b + 1)]

    def share_on_floor(scale: float, b: int) -> float:
        z = np.linspace(-10, 10, 20_001)
        return float(np.sum(stats.norm.pdf(z) * np.exp(b * stats.norm.logcdf(scale * z))) * 0.001)

    for b in (19, 39, 199):
        yield Share(
            f"An exact test with b = {b} is flagged", np.mean([bool(f) for f in floors(1, b)]), most=0.01
        )
    for scale, b in ((1, 9), (2, 99), (2.2, 399)):
        found = floors(scale, b)
        name = f"b = {b} leaves {share_on_floor(scale, b):.2f} on the floor"
        yield Share(f"{name}, and is flagged", np.mean([bool(own) for own in found]), 0.95)
        named = [resamples_needed(own, b) for own in found if own]
        enough = {own: own is not None and share_on_floor(scale, own) <= ALPHA for own in set(named)}
        yield Share(f"{name}, and the b that is named does", np.mean([enough[own] for own in named]), 0.9)


def warp_speed(count: int, b: int = 999) -> list[str]:
    """The manual's example beside the full bootstrap on the same data, as the lines of a table."""

    def t(x: np.ndarray) -> np.ndarray:
        return abs(x.mean(-1)) / x.std(-1, ddof=1) * x.shape[-1] ** 0.5

    def resample(errors: np.ndarray, times: int) -> tuple[np.ndarray, float]:
        began = time.process_time()
        with np.errstate(divide="ignore"):  # a resample may be constant
            found = np.array([t(rng.choice(x - x.mean(), (times, len(x)))) for x in errors])
        return found, time.process_time() - began

    rng, shifts = np.random.default_rng(SEED), {10: 0.6, 20: 0.5, 200: 0.2}
    lines = ["| n | shift | Full bootstrap | Warp speed | Times as fast |", "|---:|---:|---:|---:|---:|"]
    for n, shift in shifts.items():
        errors = rng.exponential(size=(count, n)) - 1
        (resampled, slow), (once, fast) = resample(errors, b), resample(errors, 1)
        for own in (0, shift):
            observed = t(errors + own)
            full = np.mean((1 + (resampled >= observed[:, None]).sum(1)) / (b + 1) <= ALPHA)
            warp = np.mean(observed > np.quantile(once, 1 - ALPHA))
            lines.append(f"| {n} | {own} | {full:.3f} | {warp:.3f} | {slow / fast:.1f} |")
    return lines


if __name__ == "__main__":
    studies = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    table, misses = measured(studies)
    table += ["", *warp_speed(10 * studies)]
    print("\n".join([*table, *(f"Missed: {miss}" for miss in misses)]))
    sys.exit(bool(misses))
