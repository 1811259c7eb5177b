"""All that lets a study of an older release be extended: its ids are kept, and its wrong results are named.

Release 1.0 identified built-ins by digests of their source, overlooked a few things in a function's
fingerprint, and left the rounding error of np.arange in levels. Most of its results are still good. So the
first run that extends one of its studies pairs today's hashes with the stored ones, and the manifest keeps
those aliases. An edit after that gives a hash without an alias.

The older ways to hash a function are options of `Walk` in `functions/fingerprint.py`.
"""

import functools
import json
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.contract import Method, Replications, Scenario
from mcstudy.design.grid import Grid
from mcstudy.engine.jobs import Group, outcomes
from mcstudy.errors import StudyWarning
from mcstudy.functions.function import binding_of
from mcstudy.functions.isolation import isolated
from mcstudy.parameters import CODE_FOR, Parameters, describe, whole, without_rounding_error
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord, in_id, stored_manifest

Aliases = dict[str, str]  # by today's id or fingerprint, the one that release 1.0 stored for the same thing
IdOf = Callable[[Parameters, int, Aliases], str]  # takes a cell or method, the seed and the aliases

# Release 1.0 identified each built-in by a digest of its source. Those digests stand for revision 1, so
# that its studies keep their ids. This table never changes.
_FIRST_RELEASE = {
    "binormal": "8f99e788c59756ba",
    "gamma_pair": "de6d5c12e227c181",
    "multinormal": "7102a97a54e5e16f",
    "queue": "8b1bc89dd5f490df",
    "semi_markov": "87c664cded24bdf4",
    "series": "b0abc814470a6546",
    "time_shared": "3d8e000d6b33426d",
    "batch_means": "7d7ddf0bf44751cb",
    "bootstrap": "75be42cebe81031e",
    "bowker": "184a56542f70c53b",
    "decimation": "40ea34eeedcb9833",
    "homogeneity": "1e910d4d8320bda4",
    "hotelling": "4523a42757318ebd",
    "inspection": "e868c28edfe46bd8",
    "kleijnen": "5192643d10ddcf4b",
    "ks": "fd30dc9f73356ad4",
    "paired_t": "cf9dfd55b2441c68",
    "permutation": "72481aa6a7c04595",
    "rank": "283ad93f8838e462",
    "stuart": "f9886d56947a1e01",
    "welch": "b06f3c4dd757cbde",
}
# Earlier builds of 1.0 differ in these two, by a note to the user. They give the same results.
_FIRST_BUILDS = {"bootstrap": "b3b6ee551686e9ad", "permutation": "b37e91d327d55d5b"}

_LARGEST_LEVEL = 1e4  # of a factor whose rounding error is recognised
# An alias for a level is checked on this many stored results. Continuous p-values would show a change in one.
_COMPARED_CASES, _COMPARED_REPLICATIONS = 3, 12
_ADVICE = "Those stored results stay, and are mixed with any new ones. For right rates, run again with another --out."
# Messages that only that release gave, and what it had dropped.
_DROPPED = {
    "BadReturn: a p-value must lie in [0, 1], not 1": "whose p-value was above 1 by rounding error",
    "BadReturn: the shapes, and valid, must be the same in every replicate of a cell": "of another length",
}


def stored_fingerprints(part: Parameters, aliases: Aliases) -> dict[str, str]:
    """A cell's or method's fingerprints as a manifest holds them: in release 1.0's form wherever that applies."""
    found = {}
    for name, text in part.fingerprints().items():
        if text == "revision 1":
            text = _FIRST_RELEASE.get(name.removeprefix(CODE_FOR), text)
        found[name] = aliases.get(in_id(text), in_id(text)) + text.removeprefix(in_id(text))
    return found


def aliases_in(folder: Path, grid: Grid, id_of: IdOf) -> Aliases:
    """The aliases that a folder's manifest holds and, if release 1.0 wrote it, those that this grid needs."""
    stored = stored_manifest(folder)
    if stored is None:
        return {}
    if not _is_of_first_release(stored) or stored.design["seed"] != grid.design.seed:
        return stored.aliases
    return _AliasSearch(grid, stored.aliases, id_of).run(stored, folder)


