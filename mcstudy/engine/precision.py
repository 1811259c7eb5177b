"""How many replications each cell gets under a `target_mcse`.

Cells grow in stages. A stage's size depends only on the counts and exact sums at the end of the last, so it
is the same for any number of workers, and after any interruption.
"""

import math
from collections.abc import Iterator

import numpy as np

from mcstudy.columns import MEASURES
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest
from mcstudy.store.result_blocks import FAILED, REJECTIONS, UNDEFINED
from mcstudy.store.sums import SumsByMeasure, with_intervals

FIRST_STAGE = 200  # replications, enough for a rough variance
_Z = 2.0  # a variance is taken this many standard errors too large, so that a cell seldom stops too soon
# A stage grows enough to be worth its cost, and no further than the variance so far can be trusted.
_LEAST_GROWTH, _MOST_GROWTH = 1.1, 4
# A mean needs this many replications for each unit of kurtosis, whatever the target, so a rare event must be seen
# 50 times. With half as many, a lognormal mean's interval covers under 0.92. Normal values need only the first stage.
_PER_KURTOSIS = 50


def grow(manifest: Manifest, inventory: Inventory) -> bool:
    """Set the manifest's cells to their sizes for the next stage. Returns False if none needs more."""
    if not manifest.design["target_mcse"]:
        return False
    cells, sizes = manifest.cells, _next_stage(manifest, inventory)
    grown = sizes != [cell.replications for cell in cells]
    cells[:] = [cell._replace(replications=size) for cell, size in zip(cells, sizes, strict=True)]
    return grown


def _next_stage(manifest: Manifest, inventory: Inventory) -> list[int]:
    """The replications that each cell should have, given those that it has."""
    target, cap = manifest.design["target_mcse"], manifest.design["replications"]
    sizes, first = [], 0
    for cell in manifest.cells:
        done, needed = cell.replications, 0.0
        for number, index in enumerate(cell.methods, first):
            if inventory.wanted[number]:  # or else the cell is another shard's
                for wanted, n in _needs(inventory, number, manifest.methods[index].gives_rate, target):
                    needed = max(needed, wanted * done / n)
        first += len(cell.methods)
        sizes.append(next_size(done, needed, cap))
    return sizes


def next_size(done: int, needed: float, cap: int) -> int:
    """The replications after the next stage, which are those `done` if they are enough."""
    enough = max(math.ceil(min(needed, cap)), math.ceil(_LEAST_GROWTH * done))
    return done if needed <= done else min(cap, _MOST_GROWTH * done, enough)


def cells_short_of_target(manifest: Manifest, inventory: Inventory) -> int:
    """How many cells have a result whose Monte Carlo standard error is above the target."""
    target = manifest.design["target_mcse"]
    return len(
        {
            cell.id
            for number, (cell, method) in enumerate(manifest.cases())
            if inventory.wanted[number]
            and any(
                wanted > n for wanted, n in _needs(inventory, number, method.gives_rate, target, wary=False)
            )
        }
    )


def _needs(
    inventory: Inventory, number: int, gives_rate: bool, target: float, *, wary: bool = True
) -> Iterator[tuple[float, int]]:
    """For each of a case's results that the target is for: how many values it needs, and how many it has.

    If `wary`, that allows for a variance that is small by chance. It is infinite while a rate has no value.
    """
    counts, z = inventory.counts[number], _Z if wary else 0
    # The case alone counts, since other cells may be in other shards.
    sums = with_intervals(inventory.sums.get(number, {}), case_alone=True)
    if gives_rate:
        defined = int(inventory.done[number] - counts[UNDEFINED] - counts[FAILED])
        yield (_of_shares(counts[REJECTIONS:], defined, z) / target**2, defined) if defined else (math.inf, 1)
    if coverage := sums.get("coverage"):
        yield _of_shares(np.array([int(coverage.values)]), coverage.n, z) / target**2, coverage.n
    for name in [] if gives_rate else _means_of_interest(sums):
        if math.isfinite((own := sums[name]).mean):
            yield (
                needed_for_mean(own.n, own.variance, own.kurtosis, target)
                if wary
                else own.variance / target**2,
                own.n,
            )


def needed_for_mean(n: int, variance: float, kurtosis: float, target: float) -> float:
    """How many values a mean needs, by the variance and kurtosis of its first n. With no variance yet, no end.

    Only kurtosis that normal values would not show by chance counts, and one that is not known is normal.
    """
    if not variance > 0:
        return math.inf
    excess = kurtosis - 3 - 3 * math.sqrt(24 / n)
    kurtosis = 3 + excess if excess > 0 else 3
    return max(variance * (1 + _Z * math.sqrt((kurtosis - 1) / n)) / target**2, _PER_KURTOSIS * kurtosis)


def _of_shares(successes: np.ndarray, n: int, z: float) -> float:
    """The largest variance p(1 - p) among some shares, each at the end of its Wilson interval nearest 1/2.

    So a run of no rejections is no proof of a small error, and a stop hardly depends on which way the share
    happens to be off.
    """
    rarer = np.minimum(successes, n - successes)
    half_width = z * np.sqrt(rarer * (1 - rarer / n) + z**2 / 4)
    share = np.minimum(0.5, (rarer + z**2 / 2 + half_width) / (n + z**2))
    return float(np.max(share * (1 - share)))


def _means_of_interest(sums: SumsByMeasure) -> list[str]:
    """The measures that the target is for: the estimate's mean or, without one, those of the further outputs."""
    return [name for name in ("bias", "estimate") if name in sums] or [
        name for name in sums if name not in MEASURES
    ]
