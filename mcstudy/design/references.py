"""For each cell, the matching cell with a valid model, on which power is calibrated."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

from mcstudy.contract import Scenario
from mcstudy.errors import InputError
from mcstudy.scenarios._function import FunctionScenario

_MOST_PROBES = 200


def references(cells: Sequence[Scenario]) -> list[Scenario | None]:
    """Each cell's match, whether or not the design has it; None if none is known."""
    valid: dict[str, list[dict[str, Any]]] = {}
    for cell in cells:
        if not cell.compiled and cell.valid:
            valid.setdefault(cell.use, []).append(cell.parameters())
    return [
        _search(cell, valid.get(cell.use, []))
        if isinstance(cell, FunctionScenario) and not cell.valid
        else cell.reference()
        for cell in cells
    ]


def _search(cell: FunctionScenario, valid: list[dict[str, Any]]) -> Scenario | None:
    """Ask a user's function which fewest changes make its model valid.

    The levels tried are those of the design's valid cells, and then the defaults. Taking the fewest
    changes keeps out a valid cell that also differs in n, say.
    """
    own = cell.arguments
    nearest = sorted(valid, key=lambda other: sum(other.get(key) != level for key, level in own.items()))
    targets = [*nearest[:5], cell.function.arguments(own | cell.function.factor_defaults())]
    for candidate in itertools.islice(_changes(own, targets), _MOST_PROBES):
        with contextlib.suppress(InputError):
            if (match := FunctionScenario.by_trial(cell.function, candidate)).valid:
                return match
    return None


def _changes(own: dict[str, Any], targets: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for size in range(1, len(own) + 1):
        for target in targets:
            differing = [key for key in own if key in target and target[key] != own[key]]
            for keys in itertools.combinations(differing, size):
                yield own | {key: target[key] for key in keys}
