"""What the kinds of findings share."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from mcstudy.display.labels import greek, setting
from mcstudy.parameters import level_text


class Sentences(NamedTuple):
    conclusions: list[str]
    details: list[str]


def where(shared: Mapping[str, Any]) -> str:
    """The start of a sentence about some of a scenario's cells; empty if it is about all."""
    settings = [
        f"{greek(name)} is one of {level_text(level)}"
        if isinstance(level, list)
        else setting(name, level, symbols=True)
        for name, level in shared.items()
        if name != "scenario"
    ]
    return f"Where {', '.join(settings)}: " if settings else ""


def span(rates: Iterable[float], digits: int = 3) -> str:
    """As "0.048 to 0.052", or one number if the ends are alike."""
    ordered = sorted(rates)
    return " to ".join(dict.fromkeys(f"{rate:.{digits}f}" for rate in (ordered[0], ordered[-1])))
