"""Curves along one factor: of a measure such as the rejection rate, or of paired differences between rates."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from mcstudy.analysis.estimates import MonteCarloEstimate, combination, difference
from mcstudy.analysis.rates import Bounds, difference_bounds
from mcstudy.display.cases import (
    Case,
    cells_of,
    grouped,
    levels,
    quantity_text,
    unaveraged,
    varies,
)
from mcstudy.display.labels import brief, cell_labels, joined, level_label, setting
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import marks, style
from mcstudy.figures.facets import Facet, along, axis, axis_label, ranked, tied_to
from mcstudy.figures.panels import Chart, Panel
from mcstudy.figures.style import text_width
from mcstudy.parameters import is_number

_MOST_LINES = 6  # more than these are hard to tell apart
_MOST_BANDS = 4  # more than these hide the curves


def power_chart(selection: Selection, *, x: str | None = None, lines: str | None = None) -> Chart:
    """Curves of the cases' values along the factor `x`, one for each level of `lines`."""
    cases = selection.cases
    x = x and axis(selection, x, "x")
    lines = axis(selection, lines, "lines", also=["method"]) if lines else default_lines(selection, x)
    if lines == x:
        raise InputError(f"x and lines are both {x}. Choose two factors.")
    chart = curve_chart(selection, x, lines, VALUES)
    chart.title = marks.title(selection, quantity_text(cases) + chart.title)
    chart.legend |= marks.guide_key(cases)
    chart.notes[:0] = ["Bands and bars are 95% intervals.", *marks.notes(selection, cases)]
    return chart


def default_lines(selection: Selection, x: str | None) -> str:
    """Methods, or if there is only one, a second factor with few levels."""
    cases = selection.cases
    if varies(cases, "method") or varies(cases, "scenario"):
        return "method"
    first = x or next(iter(ranked(cases)), None)
    spare = [name for name in ranked(cases) if name != first and name not in tied_to(cases, first or "")]
    return next((name for name in spare if len(levels(cases, name)) <= _MOST_LINES), "method")


class Point(NamedTuple):
    """A value with its interval, each None or NaN if unknown, and the bounds if many replications are missing."""

    value: float | None
    low: float | None
    high: float | None
    bounds: Bounds | None


def _point(case: Case) -> Point:
    return Point(case.value, case.ci_low, case.ci_high, case.bounds)


def _finish(ax: Axes, cases: Sequence[Case], on_scale: Sequence[Case]) -> None:
    marks.draw_guides(ax, cases)
    low, high = marks.value_range(on_scale)
    ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
    marks.few_ticks(ax, "y", 6, of=cases[0].measure)


def difference_chart(selection: Selection, *, x: str | None = None, baseline: str | None = None) -> Chart:
    """Curves of each method's rate minus the baseline's, with paired intervals."""
    if not varies(selection.cases, "method"):
        raise InputError("a difference needs two methods, and only one is selected.")
    base = selection.baseline(baseline) if baseline else selection.chosen_methods[0]
    name = selection.labels[base.id]
    bases = {(case.cell.id, case.alpha): case for case in selection.cases if case.method.id == base.id}
    both = selection.only([case for case in selection.cases if (case.cell.id, case.alpha) in bases])
    paired = selection.only([case for case in both.cases if case.method.id != base.id])
    if not paired.cases:
        raise InputError(f"baseline: {name} shares no cell with another method. Choose another.")

    def estimate(case: Case) -> MonteCarloEstimate | None:
        members = [own for own in unaveraged([case]) if own.value is not None]
        rates = (selection.study.rate(own.cell.id, own.method.id, own.alpha) for own in members)
        return combination((1 / len(members), rate) for rate in rates if rate) if members else None

    def point(case: Case) -> Point:
        other = bases[case.cell.id, case.alpha]
        if not ((first := estimate(case)) and (second := estimate(other))):
            return Point(None, None, None, None)
        gain = difference(first, second)
        return Point(gain.value, *gain.interval(-1.0), _bounds(case, other))

    quantity = Quantity(point, lambda _: marks.rate_label("difference"), _finish_difference)
    chart = curve_chart(paired, x and axis(paired, x, "x"), "method", quantity)
    chart.title = marks.title(selection, f"{quantity_text(paired.cases)} minus that of {name}")
    chart.share_y = True
    chart.legend |= marks.bounds_key(both.cases)
    chart.notes[:0] = ["Bands and bars are paired 95% intervals.", *marks.notes(both, both.cases)]
    if alone := len(cells_of(selection.cases)) - len(cells_of(paired.cases)):
        chart.notes.append(f"{alone:,} cells are left out, as they lack {name} or any other method.")
    return chart


def _bounds(own: Case, base: Case) -> Bounds | None:
    """If many replications are missing from either rate."""
    if own.value is None or base.value is None or not (own.bounds or base.bounds):
        return None
    return difference_bounds(
        own.bounds or Bounds(own.value, own.value), base.bounds or Bounds(base.value, base.value)
    )


def _finish_difference(ax: Axes, cases: Sequence[Case], on_scale: Sequence[Case]) -> None:
    ax.axhline(0, **marks.GUIDE)
    ax.margins(y=0.1)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -0.001), max(high, 0.001))
    marks.few_ticks(ax, "y", 7, of=cases[0].measure)


class Quantity(NamedTuple):
    """What the curves show."""

    point: Callable[[Case], Point]
    name: Callable[[Sequence[Case]], str]  # for the y axis of a panel with these cases
    # Draws the guides for a panel's cases, and sets its y axis for all the cases that share its scale.
    finish: Callable[[Axes, Sequence[Case], Sequence[Case]], None]


