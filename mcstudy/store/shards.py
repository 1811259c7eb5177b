"""Shards: the shares of a study that the tasks of an array job compute, each in a folder of its own."""

import numbers
import re
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.errors import InputError
from mcstudy.store.folder import MANIFEST

_MOST_SHARDS = 100_000
_FOLDER_NAME = re.compile(r"shard-(\d+)-of-(\d+)")


class Shard(NamedTuple):
    number: int  # from 1
    of: int

    def __str__(self) -> str:
        return f"{self.number}/{self.of}"

    @property
    def folder_name(self) -> str:
        return f"shard-{self.number}-of-{self.of}"


def as_shard(given: Any) -> Shard:
    """From "I/N" or (I, N)."""
    pair = given
    if isinstance(given, str) and (found := re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", given)):
        pair = int(found[1]), int(found[2])
    whole = isinstance(pair, tuple | list) and all(
        isinstance(each, numbers.Integral) and not isinstance(each, bool) for each in pair
    )
    if not (whole and len(pair) == 2 and 1 <= pair[0] <= pair[1] <= _MOST_SHARDS):
        raise InputError(
            f"shard must be I/N, such as 3/8, where I counts from 1 to N and N is at most {_MOST_SHARDS:,}, "
            f"not {given!r}."
        )
    return Shard(*map(int, pair))


def shard_folders(folder: Path) -> list[Path]:
    """The shards that have begun inside a folder, in order."""
    found = [
        (int(name[2]), int(name[1]), manifest.parent)
        for manifest in folder.glob(f"shard-*/{MANIFEST}")
        if (name := _FOLDER_NAME.fullmatch(manifest.parent.name))
    ]
    return [path for *_, path in sorted(found)]
