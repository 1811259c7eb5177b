"""The kinds of figure, by name."""

import inspect
from collections.abc import Callable

from mcstudy.display.selection import Selection, levels, varies
from mcstudy.errors import InputError, unknown
from mcstudy.figures.canvas import Chart
from mcstudy.figures.curves import difference_chart, power_chart
from mcstudy.figures.heat_map import heat_map_chart
from mcstudy.figures.nested_loop import nested_loop_chart
from mcstudy.figures.p_value_figures import discrepancy_chart, size_power_chart
from mcstudy.figures.size_figure import size_chart

KINDS: dict[str, Callable[..., Chart]] = {
    "power": power_chart,
    "size": size_chart,
    "heatmap": heat_map_chart,
    "nested-loop": nested_loop_chart,
    "discrepancy": discrepancy_chart,
    "size-power": size_power_chart,
    "difference": difference_chart,
}
FEW_PANELS = 9
FROM_P_VALUES = ("discrepancy", "size-power", "difference")


def uncluttered(selection: Selection, kind: str, **options: str | None) -> Chart:
    """The chart at all the study's alphas if that takes few panels, and otherwise at one, with a note."""
    if not varies(selection.cases, "alpha") or kind in ("discrepancy", "size-power"):
        return chart(selection, kind, **options)
    narrower, note = selection.at_one_alpha()
    one = chart(narrower, kind, **options)
    if len(one.panels) * len(levels(selection.cases, "alpha")) <= (
        2 if kind == "nested-loop" else FEW_PANELS
    ):
        return chart(selection, kind, **options)
    one.notes.append(note)
    return one


def chart(selection: Selection, kind: str, **options: str | None) -> Chart:
    """Options that are None are not given."""
    if kind not in KINDS:
        raise InputError(f"kind: {unknown('figure', kind, KINDS)}")
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        takers = [other for other, make in KINDS.items() if name in inspect.signature(make).parameters]
        if kind not in takers:
            raise InputError(f"a {kind} figure takes no {name}. Leave it out, or draw: {', '.join(takers)}.")
    if kind in FROM_P_VALUES and not selection.study.has_p_values:
        raise InputError(
            f"a {kind} figure needs p-values, and {selection.study.folder} has none. Run the design with "
            'keep = "p_values".'
        )
    return KINDS[kind](selection, **given)
