"""The ids of cells and methods, and the older ids that they keep in a study of release 1.0.0.

That release overlooked a few things in a function's fingerprint, and left the rounding error of np.arange
in levels. Its results are still good. So the first run that extends one of its studies pairs today's hashes
with the stored ones, and the manifest keeps those aliases. An edit after that gives a hash without an alias.

Say which results of release 1.0.0 were wrong, when one of its studies is extended.
"""

import contextlib
import functools
import hashlib
import json
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.contract import Method, Replications, Scenario
from mcstudy.design.grid import Grid
from mcstudy.design.levels import meant
from mcstudy.engine.jobs import Group, outcomes
from mcstudy.errors import InputError, StudyWarning
from mcstudy.functions.function import binding_of
from mcstudy.functions.isolation import isolated
from mcstudy.functions.statistic import DISAGREES
from mcstudy.parameters import Parameters, describe, whole
from mcstudy.revisions import earlier_spellings
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord, read_manifest

_LARGEST_LEVEL = 1e4  # of a factor whose rounding error is recognised
_COMPARED_CASES, _COMPARED_REPLICATIONS = 3, 12
_ADVICE = "Those stored results stay, and are mixed with any new ones. For right rates, run again with another --out."
# Messages that only that release gave, and what it had dropped.
_DROPPED = {
    "BadReturn: a p-value must lie in [0, 1], not 1": "whose p-value was above 1 by rounding error",
    "BadReturn: the shapes, and valid, must be the same in every replicate of a cell": "of another length",
}


class Identities:
    """Gives a grid's parts their ids in a folder, and collects their fingerprints."""

    def __init__(self, grid: Grid, folder: Path) -> None:
        self._grid, stored = grid, stored_manifest(folder)
        self.fingerprints: dict[str, str] = {}
        self.aliases = stored.aliases if stored else {}
        if stored and is_released(stored) and stored.design["seed"] == grid.design.seed:
            self.aliases |= earlier_spellings(stored.fingerprints)
            self._alias_functions(stored)
            self._alias_levels(stored, folder)

    def of(self, part: Parameters) -> str:
        """A hash of all that the part's numbers depend on, so that old and new results cannot mix."""
        own = self._fingerprints_of(part)
        self.fingerprints.update(own)
        identity = [self._grid.design.seed, part.use, part.identity(), sorted(map(in_id, own.values()))]
        hashed = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
        return self.aliases.get(hashed, hashed)

    def _fingerprints_of(self, part: Parameters) -> dict[str, str]:
        return {
            name: self.aliases.get(in_id(text), in_id(text)) + text.removeprefix(in_id(text))
            for name, text in part.fingerprints().items()
        }

    def _alias_functions(self, stored: Manifest) -> None:
        bindings = map(binding_of, [*self._grid.cells, *self._grid.methods])
        for function in {binding.function for binding in bindings if binding}:
            (name,) = function.fingerprints()
            if stored.fingerprints.get(name) == function.fingerprint.first != function.fingerprint.hash:
                self.aliases[function.fingerprint.hash] = function.fingerprint.first

    def _alias_levels(self, stored: Manifest, folder: Path) -> None:
        """A part keeps the id of a record with nearly its levels, if it gives that record's p-values."""
        exact = {self.of(part): part for part in (*self._grid.cells, *self._grid.methods)}
        near = self._near(stored.cells, self._grid.cells, exact, stored)
        near |= self._near(stored.methods, self._grid.methods, exact, stored)
        if not near:
            return
        parts: dict[str, Any] = exact | near
        cases = defaultdict(list)
        for cell, method in stored.cases():
            if cell.id in parts and method.id in parts:
                cases[cell.id].append((cell.id, method.id))
                cases[method.id].append((cell.id, method.id))
        inventory = Inventory(folder, stored, locate=True)
        for stored_id, part in near.items():
            with_exact = [case for case in cases[stored_id] if exact.keys() & case]
            verdicts = [
                self._repeats(parts[case[0]], parts[case[1]], inventory.p_values(inventory.index[case]))
                for case in with_exact[:_COMPARED_CASES] or cases[stored_id][:1]
            ]
            # Without stored p-values only a built-in is trusted, since a user's code may round a level down.
            if False not in verdicts and (True in verdicts or part.compiled):
                self.aliases[self.of(part)] = stored_id

    def _near(
        self,
        records: Sequence[CellRecord | MethodRecord],
        parts: Sequence[Parameters],
        exact: dict[str, Any],
        stored: Manifest,
    ) -> dict[str, Parameters]:
        """By a record's id, the part that differs from it by rounding error, or by a partial's keywords."""
        left = {rounded(each.name, each.parameters): each for each in records if each.id not in exact}
        names = {(each.name, key) for each in left.values() for key in each.parameters}
        stored_ids, found = {each.id for each in records}, {}
        for part in parts if left else ():
            own = self._fingerprints_of(part).items()
            same_code = all(stored.fingerprints.get(name) == in_id(text) for name, text in own)
            if self.of(part) in stored_ids or not same_code:
                continue
            binding = binding_of(part)
            given = binding.levels if binding else {}
            chosen = part.identity() if part.compiled else given
            levels = {
                key: level
                for key, level in part.parameters().items()
                if (part.name, key) in names or key in chosen
            }
            record = left.get(rounded(part.name, levels))
            if record and not (binding and binding.coercion.matters):
                found[record.id] = part
        return found

    def _repeats(self, cell: Scenario, method: Method, stored: np.ndarray) -> bool | None:
        """Whether the first replications give the stored p-values again. None if there are none."""
        stored, design = stored[:_COMPARED_REPLICATIONS], self._grid.design
        known = ~np.isnan(stored)
        if not known.any():
            return None
        arguments = cell, method, Replications(design.seed, 0, len(stored))
        if cell.compiled and method.compiled:
            again = _p_values(*arguments)
        else:
            again = isolated(_p_values, *arguments, timeout=design.timeout)
        return np.allclose(again[known], stored[known], rtol=1e-6, atol=1e-12)


