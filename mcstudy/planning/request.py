"""From what the user gives, a covariance or a pilot sample and the levels to plan for, to a checked schedule."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mcstudy.design.levels import levels_of
from mcstudy.errors import InputError
from mcstudy.kernels.dependence import ENOUGH_ROWS, FEWEST_ROWS, fit
from mcstudy.kernels.hotelling import t_squared
from mcstudy.planning.schedules import Costs, Schedule, amount, schedule
from mcstudy.scenarios.multinormal import cholesky

_MOST_ROWS = 10_000  # of a schedule; more come from a mistyped range
_USUAL_RISKS = (0.2, 0.1, 0.05)
_PROBABILITY = "between 0 and 1, and at least 1e-12", lambda x: 1e-12 <= x < 1
_POSITIVE = "positive", lambda x: x > 0
_RULES: dict[str, tuple[str, Callable[[float], bool]]] = {
    "alpha": _PROBABILITY,
    "risk": _PROBABILITY,
    "budget": _POSITIVE,
    "tolerance": _POSITIVE,
    "pair_cost": ("between 1e-100 and 1e100", lambda x: 1e-100 <= x <= 1e100),
    "fixed_cost": ("between 0 and 1e100", lambda x: 0 <= x <= 1e100),
    "n": ("a whole number", float.is_integer),
    "covariance": ("finite", math.isfinite),
}
_NOTABLE_INFLATION = 1.5  # beyond, a plan for independent rows asks for a third too few, or worse


class PlanCovariance(NamedTuple):
    """The covariance of the differences that a plan rests on, and what the user should know about it."""

    covariance: list[list[float]]  # for dependent rows the long-run one: n times that of a long mean
    inflation: float | None  # the most that dependence multiplies a mean's variance by; None if independent
    remarks: list[str]
    warnings: list[str]


def checked_schedule(
    basis: PlanCovariance,
    tolerances: list[tuple[float, ...]],
    costs: list[Costs],
    levels: Mapping[str, Any],
    *,
    worst_case: bool,
) -> tuple[Schedule, list[str]]:
    """The schedule, and warnings about it. `levels` holds alpha, budget, n and risk as the user gave them."""
    responses = len(basis.covariance)
    alphas, budgets, sizes, risks = (
        list(dict.fromkeys(numbers_of(key, levels[key]))) for key in ("alpha", "budget", "n", "risk")
    )
    if not (budgets or sizes or risks):
        risks = list(_USUAL_RISKS)
    if not alphas:
        raise InputError("alpha: give at least one level.")
    if sizes and min(sizes) <= responses:
        raise InputError(
            f"n: the test needs more pairs than responses: at least {responses + 1}, not {min(sizes):g}."
        )
    if budgets and not costs:
        raise InputError("budget: it needs the pair cost, that of one more pair of observations.")
    if worst_case and not risks:
        raise InputError("the worst case applies to a wanted risk. Give one, or leave it out.")
    count = max(1, len(costs)) * len(budgets + sizes + risks) * len(tolerances) * len(alphas)
    if count > _MOST_ROWS:
        raise InputError(
            f"the schedule has {count:,} rows, over the limit of {_MOST_ROWS:,}. Give fewer levels."
        )
    planned = schedule(
        basis.covariance,
        list(dict.fromkeys(tolerances)),
        alphas,
        costs=costs,
        budgets=budgets,
        sizes=[int(size) for size in sizes],
        risks=risks,
        worst_case=worst_case,
        inflation=basis.inflation,
    )
    return planned, _small_budgets(planned, costs, fewest=responses + 1)


def _small_budgets(planned: Schedule, costs: list[Costs], *, fewest: int) -> list[str]:
    """A warning if some budget buys too few pairs, and a refusal if all do."""
    if all(row.n for row in planned.rows):
        return []
    least = " or ".join(amount(way.total(fewest)) for way in costs)
    lack = f"the test needs at least {fewest} pairs, which cost {least}."
    if not any(row.n for row in planned.rows):
        raise InputError(f"budget: it is too small: {lack}")
    return [f"a budget is too small, so its rows are empty: {lack}"]


def given_covariance(covariance: Any, rows: str | None) -> PlanCovariance:
    """The user's own covariance. It must be positive definite, and the rows independent."""
    if rows == "series":
        raise InputError(
            "rows: a covariance does not show how rows depend on each other. Give a pilot file instead."
        )
    matrix = [numbers_of("covariance", row) for row in nested(covariance)]
    try:
        cholesky(matrix)
    except InputError as error:
        raise InputError(f"{error}.") from None
    return PlanCovariance(matrix, None, [], [])


