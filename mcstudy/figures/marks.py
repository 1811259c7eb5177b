"""What several kinds of figure draw alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from mcstudy.display.labels import setting, varying
from mcstudy.display.selection import Case, Selection, replications_text, varies
from mcstudy.figures import style
from mcstudy.store.manifest import MethodRecord

Look = dict[str, Any]
GUIDE: Look = {"color": style.MUTED, "linewidth": 0.9, "linestyle": (0, (2, 2)), "zorder": 1.5}
HOLLOW: Look = {"linestyle": "", "markerfacecolor": "white", "markersize": 4.5, "zorder": 3}
RING: Look = {
    **{"linestyle": "", "marker": "o", "markersize": 11, "markerfacecolor": "none"},
    **{"color": "#B2182B", "markeredgewidth": 1.1, "zorder": 4},
}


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


def say_empty(ax: Axes) -> None:
    where: Look = {"transform": ax.transAxes, "ha": "center", "va": "center"}
    ax.text(0.5, 0.7, "no p-values", color=style.MUTED, fontsize=style.SMALL, **where)


def heading(selection: Selection, what: str, *, alpha: bool = True) -> str:
    """A figure's title: the study, what is drawn, and the scenario and alpha if there is one of each."""
    cases = selection.cases
    title = f"{selection.study.name}: {what}" + f" on {cases[0].cell.scenario}" * (
        not varies(cases, "scenario")
    )
    single = alpha and not varies(cases, "alpha")
    return title + f" at {setting('alpha', cases[0].alpha, symbols=True)}" * single


def footing(selection: Selection, cases: Sequence[Case]) -> list[str]:
    """Notes on what the rates rest on."""
    notes = [f"{replications_text(cases)}."]
    once = [case for case in cases if case.alpha == cases[0].alpha]
    counts = {name: sum(getattr(case, name) for case in once) for name in ("undefined", "failed")}
    if lost := [f"{count:,} {name}" for name, count in counts.items() if count]:
        notes.append(f"Rates leave out {' and '.join(lost)} replicates.")
    if empty := sum(case.rate is None for case in cases):
        notes.append(f"{empty:,} of {len(cases):,} rates are missing, as no replicate has a p-value.")
    fixed = selection.fixed(symbols=True)
    return notes + [f"Fixed in {fixed}"] * bool(fixed)


def few_ticks(ax: Axes, side: str, most: int = 5, *, whole: bool = False) -> None:
    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=whole))
    axis.set_major_formatter(ScalarFormatter(useOffset=False, useMathText=False))