def in_id(fingerprint: str) -> str:
    """The part of a fingerprint that goes into ids. It is all that releases before 1.2 stored."""
    return fingerprint.partition("-")[0]


def stored_manifest(folder: Path) -> Manifest | None:
    """None if there is none that can be read. A run says why when it checks the folder."""
    with contextlib.suppress(InputError):
        return read_manifest(folder)
    return None


def is_released(stored: Manifest) -> bool:
    """Whether release 1.0.0 was the last to write it. That release recorded no null hypotheses."""
    return all(cell.nulls is None for cell in stored.cells)


def rounded(name: str, levels: dict[str, Any]) -> str:
    """Equal for parts whose levels differ by rounding error at most."""
    plain = {
        key: whole(meant(level, _LARGEST_LEVEL) if isinstance(level, float) else level)
        for key, level in levels.items()
    }
    return json.dumps([name, plain], sort_keys=True)


def _p_values(cell: Scenario, method: Method, replications: Replications) -> np.ndarray:
    return next(outcomes(Group((cell,), ((method,),), ()), replications))[1].p_value


def note_earlier_faults(grid: Grid, folder: Path, manifest: Manifest) -> None:
    stored = stored_manifest(folder)
    if stored is None or all(part.compiled for part in (*grid.cells, *grid.methods)):
        return
    notes = list(_dropped(folder, stored, manifest))
    if is_released(stored):
        notes += [*_hidden_nan(grid, stored, manifest), *_overwritten(grid, stored, manifest)]
        notes += _drifted(stored, manifest)
    for note in dict.fromkeys(notes):
        warnings.warn(note, StudyWarning, stacklevel=2)


def _dropped(folder: Path, stored: Manifest, manifest: Manifest) -> Iterator[str]:
    if not (is_released(stored) or "1.0.0" in (each["mcstudy"] for each in stored.earlier_versions)):
        return
    messages = Inventory(folder, manifest).messages.values()
    for message, which in _DROPPED.items():
        if times := sum(found[message][0] for found in messages if message in found):
            yield (
                f"mcstudy 1.0 counted replications {which} as failed, which biases rates. This study has "
                f"{times:,} of them. {_ADVICE}"
            )


def _hidden_nan(grid: Grid, stored: Manifest, manifest: Manifest) -> Iterator[str]:
    stored_ids = {record.id for record in stored.methods}
    for method, record in zip(grid.methods, manifest.methods, strict=True):
        binding = binding_of(method)
        if binding and record.id in stored_ids and any(DISAGREES in line for line in method.caveats()):
            yield (
                f"mcstudy 1.0 may have compiled {binding.function.name}, and so have given a p-value where the "
                f"statistic is NaN or overflows. {_ADVICE}"
            )


def _overwritten(grid: Grid, stored: Manifest, manifest: Manifest) -> Iterator[str]:
    ids = {record.id for record in _records(manifest)}
    dropped = {record.name for record in _records(stored) if record.id not in ids}
    for part in (*grid.cells, *grid.methods):
        binding = binding_of(part)
        if binding and part.name in dropped and isinstance(binding.function.call, functools.partial):
            yield (
                f"{binding.function.name} is computed again. mcstudy 1.0 overwrote a partial's keywords with the "
                "function's defaults, so check any of its numbers that you have used."
            )


def _drifted(stored: Manifest, manifest: Manifest) -> Iterator[str]:
    before, now = _records(stored), _records(manifest)
    successors, ids = {rounded(each.name, each.parameters): each for each in now}, {each.id for each in now}
    again = [
        describe(each.name, each.parameters)
        for each in before
        if each.id not in ids
        and (successor := successors.get(rounded(each.name, each.parameters)))
        and describe(each.name, each.parameters) != describe(each.name, successor.parameters)
    ]
    if again:
        more = f", with {len(again) - 1:,} more like it" if len(again) > 1 else ""
        yield (
            f"{again[0]} is computed again without the rounding error in its levels{more}. That error may have "
            "changed its results, so check any of them that you have used."
        )


def _records(manifest: Manifest) -> list[CellRecord | MethodRecord]:
    return [*manifest.cells, *manifest.methods]
