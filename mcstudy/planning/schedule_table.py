"""A schedule of cost and risk as a table."""

from collections.abc import Callable, Sequence
from typing import Any

from mcstudy.display.text_table import TextTable
from mcstudy.parameters import level_text
from mcstudy.planning.schedules import Schedule


def amount(value: float) -> str:
    """Money or a count, with every digit: a rounded cost might not buy its pairs."""
    return f"{value:,.15g}"


def _risk(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else f"{value:.1e}" if value >= 1e-12 else "<1e-12"


def _noncentrality(value: float) -> str:
    return f"{value:.2f}" if value < 1e6 else f"{value:.2e}"


# For each field of a row: its group, its heading and its wording.
_COLUMNS: dict[str, tuple[str, str, Callable[[Any], str]]] = {
    "fixed_cost": ("", "fixed cost", amount),
    "pair_cost": ("", "pair cost", amount),
    "budget": ("", "budget", amount),
    "wanted_risk": ("", "wanted risk", level_text),
    "tolerance": ("", "tolerance", level_text),
    "alpha": ("", "alpha", level_text),
    "n": ("", "n", amount),
    "cost": ("", "cost", amount),
    "noncentrality": ("corner", "lambda", _noncentrality),
    "risk": ("corner", "risk", _risk),
    "worst_noncentrality": ("worst case", "lambda", _noncentrality),
    "worst_risk": ("worst case", "risk", _risk),
}


def schedule_table(
    planned: Schedule, *, pilot_pairs: int | None = None, remarks: Sequence[str] = ()
) -> TextTable:
    """Costs and a tolerance that all rows share go into the title."""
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
