"""For a cell in which a rate is a power, the cells like it in which that rate is a type I error.

Matches follow from the set of a study's cells, and never from their order. A match has the same target.
"""

import functools
import itertools
import json
import operator
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence
from typing import Any

from mcstudy.columns import POWER, TYPE_I_ERROR
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

Matches = dict[str, list[CellRecord]]  # by the id of each cell that gives a power


class Matching:
    """The matches within one study. Those of a scenario are found together, when the first is asked for."""

    def __init__(self, manifest: Manifest) -> None:
        self._manifest = manifest
        # Blocks of one built-in scenario share their valid cells, whatever their labels.
        blocks = (block for block in manifest.design["scenarios"] if is_built_in(manifest, block["use"]))
        self._uses = {block["label"]: block["use"] for block in blocks if "label" in block}
        self._scenarios: dict[str, list[CellRecord]] = defaultdict(list)
        for cell in manifest.cells:
            self._scenarios[self._uses.get(cell.scenario, cell.scenario)].append(cell)
        self.of = functools.cache(self._of)
        self._by_validity = functools.cache(self._valid_matches)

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
        nearby = _Nearby(sizes, cells, manifest.targets)
        effects = {name for name in nearby.varying if any(nearby.but_for(cell, (name,)) for cell in powers)}
        effects = effects or {name for cell in cells for name in cell.reference or ()}
        names = tuple(sorted(effects))
        return {cell.id: nearby.nearest(cell, names, len(names)) for cell in powers}

    def _valid_matches(self, scenario: str) -> Matches:
        cells = self._scenarios[scenario]
        valid, wrong = ([cell for cell in cells if cell.valid is side] for side in (True, False))
        if is_built_in(self._manifest, scenario):
            return _declared(valid, wrong)
        # A user's function names no match. The run found how few changes make the model valid, and
        # every valid cell within so many changes matches. One that also differs in n takes one more.
        nearby = _Nearby(valid, cells, self._manifest.targets)
        return {cell.id: nearby.nearest(cell, nearby.varying, len(cell.reference or ())) for cell in wrong}


def is_built_in(manifest: Manifest, use: object) -> bool:
    """Whether a scenario or method of this name is one of ours. Every stored format tells."""
    return f"mcstudy's code for {use}" in manifest.fingerprints


def _declared(valid: Sequence[CellRecord], wrong: Sequence[CellRecord]) -> Matches:
    """A built-in scenario names the match. If the study lacks it, valid cells that name it too stand in."""

    def key(cell: CellRecord) -> Hashable:
        levels = cell.parameters | (cell.reference or {})
        return frozenset((name, _comparable(level)) for name, level in levels.items())

    alike: dict[Hashable, list[CellRecord]] = defaultdict(list)
    for cell in valid:
        alike[key(cell)].append(cell)
    named = {name: [cell for cell in own if not cell.reference] or own for name, own in alike.items()}
    return {cell.id: named.get(key(cell), []) for cell in wrong}


class _Nearby:
    """Finds those of some candidates that differ from a given cell in few parameters."""

    def __init__(
        self, candidates: Sequence[CellRecord], cells: Sequence[CellRecord], fixed: str | None
    ) -> None:
        """`cells` are all that will be asked about, with the candidates. The parameter `fixed` never changes."""
        self._candidates = candidates
        self._names = sorted({name for cell in cells for name in cell.parameters})
        columns = [[_comparable(cell.parameters.get(name)) for cell in cells] for name in self._names]
        self.varying = tuple(
            name
            for name, own in zip(self._names, columns, strict=True)
            if len(set(own)) > 1 and name != fixed
        )
        self._levels = {row[-1]: row for row in zip(*columns, (cell.id for cell in cells), strict=True)}
        self._index = functools.cache(self._index_without)
        self._changes = functools.cache(_changes)

    def _index_without(
        self, names: tuple[str, ...]
    ) -> tuple[Callable[[tuple[Any, ...]], Hashable], dict[Hashable, list[CellRecord]]]:
        """A function from a cell's levels to those of its other parameters, and the candidates by these."""
        kept = [place for place, name in enumerate(self._names) if name not in names]
        key = operator.itemgetter(*kept) if kept else len
        index: dict[Hashable, list[CellRecord]] = {}
        for other in self._candidates:
            index.setdefault(key(self._levels[other.id]), []).append(other)
        return key, index

    def but_for(self, cell: CellRecord, names: tuple[str, ...]) -> list[CellRecord]:
        """Those that equal the cell in all other parameters."""
        key, index = self._index(names)
        return index.get(key(self._levels[cell.id]), [])

    def nearest(self, cell: CellRecord, names: tuple[str, ...], most: int) -> list[CellRecord]:
        """Those with the fewest changes among `names`, if that is at most `most`."""
        for count in range(1, most + 1):
            for allowed in self._changes(names, count, tuple(cell.parameters)):
                if found := [other for own in allowed for other in self.but_for(cell, own)]:
                    return found
        return []


def _changes(names: tuple[str, ...], count: int, parameters: Collection[str]) -> list[list[tuple[str, ...]]]:
    """The ways to change `count` of the names: first those that leave the real system alone, and then the rest."""
    found: list[list[tuple[str, ...]]] = [[], []]
    for own in itertools.combinations(names, count):
        found[any(f"{name}_model" in parameters for name in own)].append(own)
    return found


def _comparable(level: Any) -> Hashable:
    """Equal for equal levels, of which 1 and 1.0 are one, and True is another."""
    if level is None or type(level) in (int, float, str):
        return level
    if isinstance(level, list | tuple):
        return tuple(map(_comparable, level))
    return frozenset([json.dumps(level, sort_keys=True)])
