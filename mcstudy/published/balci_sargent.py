"""Balci and Sargent (1982), section 5: the schedules, the user's risk, and the tests on Table 5."""

from typing import NamedTuple

import numpy as np

from mcstudy.analysis.study import Study
from mcstudy.display.text_table import TextTable
from mcstudy.kernels.hotelling import t_squared
from mcstudy.planning.request import pilot_covariance
from mcstudy.planning.risk_curves import risk_figure
from mcstudy.planning.schedules import (
    Costs,
    curves,
    distances,
    fewest_pairs,
    schedule,
    schedule_table,
    user_risk,
)
from mcstudy.published.agreement import Compared, compare_value
from mcstudy.published.paper import Findings, Runner, printed_rows, rows_by
from mcstudy.validation.normality import BOX_COX, normality_tests

TITLE = "Balci and Sargent (1982)"

_TOLERANCE = (0.02, 0.03)
_COSTS = Costs(fixed=200 + 1400, pair=50 + 50 + 150 + 200)
_BUDGETS = [2950 + 450 * i for i in range(1, 13)]
_ALPHA = 0.05
_SHIFT = 1.0  # the paper does not say how it made the differences positive
_REDRAWS = 1000
_RESPONSES = {"utilization": "utilization", "response": "response time"}


class _Estimate(NamedTuple):
    value: float
    error: float | None = None  # what the rounding of its printed inputs leaves open


def reproduce(run: Runner) -> Findings:
    printed = printed_rows("balci-sargent-results")
    text = {row["cell"]: row["printed"] for row in printed}
    first, both, second = (float(row["printed"]) for row in printed if row["quantity"] == "covariance")
    covariance = [[first, both], [both, second]]
    ours = _example(covariance) | _normality()
    compared = [
        compare_value(**row, regenerated=ours[row["cell"]].value, error=ours[row["cell"]].error)
        for row in printed
    ]
    planned = schedule(covariance, [_TOLERANCE], [0.01, _ALPHA, 0.1], costs=[_COSTS], budgets=_BUDGETS)
    distance, n = distances(covariance, _TOLERANCE).corner, _COSTS.pairs(_BUDGETS[-1])
    printed_risk = text["user's risk"]
    example_notes = [
        "z counts the rounding of the printed inputs. Without z, ours must round to the printed number.",
        f"A risk of {printed_risk} takes N = {fewest_pairs(float(printed_risk), distance, 2, _ALPHA)}. "
        f"Twice the noncentrality at N = {n} gives {user_risk(2 * n * distance, 2, n, _ALPHA):.3f}.",
    ]
    normality_notes = [
        f"Ours are for model - system + {_SHIFT:g}, from the rounded Table 5. The paper gives no shift."
    ]
    tables = {
        "section-5": _compared_table("Section 5: the example", compared, "section 5", text, example_notes),
        "risk": _risk_table(run("balci-sargent"), distance),
        "table-1": schedule_table(planned),
        "table-6": _compared_table(
            "Table 6: Box-Cox tests of normality", compared, "6", text, normality_notes
        ),
        "time-shared": _time_shared_table(run("balci-sargent-time-shared")),
    }
    return Findings(compared, tables, {"figures-3-4": risk_figure(curves(planned))})


def _sample(name: str) -> np.ndarray:
    """The model's data and the system's, as (2, n, responses)."""
    rows = printed_rows(f"balci-sargent-{name}")
    return np.array(
        [[[row[f"{side}_{key}"] for key in _RESPONSES] for row in rows] for side in ("model", "system")],
        float,
    )


def _example(covariance: list[list[float]]) -> dict[str, _Estimate]:
    rng = np.random.default_rng(1982)

    def unrounded(values: np.ndarray, unit: float) -> np.ndarray:
        """The printed values, then many others that round to them."""
        errors = rng.uniform(-unit / 2, unit / 2, (_REDRAWS, *values.shape))
        return np.concatenate([values[None], values + errors])

    def estimate(values: np.ndarray) -> _Estimate:
        return _Estimate(float(values[0]), float(values[1:].std()))

    pilots = np.array([pilot_covariance(x, y, "Table 4") for x, y in unrounded(_sample("pilot"), 0.01)])
    matrices = [[[a, b], [b, c]] for a, b, c in unrounded(np.array(covariance)[np.triu_indices(2)], 1e-6)]
    distance = np.array([distances(matrix, _TOLERANCE).corner for matrix in matrices])
    model, system = np.ascontiguousarray(unrounded(_sample("validation"), 0.01).swapaxes(0, 1))
    n = _COSTS.pairs(_BUDGETS[-1])
    return {
        "covariance (20), utilization": estimate(pilots[:, 0, 0]),
        "covariance (20), both": estimate(pilots[:, 0, 1]),
        "covariance (20), response time": estimate(pilots[:, 1, 1]),
        "noncentrality per pair": estimate(distance),
        "pairs within the budget": _Estimate(n),
        "noncentrality": estimate(n * distance),
        "user's risk": _Estimate(float(user_risk(n * distance[0], 2, n, _ALPHA))),
        "T2 of Table 5": estimate(t_squared(model, system)),
    }


def _normality() -> dict[str, _Estimate]:
    model, system = _sample("validation")
    tests = [test for test in normality_tests(model, system, shift=_SHIFT) if test.method == BOX_COX]
    found = {}
    for name, test in zip([*_RESPONSES.values(), "jointly"], tests, strict=True):
        labels = ["exponent 1", "exponent 2"] if test.response is None else ["exponent"]
        values = [*test.exponents, test.value, test.p_value]
        for label, value in zip([*labels, "statistic", "p-value"], values, strict=True):
            found[f"{name}, {label}"] = _Estimate(np.nan if value is None else value)
    return found


def _compared_table(
    title: str, compared: list[Compared], table: str, text: dict[str, str], notes: list[str]
) -> TextTable:
    rows = [
        [
            each.cell,
            text[each.cell],
            f"{each.regenerated:.{len(text[each.cell].partition('.')[2])}f}",
            "-" if each.z is None else f"{each.z:.1f}",
            each.verdict,
        ]
        for each in compared
        if each.table == table
    ]
    return TextTable(["", "printed", "ours", "z", "agrees"], rows, title=title, notes=notes)


def _risk_table(study: Study, distance: float) -> TextTable:
    rows = []
    for (n, estimand), row in rows_by(study, "n", "estimand").items():
        off = estimand == "power"
        exact = float(user_risk(n * distance, 2, n, row["alpha"])) if off else row["alpha"]
        simulated = 1 - row["rate"] if off else row["rate"]
        numbers = [f"{value:.4f}" for value in (exact, simulated, row["mcse"])]
        rows.append([str(n), "user's" if off else "builder's", *numbers, f"{row['replications']:,}"])
    header = ["N", "risk", "formula", "simulated", "mcse", "replications"]
    notes = ["The user's risk is that of accepting a model that is off by both tolerances."]
    return TextTable(header, rows, title="The risks, by formula and by simulation", notes=notes, stub=2)


def _time_shared_table(study: Study) -> TextTable:
    rows = [
        [
            "Erlang, as the system's" if stages else "fixed, as in the paper",
            f"{alpha:g}",
            f"{row['rate']:.3f}",
            f"{row['mcse']:.3f}",
            f"{row['replications']:,}",
        ]
        for (stages, alpha), row in rows_by(study, "overhead_stages_model", "alpha").items()
    ]
    header = ["model's overhead", "alpha", "rate", "mcse", "replications"]
    title = "How often the test rejects a model of the time-shared computer"
    return TextTable(header, rows, title=title, notes=["The paper ran this test once, and accepted."], stub=2)
