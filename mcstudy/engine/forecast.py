"""What a run would do and cost, from a few timed replications."""

import math
import threading
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path

from mcstudy.design.definition import label
from mcstudy.design.grid import Grid
from mcstudy.engine.backlog import Work, job_count, missing_work
from mcstudy.engine.jobs import Job, JobResult, Segment, run_job
from mcstudy.engine.pools import Processes
from mcstudy.engine.progress import Display
from mcstudy.engine.records import check_fit, manifest_of
from mcstudy.engine.runner import give_notes, worker_count
from mcstudy.functions.isolation import CannotSend, in_this_process
from mcstudy.store.folder import Shard
from mcstudy.store.inventory import Inventory

# A forecast should take a few seconds, however long the run would.
_SAMPLES, _SAMPLE_SECONDS = 12, 0.1  # how many groups are timed, and for how long each
_TOO_SLOW_TO_TRY = 2.0  # the expected seconds of one replication
_ALL_SAMPLES_SECONDS = 3.0  # in users' functions
_SLOW_SECONDS = 0.3  # a user's function that takes this long is timed only once
_VALUE_BYTES, _CASE_BYTES = 8.2, 150  # on disk: a float with its share of the ids, and a case's counts


@dataclass(frozen=True)
class Forecast:
    """What `dry_run` expects of a run. Under a `target_mcse`, these are the figures for the cap.

    Attributes
    ----------
    cells, methods
        How many the design has.
    p_values
        How many are still to compute: one for each cell, method and replication.
    stored
        How many the folder already has.
    jobs
        About how many pieces the work is cut into.
    workers
        How many the time is for.
    seconds
        About how long the run takes.
    bytes
        About how much it adds to the folder.
    """

    cells: int
    methods: int
    p_values: int
    stored: int
    jobs: int
    workers: int
    seconds: float
    bytes: int


def forecast(
    grid: Grid, folder: Path, *, workers: int | None, recompute: bool, shard: Shard | None, display: Display
) -> Forecast:
    """The counts, time and disk that a run of the grid into this folder would take. It writes nothing."""
    workers = worker_count(workers)
    manifest = manifest_of(grid, folder, shard)
    give_notes(grid)
    check_fit(folder, manifest, recompute=recompute)
    inventory = Inventory(folder, manifest)
    work = missing_work(grid, manifest, inventory.missing)
    kinds: dict[Hashable, list[Work]] = defaultdict(list)
    for item in work:
        kinds[item.kind].append(item)
    timer, seconds = _Timer(grid), 0.0
    for done, items in enumerate(kinds.values()):
        display(done / len(kinds), f"timing {label(items[0].group.cells[0])}")
        seconds += timer.seconds(items, max(1, _SAMPLES // len(kinds)))
    display(1.0, "timed")
    stored = int(inventory.done.sum())
    p_values = int(inventory.wanted.sum()) - stored
    size = _CASE_BYTES * len(inventory.missing) if work else 0.0
    if grid.design.keep == "p_values":
        size += _VALUE_BYTES * (p_values + timer.output_values)
    jobs = job_count(work, seconds, workers)
    return Forecast(
        len(grid.cells), len(grid.methods), p_values, stored, jobs, workers, seconds / workers, int(size)
    )


class _Timer:
    def __init__(self, grid: Grid) -> None:
        self._design = grid.design
        self._process = Processes(1)
        self._function_seconds = 0.0
        self.output_values = 0  # that the timed work would store

    def seconds(self, items: list[Work], samples: int) -> float:
        """Time one item from each band of guessed cost, and scale the band's guesses by it.

        Once users' functions have taken some seconds, the remaining bands go by the last that was timed.
        """
        items = sorted(items, key=lambda item: item.cost)
        width, total, factor, outputs = math.ceil(len(items) / samples), 0.0, 1.0, 0.0
        for first in range(0, len(items), width):
            band = items[first : first + width]
            sample = band[len(band) // 2]
            too_slow = sample.cost * factor >= _TOO_SLOW_TO_TRY
            if not (too_slow or (first and self._function_seconds > _ALL_SAMPLES_SECONDS)):
                result = self._timed(sample)
                (block,) = result.blocks
                factor = result.seconds[0] / block.stop / sample.cost
                outputs = sum(name != "truth" for _, name in block.outputs) / len(block.cases)
            total += factor * sum(item.cost * (item.stop - item.start) for item in band)
            self.output_values += int(outputs * sum(len(w.group.cases) * (w.stop - w.start) for w in band))
        return total

    def _timed(self, item: Work) -> JobResult:
        """The first pass may compile or import, so a second is timed, unless a user's function is slow."""
        result = self._run(item, item.group.block_size)
        if sum(result.function_seconds.values()) > max(_SLOW_SECONDS, result.seconds[0] / 2):
            return result
        return self._run(item, max(1, 2**18 // len(item.group.cases)))

    def _run(self, item: Work, most: int) -> JobResult:
        segment = Segment(item.group, 0, min(most, item.stop - item.start), item.cost)
        job = Job(0, self._design.seed, (), True, _SAMPLE_SECONDS, (segment,), self._design.timeout)
        try:
            result = run_job(job) if job.compiled else self._process.compute(job, threading.Event())
        except CannotSend:
            with in_this_process():
                result = run_job(job)
        self._function_seconds += sum(result.function_seconds.values())
        return result
