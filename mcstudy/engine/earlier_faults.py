"""Say which results of release 1.0.0 were wrong, when one of its studies is extended."""

import functools
import warnings
from collections.abc import Iterator
from pathlib import Path

from mcstudy.design.grid import Grid
from mcstudy.engine.bindings import binding_of
from mcstudy.engine.identities import is_released, rounded, stored_manifest
from mcstudy.errors import StudyWarning
from mcstudy.functions.statistic import DISAGREES
from mcstudy.parameters import describe
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord

_ADVICE = "Those stored results stay, and are mixed with any new ones. For right rates, run again with another --out."
# Messages that only that release gave, and what it had dropped.
_DROPPED = {
    "BadReturn: a p-value must lie in [0, 1], not 1": "whose p-value was above 1 by rounding error",
    "BadReturn: the shapes, and valid, must be the same in every replicate of a cell": "of another length",
}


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
