"""The manifest of an expanded design, and the check that it may join what a folder holds."""

import functools
import importlib.metadata
import json
import os
import platform
import warnings
from collections.abc import Sequence
from pathlib import Path

from mcstudy._version import __version__
from mcstudy.design.definition import Design, as_stored
from mcstudy.design.files import BUNDLED
from mcstudy.design.grid import Grid
from mcstudy.design.references import references
from mcstudy.engine.older_releases import Identities, in_id
from mcstudy.errors import InputError, StudyWarning
from mcstudy.parameters import describe, shown_parameters
from mcstudy.store.folder import MANIFEST, Shard, part_paths
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord, read_manifest

_NUMERICAL = ("python", "numpy", "scipy", "numba")
_installed_version = functools.cache(importlib.metadata.version)


def manifest_of(grid: Grid, folder: Path, shard: Shard | None = None) -> Manifest:
    design = grid.design
    # A new shard takes the ids of the study that it will be merged into.
    identities = Identities(grid, folder.parent if shard and not (folder / MANIFEST).exists() else folder)
    cells = []
    described = zip(
        grid.cells, shown_parameters(grid.cells), grid.fitting, references(grid.cells), strict=True
    )
    for cell, shown, fitting, match in described:
        own = cell.parameters()
        changes = (
            None
            if match is None
            else {key: level for key, level in match.parameters().items() if own.get(key) != level}
        )
        nulls = [grid.methods[index].null_holds(cell) for index in fitting]
        cells.append(
            CellRecord(
                identities.of(cell),
                cell.name,
                shown,
                cell.valid,
                changes,
                list(fitting),
                design.replications,
                cell.truth,
                nulls,
            )
        )
    methods = [
        MethodRecord(
            identities.of(method),
            method.name,
            shown,
            method.facts.tests,
            method.has_own_null,
            method.gives_rate,
        )
        for method, shown in zip(grid.methods, shown_parameters(grid.methods), strict=True)
    ]
    return Manifest(
        design=as_stored(design),
        source=_source(design, folder),
        versions=versions(),
        fingerprints=identities.fingerprints,
        methods=methods,
        cells=cells,
        shard=shard,
        aliases=identities.aliases,
    )


def versions() -> dict[str, str]:
    libraries = {name: _installed_version(name) for name in ("numpy", "scipy", "numba", "pyarrow")}
    return {"mcstudy": __version__, "python": platform.python_version(), **libraries}


def note_versions(manifest: Manifest, now: dict[str, str]) -> None:
    """Record that results made under `now` join the study, and say so if that may matter."""
    before, manifest.versions = manifest.versions, now
    if before == now:
        return
    manifest.earlier_versions = [*(each for each in manifest.earlier_versions if each != before), before]
    changed = [
        f"{name} {before.get(name)} and {now[name]}" for name in _NUMERICAL if before.get(name) != now[name]
    ]
    if changed:
        message = (
            f"this study's replications were made under different versions: {'; '.join(changed)}. Each is as "
            "valid as before, but a fresh run may not equal the study bit for bit."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)


def _source(design: Design, folder: Path) -> dict[str, str]:
    if design.file is None:
        return {}
    file = Path(design.file).resolve()
    return {"bundled": file.stem} if file.parent == BUNDLED.resolve() else source_file(file, folder)


def source_file(file: Path, folder: Path) -> dict[str, str]:
    try:
        return {"file": Path(os.path.relpath(file, folder.resolve())).as_posix()}
    except ValueError:  # on another drive
        return {"file": str(file)}


def changes_since(stored: Manifest, manifest: Manifest) -> list[str]:
    """The code and data that both use, and that differ."""
    return [
        name
        for name, fingerprint in manifest.fingerprints.items()
        if stored.fingerprints.get(name, fingerprint) not in (fingerprint, in_id(fingerprint))
    ]


def changed_error(folder: Path, changed: Sequence[str], hint: str) -> InputError:
    return InputError(
        f"since the results in {folder} were made, this has changed: {'; '.join(changed)}.{hint} Add "
        "--recompute to compute again what depends on it and keep the rest, or choose another --out."
    )


def check_fit(folder: Path, manifest: Manifest, *, recompute: bool) -> list[str]:
    """Refuse a folder that holds another study, or results of other code or data.

    Under `recompute` it returns the names of the fingerprints that have changed.
    The manifest inherits the fingerprints and versions of what the folder holds besides its own design.
    """
    if not (folder / MANIFEST).exists():
        return []
    stored = read_manifest(folder)
    if not part_paths(folder) and stored.summary is None:
        return []
    if stored.design["seed"] != manifest.design["seed"]:
        raise InputError(
            f"{folder} holds results for seed {stored.design['seed']}, and this run has seed "
            f"{manifest.design['seed']}. Use the old seed to go on, or another folder (--out) for the new one."
        )
    if (changed := changes_since(stored, manifest)) and not recompute:
        pythons = [made.versions["python"].rpartition(".")[0] for made in (stored, manifest)]
        hint = ""
        if pythons[0] != pythons[1]:
            hint = f" Python went from {pythons[0]} to {pythons[1]}, which changes functions."
        raise changed_error(folder, changed, hint)
    if not changed:
        _note_respelled([*stored.cells, *stored.methods], [*manifest.cells, *manifest.methods])
    before, now = (made.design["replications"] for made in (stored, manifest))
    if now < before:
        message = (
            f"this run asks for {now:,} replications, and the last one for {before:,}. The summary will rest on "
            f"{now:,}. Nothing is deleted, so ask for {before:,} again to get the rest back."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)
    if (timeout := stored.design.get("timeout")) and timeout != manifest.design["timeout"]:
        message = (
            f"the stored results were made with timeout = {timeout:g}. Replications that passed it stay failed. "
            "To try them again, use another --out."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)
    manifest.fingerprints = stored.fingerprints | manifest.fingerprints
    manifest.versions, manifest.earlier_versions = stored.versions, stored.earlier_versions
    return changed


def _note_respelled(
    stored: Sequence[CellRecord | MethodRecord], now: Sequence[CellRecord | MethodRecord]
) -> None:
    """Name what looks the same as before, yet has another id. Version 1.0 passed 2.0 to a function as 2."""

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
