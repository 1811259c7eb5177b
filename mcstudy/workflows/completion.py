"""Run a design to its summary."""

import shlex
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.analysis.rates import rates
from mcstudy.analysis.study import Study
from mcstudy.analysis.summary import performance_pieces, summary_pieces
from mcstudy.design.definition import Design
from mcstudy.design.grid import expand
from mcstudy.engine.runner import completed
from mcstudy.errors import StudyWarning
from mcstudy.parameters import describe
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED
from mcstudy.store.summary_file import write_summary

_MOST_LINES = 10


def run_study(
    design: Design,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    recompute: bool = False,
    progress: bool = True,
) -> Study:
    """Compute what the folder lacks of the design, write its summary, and open it."""
    grid = expand(design)
    running = completed(
        grid, folder, workers=workers, scheduler=scheduler, recompute=recompute, progress=progress
    )
    with running as (manifest, inventory):
        write_summary(
            folder,
            manifest,
            summary_pieces(manifest, inventory),
            performance_pieces(manifest, inventory.sums),
        )
        study = Study(folder)
    for note in [*_failure_notes(study), *_other_notes(manifest, inventory)]:
        warnings.warn(note, StudyWarning, stacklevel=3)
    return study


def _failure_notes(study: Study) -> list[str]:
    times: Counter[tuple[str, str]] = Counter()
    commands: dict[tuple[str, str], str] = {}
    for cell, method, message, count, first in study.failures():
        key = describe(method.method, method.parameters), message
        times[key] += count
        commands.setdefault(key, f"--cell {cell.id} --method {method.id} --replicate {first}")
    notes = [
        f"{method} failed in {count:,} replicate{'s' * (count > 1)} with {message}\n"
        f"  To see one: mcstudy replay {shlex.quote(str(study.folder))} {commands[method, message]}"
        for (method, message), count in times.most_common(_MOST_LINES)
    ]
    if len(times) > _MOST_LINES:
        notes.append(f"in all, {times.total():,} replicates failed. The column `failed` has their counts.")
    return notes


def _other_notes(manifest: Manifest, inventory: Inventory) -> list[str]:
    notes = []
    if undefined := inventory.counts[:, UNDEFINED].sum():
        notes.append(
            f"{undefined:,} p-values are undefined. Rates leave them out, and the column `undefined` counts them."
        )
    if target := manifest.design["target_mcse"]:
        defined = inventory.done - inventory.counts[:, UNDEFINED] - inventory.counts[:, FAILED]
        reached = np.all(rates(inventory.counts[:, REJECTIONS:], defined[:, None]).mcse <= target, axis=1)
        if short := {cell.id for (cell, _), met in zip(manifest.cases(), reached, strict=True) if not met}:
            notes.append(
                f"{len(short):,} of {len(manifest.cells):,} cells stopped at the cap of "
                f"{manifest.design['replications']:,} replications, short of target_mcse = {target:g}."
            )
    return notes