VALUES = Quantity(_point, quantity_text, _finish)


def curve_chart(
    selection: Selection,
    x: str | None,
    lines: str,
    quantity: Quantity,
    given: dict[str, marks.Look] | None = None,
) -> Chart:
    """A curve for each level of `lines`, in the looks that are `given` by label, if any are.

    The title is only what the caller has to add to its own.
    """
    facets = along(selection, x, lines)
    labels = selection.method_labels(without=[lines, *(facet.x or "" for facet in facets)])
    title, names = "", {}
    if lines == "method":
        looks = marks.method_looks(selection, labels)
        looks = {label: (given or {}).get(label, look) for label, look in looks.items()}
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
        quantity.finish(ax, facet.cases, on_one_scale[_scale_of(facet)])

    on_one_scale: dict[Any, list[Case]] = {}
    panels = []
    for facet in facets:
        on_one_scale.setdefault(_scale_of(facet), []).extend(facet.cases)
        axis, remark = XAxis(facet), marks.remarks(facet.cases, line_of)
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
    if not first.is_rate:
        return first.measure, first.cell.scenario
    return first.alpha, all(case.is_size for case in facet.cases)


def _level_labels(cases: Sequence[Case], name: str) -> dict[Any, str]:
    """By level of a factor: its setting, and those of the factors that change along with it."""
    names, labels = [name, *tied_to(cases, name)], {}
    for level, (case, *_) in grouped(cases, lambda case: case.level(name)).items():
        words = [setting(n, case.level(n), symbols=True) for n in names if case.level(n) is not None]
        labels[level] = joined(*words) or f"no {name}"
    return labels


class XAxis:
    """Where cases stand along a panel: at their number, or at 0, 1, 2 for text and for whole cells."""

    def __init__(self, facet: Facet) -> None:
        self.x, self.label, self.ticks = facet.x, "", []
        if self.x is None:
            names = cell_labels(cells_of(facet.cases), symbols=True)
            self.levels: list[Any] = list(names)
            self.numeric, self.ticks = False, list(names.values())
            return
        self.levels = [level for level in levels(facet.cases, self.x) if level is not None]
        self.numeric = bool(self.levels) and all(map(is_number, self.levels))
        at = {case.level(self.x): case for case in facet.cases}
        if (
            self.numeric
            and len(self.levels) == 2
            and skips_valid_cell(self.x, *map(at.__getitem__, self.levels))
        ):
            self.numeric = False  # there is nothing to join, so methods stand side by side
        self.label = axis_label(facet.cases, self.x)
        if not self.numeric:
            self.ticks = [level_label(self.x, level) for level in self.levels] or ["any"]

    def places(self, case: Case) -> list[float]:
        """A method that lacks the factor has the same value at every level."""
        level: Any = case.cell.id if self.x is None else case.level(self.x)
        if level is None:
            return self.levels if self.numeric else list(range(len(self.ticks)))
        return [level if self.numeric else self.levels.index(level)]

    def apply(self, ax: Axes) -> None:
        if not self.numeric:
            ax.set_xlim(-0.5, len(self.ticks) - 0.5)
            ax.grid(False, axis="x")
            return
        values = np.array(self.levels, float)
        logs = np.log(values) if values[0] > 0 and values[-1] >= 8 * values[0] and len(values) > 2 else None
        spread = values
        if logs is not None and _unevenness(logs) < _unevenness(values):
            ax.set_xscale("log")
            ax.xaxis.set_minor_locator(NullLocator())
            spread = logs
        ends = spread[[0, -1]] + np.array([-0.07, 0.07]) * (np.ptp(spread) or abs(spread[0]) or 1)
        ax.set_xlim(*(np.exp(ends) if spread is logs else ends))
        texts = [f"{level:g}" if len(brief(level)) > 7 else brief(level) for level in self.levels]
        texts = [level_label(self.x or "", *pair) for pair in zip(self.levels, texts, strict=True)]
        room = 0.87 * ax.bbox.width / ax.figure.dpi / (np.ptp(spread) or 1)
        needed, kept = max(map(text_width, texts)) + 0.05, [0]
        for place in range(1, len(texts)):
            if (spread[place] - spread[kept[-1]]) * room >= needed:
                kept.append(place)
        if len(kept) == len(texts) or spread is logs:
            ax.set_xticks(values[kept], [texts[place] for place in kept])
        else:
            marks.few_ticks(ax, "x", 5, whole=all(isinstance(level, int) for level in self.levels))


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
        (lambda case: case.is_calibrating, look | marks.BY_CONSTRUCTION),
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
    if any(case.is_calibrating for case in cases):
        keys["α by construction"] = marks.key(grey | marks.BY_CONSTRUCTION)
    if any(case.verdict == "liberal" for case in cases):
        keys[marks.EXCEEDS] = marks.key(marks.RING | grey)
    return keys | marks.bounds_key(cases)


def _unevenness(values: np.ndarray) -> float:
    return float(np.diff(values).max() / np.ptp(values))


def skips_valid_cell(x: str | None, left: Case, right: Case) -> bool:
    """Whether the valid cell's level lies between two neighbours, so that a line would hide a dip."""
    if x is None or not left.is_rate or not (left.cell.reference and right.cell.reference):
        return False
    valid: Any = left.cell.reference.get(x)
    shared = is_number(valid) and valid == right.cell.reference.get(x)
    return shared and left.level(x) < valid < right.level(x)
