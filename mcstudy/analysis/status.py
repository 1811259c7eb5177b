"""How far a study has come, and what its users' functions raised or warned of."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mcstudy.analysis.summary import undefined_counts
from mcstudy.parameters import describe
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import CellRecord, Manifest, MethodRecord
from mcstudy.store.result_blocks import FAILED, Messages
from mcstudy.store.shards import contents
from mcstudy.store.summary_file import has_summary

_MOST_MESSAGES = 20  # that `status` lists, so that it fits a screen


class Message(NamedTuple):
    """An exception or a warning of a user's function."""

    cell: CellRecord
    method: MethodRecord
    message: str
    times: int
    first_replicate: int


def status(folder: str | Path) -> dict[str, Any]:
    """What a study's folder holds and lacks. It checks every stored part, and runs none of the study's code.

    Parameters
    ----------
    folder
        A study's folder, a shard's, or one that holds shards.

    Returns
    -------
    dict
        Data that JSON can hold. `state` is "running", "complete" or "incomplete". `cells` and `p_values` are
        the counts asked for, and `cells_done` and `p_values_done` those stored. `undefined`, `failed` and
        `warned` count replications, and `failures` and `warnings` list the most frequent messages. `damaged`
        names parts. `shard` is "I/N" for a shard. Where shards wait to be merged, `shards_left` names those
        that are missing or unfinished; elsewhere it is None.

    Examples
    --------
    >>> design = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": "kleijnen"}])
    >>> results = mcstudy.run(design, out="checked", progress=False)
    >>> mcstudy.status("checked")["state"]
    'complete'
    """
    shown = contents(Path(folder).expanduser())
    manifest, running = shown.manifest, shown.is_running()
    inventory = shown.inventory(manifest)
    unfinished = {
        cell.id for (cell, _), missing in zip(manifest.cases(), inventory.missing, strict=True) if missing
    }
    complete = not unfinished and has_summary(shown.folder, manifest)
    return {
        "name": manifest.design["name"],
        "state": "running" if running else "complete" if complete else "incomplete",
        "cells": len(manifest.cells),
        "cells_done": len(manifest.cells) - len(unfinished),
        "p_values": int(inventory.wanted.sum()),
        "p_values_done": int(inventory.done.sum()),
        "undefined": undefined_count(manifest, inventory),
        "failed": int(inventory.counts[:, FAILED].sum()),
        "damaged": [path.name for path in inventory.damaged],
        "warned": int(inventory.warned().sum()),
        "failures": _as_data(manifest, inventory.messages),
        "warnings": _as_data(manifest, inventory.warnings),
        "shard": None if manifest.shard is None else str(manifest.shard),
        "shards_left": shown.shards_left(inventory.damaged),
    }


def _as_data(manifest: Manifest, stored: Mapping[int, Messages]) -> list[dict[str, Any]]:
    """Each with the place of its first replication, for `replay`."""
    messages = over_cells(listed(manifest, stored), manifest.targets)
    return [
        {
            "method": describe(method.method, method.parameters),
            "message": message,
            "count": times,
            "cell_id": cell.id,
            "method_id": method.id,
            "replicate": first,
        }
        for cell, method, message, times, first in messages[:_MOST_MESSAGES]
    ]


def undefined_count(manifest: Manifest, inventory: Inventory) -> int:
    """The p-values that are undefined. A method that only estimates was never meant to give any."""
    gives_rate = [method.gives_rate for _, method in manifest.cases()]
    return int(undefined_counts(manifest, inventory)[gives_rate].sum())


def listed(manifest: Manifest, messages: Mapping[int, Messages]) -> list[Message]:
    """The stored exceptions or warnings, in the order of cell, method and first replication."""
    return [
        Message(cell, method, message, *found)
        for number, (cell, method) in enumerate(manifest.cases() if messages else ())
        for message, found in sorted(messages.get(number, {}).items(), key=lambda item: item[1][1])
    ]


def over_cells(messages: Iterable[Message], targets: str | None) -> list[Message]:
    """One for each method and text, the most frequent first. Its cell is the first that gave it.

    Cells that differ only in the parameter `targets` come from one call, and count once.
    """
    calls: dict[tuple[str, str, str], Message] = {}
    for each in messages:
        cell = each.cell
        family = repr([cell.scenario, cell.parameters | {targets: None}]) if targets else cell.id
        calls.setdefault((family, each.method.id, each.message), each)
    found: dict[tuple[str, str], Message] = {}
    for each in calls.values():
        first = found.get(key := (each.method.id, each.message))
        found[key] = each if first is None else first._replace(times=first.times + each.times)
    return sorted(found.values(), key=lambda each: -each.times)
