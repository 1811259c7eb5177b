"""Draw a chart: in a new figure with its title, legend and notes, or on a user's axes.

Lengths are in inches, from the left and from the top.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from mcstudy.errors import InputError
from mcstudy.figures import style
from mcstudy.figures.panels import Chart, Panel, cut, groups_of, in_rows
from mcstudy.figures.style import (
    FONT,
    LINE,
    SMALL,
    SMALL_LINE,
    line_count,
    literal,
    text_width,
    thinned,
    wrap,
    x_tick_labels,
)

MOST_PANELS = 24
_LEGEND_SPACING: dict[str, Any] = {
    **{"handlelength": 2.8, "handletextpad": 0.6, "columnspacing": 1.4, "labelspacing": 0.45},
    **{"borderpad": 0, "borderaxespad": 0},
}
EDGE, TITLE_FONT, NOTE_FONT = 0.12, 10.5, SMALL - 0.5
_LEAST_WIDTH, _NARROW_WIDTH = 5.2, 3.5  # of a whole figure; the second fills a phone's screen
_NARROW_TICK = 1.25


@style.own_settings()
def in_new_figure(chart: Chart, *, narrow: bool = False) -> Figure:
    """With `narrow`, the figure can be read on a phone."""
    chart = cut(chart, MOST_PANELS)
    plan = geometry(chart, narrow=narrow)
    figure = style.new_figure(plan.width, plan.height, layout="none")

    def axes_at(box: Box) -> Axes:
        bottom = 1 - (box.top + box.height) / plan.height
        return figure.add_axes(
            (box.left / plan.width, bottom, box.width / plan.width, box.height / plan.height)
        )

    left, edge = EDGE / plan.width, EDGE / plan.height
    figure.text(left, 1 - edge, literal(plan.title), fontsize=TITLE_FONT, color=style.INK, va="top")
    figure.text(left, 0.7 * edge, literal(plan.notes), fontsize=NOTE_FONT, color=style.MUTED, va="bottom")
    if plan.legend:
        figure.legend(
            list(chart.legend.values()),
            list(map(literal, plan.legend)),
            loc="upper left",
            bbox_to_anchor=(left, 1 - plan.legend_top / plan.height),
            ncols=plan.legend_columns,
            fontsize=SMALL,
            frameon=False,
            **_LEGEND_SPACING,
        )
    for panel, box, repeats in plan.places:
        ax = axes_at(box)
        with chart.wording.in_use():
            _fill(ax, panel, box.width, box.height)
        if repeats:
            ax.tick_params(labelleft=False)
            ax.set_ylabel("")
    _share_y(chart, figure.axes)
    if chart.colour_bar and plan.colour_bar:
        colours, label = chart.colour_bar
        bar = figure.colorbar(
            colours, axes_at(plan.colour_bar), orientation="horizontal" if narrow else "vertical"
        )
        bar.set_label(literal(label), fontsize=FONT)
        bar.ax.tick_params(labelsize=SMALL)
    return figure


@style.own_settings()
def on_axes(chart: Chart, given: Any) -> Figure:
    """One of the given axes for each panel. The title and notes are left out."""
    axes = list(np.ravel(np.array(given, object)))
    if not all(isinstance(ax, Axes) for ax in axes):
        raise InputError(f"ax must be matplotlib axes, or a list of them, not {type(given).__name__}.")
    if len(axes) < len(chart.panels):
        raise InputError(
            f"this figure has {len(chart.panels):,} panels, but ax has {len(axes)}. Give axes for each, or "
            f"narrow it with where. The first panel is {chart.panels[0].title!r}."
        )
    for ax, panel in zip(axes, chart.panels, strict=False):
        with chart.wording.in_use():
            _fill(ax, panel, ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi)
        for label in (ax.title, *ax.xaxis.findobj(Text), *ax.yaxis.findobj(Text)):
            label.set(usetex=False, parse_math=True)  # these were made under the user's settings
    _share_y(chart, axes)
    if chart.legend:
        axes[0].legend(chart.legend.values(), map(literal, chart.legend), fontsize=SMALL, handlelength=2.8)
    if chart.colour_bar:
        colours, label = chart.colour_bar
        axes[0].figure.colorbar(colours, ax=axes[: len(chart.panels)], label=literal(label))
    style.add_fonts(axes[0].figure)
    return axes[0].figure.figure


def _fill(ax: Axes, panel: Panel, width: float, height: float) -> None:
    style.dress(ax, x=wrap(panel.x, width, FONT), y=wrap(panel.y, height + 0.2, FONT))
    title, remark = headings(panel, width)
    ax.set_title(
        literal(title), fontsize=FONT, color=style.INK, y=1, pad=5 + 72 * SMALL_LINE * line_count(remark)
    )
    if remark:
        where: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom"}
        ax.annotate(
            literal(remark), (0.5, 1), (0, 3), ha="center", fontsize=NOTE_FONT, color=style.ALERT, **where
        )
    panel.draw(ax)
    if panel.x_ticks:
        labels, upright, _ = x_tick_labels(panel.x_ticks, width)
        ax.set_xticks(*_shown(labels), rotation=90 if upright else 0)
    if panel.y_ticks:
        ax.set_yticks(*_shown(thinned(panel.y_ticks, height)))


def _shown(labels: Sequence[str]) -> tuple[list[int], list[str]]:
    places = [place for place, label in enumerate(labels) if label]
    return places, [literal(labels[place]) for place in places]


def _share_y(chart: Chart, axes: Sequence[Axes]) -> None:
    remaining = iter(axes)
    for group in groups_of(chart.panels) if chart.share_y else ():
        own = list(itertools.islice(remaining, len(group)))
        if group[0].y_ticks:
            continue
        limits = [limit for ax in own for limit in ax.get_ylim()]
        for ax in own:
            ax.set_ylim(min(limits), max(limits))


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float


class Place(NamedTuple):
    panel: Panel
    box: Box
    repeats: bool  # whether its neighbour on the left has the same text ticks, so that it does without them


class Geometry(NamedTuple):
    """The texts are wrapped."""

    width: float
    height: float
    title: str
    notes: str
    legend: list[str]
    legend_top: float
    legend_columns: int
    places: list[Place]
    colour_bar: Box | None


def headings(panel: Panel, width: float) -> tuple[str, str]:
    """A panel's title and remark, wrapped."""
    return wrap(panel.title, width + 0.1, FONT), wrap(panel.remark, width + 0.1, NOTE_FONT)


