"""Draw a chart: in a new figure with its title, legend and notes, or on a user's axes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from mcstudy.errors import InputError
from mcstudy.figures import style
from mcstudy.figures.geometry import EDGE, NOTE_FONT, TITLE_FONT, Box, geometry, headings
from mcstudy.figures.lettering import SMALL_LINE, line_count, thinned, wrap, x_tick_labels
from mcstudy.figures.panels import Chart, Panel, cut, groups_of
from mcstudy.figures.style import FONT, SMALL, literal

MOST_PANELS = 24
_LEGEND_SPACING: dict[str, Any] = {
    **{"handlelength": 2.8, "handletextpad": 0.6, "columnspacing": 1.4, "labelspacing": 0.45},
    **{"borderpad": 0, "borderaxespad": 0},
}


@style.own_settings()
def in_new_figure(chart: Chart, *, most: int = MOST_PANELS, narrow: bool = False) -> Figure:
    """With `narrow`, the figure can be read on a phone."""
    chart = cut(chart, most)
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
        _fill(ax, panel, ax.bbox.width / ax.figure.dpi, ax.bbox.height / ax.figure.dpi)
        for label in (ax.title, *ax.xaxis.findobj(Text), *ax.yaxis.findobj(Text)):
            label.set(usetex=False, parse_math=True)  # these were made under the user's settings
    _share_y(chart, axes)
    if chart.legend:
        axes[0].legend(chart.legend.values(), map(literal, chart.legend), fontsize=SMALL, handlelength=2.8)
    if chart.colour_bar:
        colours, label = chart.colour_bar
        axes[0].figure.colorbar(colours, ax=axes[: len(chart.panels)], label=literal(label))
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
        limits = [limit for ax in own for limit in ax.get_ylim()]
        for ax in own:
            ax.set_ylim(min(limits), max(limits))
