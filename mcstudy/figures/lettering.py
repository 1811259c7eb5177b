"""Text measured from its font, in inches, so that a figure is drawn in one pass without a layout engine."""

import functools
import math
from collections.abc import Sequence

import matplotlib
from matplotlib.font_manager import FontProperties, findfont, get_font

from mcstudy.figures.style import SMALL

SMALL_LINE, LINE = 0.14, 0.165  # the heights of a line in the small and the usual font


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
