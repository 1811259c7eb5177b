"""Text made to stay text in a terminal, Markdown, LaTeX and a spreadsheet.

Where the output is not Unicode, as under cp1252 or ASCII, symbols are spelled out: "α" is "alpha",
"↑" is "^" and "±" is "+/-". This module imports nothing heavy.
"""

import codecs
import re
import sys
import unicodedata
from collections.abc import Callable
from typing import Any, Self

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?%?|[-+]inf|-")
_MARKDOWN = re.compile(r"[\\`*\[\]|~$]|(?<![^\W_])_|_(?![^\W_])")
GREEK_NAMES = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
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
_SYMBOLS = {
    **{letter: name.title() if letter.isupper() else name for letter, name in GREEK_NAMES.items()},
    **{digit: str(number) for number, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{"ₓ": "_x", "ᵧ": "_y", "²": "^2", "±": "+/-", "×": "x", "·": ".", "√": "sqrt", "∞": "inf"},
    **{"≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "−": "-", "–": "-", "—": "--", "…": "..."},
    **{"↑": "^", "↓": "v", "→": "->", "†": "!", "‡": "#"},
    **{"‘": "'", "’": "'", "“": '"', "”": '"', "„": '"', "\u00a0": " "},
}
_LETTERS = {"ß": "ss", "æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE", "ø": "o", "Ø": "O", "ł": "l", "Ł": "L"}
_ERROR_HANDLER = "mcstudy-spell-out"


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


def _in_ascii(character: str) -> str:
    """The nearest ASCII, or else the character's Unicode number."""
    if known := _SYMBOLS.get(character) or _LETTERS.get(character):
        return known
    parts = unicodedata.normalize("NFKD", character)
    bare = "".join(_SYMBOLS.get(part, part) for part in parts if not unicodedata.combining(part))
    return bare if bare.isascii() else f"[U+{ord(character):04X}]"


def _spell_unencodable(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


codecs.register_error(_ERROR_HANDLER, _spell_unencodable)


def limited_encoding() -> str | None:
    """The encoding of standard output, unless it is one of Unicode's."""
    try:
        name = codecs.lookup(getattr(sys.stdout, "encoding", None) or "utf-8").name
    except (LookupError, TypeError):
        return None
    return None if name.startswith("utf") else name


def spelled_out(text: str, encoding: str) -> str:
    """Symbols become ASCII even if the encoding has them, as a redirected file's reader may assume another."""
    if text.isascii():
        return text
    return text.translate(str.maketrans(_SYMBOLS)).encode(encoding, _ERROR_HANDLER).decode(encoding)


def printable(text: str) -> str:
    """The text as standard output can show it. Every result's `__repr__` ends with this."""
    encoding = limited_encoding()
    if encoding is None:
        return text
    return text.fallback(encoding) if isinstance(text, Printable) else spelled_out(text, encoding)


def never_fail_to_print() -> None:
    """Make standard output and error spell out what they cannot encode. Only the command line calls this."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=_ERROR_HANDLER)


class Printable(str):
    """A string that `print` adapts to standard output. Written to a file or joined to others, it is unchanged.

    `fallback` gives the text for an encoding that is not Unicode. By default it spells the symbols out.
    """

    fallback: Callable[[str], str]

    def __new__(cls, text: str, fallback: Callable[[str], str] | None = None) -> Self:
        self = super().__new__(cls, text)
        self.fallback = fallback or (lambda encoding: spelled_out(text, encoding))
        return self

    def __str__(self) -> str:
        return str.__str__(printable(self))

    def __format__(self, specification: str) -> str:
        return format(str.__str__(self), specification)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (str.__str__(self),)
