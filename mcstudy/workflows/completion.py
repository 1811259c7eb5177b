"""Run a design to its summary, and say what its reader should know: failures, warnings and doubtful results."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from mcstudy.analysis.matching import is_built_in
from mcstudy.analysis.rates import rates
from mcstudy.analysis.sizes import simultaneous_z
from mcstudy.analysis.status import Message, listed, over_cells, undefined_count
from mcstudy.analysis.study import Study
from mcstudy.analysis.summary import performance_pieces, summary_pieces
from mcstudy.design.grid import Grid
from mcstudy.engine.precision import cells_short_of_target
from mcstudy.engine.runner import completed
from mcstudy.errors import StudyWarning, counted, shell_word
from mcstudy.parameters import describe
from mcstudy.store.folder import MANIFEST, Shard, shard_folders
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED
from mcstudy.store.summary_file import write_summary
from mcstudy.store.sums import lacks_an_end

_MOST_LINES = 10  # of warnings or of failures, so that they fit on a screen
_NEARLY_UNIFORM = 0.15  # in Kolmogorov's distance, which leaves room for a discrete or inexact p-value
_SUSPECT = 3  # times alpha: a "p-value" whose size is shown to be larger may be a statistic
# Of an exact test's p-values 20% exceed 0.8, and still 7% if too small a standard error gives it a size of 0.5.
_LARGE, _HARDLY_ANY = 0.8, 0.005
_FEWEST_VALUES = 100  # among fewer, such a test may have no large p-value by chance


def run_study(
    grid: Grid,
    folder: Path,
    *,
    workers: int | None = None,
    scheduler: Any = None,
    recompute: bool = False,
    progress: bool = True,
    shard: Shard | None = None,
) -> Study:
    """Compute what the folder lacks of the grid. Returns the finished study."""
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
    has_tails = any(method.tail for method in manifest.methods)
    if has_tails and not inventory.pieces:
        inventory = Inventory(folder, manifest, locate=True)
    write_summary(
        folder, manifest, summary_pieces(manifest, inventory), performance_pieces(manifest, inventory.sums)
    )
    study = Study(folder)
    notes = [
        *_message_notes(folder, over_cells(listed(manifest, inventory.warnings), manifest.targets), "warned"),
        *_message_notes(folder, over_cells(listed(manifest, inventory.messages), manifest.targets), "failed"),
        *_shortfall_notes(manifest, inventory),
    ]
    if manifest.shard is None:  # a shard has only some of the replications that these judge
        notes += study.statistics.notes() + _suspected_p_values(study) if has_tails else []
        notes += _suspected_statistics(study, inventory) + _half_intervals(manifest, inventory)
    for note in notes:
        warnings.warn(note, StudyWarning, stacklevel=4)
    return study


def _message_notes(folder: Path, messages: list[Message], column: str) -> list[str]:
    """Notes on what users' functions raised or warned of. `column` is "failed" or "warned".

    They show the most frequent messages, and of the others one of each type, so that a rare but grave one
    is not hidden.
    """
    shown = messages[:_MOST_LINES]
    for each in messages[_MOST_LINES:]:
        if len(shown) < 2 * _MOST_LINES and _type(each) not in map(_type, shown):
            shown.append(each)
    notes = [
        f"{describe(method.method, method.parameters)} {column} in {counted(times, 'replication')} with {message}\n"
        f"  To see one: mcstudy replay {shell_word(folder)} --cell {cell.id} --method {method.id} "
        f"--replicate {first}"
        for cell, method, message, times, first in shown
    ]
    if len(messages) > len(shown):
        total = sum(each.times for each in messages)
        notes.append(
            f"in all, {counted(total, 'replication')} {column}. The column `{column}` has their counts."
        )
    return notes


def _type(message: Message) -> str:
    return message.message.partition(":")[0]


def _shortfall_notes(manifest: Manifest, inventory: Inventory) -> list[str]:
    """Notes on undefined results, and on cells that miss the precision target."""
    notes = []
    if undefined := undefined_count(manifest, inventory):
        what = "p-values or statistics" if any(method.tail for method in manifest.methods) else "p-values"
        notes.append(
            f"{undefined:,} {what} are undefined. Rates leave them out, and the column `undefined` counts them."
        )
    if (target := manifest.design["target_mcse"]) and (short := cells_short_of_target(manifest, inventory)):
        notes.append(
            f"{short:,} of {len(manifest.cells):,} cells stopped at the cap of "
            f"{manifest.design['replications']:,} replications, short of target_mcse = {target:g}."
        )
    return notes


def _half_intervals(manifest: Manifest, inventory: Inventory) -> list[str]:
    """A note on each method that has no coverage, since it never gives both ends of an interval."""
    lacking: dict[str, bool] = {}
    for number, (_, method) in enumerate(manifest.cases() if inventory.sums else ()):
        if sums := inventory.sums.get(number):
            lacking[method.method] = lacking.get(method.method, True) and lacks_an_end(sums)
    return [
        f"{name} returns only one of low and high, so it has no coverage or width. Return both under these "
        "names. The open end of a one-sided interval is -inf or inf."
        for name, lacks in lacking.items()
        if lacks
    ]


def _suspected_statistics(study: Study, inventory: Inventory) -> list[str]:
    """A note on each user's method that gives one number alone, which is plainly no p-value.

    A statistic that lies between 0 and 1 passes for a p-value, until its values give it away. Its size must be
    far too high in half of its valid cells or more, since a true test is liberal only where its assumptions fail.
    """
    manifest, alpha = study.manifest, study.alphas[0]
    suspects = {own.id for own in manifest.methods if not (own.tail or is_built_in(manifest, own.method))}
    if not suspects:
        return []
    cases = list(manifest.cases())
    sizes = [
        number
        for number, case in enumerate(cases)
        if case[1].id in suspects and manifest.is_size(*case) and not inventory.sums.get(number)
    ]
    counts = inventory.counts[sizes]
    trials = inventory.done[sizes] - counts[:, UNDEFINED] - counts[:, FAILED]
    found = rates(counts[:, REJECTIONS], trials, simultaneous_z(len(sizes)))
    is_high = (found.ci_low > _SUSPECT * alpha) & (trials >= _FEWEST_VALUES)
    names, notes = np.array([cases[number][1].method for number in sizes]), []
    for name in dict.fromkeys(names[is_high].tolist()):
        high = np.flatnonzero(is_high & (names == name))
        cell, method = cases[sizes[high[found.rate[high].argmin()]]]  # where it is most like a p-value
        is_mostly_high = is_high[names == name].mean() >= 0.5
        if is_mostly_high and study.has_p_values and _is_no_p_value(study.p_values(cell.id, method.id)):
            notes.append(
                f"{name} has a type I error of up to {found.rate[high].max():.2f} at alpha = {alpha:g}, and hardly "
                f"any value above {_LARGE:g}. If it returns a statistic and not a p-value, give it the attribute "
                'tail = "upper", "lower" or "both".'
            )
    return notes


def _suspected_p_values(study: Study) -> list[str]:
    """A note on each method whose large values reject, and are uniform in its first valid cell as p-values are."""
    manifest, first = study.manifest, dict[str, np.ndarray]()
    for cell, method in manifest.cases():
        if method.tail in ("upper", "both") and method.method not in first and manifest.is_size(cell, method):
            first[method.method] = study.statistics.values(cell.id, method.id)
    return [
        f"{name} has a tail, so its large values reject. But in a valid cell they are uniform between 0 and 1. "
        "If it returns a p-value, delete its attribute tail."
        for name, values in first.items()
        if _is_uniform(values[~np.isnan(values)])
    ]


def _is_uniform(values: np.ndarray) -> bool:
    if len(values) < _FEWEST_VALUES or values.min() < 0 or values.max() > 1:
        return False
    return bool(np.abs(np.sort(values) - np.linspace(0, 1, len(values))).max() < _NEARLY_UNIFORM)


def _is_no_p_value(values: np.ndarray) -> bool:
    """Whether these values from a valid cell are hardly ever large. Decisions, stored as 0 and 1, do not count."""
    values = values[~np.isnan(values)]
    return bool(np.mean(values > _LARGE) < _HARDLY_ANY and not np.isin(values, (0, 1)).all())
