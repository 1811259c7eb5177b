"""Rejection rates, or performance measures, as curves along one factor."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from mcstudy.display.cases import Case, levels, quantity_text, varies
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import captions, marks, y_axis
from mcstudy.figures.curves import Point, Quantity, curve_chart
from mcstudy.figures.facets import axis, ranked, tied_to
from mcstudy.figures.panels import Chart

_MOST_LINES = 6


def power_chart(selection: Selection, *, x: str | None = None, lines: str | None = None) -> Chart:
    cases = selection.cases
    x = x and axis(selection, x, "x")
    lines = axis(selection, lines, "lines", also=["method"]) if lines else _default_lines(selection, x)
    if lines == x:
        raise InputError(f"x and lines are both {x}. Choose two factors.")
    chart = curve_chart(selection, x, lines, Quantity(_point, quantity_text, _finish))
    chart.title = captions.title(selection, quantity_text(cases) + chart.title)
    chart.legend |= y_axis.target_key(cases)
    chart.notes[:0] = ["Bands and bars are 95% intervals.", *captions.notes(selection, cases)]
    return chart


def _default_lines(selection: Selection, x: str | None) -> str:
    """Methods, or if there is only one, a second factor with few levels."""
    cases = selection.cases
    if varies(cases, "method") or varies(cases, "scenario"):
        return "method"
    first = x or next(iter(ranked(cases)), None)
    spare = [name for name in ranked(cases) if name != first and name not in tied_to(cases, first or "")]
    return next((name for name in spare if len(levels(cases, name)) <= _MOST_LINES), "method")


def _point(case: Case) -> Point:
    return Point(case.value, case.ci_low, case.ci_high, case.bounds)


def _finish(ax: Axes, cases: Sequence[Case]) -> None:
    if (target := y_axis.target(cases[0])) is not None:
        ax.axhline(target, **marks.GUIDE)
    low, high = y_axis.value_range(cases)
    ax.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
    marks.few_ticks(ax, "y", 6)
