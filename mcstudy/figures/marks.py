"""What several kinds of figure draw alike."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from mcstudy.display.cases import Case
from mcstudy.display.labels import varying
from mcstudy.display.selection import Selection
from mcstudy.figures import style
from mcstudy.store.manifest import MethodRecord

Look = dict[str, Any]
GUIDE: Look = {"color": style.MUTED, "linewidth": 0.9, "linestyle": (0, (2, 2)), "zorder": 1.5}
HOLLOW: Look = {"linestyle": "", "markerfacecolor": "white", "markersize": 4.5, "zorder": 3}
HALF_HOLLOW: Look = {
    "linestyle": "",
    "fillstyle": "left",
    "markerfacecoloralt": "white",
    "markersize": 5.5,
    "zorder": 3,
}
RING: Look = {
    **{"linestyle": "", "marker": "o", "markersize": 10, "markerfacecolor": "none"},
    **{"color": style.ALERT, "markeredgewidth": 1.0, "zorder": 2.5},
}
_BOUNDS: Look = {"linestyle": (0, (1, 1)), "linewidth": 1.0, "markersize": 6, "zorder": 1.8}


def key(look: Mapping[str, Any]) -> Artist:
    """A legend's entry."""
    return Line2D([], [], **look)


def method_looks(selection: Selection, labels: Mapping[str, str] | None = None) -> dict[str, Look]:
    """By label, for the selected methods. A look depends on the place in the study, so filters keep it."""
    labels, looks = labels or selection.labels, {}
    selected = {case.method.id for case in selection.cases}
    methods = selection.study.manifest.methods
    for index, (method, hue) in enumerate(zip(methods, _hues(methods), strict=True)):
        if method.id in selected and labels[method.id] not in looks:
            looks[labels[method.id]] = style.look(index) | {"color": style.look(hue)["color"]}
    return looks


def _hues(methods: Sequence[MethodRecord]) -> list[int]:
    """If colours run short, a method's variants take theirs from its parameter with most levels."""
    if len(methods) <= len(style.COLOURS):
        return list(range(len(methods)))
    keys = {}
    for use in dict.fromkeys(method.method for method in methods):
        family = [method for method in methods if method.method == use]
        columns = [[repr(method.parameters.get(name)) for method in family] for name in varying(family)]
        main = max(columns, key=lambda column: len(set(column)), default=[""] * len(family))
        keys.update({method.id: (use, level) for method, level in zip(family, main, strict=True)})
    order = list(dict.fromkeys(keys[method.id] for method in methods))
    return [order.index(keys[method.id]) for method in methods]


def draw_bounds(
    ax: Axes, bounds: Iterable[tuple[float, float, float]], colour: Any, *, across: bool = False
) -> None:
    """A dotted bar for each place, least value and greatest value: what missing replications allow."""
    points = [point for at, low, high in bounds for point in ((at, low), (at, high), (math.nan, math.nan))]
    if points:
        places, values = zip(*points, strict=True)
        data = (values, places) if across else (places, values)
        ax.plot(*data, color=colour, marker="|" if across else "_", **_BOUNDS)


def bounds_key(cases: Sequence[Case]) -> dict[str, Artist]:
    """The legend's entry for those bars, if there are any."""
    look = _BOUNDS | {"color": style.MUTED, "marker": "|"}
    return {"bounds that missing replications allow": key(look)} if any(case.bounds for case in cases) else {}


def say_empty(ax: Axes, cases: Sequence[Case]) -> None:
    """If none of the cases has a value."""
    if all(case.value is None for case in cases):
        where: Look = {"transform": ax.transAxes, "ha": "center", "va": "center"}
        text = "no values" if cases[0].measure else "no p-values"
        ax.text(0.5, 0.7, text, color=style.MUTED, fontsize=style.SMALL, **where)


def few_ticks(ax: Axes, side: str, most: int = 5, *, whole: bool = False) -> None:
    """Numbers with many digits get an exponent each, as one for the whole axis would run into the title."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
    largest = max(map(abs, axis.get_view_interval()))
    if 1e-3 <= largest < 1e5:
        axis.set_major_formatter(ScalarFormatter(useOffset=False, useMathText=False))
    else:
        axis.set_major_formatter(lambda value, _: re.sub(r"e\+?(-?)0?", r"e\1", f"{value:z.3g}"))
