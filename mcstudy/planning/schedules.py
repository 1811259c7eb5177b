"""Schedules of cost and risk for Hotelling's test: Balci and Sargent (1982), problem (18) and Table 1.

A model whose means are off by mu gives the noncentrality n mu' inv(Sigma) mu. The user's risk is the
probability that the test accepts it, a value of the noncentral F distribution: equations (13) to (16).
"""

import bisect
import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mcstudy.display.text_table import TextTable
from mcstudy.errors import InputError
from mcstudy.kernels.dependence import degrees_of_freedom
from mcstudy.methods.hotelling import critical_f
from mcstudy.parameters import level_text
from mcstudy.scenarios.multinormal import cholesky

Matrix = Sequence[Sequence[float]]
_POINTS = 150  # of a curve
_MOST_PAIRS = 1_000_000_000
_NODES = np.arange(-96, 97)  # steps from the Poisson mean: at least 12 standard deviations each way
_NO_SPREAD = 1e9  # a Poisson variable with a larger mean is as good as constant
Risk = Callable[[Any, int, Any, Any], np.ndarray]  # of the noncentrality, responses, n and alpha


class Costs(NamedTuple):
    """One way to collect the data: the paper's c0 + C0 and Cd."""

    fixed: float
    pair: float

    def total(self, n: int) -> float:
        return float(_as_decimal(self.fixed) + n * _as_decimal(self.pair))

    def pairs(self, budget: float) -> int:
        return (_as_decimal(budget) - _as_decimal(self.fixed)) // _as_decimal(self.pair)


class Row(NamedTuple):
    """A line of a schedule. From `n` on it holds None where a budget buys too few pairs for the test."""

    fixed_cost: float | None
    pair_cost: float | None
    budget: float | None
    wanted_risk: float | None
    tolerance: tuple[float, ...]
    alpha: float
    n: int | None = None
    cost: float | None = None
    noncentrality: float | None = None
    risk: float | None = None
    worst_noncentrality: float | None = None
    worst_risk: float | None = None


class Distances(NamedTuple):
    """Noncentralities per pair."""

    corner: float  # of a model that is off by the whole tolerance in every response, in one direction
    worst: float  # the least of any model that is off by the tolerance in some response


@dataclass(frozen=True)
class Schedule:
    covariance: Matrix
    rows: list[Row]
    worst_case: bool  # whether a wanted risk bounds `worst_risk`, not `risk`
    inflation: float | None = None  # for dependent rows, whose `covariance` is the long-run one

    @property
    def risk_of(self) -> Risk:
        return (
            user_risk if self.inflation is None else functools.partial(_series_risk, inflation=self.inflation)
        )

    def distances(self, tolerance: Sequence[float]) -> Distances:
        return (distances if self.inflation is None else _series_distances)(self.covariance, tolerance)


def schedule(
    covariance: Matrix,
    tolerances: Sequence[tuple[float, ...]],
    alphas: Sequence[float],
    *,
    costs: Sequence[Costs] = (),
    budgets: Sequence[float] = (),
    sizes: Sequence[int] = (),
    risks: Sequence[float] = (),
    worst_case: bool = False,
    inflation: float | None = None,
) -> Schedule:
    """A row for each budget, size and wanted risk, crossed with the costs, tolerances and alphas."""
    k, planned = len(covariance), Schedule(covariance, [], worst_case, inflation)
    by_tolerance = {tolerance: planned.distances(tolerance) for tolerance in tolerances}
    ways: Sequence[Costs | None] = costs or [None]
    aims = [*(("budget", x) for x in budgets), *(("n", x) for x in sizes), *(("risk", x) for x in risks)]
    for way, (aim, level), tolerance, alpha in itertools.product(ways, aims, tolerances, alphas):
        corner, worst = by_tolerance[tolerance]
        if aim == "risk":
            n = fewest_pairs(level, worst if worst_case else corner, k, alpha, planned.risk_of)
        else:
            n = way.pairs(level) if way and aim == "budget" else int(level)
        if n is None or n > _MOST_PAIRS:
            raise InputError(
                f"{aim}: {level:g} comes to over {_MOST_PAIRS:,} pairs. Check it, "
                + (
                    "and that the tolerance is in the responses' units."
                    if aim == "risk"
                    else "and the costs."
                )
            )
        budget, wanted = (level if aim == name else None for name in ("budget", "risk"))
        row = Row(way.fixed if way else None, way.pair if way else None, budget, wanted, tolerance, alpha)
        if n > k:
            risk, worst_risk = planned.risk_of([n * corner, n * worst], k, n, alpha).tolist()
            row = row._replace(n=n, cost=way.total(n) if way else None, noncentrality=n * corner, risk=risk)
            row = row._replace(worst_noncentrality=n * worst, worst_risk=worst_risk)
        planned.rows.append(row)
    return planned


