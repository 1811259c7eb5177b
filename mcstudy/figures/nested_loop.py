"""Every cell of a design in one row, after Rücker and Schwarzer (2014)."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from mcstudy.display.cases import Case, by_levels, cell_factors, grouped, levels, quantity_text, varies
from mcstudy.display.flags import ABSENT, error_note
from mcstudy.display.labels import greek, joined, level_label
from mcstudy.display.selection import Selection
from mcstudy.errors import counted
from mcstudy.figures import marks, style
from mcstudy.figures.facets import few_methods, scenes
from mcstudy.figures.panels import Chart, Panel
from mcstudy.figures.style import text_width

_VALUES, _FACTOR = 2.4, 0.4  # heights in inches


def nested_loop_chart(selection: Selection) -> Chart:
    """All of a scenario's cells in a row, with each method's values as steps and the factors' levels beneath."""
    cases, looks, panels, depth, most = selection.cases, marks.method_looks(selection), [], 0, 0
    shaded = cases[0].is_rate and varies(cases, "estimand") and any(case.is_size for case in cases)
    for words, scene in scenes(selection):
        names = cell_factors(scene)
        for more, own in few_methods(selection, scene):
            loops = list(by_levels(own, names).values())
            depth, most = max(depth, len(names)), max(most, len(loops))
            draw = functools.partial(_draw, loops, names, selection.labels, looks, shaded)
            remark = marks.remarks(own, lambda case: selection.labels[case.method.id])
            x, y = counted(len(loops), "cell"), quantity_text(own)
            panels.append(Panel(joined(*words, more), x, y, draw, own[0].measure, remark=remark))
    legend = {label: marks.key(look) for label, look in looks.items()} | marks.guide_key(cases)
    if shaded:
        legend["type I error" if _sizes_agree(cases) else "type I error of some method"] = Patch(
            color=style.BAND
        )
    notes = ["The steps beneath give each cell's levels.", error_note(cases)]
    return Chart(
        marks.title(selection, quantity_text(cases)),
        panels,
        legend | marks.bounds_key(cases),
        notes + marks.notes(selection, cases)[1:],
        size=(min(14.0, max(6.5, 0.05 * most)), _VALUES + _FACTOR * depth),
        most_across=1 if len(panels) < 5 else 2,
        least_width=min(8.0, 0.03 * most),
    )


def _sizes_agree(cases: Sequence[Case]) -> bool:
    """Whether a cell's rates are type I errors for all of its methods or for none."""
    return len({(case.cell.id, case.is_size) for case in cases}) == len({case.cell.id for case in cases})


def _draw(
    loops: list[list[Case]],
    names: Sequence[str],
    labels: Mapping[str, str],
    looks: dict[str, marks.Look],
    shaded: bool,
    ax: Axes,
) -> None:
    cases, count = [case for loop in loops for case in loop], len(loops)
    place = {loop[0].cell.id: number for number, loop in enumerate(loops)}
    edges = np.repeat(np.arange(count + 1) - 0.5, 2)[1:-1]
    low, high = marks.value_range(cases)
    for label, own in grouped(cases, lambda case: labels[case.method.id]).items():
        values = np.full(count, np.nan)
        values[[place[case.cell.id] for case in own]] = np.array([case.value for case in own], float)
        look = looks[label]
        steps: marks.Look = look | {"linewidth": 1.1 if count < 200 else 0.5, "marker": ""}
        points: marks.Look = look | {"linestyle": "", "markersize": 3}
        ax.plot(edges, np.repeat(values, 2), **steps)
        if count <= 80:
            ax.plot(np.arange(count), values, **points)
        marks.draw_bounds(ax, [(place[c.cell.id], *c.bounds) for c in own if c.bounds], look["color"])
    if shaded:
        sizes = [(number - 0.5, 1) for number, loop in enumerate(loops) if any(c.is_size for c in loop)]
        ax.broken_barh(sizes, (low, high - low), color=style.BAND, linewidth=0, zorder=0.4)
    marks.draw_guides(ax, cases)
    span = high - low
    ax.set_ylim(low, high)
    marks.few_ticks(ax, "y", 6, of=cases[0].measure)
    ticks = [tick for tick in ax.get_yticks() if low - 1e-9 * span <= tick <= high + 1e-9 * span]
    step = span * _FACTOR / _VALUES
    for depth, name in enumerate(names, 1):
        _draw_factor(ax, name, [loop[0] for loop in loops], edges, low - 0.04 * span - depth * step, step)
    bottom = low - 0.07 * span - len(names) * step
    ax.set(xticks=[], yticks=ticks, xlim=(-0.5, count - 0.5), ylim=(bottom, high + 0.03 * span))


def _draw_factor(
    ax: Axes, name: str, cases: list[Case], edges: np.ndarray, floor: float, step: float
) -> None:
    """Its level in each cell as a step, under a line that lists the levels."""
    found = {level: rank for rank, level in enumerate(levels(cases, name))}
    heights = np.array([found[case.level(name)] for case in cases]) / max(1, len(found) - 1)
    ax.plot(edges, np.repeat(floor + 0.38 * step * heights, 2), color=style.MUTED, linewidth=0.7)
    texts = [ABSENT if level is None else level_label(name, level) for level in found]
    room = ax.bbox.width / ax.figure.dpi - 0.1
    choices = [
        ", ".join(texts),
        *(f"{len(texts):,} levels, {texts[0][:n]} to {texts[-1][:n]}" for n in (25, 8)),
    ]
    lines = [f"{greek(name)}: {choice}" for choice in choices]
    text = next((line for line in lines if text_width(line) <= room), lines[-1])
    where: marks.Look = {"transform": ax.get_yaxis_transform(), "va": "bottom", "fontsize": style.SMALL - 0.5}
    ax.text(0.006, floor + 0.46 * step, style.literal(text), color=style.INK, **where)
