"""What a run would do and cost, from a few timed replicates."""

import math
import time
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

from mcstudy.design.grid import Grid
from mcstudy.engine.backlog import Work, job_count, missing_work
from mcstudy.engine.jobs import Job, Segment, run_job
from mcstudy.engine.preflight import try_methods
from mcstudy.engine.records import check_fit, manifest_of
from mcstudy.engine.runner import worker_count
from mcstudy.store.inventory import Inventory

_SAMPLES, _SAMPLE_SECONDS, _TOO_SLOW_TO_TRY = 12, 0.1, 2.0
_P_VALUE_BYTES, _CASE_BYTES = 8.2, 150


@dataclass(frozen=True)
class Forecast:
    """Under a `target_mcse`, these are the figures for the cap."""

    cells: int
    methods: int
    p_values: int  # still to compute
    stored: int  # p-values of the design that the folder already has
    jobs: int
    workers: int
    seconds: float
    bytes: int


def forecast(grid: Grid, folder: Path, *, workers: int | None, recompute: bool) -> Forecast:
    workers = worker_count(workers)
    manifest = manifest_of(grid, folder)
    try_methods(grid)
    check_fit(folder, manifest, recompute=recompute)
    inventory = Inventory(folder, manifest)
    work = missing_work(grid, manifest, inventory.missing)
    kinds: dict[Hashable, list[Work]] = defaultdict(list)
    for item in work:
        kinds[item.kind].append(item)
    seconds = sum(
        _seconds(items, grid.design.seed, max(1, _SAMPLES // len(kinds))) for items in kinds.values()
    )
    stored = int(inventory.done.sum())
    p_values = int(inventory.wanted.sum()) - stored
    size = _P_VALUE_BYTES * p_values * (grid.design.keep == "p_values") + _CASE_BYTES * len(
        inventory.missing
    ) * bool(work)
    jobs = job_count(work, seconds, workers)
    return Forecast(
        len(grid.cells), len(grid.methods), p_values, stored, jobs, workers, seconds / workers, int(size)
    )


def _seconds(items: list[Work], seed: int, samples: int) -> float:
    """Time one item from each band of guessed cost, and scale the band's guesses by it."""
    items = sorted(items, key=lambda item: item.cost)
    width, total, factor = math.ceil(len(items) / samples), 0.0, 1.0
    for first in range(0, len(items), width):
        band = items[first : first + width]
        sample = band[len(band) // 2]
        if sample.cost * factor < _TOO_SLOW_TO_TRY:
            factor = _seconds_each(sample, seed) / sample.cost
        total += factor * sum(item.cost * (item.stop - item.start) for item in band)
    return total


def _seconds_each(item: Work, seed: int) -> float:
    most = min(item.stop - item.start, max(1, 2**18 // len(item.group.cases)))
    for size in (1, most):  # the first pass compiles
        began = time.perf_counter()
        job = Job(0, seed, (), False, _SAMPLE_SECONDS, (Segment(item.group, 0, size, item.cost),))
        done = run_job(job).blocks[0].stop
    return (time.perf_counter() - began) / done