def _as_decimal(amount: float) -> Fraction:
    """The decimal that was meant, so that 0.7 buys seven pairs at 0.1."""
    return Fraction(f"{amount:.15g}")


def distances(covariance: Sequence[Sequence[float]], tolerance: Sequence[float]) -> Distances:
    """The noncentrality that each pair adds, for the models that are just off by the tolerance."""
    spreads = np.sqrt(np.diag(covariance))
    standard = np.divide(tolerance, spreads).clip(max=1e100)
    whitened = np.linalg.solve(cholesky(covariance) / spreads[:, None], standard)
    return Distances(float(whitened @ whitened), float(standard.min() ** 2))


def user_risk(noncentrality: Any, responses: int, n: Any, alpha: Any) -> np.ndarray:
    """The probability of accepting, as a Poisson mixture of beta distributions. Arguments broadcast.

    SciPy's noncentral F gives NaN at some noncentralities in the thousands. Here a wide Poisson
    distribution is sampled at 4 to 8 points per standard deviation, which loses nothing.
    """
    mean, n, alpha = (np.asarray(each, float)[..., None] for each in (np.divide(noncentrality, 2), n, alpha))
    a, b = responses / 2, (n - responses) / 2
    odds = critical_f(alpha, responses, n) * a / b
    bounded = mean.clip(max=_NO_SPREAD)
    counts = np.floor(bounded) + np.floor(np.sqrt(bounded) / 4).clip(1) * _NODES
    possible, counts = counts >= 0, counts.clip(0)
    weights = possible * np.exp(special.xlogy(counts, bounded) - bounded - special.gammaln(counts + 1))
    shapes = a + np.where(mean > _NO_SPREAD, mean, counts)
    accepted = np.where(
        odds < 1, special.betainc(shapes, b, odds / (1 + odds)), special.betaincc(b, shapes, 1 / (1 + odds))
    )
    return (weights * accepted).sum(axis=-1) / weights.sum(axis=-1)


def fewest_pairs(
    risk: float, distance: float, responses: int, alpha: float, risk_of: Risk = user_risk
) -> int | None:
    """The least n whose user's risk is at most `risk`, or None if that is over a billion."""
    sizes = range(responses + 1, _MOST_PAIRS + 1)
    found = bisect.bisect_left(
        sizes, True, key=lambda n: float(risk_of(n * distance, responses, n, alpha)) <= risk
    )
    return sizes[found] if found < len(sizes) else None


def _series_risk(noncentrality: Any, responses: int, n: Any, alpha: Any, *, inflation: float) -> np.ndarray:
    """The probability that the t test of dependent rows accepts, if they inflate a mean's variance so much.

    It tests each response at alpha over their number.
    """
    df = degrees_of_freedom(np.divide(n, inflation))
    return user_risk(noncentrality, 1, 1 + df, np.divide(alpha, responses))


def _series_distances(covariance: Sequence[Sequence[float]], tolerance: Sequence[float]) -> Distances:
    """With the long-run covariance. At the corner only the response that shows most counts, which is cautious."""
    standard = np.divide(tolerance, np.sqrt(np.diag(covariance))).clip(max=1e100)
    return Distances(float(standard.max() ** 2), float(standard.min() ** 2))


class Curve(NamedTuple):
    """What lies between and before the rows of one way to collect, tolerance and alpha."""

    rows: list[Row]  # by rising n
    effort: np.ndarray  # cost, or n where there are no costs
    risk: np.ndarray
    worst_risk: np.ndarray
    noncentrality: np.ndarray
    acceptance: np.ndarray  # the operating characteristic at the last row's n


