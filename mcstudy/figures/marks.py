"""What several kinds of figure share: the looks of methods, guides, ranges of axes, titles and notes."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from mcstudy.analysis.measures import RATE, Measure
from mcstudy.display import flags
from mcstudy.display.cases import Case, grouped, replications_text, scale, varies
from mcstudy.display.labels import level_label, setting, varying
from mcstudy.display.selection import Selection
from mcstudy.figures import style
from mcstudy.store.manifest import MethodRecord

Look = dict[str, Any]
EXCEEDS = "exceeds its level"  # what a legend calls the ring
GUIDE: Look = {"color": style.MUTED, "linewidth": 0.9, "linestyle": (0, (2, 2)), "zorder": 1.5}
HOLLOW: Look = {"linestyle": "", "markerfacecolor": "white", "markersize": 4.5, "zorder": 3}
HALF_HOLLOW: Look = {
    "linestyle": "",
    "fillstyle": "left",
    "markerfacecoloralt": "white",
    "markersize": 5.5,
    "zorder": 3,
}
BY_CONSTRUCTION: Look = {"linestyle": "", "marker": "x", "markersize": 8, "markeredgewidth": 0.8, "zorder": 3}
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
    methods = selection.methods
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
        text = "no p-values" if cases[0].is_rate else "no values"
        ax.text(0.5, 0.7, text, color=style.MUTED, fontsize=style.SMALL, **where)


def few_ticks(ax: Axes, side: str, most: int = 5, *, whole: bool = False, of: Measure | None = None) -> None:
    """Values `of` a measure may be shown as percentages.

    Numbers with many digits get an exponent each, as one for the whole axis would run into the title."""
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
    largest = max(map(abs, axis.get_view_interval()))
    if of and scale(of) > 1:
        axis.set_major_formatter(lambda value, _: f"{100 * value:zg}".replace("-", "−"))
    elif 1e-3 <= largest < 1e5:
        axis.set_major_formatter(ScalarFormatter(useOffset=False, useMathText=False))
    else:
        axis.set_major_formatter(lambda value, _: re.sub(r"e\+?(-?)0?", r"e\1", f"{value:z.3g}"))


def rate_label(text: str) -> str:
    """For an axis of rates, which may be percentages."""
    return text + " (%)" * (scale(RATE) > 1)


def title(selection: Selection, what: str, *, alpha: bool = True) -> str:
    """The study, what is drawn, and the scenario and alpha if there is one of each."""
    cases = selection.cases
    text = f"{selection.study.name}: {what}"
    if not varies(cases, "scenario"):
        text += f" on {level_label('scenario', cases[0].cell.scenario)}"
    if alpha and any(case.measure.depends_on_alpha for case in cases) and not varies(cases, "alpha"):
        text += f" at {setting('alpha', cases[0].alpha, symbols=True)}"
    return text


def notes(selection: Selection, cases: Sequence[Case]) -> list[str]:
    """On what the values rest on."""
    found = [f"Based on {replications_text(cases)}.", *flags.truth_notes(cases, symbols=True)]
    found += flags.interval_notes(selection, cases)
    if not cases[0].is_rate:
        if any(case.missing for case in cases):
            found.append("A measure leaves out the replications that are undefined or failed.")
    else:
        once = {case.ids: case for case in cases}.values()
        counts = {name: sum(getattr(case, name) for case in once) for name in ("undefined", "failed")}
        if lost := [f"{count:,} {name}" for name, count in counts.items() if count]:
            found.append(f"Rates leave out {' and '.join(lost)} replications.")
    if empty := [case for case in cases if case.value is None]:
        what = "rates" if cases[0].is_rate else "values"
        found.append(f"{len(empty):,} of {len(cases):,} {what} are missing, as {flags.why_unknown(empty)}.")
    if any(case.is_calibrating for case in cases):
        found.append(
            "A statistic's type I error is α by construction in the cell that gives its critical value."
        )
    found += [*flags.statistic_notes(selection, cases), *selection.remarks]
    return found + flags.missing_notes(selection, cases, symbols=True) + selection.fixed(symbols=True)


def liberal_remark(cases: Sequence[Case], name: Callable[[Case], str]) -> str:
    """Marks can cover one another, so a panel also names each line that exceeds its level."""
    liberal = grouped((case for case in cases if case.verdict == "liberal"), name)
    words = [
        f"{label} ({scale(own[0].measure) * max(c.size.rate for c in own if c.size):.2g})"
        for label, own in liberal.items()
    ]
    what = "Type I error too high" if cases[0].is_rate else "Not controlled"
    return f"{what}{' in a cell' * bool(cases[0].members)}: {', '.join(words)}" if words else ""


def missing_remark(cases: Sequence[Case], name: Callable[[Case], str]) -> str:
    """Likewise for each line from which many replications are missing."""
    flagged = grouped((case for case in cases if case.has_many_missing), name)
    shares = {label: max(case.missing / case.replications for case in own) for label, own in flagged.items()}
    words = [f"{label} ({100 * share:.3g}%)" for label, share in shares.items()]
    return f"{flags.MISSING} Many missing: {', '.join(words)}" if words else ""


def remarks(cases: Sequence[Case], name: Callable[[Case], str]) -> str:
    return "\n".join(filter(None, [liberal_remark(cases, name), missing_remark(cases, name)]))


def draw_guides(ax: Axes, cases: Sequence[Case]) -> None:
    """A line at each level where these cases' values should be. Methods may differ in it."""
    for ideal in dict.fromkeys(case.ideal for case in cases):
        if ideal is not None:
            ax.axhline(ideal, **GUIDE)


def guide_key(cases: Sequence[Case]) -> dict[str, Artist]:
    """The legend's entry for those lines, if there are any."""
    guides = dict.fromkeys((case.measure, case.ideal) for case in cases)
    names = (own.guide.format(ideal=at, percent=100 * at) for own, at in guides if at is not None)
    label = " or ".join(dict.fromkeys(names))
    return {label: key(GUIDE)} if label else {}


def value_range(cases: Sequence[Case], *, intervals: bool = True, bounds: bool = True) -> tuple[float, float]:
    """For rates, or for one measure. It holds the guides, the intervals, and what missing replications allow."""
    ends = [case.ideal for case in cases] + [case.value for case in cases]
    if intervals:
        ends += [end for case in cases for end in (case.ci_low, case.ci_high)]
    if bounds:
        ends += [end for case in cases for end in case.bounds or ()]
    finite = [end for end in ends if end is not None and math.isfinite(end)] or [0.0]
    low, high = min(finite), max(finite)
    if cases[0].is_rate:
        sizes_alone = all(case.is_size for case in cases)
        return 0.0, min(1.0, max(2 * max(c.alpha for c in cases), 1.1 * high)) if sizes_alone else 1.0
    if high - low <= 1e-9 * abs(high):
        return low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
    return low, high
