"""Panels arranged in a figure, with a title, a legend and notes.

Room is measured from the font, so a figure is drawn in one pass and needs no layout engine.
"""

import dataclasses
import functools
import itertools
import math
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font

from mcstudy.errors import InputError, StudyWarning
from mcstudy.figures import style
from mcstudy.figures.style import FONT, SMALL, literal

MOST_PANELS = 24
_LINE = 0.165  # inches, like all lengths here
_EDGE, _NARROWEST, _TITLE = 0.12, 5.2, 10.5


@dataclasses.dataclass
class Panel:
    """`draw` is called only if the panel is shown. Text ticks stand at 0, 1, 2 and so on."""

    title: str
    x: str
    y: str
    draw: Callable[[Axes], None]
    group: Any = None  # a row of the figure holds one group, if that wastes little room
    x_ticks: Sequence[str] = ()
    y_ticks: Sequence[str] = ()


@dataclasses.dataclass
class Chart:
    title: str
    panels: list[Panel]
    legend: dict[str, Artist] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    size: tuple[float, float] = (2.55, 1.85)  # of a panel
    most_across: int = 4
    share_y: bool = False  # among the panels of a group
    colour_bar: tuple[ScalarMappable, str] | None = None
    sampled: bool = False  # if few of the panels fit, they come from all over the design, not its start


@functools.cache
def _advance(character: str) -> float:
    """A character's width in inches, for each point of the font's size."""
    font = get_font(findfont(FontProperties()))
    font.set_size(100, 72)
    known = font.get_char_index(ord(character))
    return (font.load_char(ord(character)).linearHoriAdvance / 65536 if known else 110) / 7200


def measure(text: str, size: float = SMALL) -> float:
    return 1.04 * size * max(sum(map(_advance, line)) for line in text.split("\n"))


def wrap(text: str, room: float, size: float = SMALL) -> str:
    """Break lines at spaces, but not beside an equals sign, and within a word only if it must be."""
    if "\n" in text:
        return "\n".join(wrap(line, room, size) for line in text.split("\n"))
    lines = [""]
    for word in text.replace(" = ", "\0=\0").split():
        word = word.replace("\0", " ")
        if lines[-1] and measure(f"{lines[-1]} {word}", size) > room:
            lines.append("")
        lines[-1] += " " * bool(lines[-1])
        for character in word:
            if measure(word, size) > room and measure(lines[-1] + character, size) > room:
                lines.append("")
            lines[-1] += character
    return "\n".join(lines)


def _lines(text: str) -> int:
    return text.count("\n") + 1 if text else 0


@style.own_settings()
def compose(chart: Chart, ax: Any = None, *, most: int = MOST_PANELS) -> Figure:
    """Draw the chart in a new figure, or on the given axes, one for each panel."""
    if ax is not None:
        return _on_axes(chart, ax)
    if len(chart.panels) > most:
        note = f"This shows {most} of {len(chart.panels):,} panels. Choose others with --where KEY=VALUE."
        chart = dataclasses.replace(chart, panels=_some(chart, most), notes=[*chart.notes, note])
    return _in_new_figure(chart)


def warn_if_cut(chart: Chart) -> None:
    if len(chart.panels) > MOST_PANELS:
        message = (
            f"the figure shows {MOST_PANELS} of {len(chart.panels):,} panels. Choose others with --where."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)


def _groups(panels: Sequence[Panel]) -> list[list[Panel]]:
    return [list(group) for _, group in itertools.groupby(panels, lambda panel: panel.group)]


def _some(chart: Chart, most: int) -> list[Panel]:
    """One of each group in turn, so that every group is seen."""
    groups = _groups(chart.panels)
    turns = sorted((turn, number) for number, group in enumerate(groups) for turn in range(len(group)))
    shares, shown = Counter(number for _, number in turns[:most]), []
    for number, group in enumerate(groups):
        share = shares[number]
        last = len(group) - 1 if chart.sampled and len(group) > 2 * share else share - 1
        shown += [group[round(place)] for place in np.linspace(0, last, share)]
    return shown


def _arranged(chart: Chart) -> list[list[Panel]]:
    def rows(groups: list[list[Panel]], across: int) -> list[list[Panel]]:
        return [group[i : i + across] for group in groups for i in range(0, len(group), across)]

    def cost(layout: list[list[Panel]]) -> float:
        across = max(map(len, layout))
        mixed = sum(len(_groups(row)) > 1 for row in layout) * (len(layout) > 1)
        return across * len(layout) - len(chart.panels) + mixed + abs(across - 1.2 * len(layout)) / 2

    widths = range(chart.most_across, 0, -1)
    return min((rows(g, n) for g in (_groups(chart.panels), [chart.panels]) for n in widths), key=cost)


def _x_ticks(ticks: Sequence[str], width: float) -> tuple[list[str], bool, float]:
    """The labels, whether they stand upright, and the height that they take."""
    room = width / max(1, len(ticks)) - 0.06
    if all(measure(word) <= room for tick in ticks for word in tick.replace(" = ", "_=_").split()):
        labels = [wrap(tick, room) for tick in ticks]
        return labels, False, 0.14 * max(map(_lines, labels), default=1)
    labels = _thinned([wrap(tick, 1.6) if room > 0.4 else tick for tick in ticks], width)
    return labels, True, max(map(measure, labels))


def _thinned(labels: list[str], length: float) -> list[str]:
    step = math.ceil(0.125 * len(labels) / length)
    return [label if place % step == 0 else "" for place, label in enumerate(labels)]


