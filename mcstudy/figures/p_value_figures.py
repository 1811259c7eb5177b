"""P-value discrepancy plots and size-power curves, after Davidson and MacKinnon (1998)."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mcstudy.analysis.measures import RATE
from mcstudy.analysis.power import discrepancy, size_power_curve
from mcstudy.analysis.sizes import exact_test_margin, single_alpha
from mcstudy.columns import POWER
from mcstudy.display.cases import Case, by_levels, cell_factors, cells_of
from mcstudy.display.labels import cell_labels, joined
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import marks, style
from mcstudy.figures.facets import few_methods
from mcstudy.figures.panels import Chart, Panel
from mcstudy.figures.size_figure import sizes_of

_POINTS = 200


def discrepancy_chart(selection: Selection) -> Chart:
    valid, grid = sizes_of(selection), _grid(selection)

    def curve(case: Case) -> np.ndarray:
        return discrepancy(selection.study.p_values(case.cell.id, case.method.id), grid)

    def finish(ax: Axes, cases: Sequence[Case]) -> None:
        trials = min((case.trials for case in cases if case.trials), default=np.nan)
        margin = exact_test_margin(grid, trials)
        ax.fill_between(grid, -margin, margin, color=style.BAND, linewidth=0, zorder=1)
        ax.axhline(0, **marks.GUIDE)
        if np.isnan(trials):
            ax.set_ylim(-0.01, 0.01)

    chart = _chart(valid, grid, curve, finish, "nominal level α", "type I error − α")
    chart.title = marks.title(valid, "p-value discrepancy", alpha=False)
    chart.legend["95% range of an exact test"] = Patch(color=style.BAND)
    chart.notes.insert(0, "Above zero a test is liberal. The range holds at each α, not at all at once.")
    if len({case.trials for case in valid.cases if case.trials}) > 1:
        chart.notes.insert(1, "It is that of the panel's method with fewest p-values.")
    return chart


def size_power_chart(selection: Selection) -> Chart:
    study, grid = selection.study, _grid(selection)
    calibration = study.calibration(single_alpha(case.alpha for case in selection.cases))
    wrong = [case for case in selection.cases if case.estimand == POWER]
    if not wrong:
        raise InputError(
            "no selected cell has a wrong model or a false null hypothesis, so there is no power to draw. "
            "Try --kind size."
        )
    matches = {c.ids: calibration.cell(c.cell, c.method) for c in wrong}
    nulls = {key: match.id for key, match in matches.items() if match}
    matched = selection.only([case for case in wrong if case.ids in nulls])
    if not matched.cases:
        raise InputError(
            "a size-power curve needs a cell whose rate is a power, and the matching valid cell in the study. "
            "No selected cell has one: add the valid cell to the design, or widen the filter."
        )

    def curve(case: Case) -> np.ndarray:
        cell, method = case.cell.id, case.method.id
        null, own = study.p_values(nulls[cell, method], method), study.p_values(cell, method)
        return size_power_curve(null, own, grid)

    def finish(ax: Axes, cases: Sequence[Case]) -> None:
        ax.plot(grid, grid, **marks.GUIDE)
        ax.set_ylim(-0.03, 1.04)

    everything = {c.ids: c for c in selection.everything if c.alpha == calibration.alpha}

    def with_nulls(cases: Sequence[Case]) -> list[Case]:
        keys = dict.fromkeys((nulls[case.ids], case.method.id) for case in cases)
        return [*cases, *(everything[key] for key in keys)]

    chart = _chart(matched, grid, curve, finish, "true type I error", "power", behind=with_nulls)
    chart.title = marks.title(matched, "power against true size", alpha=False)
    chart.legend["no power"] = marks.key(marks.GUIDE)
    chart.notes.insert(0, "The type I error is that of the least favourable matching valid cell.")
    if unmatched := len(cells_of(wrong)) - len(cells_of(matched.cases)):
        chart.notes.append(f"{unmatched:,} cells that have no matching valid cell are left out.")
    return chart


def _grid(selection: Selection) -> np.ndarray:
    """Levels up to well beyond those in use."""
    top = min(1.0, max(0.2, 2 * max(case.alpha for case in selection.cases)))
    return np.round(np.linspace(0, top, _POINTS + 1), 12)


def _chart(
    selection: Selection,
    grid: np.ndarray,
    curve: Callable[[Case], np.ndarray],
    finish: Callable[[Axes, Sequence[Case]], None],
    x: str,
    y: str,
    behind: Callable[[Sequence[Case]], Sequence[Case]] = list,
) -> Chart:
    """`behind` gives all the cases that some curves rest on, so that missing replications are flagged in each."""
    cases = [case for case in selection.cases if case.alpha == selection.cases[0].alpha]
    looks, names = marks.method_looks(selection), cell_labels(cells_of(cases), symbols=True)

    def draw(own: Sequence[Case], ax: Axes) -> None:
        for place, case in enumerate(own):
            spacing: marks.Look = {"markevery": (10 + 7 * place % 40, 40), "linewidth": 1.2}
            ax.plot(grid, curve(case), **looks[selection.labels[case.method.id]] | spacing)
        marks.say_empty(ax, own)
        finish(ax, own)
        ax.set_xlim(0, grid[-1])
        marks.few_ticks(ax, "x", 4, of=RATE)
        marks.few_ticks(ax, "y", 6, of=RATE)

    panels, x, y = [], marks.rate_label(x), marks.rate_label(y)
    for of_cell in by_levels(cases, ["scenario", *cell_factors(cases)]).values():
        cell = of_cell[0].cell
        for words, own in few_methods(selection, of_cell):
            remark = marks.missing_remark(behind(own), lambda case: selection.labels[case.method.id])
            drawer = functools.partial(draw, own)
            panels.append(Panel(joined(names[cell.id], words), x, y, drawer, cell.scenario, remark=remark))
    legend = {label: marks.key(look) for label, look in looks.items()}
    return Chart("", panels, legend, marks.notes(selection, behind(cases)), share_y=True, sampled=True)
