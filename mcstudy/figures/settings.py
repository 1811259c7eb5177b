"""The matplotlib settings under which figures are made, whatever a user's matplotlibrc says.

Settings such as `text.usetex`, a dark theme or a large font would break a figure or its measured layout. Only
the choice of font is kept, since labels in another script need it.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.font_manager import FontProperties, findfont, get_font

_FALLBACK_FONT = "DejaVu Sans"  # it comes with matplotlib, and has every symbol that figures use
_FONT_LISTS = ("font.serif", "font.sans-serif", "font.monospace", "font.cursive", "font.fantasy")
_KEPT = (*_FONT_LISTS, "svg.fonttype", "backend", "backend_fallback", "interactive")
_OURS = {"pdf.fonttype": 42, "svg.hashsalt": "mcstudy"}  # journals refuse Type 3 fonts


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """Matplotlib's defaults, with the user's font. Use it as a decorator of a function that makes a figure."""
    settings: Any = matplotlib.rcParams
    fonts = _usable_fonts(tuple(settings["font.family"]), tuple(tuple(settings[key]) for key in _FONT_LISTS))
    with matplotlib.rc_context():
        settings.update(_changed_defaults() | _OURS | {"font.family": list(fonts)})
        yield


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
