"""origin.json: when a folder's last run began, and what its code was and gave.

Shards have one, and so has a study that holds shards or was merged from them. It tells which is newer, and
whether two were made by the same code, without running any.
"""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, cast

from mcstudy.errors import InputError
from mcstudy.store.folder import MANIFEST, publish, scratch_file
from mcstudy.store.manifest import in_id
from mcstudy.store.result_blocks import CaseKey, Values, agree

ORIGIN = "origin.json"

FirstResults = dict[tuple[CaseKey, int], Values]  # by case and replication; empty where a call failed


class Origin(NamedTuple):
    """The contents of origin.json."""

    began: float  # seconds since 1970
    fingerprints: dict[str, str]
    results: FirstResults

    def write(self, folder: Path) -> None:
        rows = [[*case, replication, values] for (case, replication), values in self.results.items()]
        with scratch_file(folder) as scratch:
            scratch.write_text(json.dumps(self._asdict() | {"results": rows}), encoding="utf-8")
            publish(scratch, folder / ORIGIN)

    def changes(self, fingerprints: Mapping[str, str], results: FirstResults) -> list[str]:
        """What shows that these came from other code or data, in words. Empty if nothing does."""
        changed = [
            name
            for name in sorted(self.fingerprints.keys() & fingerprints.keys())
            if not _same_fingerprint(self.fingerprints[name], fingerprints[name])
        ]
        if changed or all(_agree(self.results[key], results[key]) for key in self.results.keys() & results):
            return changed
        return ["what a function gives for the same replication"]


def read_origin(folder: Path) -> Origin | None:
    """The folder's origin, or None if it has none."""
    try:
        stored = json.loads((folder / ORIGIN).read_bytes())
        results = {((cell, method), number): values for cell, method, number, values in stored["results"]}
        return Origin(float(stored["began"]), dict(stored["fingerprints"]), results)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder / ORIGIN} is damaged, or is not mcstudy's. Move it away, and run the design again."
        ) from error


def recency(folder: Path) -> tuple[bool, float]:
    """A key that sorts folders by when their last runs began. Those without an origin come first.

    It reads only the file's first bytes, since a study may hold thousands of shards.
    """
    try:
        with (folder / ORIGIN).open("rb") as file:
            found = re.match(rb'{"began": ([\d.]+),', file.read(64))
    except FileNotFoundError:
        return False, (folder / MANIFEST).stat().st_mtime
    return True, float(found[1]) if found else cast(Origin, read_origin(folder)).began


def _same_fingerprint(one: str, other: str) -> bool:
    return one in (other, in_id(other)) or other == in_id(one)


def _agree(one: Values, other: Values) -> bool:
    """Whether both calls failed, or else gave the same to rounding. A value such as a time is in only one."""
    return bool(one) == bool(other) and all(
        agree(one[name], other[name]) for name in one.keys() & other.keys()
    )
