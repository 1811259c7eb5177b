"""The errors and the warning that mcstudy raises on purpose, and pieces of their messages."""

import difflib
import os
import re
import shlex
from collections.abc import Iterable


class InputError(ValueError):
    """A design, file or argument cannot be used. The message names the cause and the mend."""


class RunError(RuntimeError):
    """A run stopped early. Finished work is kept, and the same call resumes it."""


class BadReturn(ValueError):
    """A user's function returned something that its role does not allow."""


class StudyWarning(UserWarning):
    """Something that a reader of the results should know, such as a method left out of some cells."""


def unknown(what: str, name: object, known: Iterable[object]) -> str:
    """Say that `name` is no known `what`, suggest the nearest one and list the rest."""
    choices = [str(choice) for choice in known]
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[nearest[0]]!r}?" if nearest else ""
    listed = ", ".join(choices[:40]) + (", ..." if len(choices) > 40 else "")
    return f"unknown {what} {name!r}.{hint} Choose from: {listed or 'none'}."


def counted(count: int, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def shell_word(argument: object) -> str:
    """An argument of a suggested command, quoted for this system's shell."""
    return _windows_word(str(argument)) if os.name == "nt" else shlex.quote(str(argument))


def _windows_word(text: str) -> str:
    """cmd and PowerShell both take double quotes. A backslash needs none."""
    return text if re.fullmatch(r"[\w.:/\\+-]+", text) else f'"{text}"'
