"""Every cell of a design in one row, after Rücker and Schwarzer (2014)."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mcstudy.display.labels import brief, greek
from mcstudy.display.selection import (
    Case,
    Selection,
    by_levels,
    cell_factors,
    estimand_text,
    grouped,
    levels,
    varies,
)
from mcstudy.figures import marks, style
from mcstudy.figures.canvas import Chart, Panel, measure
from mcstudy.figures.facets import scenes
from mcstudy.tables.rate_table import ABSENT

_RATES, _FACTOR = 2.4, 0.4  # heights in inches


def nested_loop_chart(selection: Selection) -> Chart:
    looks, panels, depth, most = marks.method_looks(selection), [], 0, 0
    mixed = varies(selection.cases, "estimand")
    for words, cases in scenes(selection):
        names = cell_factors(cases)
        loops = list(by_levels(cases, names).values())
        depth, most = max(depth, len(names)), max(most, len(loops))
        draw = functools.partial(_draw, loops, names, selection.labels, looks, mixed)
        x = f"{len(loops):,} cell{'s' * (len(loops) > 1)}"
        panels.append(Panel(", ".join(words), x, estimand_text(cases), draw))
    legend = {label: marks.key(look) for label, look in looks.items()} | {
        "nominal level": marks.key(marks.GUIDE)
    }
    if mixed:
        legend["valid model"] = Patch(color=style.BAND)
    largest = max(case.mcse or 0 for case in selection.cases)
    notes = [
        "The steps beneath give each cell's levels.",
        f"Monte Carlo standard errors are at most {largest:.2g}.",
        *marks.footing(selection, selection.cases),
    ]
    size = min(14.0, max(6.5, 0.05 * most)), _RATES + _FACTOR * depth
    title = marks.heading(selection, estimand_text(selection.cases))
    return Chart(title, panels, legend, notes, size, most_across=1 if len(panels) < 5 else 2)


def _draw(
    loops: list[list[Case]],
    names: Sequence[str],
    labels: Mapping[str, str],
    looks: dict[str, marks.Look],
    mixed: bool,
    ax: Axes,
) -> None:
    cases, count = [case for loop in loops for case in loop], len(loops)
    place = {loop[0].cell.id: number for number, loop in enumerate(loops)}
    edges, alpha = np.repeat(np.arange(count + 1) - 0.5, 2)[1:-1], cases[0].alpha
    top = 1.0
    if all(case.cell.valid for case in cases):
        top = min(1.0, max(2 * alpha, *(1.1 * (case.rate or 0) for case in cases)))
    for label, own in grouped(cases, lambda case: labels[case.method.id]).items():
        rates = np.full(count, np.nan)
        rates[[place[case.cell.id] for case in own]] = np.array([case.rate for case in own], float)
        look = looks[label] | {"linewidth": 1.1 if count < 200 else 0.5}
        ax.plot(edges, np.repeat(rates, 2), **look | {"marker": ""})
        if count <= 80:
            ax.plot(np.arange(count), rates, **look | {"linestyle": "", "markersize": 3})
    if mixed:
        valid = [(number - 0.5, 1) for number, loop in enumerate(loops) if loop[0].cell.valid]
        ax.broken_barh(valid, (0, top), color=style.BAND, linewidth=0, zorder=0.4)
    ax.axhline(alpha, **marks.GUIDE)
    ax.set_ylim(0, top)
    marks.few_ticks(ax, "y", 6)
    ticks = [tick for tick in ax.get_yticks() if 0 <= tick <= top * (1 + 1e-9)]
    step, room = top * _FACTOR / _RATES, ax.bbox.width / ax.figure.dpi - 0.1
    for depth, name in enumerate(names, 1):
        found = {level: rank for rank, level in enumerate(levels(cases, name))}
        heights = np.array([found[loop[0].level(name)] for loop in loops]) / max(1, len(found) - 1)
        floor = -0.04 * top - depth * step
        ax.plot(edges, np.repeat(floor + 0.38 * step * heights, 2), color=style.MUTED, linewidth=0.7)
        texts = [ABSENT if level is None else brief(level) for level in found]
        text = f"{greek(name)}: {', '.join(texts)}"
        if measure(text) > room:
            text = f"{greek(name)}: {len(texts):,} levels from {texts[0][:25]} to {texts[-1][:25]}"
        where: marks.Look = {
            "transform": ax.get_yaxis_transform(),
            "va": "bottom",
            "fontsize": style.SMALL - 0.5,
        }
        ax.text(0.006, floor + 0.46 * step, style.literal(text), color=style.INK, **where)
    ax.set(
        xticks=[], yticks=ticks, xlim=(-0.5, count - 0.5), ylim=(-0.07 * top - len(names) * step, 1.03 * top)
    )