def estimated_covariance(
    real: np.ndarray, simulated: np.ndarray, name: str, rows: str | None
) -> PlanCovariance:
    """The covariance of the differences in a pilot sample; the long-run one if `rows` is "series".

    Other rows count as independent, but signs of dependence get a warning.
    """
    covariance, differences, n = pilot_covariance(real, simulated, name), real - simulated, len(real)
    models = list(map(fit, differences.T))
    inflation = float(max(model.inflation for model in models))
    if rows != "series":
        warning = (
            f"{name}: the differences seem to depend on each other, so that about {inflation:,.1f} rows are worth "
            "one independent row. This plan takes them for independent, and so asks for too few. Use `--rows series`."
        )
        return PlanCovariance(covariance, None, [], [warning] if inflation > _NOTABLE_INFLATION else [])
    if n < FEWEST_ROWS:
        raise InputError(f"{name}: estimating the dependence takes at least {FEWEST_ROWS} rows, not {n}.")
    sums = [
        model.gain * model.innovations(series) for model, series in zip(models, differences.T, strict=True)
    ]
    long_run = np.atleast_2d(np.cov(sums, ddof=0))
    remark = (
        f"The rows are a series, in which about {inflation:,.1f} rows are worth one independent row. "
        "The risks allow for that, and are approximate."
    )
    warning = (
        f"{name}: its {n:,} rows are worth only about {max(n / inflation, 1):.0f} independent ones, which shows "
        "their dependence poorly. The n of this plan may be out by a factor of two or more."
    )
    return PlanCovariance(
        long_run.tolist(), inflation, [remark], [warning] if n / inflation < ENOUGH_ROWS else []
    )


def pilot_covariance(real: np.ndarray, simulated: np.ndarray, name: str) -> list[list[float]]:
    """Balci and Sargent's equation (7), for (n, responses) data from the file `name`."""
    n, k = real.shape
    if n <= k:
        raise InputError(f"{name}: the covariance of {k} responses needs at least {k + 1} rows, not {n}.")
    if np.isnan(t_squared(real[None], simulated[None])[0]):
        raise InputError(
            f"{name}: the differences have a singular covariance: those of a response are constant, or "
            "follow from the others'. Check the columns, drop that response, or collect more rows."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        covariance = np.atleast_2d(np.cov((real - simulated).T))
    if not (np.isfinite(covariance).all() and (np.diag(covariance) > 1e-300).all()):
        raise InputError(f"{name}: the differences are too large or too small to square. Change their unit.")
    return covariance.tolist()


def costs_of(fixed_cost: Any, pair_cost: Any) -> list[Costs]:
    """A way to collect the data for each pair cost. One fixed cost serves them all."""
    fixed, pair = numbers_of("fixed_cost", fixed_cost), numbers_of("pair_cost", pair_cost)
    if fixed and not pair:
        raise InputError("a fixed cost needs the pair cost, that of one more pair of observations.")
    if len(fixed) > 1 and len(fixed) != len(pair):
        raise InputError("give one fixed cost in all, or one for each pair cost. Add up the parts of each.")
    fixed = fixed if len(fixed) > 1 else (fixed or [0.0]) * len(pair)
    return list(dict.fromkeys(map(Costs, fixed, pair)))


def numbers_of(key: str, given: Any) -> list[float]:
    """The values of the argument `key`, checked: from a number, a range as in a design, or a list of those."""
    wording, holds = _RULES[key]
    values = [value for item in items_of(given) for value in levels_of(key, item)]
    for value in values:
        if type(value) not in (int, float):
            raise InputError(f"{key}: must be a number, not {value!r}.")
        if abs(value) > 1e300 or not holds(float(value)):
            raise InputError(f"{key}: must be {wording}, not {value}.")
    return [float(value) for value in values]


def items_of(given: Any) -> list[Any]:
    """The items of a list, range, array or data frame; anything else is one item."""
    plain = np.asarray(given).tolist() if hasattr(given, "__array__") else given
    return list(plain) if isinstance(plain, list | tuple | range) else [plain]


def nested(given: Any) -> list[Any]:
    """A list of rows, from that, one row or one number."""
    items = items_of(given)
    return items if any(isinstance(item, list | tuple | np.ndarray) for item in items) else [items]
