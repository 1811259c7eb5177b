"""Paired differences between methods' rejection rates, along one factor."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from mcstudy.analysis.margins import difference_bounds, paired_difference
from mcstudy.analysis.rates import Bounds
from mcstudy.display.cases import Case, cells_of, methods_of, quantity_text
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import captions, marks
from mcstudy.figures.curves import Point, Quantity, curve_chart
from mcstudy.figures.facets import axis
from mcstudy.figures.panels import Chart
from mcstudy.store.manifest import MethodRecord


def difference_chart(selection: Selection, *, x: str | None = None, baseline: str | None = None) -> Chart:
    base = _baseline(selection, baseline)
    name = selection.labels[base.id]
    bases = {(case.cell.id, case.alpha): case for case in selection.cases if case.method.id == base.id}
    both = selection.only([case for case in selection.cases if (case.cell.id, case.alpha) in bases])
    paired = selection.only([case for case in both.cases if case.method.id != base.id])
    if not paired.cases:
        raise InputError(f"baseline: {name} shares no cell with another method. Choose another.")

    def point(case: Case) -> Point:
        own, other = (selection.study.p_values(case.cell.id, method.id) for method in (case.method, base))
        return Point(
            *paired_difference(own, other, case.alpha), _bounds(case, bases[case.cell.id, case.alpha])
        )

    quantity = Quantity(point, lambda _: "difference", _finish)
    chart = curve_chart(paired, x and axis(paired, x, "x"), "method", quantity)
    chart.title = captions.title(selection, f"{quantity_text(paired.cases)} minus that of {name}")
    chart.share_y = True
    chart.legend |= marks.bounds_key(both.cases)
    chart.notes[:0] = ["Bands and bars are paired 95% intervals.", *captions.notes(both, both.cases)]
    if alone := len(cells_of(selection.cases)) - len(cells_of(paired.cases)):
        chart.notes.append(f"{alone:,} cells are left out, as they lack {name} or any other method.")
    return chart


def _baseline(selection: Selection, name: str | None) -> MethodRecord:
    methods = sorted(methods_of(selection.cases), key=selection.study.manifest.methods.index)
    if len(methods) < 2:
        raise InputError("a difference needs two methods, and only one is selected.")
    base, *others = selection.methods_named(name, "baseline") if name else methods[:1]
    if others:
        choices = ", ".join(selection.labels[method.id] for method in (base, *others))
        raise InputError(f"baseline: {name} stands for several methods. Choose from: {choices}.")
    return base


def _bounds(own: Case, base: Case) -> Bounds | None:
    """If many replications are missing from either rate."""
    if own.value is None or base.value is None or not (own.bounds or base.bounds):
        return None
    return difference_bounds(
        own.bounds or Bounds(own.value, own.value), base.bounds or Bounds(base.value, base.value)
    )


def _finish(ax: Axes, cases: Sequence[Case]) -> None:
    ax.axhline(0, **marks.GUIDE)
    ax.margins(y=0.1)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -0.001), max(high, 0.001))
    marks.few_ticks(ax, "y", 7)
