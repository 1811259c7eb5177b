"""A run's manifest, with the ids of its cells and methods, and the check that it may join what a folder holds."""

import functools
import hashlib
import importlib.metadata
import json
import os
import platform
import warnings
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from mcstudy._version import __version__
from mcstudy.contract import TARGET
from mcstudy.design.definition import Design, as_stored
from mcstudy.design.files import BUNDLED
from mcstudy.design.grid import Grid
from mcstudy.design.references import references
from mcstudy.engine.older_releases import Aliases, aliases_in, note_whole_floats, stored_fingerprints
from mcstudy.errors import InputError, StudyWarning
from mcstudy.functions.function import FunctionAdapter
from mcstudy.parameters import Parameters, shown_parameters
from mcstudy.store.folder import MANIFEST, Shard, part_paths
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord, in_id, read_manifest, stored_manifest

_NUMERICAL = ("python", "numpy", "scipy", "numba")
_installed_version = functools.cache(importlib.metadata.version)


def manifest_of(grid: Grid, folder: Path, shard: Shard | None = None) -> Manifest:
    """The manifest that a run of the grid writes to this folder: each cell and method with its id and facts."""
    design = grid.design
    # A new shard takes the ids of the study that it will be merged into.
    home = folder.parent if shard and not (folder / MANIFEST).exists() else folder
    aliases = _with_new_labels(aliases_in(home, grid, _id_of), home, grid)
    fingerprints: dict[str, str] = {}
    for part in (*grid.cells, *grid.methods):
        fingerprints |= stored_fingerprints(part, aliases)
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
                _id_of(cell, design.seed, aliases),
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
            _id_of(method, design.seed, aliases),
            method.name,
            shown,
            method.facts.tests,
            method.has_own_null,
            method.gives_rate,
            method.calibrated_tail,
        )
        for method, shown in zip(grid.methods, shown_parameters(grid.methods), strict=True)
    ]
    return Manifest(
        design=as_stored(design),
        source=_source(design, folder),
        versions=versions(),
        fingerprints=fingerprints,
        methods=methods,
        cells=cells,
        shard=shard,
        aliases=aliases,
        targets=TARGET if any(cell.targets for cell in grid.cells) else None,
    )


def _id_of(part: Parameters, seed: int, aliases: Aliases, use: str | None = None) -> str:
    """A hash of all that a cell's or method's numbers depend on, so that old and new results cannot mix."""
    fingerprints = sorted(map(in_id, stored_fingerprints(part, aliases).values()))
    identity = [seed, use or part.use, part.identity(), fingerprints]
    hashed = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]
    return aliases.get(hashed, hashed)


def _with_new_labels(aliases: Aliases, folder: Path, grid: Grid) -> Aliases:
    """The aliases, with one for each cell or method that the folder holds under another label.

    A function's id holds its name in results, which a label replaces, though no number depends on it. So the id
    under the new name becomes an alias of the stored one.
    """
    parts = [part for part in (*grid.cells, *grid.methods) if isinstance(part, FunctionAdapter)]
    if not parts or (stored := stored_manifest(folder)) is None:
        return aliases
    earlier = _earlier_names(stored.design, as_stored(grid.design))
    if not aliases and all(names <= {name} for name, names in earlier.items()):
        return aliases
    aliases, seed = dict(aliases), grid.design.seed
    of_code = {old: new for old, new in aliases.items() if new in map(in_id, stored.fingerprints.values())}
    own = {_id_of(part, seed, of_code): part for part in parts}
    free = ({cell.id for cell in stored.cells} | {method.id for method in stored.methods}) - own.keys()
    taken, known = set(own), set(stored.fingerprints.values())
    for hashed, part in own.items():
        if aliases.get(hashed) in taken:  # the design now has the function under both labels
            del aliases[hashed]
        unedited = all(known & {text, in_id(text)} for text in stored_fingerprints(part, aliases).values())
        if hashed not in aliases and part.use in earlier and unedited:
            ids = (_id_of(part, seed, aliases, name) for name in sorted(earlier[part.use]))
            if found := next((each for each in ids if each in free and each not in taken), None):
                aliases[hashed] = found
        taken.add(aliases.get(hashed, hashed))
    return aliases


def _earlier_names(before: dict, now: dict) -> dict[str, set[str]]:
    """For each name in today's design that the earlier one lacks, the names that its function had there."""
    found: dict[str, set[str]] = defaultdict(set)
    for key in ("scenarios", "methods"):
        old, new = (
            {(str(block.get("label", block["use"])), str(block["use"])) for block in design[key]}
            for design in (before, now)
        )
        for name, use in new - old:
            found[name] |= {other for other, same in old if same == use}
    return dict(found)


def _source(design: Design, folder: Path) -> dict[str, str]:
    if design.file is None:
        return {}
    file = Path(design.file).resolve()
    return {"bundled": file.stem} if file.parent == BUNDLED.resolve() else source_file(file, folder)


def source_file(file: Path, folder: Path) -> dict[str, str]:
    """A design file's entry in a manifest: its path from the study's folder, so that both can move together."""
    try:
        return {"file": Path(os.path.relpath(file, folder.resolve())).as_posix()}
    except ValueError:  # on another drive
        return {"file": str(file)}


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
        note_whole_floats(stored, manifest)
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


def changes_since(stored: Manifest, manifest: Manifest) -> list[str]:
    """The names of the code and data that both manifests use, and whose fingerprints differ."""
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


def versions() -> dict[str, str]:
    """The installed versions of Python and of the packages that results depend on."""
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
