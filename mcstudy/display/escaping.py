"""Text made to stay text in a terminal, Markdown, LaTeX and a spreadsheet."""

import re
import unicodedata

from mcstudy.display.encoding import GREEK_NAMES

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?%?|[-+]inf|-")
_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
_MATH = {
    **{letter: "\\" + (name.title() if letter.isupper() else name) for letter, name in GREEK_NAMES.items()},
    **{digit: f"_{number}" for number, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"<": "<", ">": ">", "|": "|", "−": "-", "²": "^2", "±": r"\pm", "×": r"\times", "·": r"\cdot"},
    **{"ₓ": "_x", "ᵧ": "_y"},
    **{"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "√": r"\surd"},
    **{"↑": r"\uparrow", "↓": r"\downarrow", "→": r"\rightarrow", "†": r"\dagger", "‡": r"\ddagger"},
}
_LATEX = {
    **{character: f"${math}$" for character, math in _MATH.items()},
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"[": "{[}", "]": "{]}", "*": "{*}", "`": "{`}", '"': r"\texttt{\char34}"},
    **{"–": "{--}", "—": "{---}", "…": r"\dots{}", "\u00a0": "~"},
}
_LATEX_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def one_line(text: str) -> str:
    """Line breaks become spaces, and other control characters are spelled out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def width(text: str) -> int:
    """How many columns of a terminal the text fills."""
    if text.isascii():
        return len(text)
    return sum(
        2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text if not unicodedata.combining(c)
    )


def markdown(text: str) -> str:
    escaped = _MARKDOWN.sub(r"\\\g<0>", one_line(text))
    return escaped.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def latex(text: str) -> str:
    """For any engine, with no package."""
    escaped = "".join(map(_latex_character, unicodedata.normalize("NFC", one_line(text))))
    return re.sub(r"-(?=-)", "-{}", escaped.replace("{--}", "\0").replace("{---}", "\1")).translate(
        {0: "{--}", 1: "{---}"}
    )


def _latex_character(character: str) -> str:
    if character in _LATEX or character.isascii():
        return _LATEX.get(character, character)
    base, *accents = list(unicodedata.normalize("NFD", character))
    if character in "ßæÆœŒøØłŁ°§‘’“”µ" or (
        base.isascii() and len(accents) == 1 and accents[0] in _LATEX_ACCENTS
    ):
        return character
    # pdfLaTeX stops at a character that it has no glyph for, so only Unicode engines are given it.
    return rf"\ifdefined\Umathcode {character}\else{{[U+{ord(character):04X}]}}\fi{{}}"


def spreadsheet(text: str) -> str:
    """An apostrophe goes before what a spreadsheet would take for a formula. Numbers stay numbers."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text
