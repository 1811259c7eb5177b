"""What a figure is to show, before anything is drawn: its panels, and which of them go where."""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from mcstudy.display.labels import Wording, wording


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
    remark: str = ""  # a warning, in small letters under the title


@dataclasses.dataclass
class Chart:
    """Lengths are in inches."""

    title: str
    panels: list[Panel]
    legend: dict[str, Artist] = dataclasses.field(default_factory=dict)
    notes: list[str] = dataclasses.field(default_factory=list)
    size: tuple[float, float] = (2.55, 1.85)  # of a panel
    most_across: int = 4
    group_a_row: bool = False  # whether each group starts a row, however much room that leaves
    share_y: bool = False  # among the panels of a group
    colour_bar: tuple[ScalarMappable, str] | None = None
    sampled: bool = False  # if few of the panels fit, they come from all over the design, not its start
    wording: Wording = dataclasses.field(default_factory=wording)  # in which the panels are to be drawn
    least_width: float = 1.3  # of a panel that can still be read


def groups_of(panels: Sequence[Panel]) -> list[list[Panel]]:
    return [list(group) for _, group in itertools.groupby(panels, lambda panel: panel.group)]


def cut(chart: Chart, most: int) -> Chart:
    """With at most so many panels, and a note if there were more. Each group gives one in turn."""
    if len(chart.panels) <= most:
        return chart
    groups = groups_of(chart.panels)
    if chart.sampled and len(groups) > most:
        groups = _spread(groups, most)
    turns = sorted((turn, number) for number, group in enumerate(groups) for turn in range(len(group)))
    shares = Counter(number for _, number in turns[:most])
    shown: list[Panel] = []
    for number, group in enumerate(groups):
        share = shares[number]
        shown += _spread(group, share) if chart.sampled and len(group) > 2 * share else group[:share]
    note = f"This shows {most} of {len(chart.panels):,} panels. Choose others with --where KEY=VALUE."
    return dataclasses.replace(chart, panels=shown, notes=[*chart.notes, note])


def _spread(items: Sequence[Any], count: int) -> list[Any]:
    return [items[round(place)] for place in np.linspace(0, len(items) - 1, count)]


def in_rows(chart: Chart) -> list[list[Panel]]:
    """The arrangement that leaves few gaps, keeps groups apart and is a little wider than tall."""

    def rows(groups: list[list[Panel]], across: int) -> list[list[Panel]]:
        return [group[i : i + across] for group in groups for i in range(0, len(group), across)]

    def cost(layout: list[list[Panel]]) -> float:
        across = max(map(len, layout))
        mixed = sum(len(groups_of(row)) > 1 for row in layout) if len(layout) > 1 else 0
        return across * len(layout) - len(chart.panels) + mixed + abs(across - 1.2 * len(layout)) / 2

    if chart.group_a_row:
        longest = max(map(len, groups_of(chart.panels)))
        return rows(groups_of(chart.panels), math.ceil(longest / math.ceil(longest / chart.most_across)))
    widths = range(chart.most_across, 0, -1)
    return min((rows(g, n) for g in (groups_of(chart.panels), [chart.panels]) for n in widths), key=cost)
