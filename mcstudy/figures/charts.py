"""The kinds of figure, by name, and what each needs of a study."""

import inspect
from collections.abc import Callable, Sequence

from mcstudy.display.cases import levels, varies
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError, unknown
from mcstudy.figures.curves import difference_chart, power_chart
from mcstudy.figures.facets import FEW_PANELS
from mcstudy.figures.heat_map import heat_map_chart
from mcstudy.figures.nested_loop import nested_loop_chart
from mcstudy.figures.p_value_figures import discrepancy_chart, size_power_chart
from mcstudy.figures.panels import Chart
from mcstudy.figures.size_figure import size_chart
from mcstudy.figures.zip_figure import zip_chart
from mcstudy.tables.overview import main_measures, what_else

KINDS: dict[str, Callable[..., Chart]] = {
    "power": power_chart,
    "size": size_chart,
    "heatmap": heat_map_chart,
    "nested-loop": nested_loop_chart,
    "discrepancy": discrepancy_chart,
    "size-power": size_power_chart,
    "difference": difference_chart,
    "zip": zip_chart,
}
_FOR_MEASURES = ("power", "heatmap", "nested-loop")
_FROM_REPLICATIONS = ("discrepancy", "size-power", "difference", "zip")
_OVER_ALL_ALPHAS = ("discrepancy", "size-power")


def chart(
    selection: Selection,
    kind: str,
    measures: Sequence[str] = (),
    *,
    every_alpha: bool = False,
    **options: str | None,
) -> Chart:
    """Options that are None are not given. If the alphas would take many panels, one is drawn, with a note."""
    given = _checked_options(kind, options)
    shown = _shown(selection, kind, measures)
    if kind in _FROM_REPLICATIONS and not selection.study.has_p_values:
        what = "each replication's interval" if kind == "zip" else "p-values"
        raise InputError(
            f"a {kind} figure needs {what}, and {selection.study.folder} has none. Run the design with "
            'keep = "p_values".'
        )
    found = None
    if not every_alpha and varies(shown.cases, "alpha") and kind not in _OVER_ALL_ALPHAS:
        narrower, note = shown.at_one_alpha()
        one = KINDS[kind](narrower, **given)
        if len(one.panels) * len(levels(shown.cases, "alpha")) > (2 if kind == "nested-loop" else FEW_PANELS):
            found = one
            found.notes.append(note)
    found = found or KINDS[kind](shown, **given)
    if shown.cases[0].is_rate:
        found.notes += what_else(selection)
    return found


def overview_chart(selection: Selection) -> Chart:
    """The curves if they take few panels, and otherwise the nested loop."""
    curves = chart(selection, "power")
    return curves if len(curves.panels) <= FEW_PANELS else chart(selection, "nested-loop")


def _checked_options(kind: str, options: dict[str, str | None]) -> dict[str, str]:
    if kind not in KINDS:
        raise InputError(f"kind: {unknown('figure', kind, KINDS)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        takers = [other for other, make in KINDS.items() if name in inspect.signature(make).parameters]
        if kind not in takers:
            raise InputError(f"a {kind} figure takes no {name}. Leave it out, or draw: {', '.join(takers)}.")
    return given


def _shown(selection: Selection, kind: str, measures: Sequence[str]) -> Selection:
    """The measures that are asked for, or else the rates, or the main measures where there are no rates."""
    if kind == "zip" and set(measures) <= {"coverage"}:
        if "coverage" not in selection.measure_names():
            raise InputError(
                "a zip figure needs intervals and the true value. Let a method return `low` and `high`, or "
                "`estimate` and `se`, and give the scenario's Data or Sample a `truth`."
            )
        return selection.measured(["coverage"])
    if measures and kind not in _FOR_MEASURES:
        raise InputError(
            f"a {kind} figure takes no measure. Leave it out, or draw: {', '.join(_FOR_MEASURES)}."
        )
    if measures:
        return selection.measured(measures)
    if (rated := selection.with_rates()).cases:
        return rated
    if kind not in _FOR_MEASURES:
        raise InputError(
            f"a {kind} figure needs p-values, and the selected methods only estimate. Draw a measure, as with "
            "--measure bias, or their intervals with --kind zip."
        )
    main = main_measures(selection.measure_names())
    return selection.measured(main[: 1 if kind == "heatmap" else 2])
