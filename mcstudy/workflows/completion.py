"""Run a design to its summary."""

import warnings
from pathlib import Path
from typing import Any

from mcstudy.analysis.study import (
    Message,
    Study,
    listed,
    over_cells,
    performance_pieces,
    summary_pieces,
    undefined_count,
)
from mcstudy.design.definition import Design
from mcstudy.design.grid import Grid, expand
from mcstudy.engine.precision import cells_short_of_target
from mcstudy.engine.runner import completed
from mcstudy.errors import StudyWarning, shell_word
from mcstudy.parameters import describe
from mcstudy.store.folder import MANIFEST, Shard, shard_folders
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest
from mcstudy.store.summary_file import write_summary

_MOST_LINES = 10  # of warnings or of failures, so that they fit on a screen


def run_study(
    design: Design | Grid,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    recompute: bool = False,
    progress: bool = True,
    shard: Shard | None = None,
) -> Study:
    """Compute what the folder lacks of the design, which may be expanded already. Returns the finished study."""
    grid = design if isinstance(design, Grid) else expand(design)
    if not (folder / MANIFEST).exists() and shard_folders(folder):
        message = f"{folder} holds shards, which a run does not use until: mcstudy merge {shell_word(folder)}"
        warnings.warn(message, StudyWarning, stacklevel=3)
    running = completed(
        grid,
        folder,
        workers=workers,
        scheduler=scheduler,
        recompute=recompute,
        progress=progress,
        shard=shard,
    )
    with running as (manifest, inventory):
        return conclude(folder, manifest, inventory)


def conclude(folder: Path, manifest: Manifest, inventory: Inventory) -> Study:
    """Write the tables of a locked folder that lacks nothing, say what its reader should know, and open it."""
    write_summary(
        folder, manifest, summary_pieces(manifest, inventory), performance_pieces(manifest, inventory.sums)
    )
    notes = [
        *_message_notes(folder, listed(manifest, inventory.warnings), "warned"),
        *_message_notes(folder, listed(manifest, inventory.messages), "failed"),
        *_other_notes(manifest, inventory),
    ]
    for note in notes:
        warnings.warn(note, StudyWarning, stacklevel=4)
    return Study(folder)


def _message_notes(folder: Path, messages: list[Message], column: str) -> list[str]:
    """The most frequent, and of the others one of each type, so that a rare but grave one is not hidden."""
    messages = over_cells(messages)
    shown = messages[:_MOST_LINES]
    for each in messages[_MOST_LINES:]:
        if len(shown) < 2 * _MOST_LINES and _type(each) not in map(_type, shown):
            shown.append(each)
    notes = [
        f"{describe(method.method, method.parameters)} {column} in {_replications(times)} with {message}\n"
        f"  To see one: mcstudy replay {shell_word(folder)} --cell {cell.id} --method {method.id} "
        f"--replicate {first}"
        for cell, method, message, times, first in shown
    ]
    if len(messages) > len(shown):
        total = sum(each.times for each in messages)
        notes.append(f"in all, {_replications(total)} {column}. The column `{column}` has their counts.")
    return notes


def _type(message: Message) -> str:
    return message.message.partition(":")[0]


def _replications(count: int) -> str:
    return "1 replication" if count == 1 else f"{count:,} replications"


def _other_notes(manifest: Manifest, inventory: Inventory) -> list[str]:
    notes = []
    if undefined := undefined_count(manifest, inventory):
        notes.append(
            f"{undefined:,} p-values are undefined. Rates leave them out, and the column `undefined` counts them."
        )
    if (target := manifest.design["target_mcse"]) and (short := cells_short_of_target(manifest, inventory)):
        notes.append(
            f"{short:,} of {len(manifest.cells):,} cells stopped at the cap of "
            f"{manifest.design['replications']:,} replications, short of target_mcse = {target:g}."
        )
    return notes
