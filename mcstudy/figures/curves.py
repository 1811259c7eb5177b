"""Panels of curves along one factor, whatever quantity they show."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mcstudy.analysis.rates import Bounds
from mcstudy.display.cases import Case, cells_of, grouped, levels, varies
from mcstudy.display.labels import joined, setting
from mcstudy.display.selection import Selection
from mcstudy.figures import captions, marks, style
from mcstudy.figures.facets import Facet, along, tied_to
from mcstudy.figures.panels import Chart, Panel
from mcstudy.figures.x_axis import XAxis, skips_valid_cell

_MOST_BANDS = 4  # more than these hide the curves


class Point(NamedTuple):
    """A value with its interval, each None or NaN if unknown, and the bounds if many replications are missing."""

    value: float | None
    low: float | None
    high: float | None
    bounds: Bounds | None


class Quantity(NamedTuple):
    """What the curves show."""

    point: Callable[[Case], Point]
    name: Callable[[Sequence[Case]], str]  # for the y axis of a panel with these cases
    finish: Callable[[Axes, Sequence[Case]], None]  # sets that axis, and draws its guide


def curve_chart(selection: Selection, x: str | None, lines: str, quantity: Quantity) -> Chart:
    """A curve for each level of `lines`. The title is only what the caller has to add to its own."""
    facets = along(selection, x, lines)
    labels = selection.method_labels(without=[lines, *(facet.x or "" for facet in facets)])
    title, names = "", {}
    if lines == "method":
        looks = marks.method_looks(selection, labels)
    else:
        found, names = levels(selection.cases, lines), _level_labels(selection.cases, lines)
        looks = {names[level]: style.shade(i, len(found)) for i, level in enumerate(found)}
        if len({labels[case.method.id] for case in selection.cases}) == 1:
            title = f" of {labels[selection.cases[0].method.id]}"
        else:
            facets = [
                facet._replace(title=joined(facet.title, label), cases=own)
                for facet in facets
                for label, own in grouped(facet.cases, lambda case: labels[case.method.id]).items()
            ]

    def line_of(case: Case) -> str:
        return labels[case.method.id] if lines == "method" else names[case.level(lines)]

    def draw(facet: Facet, axis: XAxis, ax: Axes) -> None:
        groups, rings = grouped(facet.cases, line_of), 0
        for place, label in enumerate(label for label in looks if label in groups):
            shift = 0 if axis.numeric else 0.7 * ((place + 0.5) / len(groups) - 0.5)
            placed = [(at + shift, case) for case in groups[label] for at in axis.places(case)]
            placed.sort(key=lambda pair: pair[0])
            points = [quantity.point(case) for _, case in placed]
            _draw_line(ax, placed, points, axis, looks[label], banded=len(groups) <= _MOST_BANDS)
            _draw_marks(ax, placed, points, looks[label], rings)
            rings += any(case.verdict == "liberal" for case in groups[label])
        marks.say_empty(ax, facet.cases)
        axis.apply(ax)
        quantity.finish(ax, on_one_scale[_scale_of(facet)])

    on_one_scale: dict[Any, list[Case]] = {}
    panels = []
    for facet in facets:
        on_one_scale.setdefault(_scale_of(facet), []).extend(facet.cases)
        axis, remark = XAxis(facet), captions.remarks(facet.cases, line_of)
        y, drawer = quantity.name(facet.cases), functools.partial(draw, facet, axis)
        panels.append(Panel(facet.title, axis.label, y, drawer, facet.group, axis.ticks, remark=remark))
    drawn = [case for facet in facets for case in facet.cases]
    lacking = len(cells_of(selection.cases)) - len(cells_of(drawn))
    notes = [f"{lacking:,} cells that have no {x} are left out."] if lacking else []
    legend = {label: marks.key(look) for label, look in looks.items()} | _mark_keys(drawn)
    return Chart(title, panels, legend, notes, sampled=True)


def _scale_of(facet: Facet) -> tuple[Any, ...]:
    """Panels share a scale if they show the same measure of a scenario, or rates, or type I errors alone."""
    first = facet.cases[0]
    if first.measure:
        return first.measure, first.cell.scenario
    return first.alpha, all(case.is_size for case in facet.cases)


def _level_labels(cases: Sequence[Case], name: str) -> dict[Any, str]:
    """By level of a factor: its setting, and those of the factors that change along with it."""
    names, labels = [name, *tied_to(cases, name)], {}
    for level, (case, *_) in grouped(cases, lambda case: case.level(name)).items():
        words = [setting(n, case.level(n), symbols=True) for n in names if case.level(n) is not None]
        labels[level] = joined(*words) or f"no {name}"
    return labels


def _draw_line(
    ax: Axes,
    placed: list[tuple[float, Case]],
    points: list[Point],
    axis: XAxis,
    look: marks.Look,
    *,
    banded: bool,
) -> None:
    xs = np.array([x for x, _ in placed], float)
    numbers = np.array([point[:3] for point in points], float)
    value, low, high = np.where(np.isfinite(numbers), numbers, np.nan).T
    is_curve = axis.numeric and len(xs) > 1
    gaps = [
        i for i in range(1, len(xs)) if is_curve and skips_valid_cell(axis.x, placed[i - 1][1], placed[i][1])
    ]
    path, line, bottom, top = (np.insert(each, gaps, np.nan) for each in (xs, value, low, high))
    if is_curve and banded:
        ax.fill_between(path, bottom, top, color=look["color"], alpha=0.18, linewidth=0)
    if not (is_curve and banded) or np.isnan(line).any():
        ax.vlines(xs, low, high, color=look["color"], linewidth=0.8 if is_curve else 1.1)
    changes = {"markevery": math.ceil(len(xs) / 20)} if is_curve else {"linestyle": ""}
    ax.plot(path, line, **look | changes)


def _draw_marks(
    ax: Axes, placed: list[tuple[float, Case]], points: list[Point], look: marks.Look, rings: int
) -> None:
    """A ring has its line's colour, and is wider than the `rings` before it, so that it hides none of them."""
    ring = marks.RING | {"color": look["color"], "markersize": marks.RING["markersize"] + 3 * rings}
    kinds: list[tuple[Callable[[Case], bool], marks.Look]] = [
        (lambda case: case.is_size, look | marks.HOLLOW),
        (lambda case: case.is_beside_the_null, look | marks.HALF_HOLLOW),
        (lambda case: case.verdict == "liberal", ring | {"clip_on": False}),
    ]
    pairs = list(zip(placed, points, strict=True))
    for applies, its_look in kinds:
        if chosen := [(x, point.value) for (x, case), point in pairs if applies(case)]:
            ax.plot(*np.array(chosen, float).T, **its_look)
    marks.draw_bounds(ax, [(x, *point.bounds) for (x, _), point in pairs if point.bounds], look["color"])


def _mark_keys(cases: Sequence[Case]) -> dict[str, Artist]:
    grey, keys = {"marker": "o", "color": style.MUTED}, {}
    if any(case.is_size for case in cases) and varies(cases, "estimand"):
        keys["type I error"] = marks.key(marks.HOLLOW | grey)
    if any(case.is_beside_the_null for case in cases):
        keys["own null holds"] = marks.key(marks.HALF_HOLLOW | grey)
    if any(case.verdict == "liberal" for case in cases):
        keys["exceeds its level"] = marks.key(marks.RING | grey)
    return keys | marks.bounds_key(cases)
