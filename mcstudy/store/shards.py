"""Shards taken together, and the study that a folder shows while they wait to be merged.

One rule decides: the newest run says what the study is. So the shard that began last stands for the array job,
others belong to it if they agree with it, and a study that is older and of other code gives way to it. A merge
counts as a run of the shards' design.
"""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, cast

from mcstudy.errors import InputError, StudyWarning
from mcstudy.store.folder import MANIFEST, Shard, is_running, part_paths, shard_folders
from mcstudy.store.inventory import Inventory, Span, without
from mcstudy.store.manifest import Manifest, read_manifest
from mcstudy.store.origin import Origin, read_origin, recency

_SETTINGS = ("seed", "replications", "alpha", "keep", "target_mcse", "timeout")
_MOST_NAMED = 20  # shards in one message
_NO_EVIDENCE = ("Crashed", "TimedOut", "BadReturn")  # failures that the same code need not repeat


class _Member(NamedTuple):
    folder: Path
    shard: Shard
    finished: bool


class ShardSet:
    """The newest array job among the shards in some folders.

    `earlier` are the shards of jobs of another size that it has replaced in its folder. `foreign` are any
    others that differ from it, each with the ways in which it does.
    """

    def __init__(self, folders: Sequence[Path]) -> None:
        self.newest = max(folders, key=recency)
        self._manifest = _shard_manifest(self.newest)
        self.size = cast(Shard, self._manifest.shard).of
        self.origin = _origin(self.newest, self._manifest)
        self.earlier: list[Path] = []
        self.foreign: dict[Path, list[str]] = {}
        self.unchecked: list[Path] = []  # members that cannot show whether they were made by the same code
        self.versions: list[dict[str, str]] = []
        self._members: list[_Member] = []
        self._cells = self._manifest.cells
        for folder in folders:  # one manifest at a time, since each may take megabytes
            self._place(folder, _shard_manifest(folder))
        self._members.sort(key=lambda member: member.shard)

    def _place(self, folder: Path, manifest: Manifest) -> None:
        shard, origin = cast(Shard, manifest.shard), _origin(folder, manifest)
        ways = differences(manifest, self._manifest)
        ways += self.origin.changes(origin.fingerprints, origin.results)
        if shard.of != self.size:
            if folder.resolve().parent == self.newest.resolve().parent:
                self.earlier.append(folder)
                return
            ways.append("the number of shards")
        if ways:
            self.foreign[folder] = ways
            return
        self._members.append(_Member(folder, shard, manifest.summary is not None))
        if self.origin.results and not origin.results:
            self.unchecked.append(folder)
        for versions in (*manifest.earlier_versions, manifest.versions):
            self.versions += [] if versions in self.versions else [versions]
        if manifest.design["target_mcse"]:  # only a cell's own shard has let it grow
            pairs = zip(self._cells, manifest.cells, strict=True)
            self._cells = [max(pair, key=lambda cell: cell.replications) for pair in pairs]

    def refuse_foreign(self) -> None:
        """Raise an error that names the foreign shards, if there are any. Otherwise name those that are repeated."""
        if foreign := [f"{folder} ({', '.join(ways)})" for folder, ways in self.foreign.items()]:
            raise InputError(
                f"these shards are foreign, since they differ from the newest, {self.newest}: "
                f"{'; '.join(foreign[:_MOST_NAMED])}. Nothing was merged. Run them again, or leave them out."
            )
        places: dict[Shard, list[str]] = {}
        for member in self._members:
            places.setdefault(member.shard, []).append(str(member.folder))
        for shard, folders in places.items():
            if len(folders) > 1:
                message = (
                    f"shard {shard} is repeated, in {' and '.join(folders)}. Its replications count once."
                )
                warnings.warn(message, StudyWarning, stacklevel=2)

    def whole(self) -> Manifest:
        """The manifest of the study that they are shares of."""
        own = {"cells": list(self._cells), "fingerprints": self.origin.fingerprints}
        return dataclasses.replace(self._manifest, shard=None, summary=None, performance=None, **own)  # type: ignore[arg-type]

    def parts(self) -> dict[Path, Shard]:
        """Each with its shard. Finished shards come first, so that a repeated one's are taken from one folder."""
        members = sorted(self._members, key=lambda member: not member.finished)
        return {path: member.shard for member in members for path in part_paths(member.folder)}

    def missing(self) -> list[Shard]:
        return sorted(
            {Shard(n, self.size) for n in range(1, self.size + 1)} - {m.shard for m in self._members}
        )

    def unfinished(self, damaged: Sequence[Path] = ()) -> list[Shard]:
        broken = {path.parent.parent for path in damaged}
        finished = {each.shard for each in self._members if each.finished and each.folder not in broken}
        return sorted({each.shard for each in self._members} - finished)

    def changes_since(self, folder: Path) -> list[str]:
        """What shows that a study's results came from other code or data than these shards. Empty if nothing does."""
        if not part_paths(folder):
            return []
        fingerprints = read_manifest(folder).fingerprints if (folder / MANIFEST).exists() else {}
        results = origin.results if (origin := read_origin(folder)) else {}
        if (changed := self.origin.changes(fingerprints, results)) or not self.origin.results:
            return changed
        inventory, stored = Inventory(folder, self.whole(), locate=True), {}
        for case, replication in self.origin.results:
            if (number := inventory.index.get(case)) is not None:
                values = inventory.first_values(number, replication + 1).get(replication)
                excused = any(text.startswith(_NO_EVIDENCE) for text in inventory.messages.get(number, ()))
                if values or (values is not None and not excused):
                    stored[case, replication] = values
        return self.origin.changes({}, stored)


