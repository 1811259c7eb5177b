"""Errors and powers over a family of targets: the cells that are equal but for their target, and share their data.

Each is the mean of one term for each replication, made of the true and the false hypotheses that it rejects.
A replication counts if any target has a p-value. A target without one is not rejected.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from mcstudy.store.manifest import CellRecord, Manifest


class Rejections(NamedTuple):
    """By replication, how many hypotheses were rejected; NaN where no target has a p-value."""

    wrong: np.ndarray
    right: np.ndarray
    true_nulls: int
    false_nulls: int


def families(manifest: Manifest) -> dict[str, list[CellRecord]]:
    """The cells of each family, by the id of its first."""
    found: dict[str, list[CellRecord]] = {}
    for cell in manifest.cells if manifest.targets else ():
        if manifest.targets in cell.parameters:
            family = repr((cell.scenario, without_target(manifest, cell).parameters))
            found.setdefault(family, []).append(cell)
    return {cells[0].id: cells for cells in found.values()}


def without_target(manifest: Manifest, cell: CellRecord) -> CellRecord:
    """The cell as it stands for its whole family."""
    kept = {name: level for name, level in cell.parameters.items() if name != manifest.targets}
    return cell._replace(parameters=kept)


def rejections(targets: Iterable[tuple[np.ndarray, bool]], alpha: float, size: int) -> Rejections:
    """From each target's p-values, and whether its null hypothesis is true."""
    counts, nulls, tested = np.zeros((2, size)), [0, 0], np.zeros(size, bool)
    for p_values, is_null in targets:
        counts[int(is_null)] += p_values <= alpha
        nulls[is_null] += 1
        tested |= ~np.isnan(p_values)
    counts[:, ~tested] = np.nan
    return Rejections(counts[1], counts[0], nulls[1], nulls[0])


def any_wrong(found: Rejections) -> np.ndarray | None:
    return np.minimum(found.wrong, 1) if found.true_nulls else None


def share_wrong(found: Rejections) -> np.ndarray | None:
    """The false discovery proportion, which is 0 where nothing is rejected."""
    return found.wrong / np.maximum(found.wrong + found.right, 1) if found.true_nulls else None


def share_right(found: Rejections) -> np.ndarray | None:
    return found.right / found.false_nulls if found.false_nulls else None


def any_right(found: Rejections) -> np.ndarray | None:
    return np.minimum(found.right, 1) if found.false_nulls else None


def all_right(found: Rejections) -> np.ndarray | None:
    return np.floor(found.right / found.false_nulls) if found.false_nulls else None
