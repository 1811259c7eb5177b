"""The kinds of figure, by name, and what each needs of a study."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from mcstudy.analysis.measures import MeasureName
from mcstudy.display.averaging import averaged, checked
from mcstudy.display.cases import grouped, levels, methods_of, varies
from mcstudy.display.labels import greek, listing
from mcstudy.display.main_effects import MANY_CELLS, is_large, parts, weakest
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError, unknown
from mcstudy.figures.curves import default_lines, difference_chart, power_chart
from mcstudy.figures.facets import FEW_PANELS, ranked
from mcstudy.figures.heat_map import heat_map_chart
from mcstudy.figures.main_effects import effects_chart, large_overview_chart
from mcstudy.figures.nested_loop import nested_loop_chart
from mcstudy.figures.p_value_figures import discrepancy_chart, size_power_chart
from mcstudy.figures.panels import Chart, cut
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
    "effects": effects_chart,
}
_FOR_MEASURES = ("power", "heatmap", "nested-loop", "effects")
_OF_AVERAGES = (*_FOR_MEASURES, "difference")
_MOST_UNAVERAGED = 48  # panels; with more, a figure would leave out most of them
_PANELS_OF_AVERAGES = 12  # few enough to be compared
_MOST_LOOPS = 1000  # cells; with more, a step is narrower than its line
_FROM_REPLICATIONS = ("discrepancy", "size-power", "difference", "zip")
_OVER_ALL_ALPHAS = ("discrepancy", "size-power")


def chart(
    selection: Selection,
    kind: str,
    measures: Sequence[MeasureName] = (),
    *,
    every_alpha: bool = False,
    average: Sequence[str] = (),
    labels: Mapping[Any, str] | None = None,
    percent: bool = False,
    **options: str | None,
) -> Chart:
    """Options that are None are not given. If the alphas would take many panels, one is drawn, with a note."""
    given = _checked_options(kind, options)
    shown = _shown(selection, kind, measures).worded(labels, percent=percent)
    if kind in _FROM_REPLICATIONS and not selection.study.has_p_values:
        what = "each replication's interval" if kind == "zip" else "p-values"
        raise InputError(
            f"a {kind} figure needs {what}, and {selection.study.folder} has none. Run the design with "
            'keep = "p_values".'
        )
    if average and kind not in _OF_AVERAGES:
        raise InputError(
            f"a {kind} figure takes no average. Leave it out, or draw: {', '.join(_OF_AVERAGES)}."
        )
    average, found = checked(shown, average), None
    with shown.wording.in_use():
        if not every_alpha and varies(shown.cases, "alpha") and kind not in _OVER_ALL_ALPHAS:
            narrower, note = shown.at_one_alpha()
            one = _made(narrower, kind, average, given)
            if len(one.panels) * len(levels(shown.cases, "alpha")) > (
                2 if kind == "nested-loop" else FEW_PANELS
            ):
                found = one
                found.notes.append(note)
        found = found or _made(shown, kind, average, given)
    if shown.cases[0].is_rate:
        found.notes += what_else(selection)
    return found


def overview_chart(selection: Selection) -> Chart:
    """The curves if they take few panels, the main effects for a large design, and otherwise the nested loop."""
    if is_large(selection):
        shown = _shown(selection, "effects", ())
        narrower, note = shown.at_one_alpha()
        if found := large_overview_chart(narrower):
            found.notes += [note] * varies(shown.cases, "alpha")
            return found
    curves = chart(selection, "power")
    return curves if len(curves.panels) <= FEW_PANELS else cut(chart(selection, "nested-loop"), FEW_PANELS)


def _made(selection: Selection, kind: str, average: Sequence[str], given: dict[str, str]) -> Chart:
    """A large design that would take too many panels is averaged over its weakest factors too."""
    if kind == "effects":
        return effects_chart(selection, average=average)
    further: list[str] = []
    if kind in _OF_AVERAGES and is_large(selection):
        given, further = _thinned(selection, kind, average, given)
    found = KINDS[kind](averaged(selection, [*average, *further]), **given)
    if further:
        found.title += f", averaged over {listing([greek(name) for name in further])}"
        found.notes.append(
            "The design is too large to show each cell, so the factors that matter least are averaged over. "
            "Choose others with --average FACTOR, or fix them with --where KEY=VALUE."
        )
    return found


def _thinned(
    selection: Selection, kind: str, average: Sequence[str], given: dict[str, str]
) -> tuple[dict[str, str], list[str]]:
    """The options, with a heat map's axes filled in, and the further factors to average over."""
    axes = [*average, *(name for option, name in given.items() if option != "baseline")]
    if kind == "nested-loop":
        return given, weakest(selection, axes, MANY_CELLS) if weakest(selection, axes, _MOST_LOOPS) else []
    chosen, repeats = dict(given), len({case.measure for case in selection.cases})
    if kind == "heatmap":
        part = next(parts(selection, average), None)
        strong = (part.strongest_pair() if not given else part.strengths) if part else None
        spare = (name for name in strong or () if name not in axes)
        for side, name in zip((side for side in "xy" if side not in given), spare, strict=False):
            chosen[side] = name
        axes += chosen.values()
    elif "x" not in given:
        for own in grouped(selection.cases, lambda case: case.cell.scenario).values():
            axes += [name for name in ranked(own) if name not in axes][:1]
    if kind == "heatmap" or given.get("lines", "method") != "method":
        repeats *= 1 if "method" in axes else len(methods_of(selection.cases))
    lines = [default_lines(selection, given.get("x"))] if kind == "power" and "lines" not in given else []
    if not weakest(selection, [*axes, *lines], _MOST_UNAVERAGED // repeats):
        return given, []
    chosen = chosen if not varies(selection.cases, "scenario") else given
    return chosen, weakest(selection, axes, _PANELS_OF_AVERAGES // repeats)


def _checked_options(kind: str, options: dict[str, str | None]) -> dict[str, str]:
    if kind not in KINDS:
        raise InputError(f"kind: {unknown('figure', kind, KINDS)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        takers = [other for other, make in KINDS.items() if name in inspect.signature(make).parameters]
        if kind not in takers:
            raise InputError(f"a {kind} figure takes no {name}. Leave it out, or draw: {', '.join(takers)}.")
    return given


def _shown(selection: Selection, kind: str, measures: Sequence[MeasureName]) -> Selection:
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
