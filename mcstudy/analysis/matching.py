"""For a cell in which a rate is a power, the cells like it in which that rate is a type I error.

Matches follow from the set of a study's cells, and never from their order.
"""

import functools
import itertools
import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import Any

from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

Matches = dict[str, list[CellRecord]]  # by the id of each cell that gives a power


class Matching:
    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        # Blocks of one built-in scenario share their valid cells, whatever their labels.
        blocks = (block for block in manifest.design["scenarios"] if self._is_built_in(block["use"]))
        self._uses = {block["label"]: block["use"] for block in blocks if "label" in block}
        self._scenarios: dict[str, list[CellRecord]] = defaultdict(list)
        for cell in manifest.cells:
            self._scenarios[self._uses.get(cell.scenario, cell.scenario)].append(cell)
        self.of = functools.cache(self._of)
        self._by_validity = functools.cache(self._valid_matches)

    def _is_built_in(self, use: object) -> bool:
        return f"mcstudy's code for {use}" in self._manifest.fingerprints  # in every stored format

    def matches(self, cell: CellRecord, method: MethodRecord) -> list[CellRecord]:
        return self.of(cell.scenario, method.id).get(cell.id, [])

    def _of(self, scenario: str, method_id: str) -> Matches:
        manifest, scenario = self._manifest, self._uses.get(scenario, scenario)
        index, method = next(pair for pair in enumerate(manifest.methods) if pair[1].id == method_id)
        if not method.own_null:
            return self._by_validity(scenario)
        cells = [cell for cell in self._scenarios[scenario] if index in cell.methods]
        sizes, powers = (
            [cell for cell in cells if manifest.estimand(cell, method) == estimand]
            for estimand in (TYPE_I_ERROR, POWER)
        )
        if all(cell.valid for cell in sizes) and all(cell.reference for cell in powers):
            return self._by_validity(scenario)
        nearby = _Nearby(sizes)
        effects = {name for name in _varying(cells) if any(nearby.but_for(cell, (name,)) for cell in powers)}
        effects = effects or {name for cell in cells for name in cell.reference or ()}
        return {cell.id: nearby.nearest(cell, effects, len(effects)) for cell in powers}

    def _valid_matches(self, scenario: str) -> Matches:
        cells = self._scenarios[scenario]
        valid, wrong = ([cell for cell in cells if cell.valid is side] for side in (True, False))
        if self._is_built_in(scenario):
            return _declared(valid, wrong)
        # A user's function names no match. The run found how few changes make the model valid, and
        # every valid cell within so many changes matches. One that also differs in n takes one more.
        nearby, names = _Nearby(valid), _varying(cells)
        return {cell.id: nearby.nearest(cell, names, len(cell.reference or ())) for cell in wrong}


def _declared(valid: Sequence[CellRecord], wrong: Sequence[CellRecord]) -> Matches:
    """A built-in scenario names the match. If the study lacks it, valid cells that name it too stand in."""

    def key(cell: CellRecord) -> str:
        return _key(cell.parameters | (cell.reference or {}))

    alike: dict[str, list[CellRecord]] = defaultdict(list)
    for cell in valid:
        alike[key(cell)].append(cell)
    named = {name: [cell for cell in own if not cell.reference] or own for name, own in alike.items()}
    return {cell.id: named.get(key(cell), []) for cell in wrong}


class _Nearby:
    """Finds those of some cells that differ from a given one in few parameters."""

    def __init__(self, cells: Sequence[CellRecord]) -> None:
        self._cells = cells
        self._indices: dict[tuple[str, ...], dict[str, list[CellRecord]]] = {}

    def but_for(self, cell: CellRecord, names: tuple[str, ...]) -> list[CellRecord]:
        """Those that equal the cell in all other parameters."""
        if names not in self._indices:
            self._indices[names] = {}
            for other in self._cells:
                self._indices[names].setdefault(_key(other.parameters, names), []).append(other)
        return self._indices[names].get(_key(cell.parameters, names), [])

    def nearest(self, cell: CellRecord, names: Collection[str], most: int) -> list[CellRecord]:
        """Those with the fewest changes among `names`. Changing a twin comes before changing the real system."""
        for count in range(1, most + 1):
            changes = list(itertools.combinations(sorted(names), count))
            of_model = [own for own in changes if not any(f"{n}_model" in cell.parameters for n in own)]
            for allowed in (of_model, changes):
                if found := [other for own in allowed for other in self.but_for(cell, own)]:
                    return found
        return []


def _key(parameters: dict[str, Any], without: Collection[str] = ()) -> str:
    """Equal for equal levels, of which 1 and 1.0 are one."""
    kept = {name: _plain(level) for name, level in parameters.items() if name not in without}
    return json.dumps(kept, sort_keys=True)


def _plain(level: Any) -> Any:
    if isinstance(level, list | tuple):
        return [_plain(item) for item in level]
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _varying(cells: Sequence[CellRecord]) -> set[str]:
    names = {name for cell in cells for name in cell.parameters}
    return {
        name
        for name in names
        if any(cell.parameters.get(name) != cells[0].parameters.get(name) for cell in cells)
    }