class _AliasSearch:
    """Pairs the cells and methods of a grid with those that release 1.0 stored under other hashes."""

    def __init__(self, grid: Grid, aliases: Aliases, id_of: IdOf) -> None:
        self._grid, self.aliases, self._id_of = grid, aliases, id_of

    def run(self, stored: Manifest, folder: Path) -> Aliases:
        for use, digest in _FIRST_BUILDS.items():
            if digest in stored.fingerprints.values():
                self.aliases[_FIRST_RELEASE[use]] = digest
        self._alias_functions(stored)
        self._alias_levels(stored, folder)
        return self.aliases

    def _id(self, part: Parameters) -> str:
        return self._id_of(part, self._grid.design.seed, self.aliases)

    def _alias_functions(self, stored: Manifest) -> None:
        bindings = map(binding_of, [*self._grid.cells, *self._grid.methods])
        for function in {binding.function for binding in bindings if binding}:
            (name,) = function.fingerprints()
            if stored.fingerprints.get(name) == function.fingerprint.first != function.fingerprint.hash:
                self.aliases[function.fingerprint.hash] = function.fingerprint.first

    def _alias_levels(self, stored: Manifest, folder: Path) -> None:
        """A part keeps the id of a record with nearly its levels, if it gives that record's p-values."""
        exact = {self._id(part): part for part in (*self._grid.cells, *self._grid.methods)}
        near = self._nearly_equal(stored.cells, self._grid.cells, exact, stored)
        near |= self._nearly_equal(stored.methods, self._grid.methods, exact, stored)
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
                self._gives_stored_p_values(
                    parts[case[0]], parts[case[1]], inventory.p_values(inventory.index[case])
                )
                for case in with_exact[:_COMPARED_CASES] or cases[stored_id][:1]
            ]
            # Without stored p-values only a built-in is trusted, since a user's code may round a level down.
            if False not in verdicts and (True in verdicts or part.compiled):
                self.aliases[self._id(part)] = stored_id

    def _nearly_equal(
        self,
        records: Sequence[CellRecord | MethodRecord],
        parts: Sequence[Parameters],
        exact: dict[str, Any],
        stored: Manifest,
    ) -> dict[str, Parameters]:
        """By a record's id, the part that differs from it by rounding error, or by a partial's keywords."""
        left = {_rounded_key(each.name, each.parameters): each for each in records if each.id not in exact}
        names = {(each.name, key) for each in left.values() for key in each.parameters}
        stored_ids, found = {each.id for each in records}, {}
        for part in parts if left else ():
            own = stored_fingerprints(part, self.aliases).items()
            same_code = all(stored.fingerprints.get(name) == in_id(text) for name, text in own)
            if self._id(part) in stored_ids or not same_code:
                continue
            binding = binding_of(part)
            given = binding.levels if binding else {}
            chosen = part.identity() if part.compiled else given
            levels = {
                key: level
                for key, level in part.parameters().items()
                if (part.name, key) in names or key in chosen
            }
            record = left.get(_rounded_key(part.name, levels))
            if record and not (binding and binding.coercion.matters):
                found[record.id] = part
        return found

    def _gives_stored_p_values(self, cell: Scenario, method: Method, stored: np.ndarray) -> bool | None:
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


def _is_of_first_release(stored: Manifest) -> bool:
    """Whether release 1.0.0 was the last to write it. That release recorded no null hypotheses."""
    return all(cell.nulls is None for cell in stored.cells)


def _rounded_key(name: str, levels: dict[str, Any]) -> str:
    """Equal for parts whose levels differ by rounding error at most."""
    plain = {
        key: whole(without_rounding_error(level, _LARGEST_LEVEL) if isinstance(level, float) else level)
        for key, level in levels.items()
    }
    return json.dumps([name, plain], sort_keys=True)


def _p_values(cell: Scenario, method: Method, replications: Replications) -> np.ndarray:
    return next(outcomes(Group((cell,), ((method,),), ()), replications))[1].p_value


