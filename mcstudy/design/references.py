"""For each cell, the matching cell with a valid model, on which power is calibrated."""

import contextlib
import functools
import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from mcstudy.contract import Scenario
from mcstudy.design.trials import scenarios_by_trial
from mcstudy.errors import InputError
from mcstudy.functions.function import Binding, UserFunction
from mcstudy.scenarios._function import FunctionScenario

# Each candidate costs trial calls, so the search is bounded: in candidates, and in the valid cells they come from.
_MOST_CANDIDATES, _NEAREST = 200, 5

_Source = tuple[str, str | None]  # a function and a target. Only cells of one source match each other
# The cells of one source that have been tried, by their levels. None where the function refused them.
_Tried = dict[frozenset[tuple[str, Any]], FunctionScenario | None]
_ByTarget = dict[str | None, FunctionScenario]


def references(cells: Sequence[Scenario]) -> list[Scenario | None]:
    """Each cell's match, whether or not the design has it; None if none is known."""
    tried: dict[_Source, _Tried] = defaultdict(dict)
    valid: dict[_Source, list[dict[str, Any]]] = defaultdict(list)
    for cell in cells:
        if isinstance(cell, FunctionScenario):
            tried[cell.use, cell.target][frozenset(_levels(cell).items())] = cell
            if cell.valid:
                valid[cell.use, cell.target].append(_levels(cell))
    probe = functools.cache(_cells_at)  # one call of a function serves all its targets
    for listed in valid.values():  # so that the order of the design decides nothing
        listed.sort(key=lambda levels: repr(sorted(levels.items(), key=str)))
    return [
        _search(cell, valid[cell.use, cell.target], tried[cell.use, cell.target], probe)
        if isinstance(cell, FunctionScenario) and cell.valid is False
        else cell.reference()
        for cell in cells
    ]


def _levels(cell: FunctionScenario) -> dict[str, Any]:
    levels = cell.function.factor_defaults() | cell.binding.levels
    return {name: levels[name] for name in cell.function.defaults if name in levels}


def _search(
    cell: FunctionScenario, valid: list[dict[str, Any]], tried: _Tried, probe: Callable[..., _ByTarget]
) -> Scenario | None:
    """Ask a user's function which fewest changes make its model valid.

    The levels tried are those of the design's valid cells, and then the defaults. Taking the fewest
    changes keeps out a valid cell that also differs in n, say.
    """
    own = _levels(cell)
    nearest = sorted(valid, key=lambda other: sum(other.get(key) != level for key, level in own.items()))
    guides = [*nearest[:_NEAREST], own | cell.function.factor_defaults()]
    for candidate in itertools.islice(_changes(own, guides), _MOST_CANDIDATES):
        if (key := frozenset(candidate.items())) not in tried:
            given = {
                k: level for k, level in candidate.items() if k in cell.binding.levels or level != own[k]
            }
            tried[key] = probe(cell.function, repr(given), tuple(given.items())).get(cell.target)
        if (match := tried[key]) and match.valid:
            return match
    return None


def _cells_at(function: UserFunction, _text: str, levels: tuple[tuple[str, Any], ...]) -> _ByTarget:
    """The function's cells at these levels, or none if it refuses them. `_text` tells 2.0 from 2 in the cache."""
    with contextlib.suppress(InputError):
        return {cell.target: cell for cell in scenarios_by_trial([Binding(function, dict(levels))])}
    return {}


def _changes(own: dict[str, Any], guides: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    """The levels `own` with some taken from one of the guides, the fewest first."""
    for size in range(1, len(own) + 1):
        for guide in guides:
            differing = [key for key in own if key in guide and guide[key] != own[key]]
            for keys in itertools.combinations(differing, size):
                yield own | {key: guide[key] for key in keys}
