"""The exceptions and warnings of users' functions, by case, and summed over cells."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord
from mcstudy.store.messages import Messages


class Message(NamedTuple):
    """An exception or a warning of a user's function."""

    cell: CellRecord
    method: MethodRecord
    message: str
    times: int
    first_replicate: int


def listed(manifest: Manifest, messages: Mapping[int, Messages]) -> list[Message]:
    """By cell, method and first replication."""
    return [
        Message(cell, method, message, *found)
        for number, (cell, method) in enumerate(manifest.cases())
        for message, found in sorted(messages.get(number, {}).items(), key=lambda item: item[1][1])
    ]


def over_cells(messages: Iterable[Message]) -> list[Message]:
    """One for each method and text, the most frequent first. Its cell is the first that gave it."""
    found: dict[tuple[str, str], Message] = {}
    for each in messages:
        first = found.get(key := (each.method.id, each.message))
        found[key] = each if first is None else first._replace(times=first.times + each.times)
    return sorted(found.values(), key=lambda each: -each.times)