def geometry(chart: Chart, *, narrow: bool) -> Geometry:
    """With `narrow`, the panels stand in one column, and a colour bar lies above them."""
    chart = _narrowed(chart) if narrow else chart
    rows, (width, height) = in_rows(chart), chart.size
    if len(chart.panels) == 1 and chart.size == Chart.size and not narrow:
        width, height = 4.4, 2.9
    repeats = {
        id(panel)
        for row in rows
        for before, panel in itertools.pairwise(row)
        if panel.y_ticks and (panel.y_ticks, panel.y) == (before.y_ticks, before.y)
    }
    columns = [[panel for panel in column if panel] for column in itertools.zip_longest(*rows)]
    lefts = [max(0.28 if id(p) in repeats else _left_margin(p, height) for p in own) for own in columns]
    margins = sum(lefts) + (1.1 if chart.colour_bar and not narrow else 0.25)
    if narrow:
        width = max(chart.least_width, _NARROW_WIDTH - margins)
    else:
        width = max(width, (_LEAST_WIDTH - margins) / len(columns))
    total = margins + len(columns) * width

    room = total - 2 * EDGE
    title, notes = wrap(chart.title, room, TITLE_FONT), wrap(" ".join(chart.notes), room, NOTE_FONT)
    legend = [wrap(label, room - 0.6) for label in chart.legend]
    legend_columns, legend_height = _legend_shape(legend, room)
    legend_top = EDGE + 0.19 * line_count(title)
    top, bar, places = legend_top + legend_height, None, []
    if chart.colour_bar and narrow:
        bar, top = Box(3 * EDGE, top + 0.08, total - 6 * EDGE, 0.11), top + 0.58
    for row in rows:
        top += 0.16 + max(_height_above(panel, width) for panel in row)
        for column, panel in enumerate(row):
            box = Box(sum(lefts[: column + 1]) + column * width, top, width, height)
            places.append(Place(panel, box, id(panel) in repeats))
        top += height + 0.18 + max(_height_below(panel, width) for panel in row)
    if chart.colour_bar and not narrow:
        bar = Box(total - 0.92, next(place for place in places if place.panel.y_ticks).box.top, 0.13, height)
    tall = top + 0.135 * line_count(notes) + EDGE
    return Geometry(total, tall, title, notes, legend, legend_top + 0.05, legend_columns, places, bar)


def _narrowed(chart: Chart) -> Chart:
    """Long text ticks on the left take several lines, and the panels grow to hold them."""
    panels = [
        dataclasses.replace(panel, y_ticks=[wrap(tick, _NARROW_TICK) for tick in panel.y_ticks])
        for panel in chart.panels
    ]
    lines = max((line_count(tick) for panel in panels for tick in panel.y_ticks), default=1)
    needed = (SMALL_LINE * lines + 0.04) * max(len(panel.y_ticks) for panel in panels) if lines > 1 else 0
    size = chart.size[0], max(chart.size[1], needed)
    return dataclasses.replace(chart, panels=panels, size=size, most_across=1)


def _left_margin(panel: Panel, height: float) -> float:
    ticks = max(map(text_width, panel.y_ticks), default=0.4)
    return 0.28 + ticks + LINE * line_count(wrap(panel.y, height + 0.2, FONT))


def _height_above(panel: Panel, width: float) -> float:
    title, remark = headings(panel, width)
    return LINE * line_count(title) + SMALL_LINE * line_count(remark)


def _height_below(panel: Panel, width: float) -> float:
    return x_tick_labels(panel.x_ticks, width)[2] + LINE * line_count(wrap(panel.x, width, FONT))


def _legend_shape(labels: Sequence[str], room: float) -> tuple[int, float]:
    """The most columns that fit, and the legend's height then."""
    for count in range(len(labels), 0, -1):
        columns = [[labels[i] for i in part] for part in np.array_split(range(len(labels)), count)]
        if count == 1 or sum(max(map(text_width, column)) + 0.54 for column in columns) - 0.15 <= room:
            return count, 0.05 + 0.175 * max(sum(map(line_count, column)) for column in columns)
    return 1, 0.0
