"""The one style of figures. It does not use pyplot, and leaves matplotlib's global settings as they were.

Figures ignore a user's matplotlibrc, where `text.usetex`, a dark theme or a large font would break them. Only
the choice of font is kept. A character that it lacks comes from any installed font that has it.
Text is measured from its font, in inches, so that a figure is drawn in one pass without a layout engine.
"""

import contextlib
import functools
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager, get_font
from matplotlib.text import Text

from mcstudy.display.escaping import one_line
from mcstudy.display.writing import write
from mcstudy.errors import InputError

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
_FALLBACK_FONT = "DejaVu Sans"  # it comes with matplotlib, and has every symbol that figures use
_FONT_LISTS = ("font.serif", "font.sans-serif", "font.monospace", "font.cursive", "font.fantasy")
_KEPT = (*_FONT_LISTS, "svg.fonttype", "backend", "backend_fallback", "interactive")
_OURS = {"pdf.fonttype": 42, "svg.hashsalt": "mcstudy"}  # journals refuse Type 3 fonts
SMALL_LINE, LINE = 0.14, 0.165  # the heights of a line in the small and the usual font


class _Figure(Figure):
    """A figure that is drawn under our settings, whoever draws it, and that a notebook shows without pyplot."""

    def draw(self, renderer: Any) -> None:
        with own_settings():
            add_fonts(self)
            super().draw(renderer)

    def get_tightbbox(self, *arguments: Any, **options: Any) -> Any:
        with own_settings():
            add_fonts(self)
            return super().get_tightbbox(*arguments, **options)

    def _repr_png_(self) -> bytes:
        return render(self, "png", dpi=110)


def _changed_defaults() -> dict[str, Any]:
    settings: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    return {key: defaults[key] for key in defaults if key not in _KEPT and settings[key] != defaults[key]}


@functools.cache
def _usable_fonts(families: tuple[str, ...], lists: tuple[tuple[str, ...], ...]) -> tuple[str, ...]:
    """The names of those that are installed and have Greek letters, which TeX's text fonts lack.

    `lists` say what a family such as "serif" stands for, so the answer is cached by them too.
    """
    names = []
    for family in families:
        with contextlib.suppress(ValueError):
            font = get_font(findfont(FontProperties(family=[family]), fallback_to_default=False))
            if font.get_char_index(ord("α")):
                names.append(font.family_name)
    return tuple(dict.fromkeys([*names, _FALLBACK_FONT]))


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Matplotlib's defaults, with the user's font. Use it as a decorator of a function that makes a figure."""
    settings: Any = matplotlib.rcParams
    fonts = _usable_fonts(tuple(settings["font.family"]), tuple(tuple(settings[key]) for key in _FONT_LISTS))
    with matplotlib.rc_context():
        settings.update(_changed_defaults() | _OURS | {"font.family": list(fonts)})
        yield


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
    if not shown.isascii():
        _find_fonts(shown)
    return "\u200b" + shown if shown.startswith("_") else shown


# By character that the fallback font lacks: an installed one that has it.
_further_fonts: dict[str, str | None] = {}


def _find_fonts(text: str) -> None:
    """Note a font for each character that needs one. Those that are in use already are tried first."""
    usual = get_font(findfont(FontProperties(family=[_FALLBACK_FONT])))
    lacking = {
        c for c in text if c not in _further_fonts and c.isprintable() and not usual.get_char_index(ord(c))
    }
    if not lacking:
        return
    _further_fonts.update(dict.fromkeys(lacking))
    in_use = set(_further_fonts.values())
    for family, path in sorted(_installed_fonts().items(), key=lambda item: item[0] not in in_use):
        with contextlib.suppress(OSError, RuntimeError):  # a font that is gone, or that FreeType cannot read
            font = get_font(path)
            _further_fonts.update({c: family for c in lacking if font.get_char_index(ord(c))})
            if not (lacking := {c for c in lacking if _further_fonts[c] is None}):
                return


@functools.cache
def _installed_fonts() -> dict[str, str]:
    """A file of each family, the plain sans-serif ones first. Matplotlib's list may be older than a font."""
    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, NotImplementedError):
            fontManager.addfont(path)
    fonts = sorted(fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.style != "normal", f.name))
    found: dict[str, str] = {}
    for font in fonts:
        if not font.name.replace(" ", "").startswith("LastResort"):  # it has a box for every character
            found.setdefault(font.name, font.fname)
    return found


def add_fonts(figure: Artist) -> None:
    """Give each text of a figure the fonts that its characters need, after its own."""
    for text in figure.findobj(Text) if any(_further_fonts.values()) else ():
        if further := list(filter(None, map(_further_fonts.get, text.get_text()))):
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *further])))


def render(figure: Figure, format: str, *, dpi: float = DPI) -> bytes:
    """The bytes of a PNG, SVG or PDF file, which are the same each time."""
    buffer = io.BytesIO()
    options: dict[str, Any] = {
        "png": {"pil_kwargs": {"compress_level": 3}},  # about twice as fast as the default
        "svg": {"metadata": {"Date": None}},
        "pdf": {"metadata": {"CreationDate": None}},
    }
    with own_settings():
        figure.savefig(buffer, format=format, dpi=dpi, **options[format])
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


@functools.cache
def _advance(family: str, character: str) -> float:
    """A character's width, for each point of the font's size."""
    font = get_font(findfont(FontProperties(family=[family])))
    font.set_size(100, 72)
    known = font.get_char_index(ord(character))
    return (font.load_char(ord(character)).linearHoriAdvance / 65536 if known else 110) / 7200


def text_width(text: str, size: float = SMALL) -> float:
    advance = functools.partial(_advance, matplotlib.rcParams["font.family"][0])
    return 1.04 * size * max(sum(map(advance, line)) for line in text.split("\n"))


def line_count(text: str) -> int:
    return text.count("\n") + 1 if text else 0


def wrap(text: str, room: float, size: float = SMALL) -> str:
    """Break lines at spaces, but not beside an equals sign, and within a word only if it must be."""
    if "\n" in text:
        return "\n".join(wrap(line, room, size) for line in text.split("\n"))
    lines: list[str] = []
    for word in text.replace(" = ", "\0=\0").split():
        word = word.replace("\0", " ")
        if lines and text_width(f"{lines[-1]} {word}", size) <= room:
            lines[-1] += f" {word}"
        elif text_width(word, size) <= room:
            lines.append(word)
        else:
            lines.append("")
            for character in word:
                if lines[-1] and text_width(lines[-1] + character, size) > room:
                    lines.append("")
                lines[-1] += character
    return "\n".join(lines)


def x_tick_labels(ticks: Sequence[str], width: float) -> tuple[list[str], bool, float]:
    """The labels, whether they stand upright, and the height that they take."""
    room = width / max(1, len(ticks)) - 0.06
    if all(text_width(word) <= room for tick in ticks for word in tick.replace(" = ", "_=_").split()):
        labels = [wrap(tick, room) for tick in ticks]
        return labels, False, SMALL_LINE * max(map(line_count, labels), default=1)
    labels = thinned([wrap(tick, 1.6) if room > 0.4 else tick for tick in ticks], width)
    return labels, True, max(map(text_width, labels))


def thinned(labels: Sequence[str], length: float) -> list[str]:
    """Blank as many labels as it takes for the rest not to touch, along an axis of this length."""
    step = math.ceil(0.125 * len(labels) / length)
    return [label if place % step == 0 else "" for place, label in enumerate(labels)]