def curves(planned: Schedule) -> list[Curve]:
    """The paper's Figures 3 and 4, from the fewest pairs that the test takes to the most in the schedule."""
    groups: dict[tuple[object, ...], list[Row]] = {}
    for row in planned.rows:
        if row.n:
            groups.setdefault((row.fixed_cost, row.pair_cost, row.tolerance, row.alpha), []).append(row)
    k, found = len(planned.covariance), []
    farthest = max(30.0, 1.2 * max(row.noncentrality or 0 for row in planned.rows))
    noncentrality = np.union1d(np.linspace(0, 30, _POINTS), np.geomspace(30, farthest, _POINTS))
    for rows in groups.values():
        rows.sort(key=lambda row: row.n or 0)
        last, marked = rows[-1], [row.n or 0 for row in rows]
        n = np.union1d(np.geomspace(k + 1, marked[-1], _POINTS).round(), marked)
        effort = n if last.pair_cost is None else (last.fixed_cost or 0) + n * last.pair_cost
        risk, worst = (
            planned.risk_of(n * each, k, n, last.alpha) for each in planned.distances(last.tolerance)
        )
        acceptance = planned.risk_of(noncentrality, k, last.n, last.alpha)
        found.append(Curve(rows, effort, risk, worst, noncentrality, acceptance))
    return found


def schedule_table(
    planned: Schedule, *, pilot_pairs: int | None = None, remarks: Sequence[str] = ()
) -> TextTable:
    """The schedule as a table. Costs and a tolerance that all rows share go into the title."""
    levels = {name: {getattr(row, name) for row in planned.rows} for name in _COLUMNS}
    names = [name for name in _COLUMNS if levels[name] != {None}]
    shared = [name for name in ("fixed_cost", "pair_cost", "tolerance") if len(levels[name]) == 1]
    settings = [f"{_COLUMNS[name][1]} {_COLUMNS[name][2](*levels[name])}" for name in names if name in shared]
    notes = [
        "risk: the probability of accepting a model that is off by the tolerance. alpha: that of rejecting "
        "an exact one. lambda: the noncentrality.",
    ]
    if len(planned.covariance) > 1:
        notes.append(
            "corner: every response is off by its tolerance, in the same direction. "
            "worst case: the model outside the tolerances that is hardest to detect."
        )
    else:  # the two cases are one
        shared += ["worst_noncentrality", "worst_risk"]
    if "wanted_risk" in names:
        where = "in the worst case" if planned.worst_case else "at the corner"
        least = "n is the least" if "cost" not in names else "n and cost are the least"
        aim = f"the wanted risk {where}" if len(planned.covariance) > 1 else "the wanted risk"
        notes.append(f"{least} to meet {aim}.")
    if pilot_pairs:
        notes.append(f"The covariance is estimated from {pilot_pairs:,} pairs; the risks take it as exact.")
    names = [name for name in names if name not in shared]
    groups, headings, wordings = zip(*(_COLUMNS[name] for name in names), strict=True)
    rows = [
        [
            "-" if getattr(row, name) is None else wording(getattr(row, name))
            for name, wording in zip(names, wordings, strict=True)
        ]
        for row in planned.rows
    ]
    test = "Hotelling's test" if planned.inflation is None else "the t test for dependent rows"
    title = f"Risks of {test}: {', '.join(settings)}" if settings else f"Risks of {test}"
    header = [groups, headings] if len(planned.covariance) > 1 else [headings]
    return TextTable(header, rows, title=title, notes=[*notes, *remarks], stub=0)


def amount(value: float) -> str:
    """Money or a count, with every digit: a rounded cost might not buy its pairs."""
    return f"{value:,.15g}"


def tolerance_text(tolerance: Sequence[float]) -> str:
    """Such as [0.00002, 3]. Only an extreme number gets an exponent."""
    return level_text([np.format_float_positional(x, trim="-") if 1e-9 <= x < 1e15 else x for x in tolerance])


def _noncentrality(value: float) -> str:
    return f"{value:.2f}" if value < 1e6 else f"{value:.2e}"


def _risk(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else f"{value:.1e}" if value >= 1e-12 else "<1e-12"


# For each field of a row: its group, its heading and its wording.
_COLUMNS: dict[str, tuple[str, str, Callable[[Any], str]]] = {
    "fixed_cost": ("", "fixed cost", amount),
    "pair_cost": ("", "pair cost", amount),
    "budget": ("", "budget", amount),
    "wanted_risk": ("", "wanted risk", level_text),
    "tolerance": ("", "tolerance", tolerance_text),
    "alpha": ("", "alpha", level_text),
    "n": ("", "n", amount),
    "cost": ("", "cost", amount),
    "noncentrality": ("corner", "lambda", _noncentrality),
    "risk": ("corner", "risk", _risk),
    "worst_noncentrality": ("worst case", "lambda", _noncentrality),
    "worst_risk": ("worst case", "risk", _risk),
}
