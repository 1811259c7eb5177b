"""Each method's type I errors, against the band outside which it misses its level."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mcstudy.analysis.measures import RATE
from mcstudy.analysis.sizes import MARGIN, simultaneous_z, tolerance_band
from mcstudy.display import flags
from mcstudy.display.cases import Case, cells_in_order, grouped, varies
from mcstudy.display.labels import cell_labels, joined, setting
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import marks, style
from mcstudy.figures.panels import Chart, Panel

_NAMED_CELLS = 40  # with more, the names would not fit a page


def sizes_of(selection: Selection) -> Selection:
    sizes = selection.only([case for case in selection.cases if case.is_size])
    if not sizes.cases:
        raise InputError(
            "no selected cell has a valid model or a true null hypothesis, so there is no type I error to draw."
        )
    return sizes


def size_chart(selection: Selection) -> Chart:
    """A panel for each method and alpha, with its type I error in each cell that gives one."""
    sizes = sizes_of(selection)
    names = cell_labels(cells_in_order(sizes.cases), symbols=True)
    rows = {cell: row for row, cell in enumerate(names)}
    named, looks = len(rows) <= _NAMED_CELLS, marks.method_looks(sizes)
    # The verdicts allow for all of a method's type I errors in the study, whichever are shown.
    judged = grouped((c for c in selection.everything if c.size), lambda case: (case.method.id, case.alpha))
    panels = []
    for alpha, cases in sorted(grouped(sizes.cases, lambda case: case.alpha).items()):
        right = marks.value_range(cases, bounds=False)[1]  # wide bounds would flatten every panel
        by_method = grouped(cases, lambda case: sizes.labels[case.method.id])
        level = setting("alpha", alpha, symbols=True) if varies(sizes.cases, "alpha") else ""
        for label in (label for label in looks if label in by_method):
            own = by_method[label]
            z = simultaneous_z(len(judged.get((own[0].method.id, alpha), ())))
            draw = functools.partial(_draw, own, rows, looks[label], z, right)
            y, ticks = ("", list(names.values())) if named else ("cell, in the table's order", [])
            panels.append(
                Panel(joined(label, level), marks.rate_label("type I error"), y, draw, alpha, y_ticks=ticks)
            )
    legend = {"nominal level": marks.key(marks.GUIDE), "no miss is shown": Patch(color=style.BAND)}
    notes = [f"Bars are 95% intervals. The band is α ± {MARGIN:.0%}, widened by Monte Carlo error."]
    verdicts = {case.verdict for case in sizes.cases}
    if "liberal" in verdicts:
        legend[marks.EXCEEDS] = marks.key(marks.RING)
    if "undecided" in verdicts:
        legend["undecided"] = marks.key(marks.HOLLOW | {"marker": "o", "color": style.MUTED})
        notes.append(flags.undecided_note(sizes.cases))
    legend |= marks.bounds_key(sizes.cases)
    if any(case.bounds for case in sizes.cases):
        notes.append("A dotted bar without an end runs off the panel.")
    notes += marks.notes(sizes, sizes.cases)
    height = max(0.9, 0.2 * len(rows) + 0.1) if named else 3.0
    return Chart(marks.title(sizes, "type I error"), panels, legend, notes, size=(1.9, height))


def _draw(
    cases: Sequence[Case], rows: Mapping[str, int], look: marks.Look, z: float, right: float, ax: Axes
) -> None:
    alpha, many = cases[0].alpha, len(rows) > _NAMED_CELLS
    first = 1 if many else 0  # cells that have no names are numbered from 1
    cases = [case for case in cases if case.value is not None]
    ys = np.array([first + rows[case.cell.id] for case in cases], int)
    rate, low, high = (np.array([getattr(c, name) for c in cases]) for name in ("rate", "ci_low", "ci_high"))
    ends = np.full((2, len(rows)), np.nan)
    ends[:, ys - first] = tolerance_band(alpha, [case.trials for case in cases], z)
    edges = np.repeat(np.arange(len(rows) + 1) - 0.5 + first, 2)[1:-1]
    ax.fill_betweenx(edges, *np.repeat(ends, 2, axis=1), color=style.BAND, linewidth=0, zorder=1)
    ax.axvline(alpha, **marks.GUIDE)
    ax.hlines(ys, low, high, color=look["color"], linewidth=0.4 if many else 1.1, alpha=0.4 if many else 1)
    point: marks.Look = look | {"linestyle": "", "markersize": 2 if many else 4}
    ax.plot(rate, ys, **point)
    for verdict, its_look in (
        ("liberal", marks.RING | ({"markersize": 5, "markeredgewidth": 0.6} if many else {})),
        ("undecided", point | {"markerfacecolor": "white", "markeredgewidth": 0.4 if many else 1.0}),
    ):
        if chosen := [number for number, case in enumerate(cases) if case.verdict == verdict]:
            ax.plot(rate[chosen], ys[chosen], **its_look)
    bounds = [(y, *case.bounds) for y, case in zip(ys.tolist(), cases, strict=True) if case.bounds]
    marks.draw_bounds(ax, bounds, look["color"], across=True)
    ax.set(xlim=(-0.04 * right, 1.02 * right), ylim=(len(rows) - 0.5 + first, -0.5 + first))
    marks.few_ticks(ax, "x", 4, of=RATE)
