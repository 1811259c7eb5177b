"""Which levels a user's filter means, however they are spelled."""

import json
import numbers
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mcstudy.display.labels import level_texts
from mcstudy.errors import InputError, unknown
from mcstudy.parameters import level_text

Spellings = Mapping[str, set[Any]]  # the levels that each text stands for


def spellings_of(levels: Sequence[Any]) -> Spellings:
    """A level is known by its full text, and by the brief one that tables show."""
    spellings: dict[str, set[Any]] = defaultdict(set)
    texts = level_texts(levels)
    for level in texts:
        spellings[level_text(level)].add(level)
    for level, short in texts.items():
        spellings.setdefault(short, {level})
    return dict(spellings)


def meant_levels(factor: str, wanted: Any, spellings: Spellings) -> set[Any]:
    """`wanted` is a level, a list of levels, or text with commas between them."""
    kept: set[Any] = set()
    for one in [wanted] if _spelled(wanted, spellings) else _several(wanted):
        if (text := _spelled(one, spellings)) is None:
            raise InputError(f"where {factor}: {unknown('level', level_text(one), spellings)}")
        kept |= spellings[text]
    return kept


def _spelled(wanted: Any, spellings: Mapping[str, Any]) -> str | None:
    """The spelling of the level that is meant: 1, 1.0 and "1.00" are one level."""
    if isinstance(wanted, np.ndarray | np.generic):
        wanted = wanted.tolist()
    candidates = [wanted]
    if isinstance(wanted, str):
        for parse in (str.strip, json.loads, float):
            try:
                candidates.append(parse(wanted))
            except (ValueError, RecursionError):
                continue
    elif isinstance(wanted, numbers.Real) and not isinstance(wanted, int):
        candidates.append(float(f"{float(wanted):.12g}"))
    return next((text for text in map(level_text, candidates) if text in spellings), None)


def _several(wanted: Any) -> list[Any]:
    """The levels in a list, or in text that has commas outside brackets."""
    if not isinstance(wanted, str):
        return (list(wanted) or [[]]) if isinstance(wanted, Iterable) else [wanted]
    parts, depth = [""], 0
    for character in wanted:
        depth += {"[": 1, "]": -1}.get(character, 0)
        if character == "," and not depth:
            parts.append("")
        else:
            parts[-1] += character
    return parts
