"""The one style of figures. It does not use pyplot, and leaves matplotlib's global settings as they were."""

import io
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mcstudy.display.escaping import one_line
from mcstudy.display.writing import write
from mcstudy.errors import InputError
from mcstudy.figures.settings import own_settings

# Okabe and Ito's colours, and two of Paul Tol's, ordered so that neighbours also differ in grey.
COLOURS = ("#0072B2", "#E69F00", "#000000", "#56B4E9", "#D55E00", "#009E73", "#CC79A7", "#332288", "#999933")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<", ">", "p")
DASHES = (
    "-",
    (0, (4, 1.5)),
    (0, (1, 1.2)),
    (0, (5, 1.5, 1, 1.5)),
    (0, (8, 2)),
    (0, (3, 1, 1, 1, 1, 1)),
    (0, (2, 2)),
)
INK, MUTED, GRID, BAND, ALERT = "#222222", "#666666", "#E8E8E8", "#DADADA", "#B2182B"
FONT, SMALL = 9.0, 8.0
COLOUR_MAP = "cividis"
FORMATS = ("png", "svg", "pdf")
DPI = 150


class _Figure(Figure):
    """A figure that is drawn under our settings, whoever draws it, and that a notebook shows without pyplot."""

    def draw(self, renderer: Any) -> None:
        with own_settings():
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with own_settings():
            return super().get_tightbbox(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=110)


@own_settings()
def new_figure(width: float = 6.4, height: float = 4.0, *, layout: Any = "constrained") -> Figure:
    """An empty figure, measured in inches. Fill it under `own_settings`, and pass its axes to `dress`."""
    return _Figure(figsize=(width, height), layout=layout, facecolor="white")


def dress(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> Axes:
    """Give axes the common look, with a title and labels that stay plain text."""
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(labelsize=SMALL, color=MUTED, labelcolor=INK, length=3)
    ax.grid(color=GRID, linewidth=0.6)
    ax.set_axisbelow(True)
    for put, text in ((ax.set_title, title), (ax.set_xlabel, x), (ax.set_ylabel, y)):
        if text:
            put(literal(text), fontsize=FONT, color=INK)
    return ax


def look(index: int) -> dict[str, Any]:
    """Keywords for `Axes.plot`: the colour, marker and dash of a study's method number `index`."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
        "linewidth": 1.4,
        "markersize": 4.0,
    }


def shade(index: int, count: int) -> dict[str, Any]:
    """Like `look`, for one of a factor's levels: from dark to light, in no method's colour."""
    return look(index) | {"color": matplotlib.colormaps[COLOUR_MAP](0.8 * index / max(1, count - 1))}


def literal(text: str) -> str:
    """Text that matplotlib will not read as mathematics, nor drop from a legend."""
    shown = "\n".join(map(one_line, text.split("\n"))).replace("$", r"\$")
    return "\u200b" + shown if shown.startswith("_") else shown


def render(figure: Figure, format: str, *, dpi: float = DPI) -> bytes:
    """The bytes of a PNG, SVG or PDF file, which are the same each time."""
    buffer = io.BytesIO()
    undated = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[format]
    with own_settings():
        figure.savefig(buffer, format=format, dpi=dpi, metadata=undated)
    return buffer.getvalue()


def format_of(path: str | Path) -> str:
    """The format that a figure's file name asks for."""
    format = Path(path).suffix.lower().removeprefix(".")
    if format not in FORMATS:
        raise InputError(f"cannot tell a figure's format from {str(path)!r}. End it with .png, .svg or .pdf.")
    return format


def save(figure: Figure, path: str | Path, *, dpi: float = DPI) -> Path:
    """Write a figure in the format of the path's ending, making its folder if need be."""
    return write(path, render(figure, format_of(path), dpi=dpi))