def _fill(ax: Axes, panel: Panel, width: float, height: float) -> None:
    style.dress(ax, x=wrap(panel.x, width, FONT), y=wrap(panel.y, height + 0.2, FONT))
    ax.set_title(literal(wrap(panel.title, width + 0.1, FONT)), fontsize=FONT, color=style.INK, y=1, pad=5)
    panel.draw(ax)
    if panel.x_ticks:
        labels, upright, _ = _x_ticks(panel.x_ticks, width)
        places = [place for place, label in enumerate(labels) if label]
        ax.set_xticks(places, [literal(labels[place]) for place in places], rotation=90 * upright)
    if panel.y_ticks:
        labels = _thinned(list(panel.y_ticks), height)
        places = [place for place, label in enumerate(labels) if label]
        ax.set_yticks(places, [literal(labels[place]) for place in places])


def _share_y(chart: Chart, axes: Sequence[Axes]) -> None:
    remaining = iter(axes)
    for group in _groups(chart.panels) if chart.share_y else ():
        own = list(itertools.islice(remaining, len(group)))
        limits = [limit for ax in own for limit in ax.get_ylim()]
        for ax in own:
            ax.set_ylim(min(limits), max(limits))


def _on_axes(chart: Chart, given: Any) -> Figure:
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
    _share_y(chart, axes)
    if chart.legend:
        axes[0].legend(chart.legend.values(), map(literal, chart.legend), fontsize=SMALL, handlelength=2.8)
    if chart.colour_bar:
        axes[0].figure.colorbar(chart.colour_bar[0], ax=axes[: len(chart.panels)], label=chart.colour_bar[1])
    return axes[0].figure.figure


def _in_new_figure(chart: Chart) -> Figure:
    rows, (width, height) = _arranged(chart), chart.size
    across = max(map(len, rows))
    if len(chart.panels) == 1 and chart.size == Chart.size:
        width, height = 4.4, 2.9
    # A panel with the same text ticks as its neighbour on the left does without them.
    repeats = {
        id(panel)
        for row in rows
        for before, panel in itertools.pairwise(row)
        if panel.y_ticks and (panel.y_ticks, panel.y) == (before.y_ticks, before.y)
    }

    def left_of(panel: Panel) -> float:
        ticks = max(map(measure, panel.y_ticks), default=0.4) + _LINE * _lines(
            wrap(panel.y, height + 0.2, FONT)
        )
        return 0.28 + ticks * (id(panel) not in repeats)

    lefts = [max(left_of(row[column]) for row in rows if column < len(row)) for column in range(across)]
    right = 0.25 + 0.85 * bool(chart.colour_bar)
    width = max(width, (_NARROWEST - sum(lefts) - right) / across)
    total = sum(lefts) + across * width + right
    aboves = [0.16 + _LINE * max(_lines(wrap(p.title, width + 0.1, FONT)) for p in row) for row in rows]
    belows = [
        0.18 + max(_x_ticks(p.x_ticks, width)[2] + _LINE * _lines(wrap(p.x, width, FONT)) for p in row)
        for row in rows
    ]
    room = total - 2 * _EDGE
    title, notes = wrap(chart.title, room, _TITLE), wrap(" ".join(chart.notes), room, SMALL - 0.5)
    labels = [wrap(label, room - 0.6) for label in chart.legend]
    columns, legend_height = _legend_shape(labels, room)
    top = _EDGE + 0.19 * _lines(title) + legend_height
    tall = top + sum(aboves) + sum(belows) + height * len(rows) + 0.135 * _lines(notes) + _EDGE

    figure = style.new_figure(total, tall, layout="none")
    left = _EDGE / total
    figure.text(left, 1 - _EDGE / tall, literal(title), fontsize=_TITLE, color=style.INK, va="top")
    figure.text(
        left, 0.7 * _EDGE / tall, literal(notes), fontsize=SMALL - 0.5, color=style.MUTED, va="bottom"
    )
    if labels:
        figure.legend(
            list(chart.legend.values()),
            list(map(literal, labels)),
            loc="upper left",
            bbox_to_anchor=(left, 1 - (top - legend_height + 0.05) / tall),
            ncols=columns,
            fontsize=SMALL,
            frameon=False,
            **_LEGEND_SPACING,
        )
    if chart.colour_bar:
        box = (1 - 0.92 / total, 1 - (top + aboves[0] + height) / tall, 0.13 / total, height / tall)
    for row, above, below in zip(rows, aboves, belows, strict=True):
        top += above + height
        for column, panel in enumerate(row):
            start = sum(lefts[: column + 1]) + column * width
            ax = figure.add_axes((start / total, 1 - top / tall, width / total, height / tall))
            _fill(ax, panel, width, height)
            if id(panel) in repeats:
                ax.tick_params(labelleft=False)
                ax.set_ylabel("")
        top += below
    _share_y(chart, figure.axes)
    if chart.colour_bar:
        bar = figure.colorbar(chart.colour_bar[0], cax=figure.add_axes(box))
        bar.set_label(chart.colour_bar[1], fontsize=FONT)
        bar.ax.tick_params(labelsize=SMALL)
    return figure


_LEGEND_SPACING: dict[str, Any] = {
    **{"handlelength": 2.8, "handletextpad": 0.6, "columnspacing": 1.4, "labelspacing": 0.45},
    **{"borderpad": 0, "borderaxespad": 0},
}


def _legend_shape(labels: Sequence[str], room: float) -> tuple[int, float]:
    """The most columns that fit, and the legend's height then."""
    for count in range(len(labels), 0, -1):
        columns = [[labels[i] for i in part] for part in np.array_split(range(len(labels)), count)]
        if count == 1 or sum(max(map(measure, column)) + 0.54 for column in columns) - 0.15 <= room:
            return count, 0.05 + 0.175 * max(sum(map(_lines, column)) for column in columns)
    return 1, 0.0