def note_earlier_faults(grid: Grid, folder: Path, manifest: Manifest) -> None:
    """Warn of each known fault of release 1.0 that may have touched the folder's results."""
    stored = stored_manifest(folder)
    if stored is None or all(part.compiled for part in (*grid.cells, *grid.methods)):
        return
    notes = list(_dropped_replications(folder, stored, manifest))
    if _is_of_first_release(stored):
        notes += [
            *_miscompiled_statistics(grid, stored, manifest),
            *_overwritten_keywords(grid, stored, manifest),
        ]
        notes += _misrounded_levels(stored, manifest)
    for note in dict.fromkeys(notes):
        warnings.warn(note, StudyWarning, stacklevel=2)


def _dropped_replications(folder: Path, stored: Manifest, manifest: Manifest) -> Iterator[str]:
    if not (_is_of_first_release(stored) or "1.0.0" in (each["mcstudy"] for each in stored.earlier_versions)):
        return
    messages = Inventory(folder, manifest).messages.values()
    for message, which in _DROPPED.items():
        if times := sum(found[message][0] for found in messages if message in found):
            yield (
                f"mcstudy 1.0 counted replications {which} as failed, which biases rates. This study has "
                f"{times:,} of them. {_ADVICE}"
            )


def _miscompiled_statistics(grid: Grid, stored: Manifest, manifest: Manifest) -> Iterator[str]:
    stored_ids = {record.id for record in stored.methods}
    for method, record in zip(grid.methods, manifest.methods, strict=True):
        binding = binding_of(method)
        if not binding or record.id not in stored_ids:
            continue
        from mcstudy.functions.statistic import DISAGREES  # with numba, which plain functions do without

        if any(DISAGREES in line for line in method.caveats()):
            yield (
                f"mcstudy 1.0 may have compiled {binding.function.name}, and so have given a p-value where the "
                f"statistic is NaN or overflows. {_ADVICE}"
            )


def _overwritten_keywords(grid: Grid, stored: Manifest, manifest: Manifest) -> Iterator[str]:
    ids = {record.id for record in _records(manifest)}
    dropped = {record.name for record in _records(stored) if record.id not in ids}
    for part in (*grid.cells, *grid.methods):
        binding = binding_of(part)
        if binding and part.name in dropped and isinstance(binding.function.call, functools.partial):
            yield (
                f"{binding.function.name} is computed again. mcstudy 1.0 overwrote a partial's keywords with the "
                "function's defaults, so check any of its numbers that you have used."
            )


def _misrounded_levels(stored: Manifest, manifest: Manifest) -> Iterator[str]:
    before, now = _records(stored), _records(manifest)
    successors, ids = (
        {_rounded_key(each.name, each.parameters): each for each in now},
        {each.id for each in now},
    )
    again = [
        describe(each.name, each.parameters)
        for each in before
        if each.id not in ids
        and (successor := successors.get(_rounded_key(each.name, each.parameters)))
        and describe(each.name, each.parameters) != describe(each.name, successor.parameters)
    ]
    if again:
        more = f", with {len(again) - 1:,} more like it" if len(again) > 1 else ""
        yield (
            f"{again[0]} is computed again without the rounding error in its levels{more}. That error may have "
            "changed its results, so check any of them that you have used."
        )


def note_whole_floats(before: Manifest, manifest: Manifest) -> None:
    """Warn of what looks the same as before, yet has another id. Release 1.0 passed 2.0 to a function as 2."""
    stored, now = _records(before), _records(manifest)

    def as_floats(record: CellRecord | MethodRecord) -> str:
        levels = json.loads(json.dumps(record.parameters), parse_int=float)
        return json.dumps([record.name, levels], sort_keys=True)

    stored_ids, ids = ({record.id for record in records} for records in (stored, now))
    dropped = {as_floats(record) for record in stored if record.id not in ids}
    again = [
        record for record in now if dropped and record.id not in stored_ids and as_floats(record) in dropped
    ]
    if again:
        more = f", with {len(again) - 1:,} more like it" if len(again) > 1 else ""
        message = (
            f"{describe(again[0].name, again[0].parameters)} is computed again{more}. Your function tells a level "
            "such as 2.0 from the whole number 2, and the stored results were made with the other. mcstudy 1.0 "
            "passed 2.0 as 2, so check any of its numbers that you have used."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)


def _records(manifest: Manifest) -> list[CellRecord | MethodRecord]:
    return [*manifest.cells, *manifest.methods]
