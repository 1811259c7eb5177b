"""Join the shards of an array job into one study. This runs none of a user's code."""

import os
import shutil
import warnings
from collections.abc import Sequence
from pathlib import Path

from mcstudy.analysis.study import Study
from mcstudy.engine.precision import grow
from mcstudy.engine.records import check_fit, note_versions, source_file
from mcstudy.errors import InputError, RunError, StudyWarning, shell_word
from mcstudy.store.folder import (
    MANIFEST,
    claim,
    last_part_number,
    part_path,
    publish,
    scratch_file,
    shard_folders,
)
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest
from mcstudy.store.shards import ShardSet, named
from mcstudy.workflows.completion import conclude


def merge_shards(given: Sequence[Path], out: Path | None) -> Study:
    """The study in `out`, by default the shards' own parent folder, once their results are copied to it.

    If results are missing, the rest is merged all the same, and a RunError says how to finish.
    """
    folders = _find_shards(given)
    shards = ShardSet(folders)
    out = out or _common_parent(folders)
    if out.resolve() in {folder.resolve() for folder in folders}:
        raise InputError(f"{out} is one of the shards. Give another --out.")
    manifest = _manifest(shards, out)
    with claim(out):
        check_fit(out, manifest, recompute=False)
        for each in shards.manifests.values():
            for versions in (*each.earlier_versions, each.versions):
                if versions not in (*manifest.earlier_versions, manifest.versions):
                    note_versions(manifest, versions)
        checked: set[Path] = set()
        parts = shards.parts()
        offered = Inventory(out, manifest, checked=checked, others=parts)
        for path in offered.damaged:
            warnings.warn(f"{path} is damaged, and is left out.", StudyWarning, stacklevel=2)
        manifest.write(out)
        _copy([path for path in parts if path in offered.used], out)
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
    folder, first = next(iter(shards.manifests.items()))
    if "file" in first.source:
        manifest.source = source_file((folder.resolve() / first.source["file"]).resolve(), out)
    return manifest


def _copy(parts: list[Path], out: Path) -> None:
    for number, path in enumerate(parts, last_part_number(out) + 1):
        with scratch_file(out) as scratch:
            shutil.copyfile(path, scratch)
            publish(scratch, part_path(out, number, path.stem.rpartition("-")[2]))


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
