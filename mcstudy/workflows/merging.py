"""Join the shards of an array job into one study. This runs none of a user's code."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path

from mcstudy.analysis.study import Study
from mcstudy.engine.precision import grow
from mcstudy.engine.records import check_fit, note_versions, source_file
from mcstudy.errors import InputError, RunError, StudyWarning, shell_word
from mcstudy.store.folder import MANIFEST, OUTDATED, claim, shard_folders
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest, stored_manifest
from mcstudy.store.origin import recency
from mcstudy.store.parts import copy_blocks, discard_cases
from mcstudy.store.shards import ShardSet, differences, named
from mcstudy.workflows.completion import conclude


def merge_shards(given: Sequence[Path], out: Path | None) -> Study:
    """The study in `out`, by default the shards' own parent folder, once their results are copied to it.

    If results are missing, the rest is merged all the same, and a RunError says how to finish.
    """
    folders = _find_shards(given)
    shards = ShardSet(folders)
    shards.refuse_foreign()
    out = out or _common_parent(folders)
    if out.resolve() in {folder.resolve() for folder in folders}:
        raise InputError(f"{out} is one of the shards. Give another --out.")
    manifest = _manifest(shards, out)
    with claim(out):
        check_fit(out, manifest, recompute=True)
        _note_other_shards(shards, out)
        _set_aside_outdated(shards, out)
        _note_later_design(shards, manifest, out)
        for versions in shards.versions:
            if versions not in (*manifest.earlier_versions, manifest.versions):
                note_versions(manifest, versions)
        checked: set[Path] = set()
        offered = Inventory(out, manifest, checked=checked, others=shards.parts(), gather=True)
        for path in offered.damaged:
            warnings.warn(f"{path} is damaged, and is left out.", StudyWarning, stacklevel=2)
        manifest.write(out)
        shards.origin.write(out)
        copy_blocks(offered.gathered, out, manifest.alphas)
        inventory = Inventory(out, manifest, checked=checked)
        # Under a precision target the folder may have later stages than the shards know of, or lack them.
        while not any(inventory.missing) and grow(manifest, inventory):
            inventory = Inventory(out, manifest, checked=checked)
        if any(inventory.missing):
            manifest.write(out)
            raise RunError(_what_is_left(shards, offered.damaged, manifest, out))
        return conclude(out, manifest, inventory)


def _find_shards(given: Sequence[Path]) -> list[Path]:
    """Each folder that is given may be a shard, or hold some."""
    folders, empty = [], []
    for folder in given:
        if inside := shard_folders(folder):
            folders += inside
        elif (folder / MANIFEST).exists():
            folders.append(folder)
        else:
            empty.append(str(folder))
    if not folders:
        raise InputError(
            f"there are no shards in {', '.join(empty) or 'no folder'}. Name the --out of `run --shard`."
        )
    for name in empty:
        warnings.warn(f"there is no shard in {name}.", StudyWarning, stacklevel=2)
    return folders


def _common_parent(folders: list[Path]) -> Path:
    parent = folders[0].parent
    inside = {folder.resolve() for folder in shard_folders(parent)}
    if not all(folder.resolve() in inside for folder in folders):
        raise InputError("the shards are not inside one study's folder, so give --out for the merged study.")
    return parent


def _manifest(shards: ShardSet, out: Path) -> Manifest:
    manifest = shards.whole()
    if "file" in manifest.source:
        manifest.source = source_file((shards.newest.resolve() / manifest.source["file"]).resolve(), out)
    return manifest


def _note_other_shards(shards: ShardSet, out: Path) -> None:
    """Warn of an earlier array job that no merge has seen, and of shards whose code cannot be checked."""
    merged = recency(out) if (out / MANIFEST).exists() else (False, 0.0)
    if unmerged := [folder.name for folder in shards.earlier if recency(folder) > merged]:
        message = f"the newest array job has {shards.size} shards, so an earlier one is left out: {named(unmerged)}."
        warnings.warn(message, StudyWarning, stacklevel=3)
    if shards.unchecked:
        message = (
            f"{named(shards.unchecked)} came from an earlier release, which noticed fewer edits to your functions. "
            "Run those shards again to check them. That computes nothing twice."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)


def _set_aside_outdated(shards: ShardSet, out: Path) -> None:
    """Where the study and the shards are of other code or data, keep the shards if they are newer, or else refuse.

    Only a run can tell which results an edit has touched, so all of them go. The shards have the whole design.
    """
    if not (changed := "; ".join(shards.changes_since(out))):
        return
    if (out / MANIFEST).exists() and recency(out) > recency(shards.newest):
        raise InputError(
            f"the study in {out} was run after these shards, and this has changed: {changed}. Nothing was merged. "
            "Run the shards again with --recompute, or give another --out."
        )
    discard_cases(out, lambda cell, method: True)
    message = (
        f"since the results in {out} were made, this has changed: {changed}. They were moved to {out / OUTDATED}, "
        "and the shards' take their place."
    )
    warnings.warn(message, StudyWarning, stacklevel=3)


def _note_later_design(shards: ShardSet, manifest: Manifest, out: Path) -> None:
    """Warn if the merge takes the study back from the design of a later run to that of the shards."""
    study = stored_manifest(out)
    if study and recency(out) > recency(shards.newest) and (ways := differences(study, manifest)):
        message = (
            f"the study in {out} was run after these shards, and differs in {', '.join(ways)}. It now shows the "
            "shards' design. Nothing is deleted, so run the later design again to get it back."
        )
        warnings.warn(message, StudyWarning, stacklevel=3)


def _what_is_left(shards: ShardSet, damaged: list[Path], manifest: Manifest, out: Path) -> str:
    groups = {"missing": shards.missing(), "unfinished": shards.unfinished(damaged)}
    lacks = [
        f"{state} shard{'s' if len(each) > 1 else ''} {named(each)}" for state, each in groups.items() if each
    ]
    source, design = manifest.source, manifest.design
    name = source.get("bundled") or (os.path.normpath(out.resolve() / source["file"]) if source else "DESIGN")
    return (
        f"the study is not whole: {'; '.join(lacks) or 'some parts of the shards are gone'}. The rest is merged. "
        "Run those shards and merge again, or finish it here:\n"
        f"  mcstudy run {shell_word(name)} --out {shell_word(out)} --replications {design['replications']} "
        f"--seed {design['seed']}"
    )