class Contents(NamedTuple):
    """What a folder shows: its own study or, where newer shards wait to be merged, what a merge would give.

    It keeps to the parts that were there when it was made, so that a later run changes none of its numbers.
    """

    folder: Path
    manifest: Manifest
    own: list[Path]  # the folder's own parts that count
    shards: ShardSet | None = None
    others: dict[Path, Shard] | None = None  # the shards' parts

    def inventory(self, manifest: Manifest, *, locate: bool = False) -> Inventory:
        """What it holds of a manifest, which is its own or that at other alphas."""
        return Inventory(self.folder, manifest, locate=locate, others=self.others, own=self.own)

    def is_running(self) -> bool:
        return any(map(is_running, [self.folder, *(shard_folders(self.folder) if self.shards else ())]))

    def shards_left(self, damaged: Sequence[Path]) -> list[str] | None:
        """The shards that are missing or unfinished, as I/N. None if none waits to be merged."""
        if self.shards is None:
            return None
        return [str(shard) for shard in sorted(self.shards.missing() + self.shards.unfinished(damaged))]


def contents(folder: Path) -> Contents:
    """What a folder shows. Shards that have been merged are not read."""
    folders = shard_folders(folder)
    if folders and not (folder / MANIFEST).exists():
        shards = ShardSet(folders)
        return Contents(folder, shards.whole(), [], shards, shards.parts())
    study = Contents(folder, stored := read_manifest(folder), part_paths(folder))
    if not folders:
        return study
    newest, own = max(map(recency, folders)), recency(folder)
    if newest < own or (newest == own and stored.summary):
        return study
    shards = ShardSet(folders)
    manifest, is_outdated = shards.whole(), bool(shards.changes_since(folder))
    if stored.summary and not is_outdated and not differences(stored, manifest):  # the job was only repeated
        return study
    return Contents(folder, manifest, [] if is_outdated else study.own, shards, shards.parts())


def to_compute_first(folder: Path, manifest: Manifest, missing: list[list[Span]]) -> list[list[Span]]:
    """The ranges to compute next: all that are missing or, in a shard of counts, those that its study has too.

    Those then get parts of their own. Counts cannot be cut later, so `merge` could not use a range of which the
    study has some.
    """
    if manifest.shard is None or manifest.design["keep"] != "counts" or not part_paths(folder.parent):
        return missing
    lacking = Inventory(folder.parent, dataclasses.replace(manifest, shard=None)).missing
    known = [functools.reduce(without, other, own) for own, other in zip(missing, lacking, strict=True)]
    return known if any(known) else missing


def named(shards: Sequence[object]) -> str:
    """The shards as a list in a message."""
    more = f" and {len(shards) - _MOST_NAMED:,} more" if len(shards) > _MOST_NAMED else ""
    return ", ".join(map(str, shards[:_MOST_NAMED])) + more


def _shard_manifest(folder: Path) -> Manifest:
    if (manifest := read_manifest(folder)).shard is None:
        raise InputError(f"{folder} is foreign: it holds a whole study, not a shard. Leave it out.")
    return manifest


def _origin(folder: Path, manifest: Manifest) -> Origin:
    """A shard's origin. Of one that an earlier release made, only the fingerprints are known."""
    return read_origin(folder) or Origin(recency(folder)[1], manifest.fingerprints, {})


def differences(one: Manifest, other: Manifest) -> list[str]:
    """The ways in which two designs differ, in words. Ids stand for the parameters and the code behind them."""
    found = [key for key in _SETTINGS if one.design.get(key) != other.design.get(key)]
    for name in ("cells", "methods"):
        if [each.id for each in getattr(one, name)] != [each.id for each in getattr(other, name)]:
            found.append(f"the {name} or their code")
    return found
