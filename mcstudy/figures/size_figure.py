"""Each method's type I errors against the band within which it holds its level."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mcstudy.analysis.sizes import MARGIN, simultaneous_z, tolerance_band
from mcstudy.display.labels import cell_labels, setting
from mcstudy.display.selection import Case, Selection, cells_in_order, grouped, varies
from mcstudy.errors import InputError
from mcstudy.figures import marks, style
from mcstudy.figures.canvas import Chart, Panel

_NAMED_CELLS = 40


def valid_part(selection: Selection) -> Selection:
    valid = selection.only([case for case in selection.cases if case.cell.valid])
    if not valid.cases:
        raise InputError("no selected cell has a valid model, so there is no type I error to draw.")
    return valid


def size_chart(selection: Selection) -> Chart:
    valid = valid_part(selection)
    names = cell_labels(cells_in_order(valid.cases), symbols=True)
    rows = {cell: row for row, cell in enumerate(names)}
    named, looks = len(rows) <= _NAMED_CELLS, marks.method_looks(valid)
    # The verdicts allow for all of a method's valid cells in the study, whichever are shown.
    judged = grouped((c for c in selection.everything if c.size), lambda case: (case.method.id, case.alpha))
    panels = []
    for alpha, cases in sorted(grouped(valid.cases, lambda case: case.alpha).items()):
        right = min(1.0, 1.08 * max(2 * alpha, *(case.ci_high or 0 for case in cases)))
        by_method = grouped(cases, lambda case: valid.labels[case.method.id])
        for label in (label for label in looks if label in by_method):
            own = by_method[label]
            z = simultaneous_z(len(judged.get((own[0].method.id, alpha), ())))
            title = label + f", {setting('alpha', alpha, symbols=True)}" * varies(valid.cases, "alpha")
            draw = functools.partial(_draw, own, rows, looks[label], z, right)
            y, ticks = ("", list(names.values())) if named else ("valid cell, in the table's order", [])
            panels.append(Panel(title, "type I error", y, draw, alpha, y_ticks=ticks))
    legend = {"nominal level": marks.key(marks.GUIDE), "tolerance band": Patch(color=style.BAND)}
    if any(case.verdict == "liberal" for case in valid.cases):
        legend["exceeds its level"] = marks.key(marks.RING)
    notes = [
        f"Bars are 95% intervals. The band is α ± {MARGIN:.0%}, widened by Monte Carlo error.",
        *marks.footing(valid, valid.cases),
    ]
    height = max(0.9, 0.2 * len(rows) + 0.1) if named else 3.0
    return Chart(marks.heading(valid, "type I error"), panels, legend, notes, size=(1.9, height))


def _draw(
    cases: Sequence[Case], rows: Mapping[str, int], look: marks.Look, z: float, right: float, ax: Axes
) -> None:
    alpha, many = cases[0].alpha, len(rows) > _NAMED_CELLS
    cases = [case for case in cases if case.trials]
    ys = np.array([rows[case.cell.id] for case in cases]) + many
    rate, low, high = (np.array([getattr(c, name) for c in cases]) for name in ("rate", "ci_low", "ci_high"))
    ends = np.full((2, len(rows)), np.nan)
    ends[:, ys.astype(int) - many] = tolerance_band(alpha, [case.trials for case in cases], z)
    edges = np.repeat(np.arange(len(rows) + 1) - 0.5 + many, 2)[1:-1]
    ax.fill_betweenx(edges, *np.repeat(ends, 2, axis=1), color=style.BAND, linewidth=0, zorder=1)
    ax.axvline(alpha, **marks.GUIDE)
    ax.hlines(ys, low, high, color=look["color"], linewidth=0.4 if many else 1.1, alpha=0.4 if many else 1)
    ax.plot(rate, ys, **look | {"linestyle": "", "markersize": 2 if many else 4})
    liberal = np.array([case.verdict == "liberal" for case in cases], bool)
    ax.plot(
        rate[liberal], ys[liberal], **marks.RING | ({"markersize": 5, "markeredgewidth": 0.6} if many else {})
    )
    ax.set(xlim=(-0.04 * right, 1.02 * right), ylim=(len(rows) - 0.5 + many, -0.5 + many))
    marks.few_ticks(ax, "x", 4)
