"""Text that prints cleanly where the output is not Unicode, as under cp1252 or ASCII.

Symbols are spelled out there: "α" is "alpha", "↑" is "^" and "±" is "+/-". This module imports nothing heavy.
"""

import codecs
import sys
import unicodedata
from collections.abc import Callable
from typing import Any, Self

GREEK_NAMES = {
    letter: unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}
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
