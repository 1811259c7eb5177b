"""Rejection rates, or one performance measure, as colours over two factors."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from mcstudy.display import flags
from mcstudy.display.cases import (
    Case,
    by_levels,
    cells_in_order,
    cells_of,
    grouped,
    levels,
    quantity_text,
    scale,
    varies,
)
from mcstudy.display.flags import shown_text
from mcstudy.display.labels import cell_labels, joined, level_label, setting
from mcstudy.display.selection import Selection
from mcstudy.errors import InputError
from mcstudy.figures import marks, style
from mcstudy.figures.facets import axis, axis_label, ranked, scenes, split, tied_to
from mcstudy.figures.panels import Chart, Panel
from mcstudy.figures.style import text_width

_Place = Callable[[Case], int]
_MOST_LISTED = 60  # cells
_TITLE = 32  # characters that fit a line
_FONT, _COLUMN = 7, 0.47  # points, and the inches that a number needs


class _Paint(NamedTuple):
    """What all panels share."""

    colours: ScalarMappable
    digits: int
    starred: bool


def heat_map_chart(selection: Selection, *, x: str | None = None, y: str | None = None) -> Chart:
    """The cases' values as colours over the factors `x` and `y`, by default the two that need fewest panels."""
    x, y = (name and axis(selection, name, option, also=["method"]) for name, option in ((x, "x"), (y, "y")))
    if x and x == y:
        raise InputError(f"x and y are both {x}. Choose two factors.")
    if len({case.measure for case in selection.cases}) > 1:
        raise InputError("a heat map has one scale of colours, so it shows one measure. Choose one.")
    paint, asked = _paint(selection.cases), [name for name in (x, y) if name in selection.cell_names]
    drawn = [case for case in selection.cases if all(case.level(name) is not None for name in asked)]
    if not drawn:
        raise InputError(f"no selected cell has both {x} and {y}. Choose two factors of one scenario.")
    listed = not (x or y) and any(_is_list(scene) for _, scene in scenes(selection))
    panels = _cells_by_methods(selection, paint) if listed else _grids(selection.only(drawn), x, y, paint)
    notes = flags.mark_notes(drawn, starred=paint.starred, symbols=True)
    notes += [flags.error_note(drawn), *marks.notes(selection, drawn)[1:]]
    if lacking := len(cells_of(selection.cases)) - len(cells_of(drawn)):
        notes.append(f"{lacking:,} cells that have no {' or no '.join(asked)} are left out.")
    columns, rows = max(len(p.x_ticks) for p in panels), max(len(p.y_ticks) for p in panels)
    if listed:
        width, height = max(2.2, _COLUMN * columns), max(1.3, 0.22 * rows)
    else:
        width, height = min(3.8, max(2.2, _COLUMN * columns)), min(3.4, max(1.3, 0.25 * rows))
    return Chart(
        marks.title(selection, quantity_text(drawn)),
        panels,
        notes=notes,
        size=(width, height),
        most_across=1 if listed else 3 if width > 3 else 4,
        colour_bar=(paint.colours, quantity_text(drawn)),
        least_width=min(width, 0.9 * _COLUMN * columns),
    )


def _paint(cases: Sequence[Case]) -> _Paint:
    """The colours of a measure with a sign, such as bias, run both ways from white."""
    low, high = marks.value_range(cases, intervals=False, bounds=False)
    colour_map = style.COLOUR_MAP
    if cases[0].measure.is_signed:
        low, high, colour_map = -max(-low, high), max(-low, high), "RdBu_r"
    digits = 2 if high == 1 else 3
    if not cases[0].is_rate:
        digits = 2 - math.ceil(math.log10((high - low) / 2))
        digits = max(0, digits) if high - low < 1e6 else digits
    low, high = (scale(cases[0].measure) * end for end in (low, high))
    return _Paint(ScalarMappable(Normalize(low, high), colour_map), digits, varies(cases, "estimand"))


