"""Check that what a plan is asked for fits together, and compute its schedule."""

from collections.abc import Mapping
from typing import Any

from mcstudy.errors import InputError
from mcstudy.planning.arguments import matrix_of, numbers_of
from mcstudy.planning.pilot import Spread
from mcstudy.planning.schedule_table import amount
from mcstudy.planning.schedules import Costs, Schedule, schedule
from mcstudy.scenarios._covariance import cholesky

_MOST_ROWS = 10_000
_USUAL_RISKS = (0.2, 0.1, 0.05)


def given_spread(covariance: Any, rows: str | None) -> Spread:
    if rows == "series":
        raise InputError(
            "rows: a covariance does not show how rows depend on each other. Give a pilot file instead."
        )
    matrix = matrix_of("covariance", covariance)
    try:
        cholesky(matrix)
    except InputError as error:
        raise InputError(f"{error}.") from None
    return Spread([list(row) for row in matrix], None, [], [])


def checked_schedule(
    spread: Spread,
    tolerances: list[tuple[float, ...]],
    costs: list[Costs],
    levels: Mapping[str, Any],
    *,
    worst_case: bool,
) -> tuple[Schedule, list[str]]:
    """The schedule, and warnings about it. `levels` holds alpha, budget, n and risk as the user gave them."""
    responses = len(spread.covariance)
    alphas, budgets, sizes, risks = (
        list(dict.fromkeys(numbers_of(key, levels[key]))) for key in ("alpha", "budget", "n", "risk")
    )
    if not (budgets or sizes or risks):
        risks = list(_USUAL_RISKS)
    if not alphas:
        raise InputError("alpha: give at least one level.")
    _check_tolerances(tolerances, responses)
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
        spread.covariance,
        list(dict.fromkeys(tolerances)),
        alphas,
        costs=costs,
        budgets=budgets,
        sizes=[int(size) for size in sizes],
        risks=risks,
        worst_case=worst_case,
        inflation=spread.inflation,
    )
    return planned, _small_budgets(planned, costs, fewest=responses + 1)


def _check_tolerances(tolerances: list[tuple[float, ...]], responses: int) -> None:
    if tolerances and all(len(each) == responses for each in tolerances):
        return
    example = ",".join(["0.5"] * min(responses, 20))
    hint = " The decimal mark is a point." if responses == 1 else ""
    raise InputError(
        f"tolerance: give one number for each response, {responses} in all, as in {example}.{hint}"
    )


def _small_budgets(planned: Schedule, costs: list[Costs], *, fewest: int) -> list[str]:
    """A warning if some budget buys too few pairs, and a refusal if all do."""
    if all(row.n for row in planned.rows):
        return []
    least = " or ".join(amount(way.total(fewest)) for way in costs)
    lack = f"the test needs at least {fewest} pairs, which cost {least}."
    if not any(row.n for row in planned.rows):
        raise InputError(f"budget: it is too small: {lack}")
    return [f"a budget is too small, so its rows are empty: {lack}"]
