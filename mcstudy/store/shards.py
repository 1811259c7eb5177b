"""Some shards taken together: whether they are of one study, and which are missing."""

import dataclasses
import functools
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import cast

from mcstudy.errors import InputError, StudyWarning
from mcstudy.store.folder import Shard, part_paths
from mcstudy.store.inventory import Inventory, Span, without
from mcstudy.store.manifest import Manifest, read_manifest

_SETTINGS = ("seed", "replications", "alpha", "keep", "target_mcse", "timeout")
_MOST_NAMED = 20  # shards in one message


class ShardSet:
    """The shards in some folders, which must all be of one study."""

    def __init__(self, folders: Sequence[Path]) -> None:
        """Refuses foreign shards, and names those that are repeated."""
        self.manifests = {folder: read_manifest(folder) for folder in folders}
        self._refuse_foreign()
        self._folders: dict[int, list[Path]] = {}
        for folder in folders:
            self._folders.setdefault(_shard(self.manifests[folder]).number, []).append(folder)
        self.size = _shard(self.manifests[folders[0]]).of
        for number, places in sorted(self._folders.items()):
            if len(places) > 1:
                named = " and ".join(map(str, places))
                message = f"shard {number}/{self.size} is repeated, in {named}. Its replications count once."
                warnings.warn(message, StudyWarning, stacklevel=2)

    def _refuse_foreign(self) -> None:
        for folder, manifest in self.manifests.items():
            if manifest.shard is None:
                raise InputError(f"{folder} is foreign: it holds a whole study, not a shard. Leave it out.")
        traits = {folder: _traits(manifest) for folder, manifest in self.manifests.items()}
        usual = Counter(traits.values()).most_common(1)[0][0]
        foreign = [
            f"{folder} ({', '.join(name for name, _ in sorted(set(own) - set(usual)))})"
            for folder, own in traits.items()
            if own != usual
        ]
        if foreign:
            model = next(folder for folder, own in traits.items() if own == usual)
            raise InputError(
                f"these shards are foreign, since they differ from {model}: {'; '.join(foreign[:_MOST_NAMED])}. "
                "Nothing was merged. Leave them out, or run them again."
            )

    def whole(self) -> Manifest:
        """The manifest of the study that they are shares of."""
        manifests = [self.manifests[places[0]] for _, places in sorted(self._folders.items())]
        # Under a precision target, only a cell's own shard has let it grow.
        cells = [
            max(alike, key=lambda cell: cell.replications)
            for alike in zip(*(manifest.cells for manifest in self.manifests.values()), strict=True)
        ]
        return dataclasses.replace(manifests[0], cells=cells, shard=None, summary=None, performance=None)

    def parts(self) -> list[Path]:
        """Those of finished shards come first, so that a repeated shard's are taken from one folder."""
        folders = [folder for _, places in sorted(self._folders.items()) for folder in places]
        folders.sort(key=lambda folder: self.manifests[folder].summary is None)
        return [path for folder in folders for path in part_paths(folder)]

    def missing(self) -> list[Shard]:
        return [Shard(number, self.size) for number in range(1, self.size + 1) if number not in self._folders]

    def unfinished(self, damaged: Sequence[Path] = ()) -> list[Shard]:
        broken = {path.parent.parent for path in damaged}
        return [
            Shard(number, self.size)
            for number, places in sorted(self._folders.items())
            if not any(self.manifests[folder].summary and folder not in broken for folder in places)
        ]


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


def named(shards: Sequence[Shard]) -> str:
    """The shards as a list in a message."""
    more = f" and {len(shards) - _MOST_NAMED:,} more" if len(shards) > _MOST_NAMED else ""
    return ", ".join(map(str, shards[:_MOST_NAMED])) + more


def _shard(manifest: Manifest) -> Shard:
    return cast(Shard, manifest.shard)


def _traits(manifest: Manifest) -> tuple[tuple[str, object], ...]:
    """All that must be alike. Ids stand for the parameters, and for the code and data behind them."""
    return (
        *((key, repr(manifest.design.get(key))) for key in _SETTINGS),
        ("the number of shards", _shard(manifest).of),
        ("the cells or their code", tuple(cell.id for cell in manifest.cells)),
        ("the methods or their code", tuple(method.id for method in manifest.methods)),
    )