def _grids(selection: Selection, x: str | None, y: str | None, paint: _Paint) -> list[Panel]:
    """A panel for each combination of the factors that are on neither axis."""
    labels = selection.method_labels(without=[x or "", y or ""])
    order, panels = list(marks.method_looks(selection, labels)), []
    for words, scene in scenes(selection):
        across = x or _first(scene, y)
        down = y or _second(scene, across)
        for more, own in split(scene, [across, down]):
            columns, column_of = _places(own, across, labels, order)
            rows, row_of = _places(own, down, labels, order[::-1])  # methods read from the top down
            apart = "method" not in (across, down)
            groups = grouped(own, lambda case: labels[case.method.id]) if apart else {"": own}
            for label in (label for label in ("", *order) if label in groups):
                shape = len(rows), len(columns)
                draw = functools.partial(_draw, groups[label], shape, row_of, column_of, paint)
                title = joined(*words, *more, label)
                if label and len(title) > _TITLE:
                    title = f"{joined(*words, *more)}\n{label}".strip()
                panels.append(
                    Panel(title, _name(own, across), _name(own, down), draw, tuple(words), columns, rows)
                )
    return panels


def _cells_by_methods(selection: Selection, paint: _Paint) -> list[Panel]:
    """A panel for each alpha, with a row for each cell and a column for each method."""
    names = cell_labels(cells_in_order(selection.cases)[::-1], symbols=True)
    rows, panels = {cell: row for row, cell in enumerate(names)}, []
    columns, column_of = _places(
        selection.cases, "method", selection.labels, list(marks.method_looks(selection))
    )
    for (alpha,), own in by_levels(selection.cases, ["alpha"]).items():
        shape = len(rows), len(columns)
        draw = functools.partial(_draw, own, shape, lambda case: rows[case.cell.id], column_of, paint)
        title = setting("alpha", alpha, symbols=True) if varies(selection.cases, "alpha") else ""
        panels.append(Panel(title, "", "", draw, alpha, columns, list(names.values())))
    return panels


def _is_list(cases: Sequence[Case]) -> bool:
    """Whether the cells are a short list, which any two factors would scatter over many small panels."""
    across, cells = _first(cases, None), len(cells_of(cases))
    panels = len(list(split(cases, [across, _second(cases, across)])))
    return cells <= _MOST_LISTED and panels > 3 and 2 * panels >= cells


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
    ticks = [flags.ABSENT if level is None else level_label(name, level) for level in places]
    return ticks, lambda case: places[case.level(name)]


def _draw(
    cases: Sequence[Case], shape: tuple[int, int], row: _Place, column: _Place, paint: _Paint, ax: Axes
) -> None:
    grid = np.full(shape, np.nan)
    for case in cases:
        grid[row(case), column(case)] = np.nan if case.value is None else scale(case.measure) * case.value
    edges = (np.arange(count + 1) - 0.5 for count in reversed(shape))
    ax.grid(False)
    low, high = paint.colours.get_clim()
    ax.pcolormesh(*edges, grid, cmap=paint.colours.cmap, vmin=low, vmax=high)
    width, height = ax.bbox.width / ax.figure.dpi / shape[1], ax.bbox.height / ax.figure.dpi / shape[0]
    if min(width, height) < 0.13:
        return
    numbers = [shown_text(case.measure, case.value, paint.digits) for case in cases]
    signs = [flags.marks(case, starred=paint.starred) for case in cases]
    if any(text_width(number + sign, _FONT) > width for number, sign in zip(numbers, signs, strict=True)):
        numbers = [""] * len(cases)
    for case, number, sign in zip(cases, numbers, signs, strict=True):
        colour = _ink(case, paint)
        ax.text(
            column(case), row(case), number + sign, color=colour, fontsize=_FONT, ha="center", va="center"
        )


def _ink(case: Case, paint: _Paint) -> str:
    if case.value is None or not math.isfinite(case.value):
        return style.MUTED
    red, green, blue, _ = paint.colours.to_rgba(np.array([scale(case.measure) * case.value]))[0]
    return "white" if 0.3 * red + 0.59 * green + 0.11 * blue < 0.48 else "black"
