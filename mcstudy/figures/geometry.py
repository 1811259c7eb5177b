"""Where each part of a new figure goes. Lengths are in inches, from the left and from the top."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcstudy.figures.lettering import LINE, SMALL_LINE, line_count, text_width, wrap, x_tick_labels
from mcstudy.figures.panels import Chart, Panel, in_rows
from mcstudy.figures.style import FONT, SMALL

EDGE, TITLE_FONT, NOTE_FONT = 0.12, 10.5, SMALL - 0.5
_LEAST_WIDTH, _NARROW_WIDTH = 5.2, 3.5  # of a whole figure; the second fills a phone's screen
_NARROW_TICK = 1.25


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
        bar = Box(total - 0.92, places[0].box.top, 0.13, height)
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
