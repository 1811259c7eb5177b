"""Power curves, and paired differences between methods, along one factor."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from mcstudy.analysis.power import difference, raw_power
from mcstudy.display.labels import brief, cell_labels, setting
from mcstudy.display.selection import (
    Case,
    Selection,
    cells_of,
    estimand_text,
    grouped,
    is_number,
    levels,
    methods_of,
    varies,
)
from mcstudy.errors import InputError
from mcstudy.figures import marks, style
from mcstudy.figures.canvas import Chart, Panel, measure
from mcstudy.figures.facets import Facet, along, axis, axis_label, ranked, tied_to

Point = tuple[float, float, float]  # a value and its interval
_NONE = (math.nan,) * 3
_MOST_LINES = 6
_MOST_BANDS = 4  # more than these hide the curves


def power_chart(selection: Selection, *, x: str | None = None, lines: str | None = None) -> Chart:
    cases = selection.cases
    x = x and axis(selection, x, "x")
    lines = axis(selection, lines, "lines", also=["method"]) if lines else _default_lines(selection, x)
    if lines == x:
        raise InputError(f"x and lines are both {x}. Choose two factors.")

    def point(case: Case) -> Point:
        return _NONE if case.rate is None else (case.rate, case.ci_low, case.ci_high)  # type: ignore[return-value]

    chart = _chart(selection, x, lines, point, estimand_text, _finish_power)
    chart.title = marks.heading(selection, estimand_text(cases) + chart.title)
    chart.legend["nominal level"] = marks.key(marks.GUIDE)
    _add_keys(chart, selection)
    chart.notes[:0] = ["Bands and bars are 95% intervals.", *marks.footing(selection, cases)]
    return chart


def difference_chart(selection: Selection, *, x: str | None = None, baseline: str | None = None) -> Chart:
    order = selection.study.manifest.methods
    methods = sorted(methods_of(selection.cases), key=order.index)
    if len(methods) < 2:
        raise InputError("a difference needs two methods, and only one is selected.")
    base, *others = selection.methods_named(baseline, "baseline") if baseline else methods[:1]
    if others:
        choices = ", ".join(selection.labels[method.id] for method in (base, *others))
        raise InputError(f"baseline: {baseline} stands for several methods. Choose from: {choices}.")
    name, shared = selection.labels[base.id], {c.cell.id for c in selection.cases if c.method.id == base.id}
    rivals = [case for case in selection.cases if case.method.id != base.id]
    paired = selection.only([case for case in rivals if case.cell.id in shared])
    if not paired.cases:
        raise InputError(f"baseline: {name} shares no cell with another method. Choose another.")

    def point(case: Case) -> Point:
        own, other = (selection.study.p_values(case.cell.id, method.id) for method in (case.method, base))
        first, second = raw_power(own, case.alpha), raw_power(other, case.alpha)
        if first is None or second is None:
            return _NONE
        gain = difference(first, second)
        return gain.value, *gain.interval(-1.0)

    chart = _chart(
        paired, x and axis(paired, x, "x"), "method", point, lambda _: "difference", _finish_difference
    )
    chart.title = marks.heading(selection, f"{estimand_text(paired.cases)} minus that of {name}")
    chart.share_y = True
    _add_keys(chart, paired)
    both = selection.only([case for case in selection.cases if case.cell.id in shared])
    chart.notes[:0] = ["Bands and bars are paired 95% intervals.", *marks.footing(both, both.cases)]
    if alone := len(cells_of(selection.cases)) - len(cells_of(paired.cases)):
        chart.notes.append(f"{alone:,} cells are left out, as they lack {name} or any other method.")
    return chart


def _default_lines(selection: Selection, x: str | None) -> str:
    """Methods, or if there is only one, a second factor with few levels."""
    cases = selection.cases
    if varies(cases, "method") or varies(cases, "scenario"):
        return "method"
    first = x or next(iter(ranked(cases)), None)
    spare = [name for name in ranked(cases) if name != first and name not in tied_to(cases, first or "")]
    return next((name for name in spare if len(levels(cases, name)) <= _MOST_LINES), "method")


def _add_keys(chart: Chart, selection: Selection) -> None:
    if varies(selection.cases, "estimand"):
        chart.legend["valid model"] = marks.key({**marks.HOLLOW, "marker": "o", "color": style.MUTED})
    if any(case.verdict == "liberal" for case in selection.cases):
        chart.legend["exceeds its level"] = marks.key(marks.RING)


def _chart(
    selection: Selection,
    x: str | None,
    lines: str,
    point: Callable[[Case], Point],
    y: Callable[[Sequence[Case]], str],
    finish: Callable[[Axes, Sequence[Case]], None],
) -> Chart:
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
                Facet(", ".join(filter(None, [facet.title, label])), facet.group, facet.x, own)
                for facet in facets
                for label, own in grouped(facet.cases, lambda case: labels[case.method.id]).items()
            ]

    def line_of(case: Case) -> str:
        return labels[case.method.id] if lines == "method" else names[case.level(lines)]

    def draw(facet: Facet, scale: _Scale, ax: Axes) -> None:
        groups = grouped(facet.cases, line_of)
        for place, label in enumerate(label for label in looks if label in groups):
            shift = 0 if scale.numeric else 0.7 * ((place + 0.5) / len(groups) - 0.5)
            _draw_line(ax, groups[label], scale, point, looks[label], shift, len(groups) <= _MOST_BANDS)
        if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
            marks.say_empty(ax)
        scale.apply(ax)
        finish(ax, facet.cases if not _all_valid(facet.cases) else sizes[facet.cases[0].alpha])

    # Panels of type I errors alone have a scale of their own, the same for all.
    sizes = grouped(
        (c for facet in facets if _all_valid(facet.cases) for c in facet.cases), lambda c: c.alpha
    )

    panels = []
    for facet in facets:
        scale = _Scale(facet)
        drawer = functools.partial(draw, facet, scale)
        heading = "\n".join(filter(None, [facet.title, _excess(facet.cases, labels) * (len(looks) <= 3)]))
        panels.append(Panel(heading, scale.label, y(facet.cases), drawer, facet.group, scale.ticks))
    drawn = [case for facet in facets for case in facet.cases]
    notes = []
    if lacking := len(cells_of(selection.cases)) - len(cells_of(drawn)):
        notes.append(f"{lacking:,} cells that have no {x} are left out.")
    return Chart(
        title, panels, {label: marks.key(look) for label, look in looks.items()}, notes, sampled=True
    )


def _all_valid(cases: Sequence[Case]) -> bool:
    return all(case.cell.valid for case in cases)


def _excess(cases: Sequence[Case], labels: dict[str, str]) -> str:
    """If a panel has just one size that is too large, it is spelled out."""
    liberal = [case for case in cases if case.verdict == "liberal"]
    return f"{labels[liberal[0].method.id]}: type I error {liberal[0].rate:.2g}" if len(liberal) == 1 else ""


def _level_labels(cases: Sequence[Case], name: str) -> dict[Any, str]:
    """By level of a factor: its setting, and those of the factors that change along with it."""
    names, labels = [name, *tied_to(cases, name)], {}
    for level, (case, *_) in grouped(cases, lambda case: case.level(name)).items():
        words = [setting(n, case.level(n), symbols=True) for n in names if case.level(n) is not None]
        labels[level] = ", ".join(words) or f"no {name}"
    return labels


class _Scale:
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
            and _skips_valid_model(self.x, *map(at.__getitem__, self.levels))
        ):
            self.numeric = False  # there is nothing to join, so methods stand side by side
        self.label = axis_label(facet.cases, self.x)
        if not self.numeric:
            self.ticks = list(map(brief, self.levels)) or ["any"]

    def places(self, case: Case) -> list[float]:
        """A method that lacks the factor has the same rate at every level."""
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
        room = 0.87 * ax.bbox.width / ax.figure.dpi / (np.ptp(spread) or 1)
        needed, kept = max(map(measure, texts)) + 0.05, [0]
        for place in range(1, len(texts)):
            if (spread[place] - spread[kept[-1]]) * room >= needed:
                kept.append(place)
        if len(kept) == len(texts) or spread is logs:
            ax.set_xticks(values[kept], [texts[place] for place in kept])
        else:
            marks.few_ticks(ax, "x", 5, whole=all(isinstance(level, int) for level in self.levels))


def _unevenness(values: np.ndarray) -> float:
    return float(np.diff(values).max() / np.ptp(values))


def _skips_valid_model(x: str | None, left: Case, right: Case) -> bool:
    """Whether the valid model's level lies between two neighbours, so that a line would hide a dip."""
    if x is None or not (left.cell.reference and right.cell.reference):
        return False
    valid: Any = left.cell.reference.get(x)
    shared = is_number(valid) and valid == right.cell.reference.get(x)
    return shared and left.level(x) < valid < right.level(x)


