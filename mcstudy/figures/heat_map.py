"""Rejection rates as colours over two factors."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from mcstudy.display.labels import brief, cell_labels, setting
from mcstudy.display.selection import (
    Case,
    Selection,
    by_levels,
    cells_in_order,
    cells_of,
    estimand_text,
    grouped,
    levels,
    varies,
)
from mcstudy.errors import InputError
from mcstudy.figures import marks, style
from mcstudy.figures.canvas import Chart, Panel
from mcstudy.figures.facets import axis, axis_label, ranked, scenes, split, tied_to
from mcstudy.tables.rate_table import ABSENT, ARROWS, arrow_notes

_Place = Callable[[Case], int]
_MOST_LISTED = 60  # cells
_TITLE = 32  # characters that fit a line


def heat_map_chart(selection: Selection, *, x: str | None = None, y: str | None = None) -> Chart:
    x, y = (name and axis(selection, name, option, also=["method"]) for name, option in ((x, "x"), (y, "y")))
    if x and x == y:
        raise InputError(f"x and y are both {x}. Choose two factors.")
    cases = selection.cases
    top = max(2 * cases[-1].alpha, *(c.rate or 0 for c in cases)) if all(c.cell.valid for c in cases) else 1
    top = min(1, top)
    labels = selection.method_labels(without=[x or "", y or ""])
    order = list(marks.method_looks(selection, labels))
    asked = [name for name in (x, y) if name in selection.cell_names]
    panels, drawn, starred = [], [], varies(cases, "estimand")
    parts = list(scenes(selection))
    if listed := not (x or y) and any(_is_list(scene) for _, scene in parts):
        panels, drawn = _cells_by_methods(selection, order, top, starred), cases
    for words, scene in () if listed else parts:
        if not (scene := [case for case in scene if all(case.level(name) is not None for name in asked)]):
            continue
        drawn += scene
        across = x or _first(scene, y)
        down = y or _second(scene, across)
        for more, own in split(scene, [across, down]):
            columns, column_of = _places(own, across, labels, order)
            rows, row_of = _places(own, down, labels, order[::-1])  # methods read from the top down
            apart = "method" not in (across, down)
            groups = grouped(own, lambda case: labels[case.method.id]) if apart else {"": own}
            for label in (label for label in ("", *order) if label in groups):
                shape = len(rows), len(columns)
                draw = functools.partial(_draw, groups[label], shape, row_of, column_of, top, starred)
                title = ", ".join(filter(None, [*words, *more, label]))
                if label and len(title) > _TITLE:
                    title = "\n".join(filter(None, [", ".join(words + more), label]))
                panels.append(
                    Panel(title, _name(own, across), _name(own, down), draw, tuple(words), columns, rows)
                )
    if not panels:
        raise InputError(f"no selected cell has both {x} and {y}. Choose two factors of one scenario.")
    notes = ["* The model is valid."] * starred + arrow_notes(drawn, symbols=True)
    notes.append(f"Monte Carlo standard errors are at most {max(case.mcse or 0 for case in drawn):.2g}.")
    notes += marks.footing(selection, drawn)
    if lacking := len(cells_of(cases)) - len(cells_of(drawn)):
        notes.append(f"{lacking:,} cells that have no {' or no '.join(asked)} are left out.")
    width = min(3.8, max(2.2, 0.47 * max(len(panel.x_ticks) for panel in panels)))
    height = min(3.4, max(1.3, 0.25 * max(len(panel.y_ticks) for panel in panels)))
    if listed:
        width, height = max(2.2, 0.47 * len(order)), max(1.3, 0.22 * max(len(p.y_ticks) for p in panels))
    colours = ScalarMappable(Normalize(0, top), style.COLOUR_MAP)
    title, bar = marks.heading(selection, estimand_text(drawn)), (colours, estimand_text(drawn))
    most_across = 1 if listed else 3 if width > 3 else 4
    return Chart(title, panels, {}, notes, (width, height), most_across, colour_bar=bar)


def _is_list(cases: Sequence[Case]) -> bool:
    """Whether the cells are a short list, which any two factors would scatter over many small panels."""
    across, cells = _first(cases, None), len(cells_of(cases))
    panels = len(list(split(cases, [across, _second(cases, across)])))
    return cells <= _MOST_LISTED and panels > 3 and 2 * panels >= cells


def _cells_by_methods(selection: Selection, order: list[str], top: float, starred: bool) -> list[Panel]:
    """A panel for each alpha, with a row for each cell and a column for each method."""
    names = cell_labels(cells_in_order(selection.cases)[::-1], symbols=True)
    rows, panels = {cell: row for row, cell in enumerate(names)}, []
    columns, column_of = _places(selection.cases, "method", selection.labels, order)
    for (alpha,), own in by_levels(selection.cases, ["alpha"]).items():
        shape = len(rows), len(columns)
        draw = functools.partial(_draw, own, shape, lambda case: rows[case.cell.id], column_of, top, starred)
        title = setting("alpha", alpha, symbols=True) * varies(selection.cases, "alpha")
        panels.append(Panel(title, "", "", draw, alpha, columns, list(names.values())))
    return panels


def _first(cases: Sequence[Case], other: str | None) -> str:
    """The best factor along which most cells have a neighbour."""
    names, cells = [name for name in ranked(cases) if name != other], len(cells_of(cases))
    crossed = (name for name in names if 1.5 * len(list(split(cases, [name]))) <= cells)
    return next(crossed, names[0] if names else "scenario")


def _second(cases: Sequence[Case], first: str) -> str:
    """The factor that leaves the fewest panels, or the methods if none is well crossed with the first."""
    fallback, alone = "scenario" if first == "method" else "method", len(list(split(cases, [first])))
    counts = {}
    for name in (name for name in ranked(cases) if name not in (first, *tied_to(cases, first))):
        panels = [own for _, own in split(cases, [first, name])]
        places = sum(len(levels(own, first)) * len(levels(own, name)) for own in panels)
        crossed = 1.5 * len(panels) <= alone and len(cells_of(cases)) >= 0.7 * places
        if crossed or first == "method" or not varies(cases, "method"):
            counts[name] = len(panels)
    return min(counts, key=counts.__getitem__, default=fallback)


def _name(cases: Sequence[Case], name: str) -> str:
    return "" if name in ("method", "scenario") else axis_label(cases, name)


def _places(
    cases: Sequence[Case], name: str, labels: dict[str, str], order: list[str]
) -> tuple[list[str], _Place]:
    """The ticks of one side, and where a case stands among them."""
    if name == "method":
        present = {labels[case.method.id] for case in cases}
        ticks = [label for label in order if label in present]
        return ticks, lambda case: ticks.index(labels[case.method.id])
    places: dict[Any, int] = {level: place for place, level in enumerate(levels(cases, name))}
    ticks = [ABSENT if level is None else brief(level) for level in places]
    return ticks, lambda case: places[case.level(name)]


def _draw(
    cases: Sequence[Case],
    shape: tuple[int, int],
    row: _Place,
    column: _Place,
    top: float,
    starred: bool,
    ax: Axes,
) -> None:
    grid = np.full(shape, np.nan)
    for case in cases:
        grid[row(case), column(case)] = np.nan if case.rate is None else case.rate
    edges = (np.arange(count + 1) - 0.5 for count in reversed(shape))
    ax.grid(False)
    ax.pcolormesh(*edges, grid, cmap=style.COLOUR_MAP, vmin=0, vmax=top)
    width, height = ax.bbox.width / ax.figure.dpi / shape[1], ax.bbox.height / ax.figure.dpi / shape[0]
    for case in cases if height >= 0.13 and width >= 0.13 else ():
        if case.rate is None:
            text = "n/a" if width >= 0.25 else ""
            ax.text(column(case), row(case), text, color=style.MUTED, fontsize=7, ha="center", va="center")
        else:
            text = f"{case.rate:.{2 if top == 1 else 3}f}" if width >= 0.42 else ""
            text += "*" * (case.cell.valid and starred) + ARROWS.get(case.verdict or "", "")
            colour = "white" if case.rate < top / 2 else "black"
            ax.text(column(case), row(case), text, color=colour, fontsize=7, ha="center", va="center")
