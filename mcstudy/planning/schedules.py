"""Schedules of cost and risk: Balci and Sargent (1982), problem (18) and Table 1."""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mcstudy.errors import InputError
from mcstudy.planning.risks import (
    MOST_PAIRS,
    Distances,
    Risk,
    distances,
    fewest_pairs,
    series_distances,
    series_risk,
    user_risk,
)

Matrix = Sequence[Sequence[float]]
_POINTS = 150  # of a curve


def _exact(amount: float) -> Fraction:
    """The decimal that was meant, so that 0.7 buys seven pairs at 0.1."""
    return Fraction(f"{amount:.15g}")


class Costs(NamedTuple):
    """One way to collect the data: the paper's c0 + C0 and Cd."""

    fixed: float
    pair: float

    def total(self, n: int) -> float:
        return float(_exact(self.fixed) + n * _exact(self.pair))

    def pairs(self, budget: float) -> int:
        return (_exact(budget) - _exact(self.fixed)) // _exact(self.pair)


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


class Curve(NamedTuple):
    """What lies between and before the rows of one way to collect, tolerance and alpha."""

    rows: list[Row]  # by rising n
    effort: np.ndarray  # cost, or n where there are no costs
    risk: np.ndarray
    worst_risk: np.ndarray
    noncentrality: np.ndarray
    acceptance: np.ndarray  # the operating characteristic at the last row's n


@dataclass(frozen=True)
class Schedule:
    covariance: Matrix
    rows: list[Row]
    worst_case: bool  # whether a wanted risk bounds `worst_risk`, not `risk`
    inflation: float | None = None  # for dependent rows, whose `covariance` is the long-run one

    @property
    def risk_of(self) -> Risk:
        return (
            user_risk if self.inflation is None else functools.partial(series_risk, inflation=self.inflation)
        )

    def distances(self, tolerance: Sequence[float]) -> Distances:
        return (distances if self.inflation is None else series_distances)(self.covariance, tolerance)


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
        if n is None or n > MOST_PAIRS:
            raise InputError(
                f"{aim}: {level:g} comes to over {MOST_PAIRS:,} pairs. Check it, "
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