def _draw_line(
    ax: Axes,
    cases: list[Case],
    scale: _Scale,
    point: Callable[[Case], Point],
    look: marks.Look,
    shift: float,
    banded: bool,
) -> None:
    placed = sorted(((x + shift, case) for case in cases for x in scale.places(case)), key=lambda p: p[0])
    xs = np.array([x for x, _ in placed], float)
    value, low, high = np.array([point(case) for _, case in placed], float).T
    joined = scale.numeric and len(xs) > 1
    gaps = [
        i for i in range(1, len(xs)) if joined and _skips_valid_model(scale.x, placed[i - 1][1], placed[i][1])
    ]
    path, line, bottom, top = (np.insert(each, gaps, np.nan) for each in (xs, value, low, high))
    if joined and banded:
        ax.fill_between(path, bottom, top, color=look["color"], alpha=0.18, linewidth=0)
    if not (joined and banded) or np.isnan(line).any():
        ax.vlines(xs, low, high, color=look["color"], linewidth=0.8 if joined else 1.1)
    changes = {"markevery": math.ceil(len(xs) / 20)} if joined else {"linestyle": ""}
    ax.plot(path, line, **look | changes)
    valid = np.array([case.cell.valid for _, case in placed])
    if valid.any():
        ax.plot(xs[valid], value[valid], **look | marks.HOLLOW)
    liberal = np.array([case.verdict == "liberal" for _, case in placed])
    if liberal.any():
        ax.plot(xs[liberal], value[liberal], **marks.RING)


def _finish_power(ax: Axes, cases: Sequence[Case]) -> None:
    ax.axhline(cases[0].alpha, **marks.GUIDE)
    top = 1.0
    if _all_valid(cases):
        top = min(1.0, max(2 * cases[0].alpha, *(1.1 * (case.ci_high or 0) for case in cases)))
    ax.set_ylim(-0.03 * top, 1.04 * top)
    marks.few_ticks(ax, "y", 6)


def _finish_difference(ax: Axes, cases: Sequence[Case]) -> None:
    ax.axhline(0, **marks.GUIDE)
    ax.margins(y=0.1)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -0.001), max(high, 0.001))
    marks.few_ticks(ax, "y", 7)
