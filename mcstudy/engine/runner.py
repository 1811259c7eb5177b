"""Bring a folder up to a design: compute what is missing, and store it as it arrives."""

import contextlib
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import joblib

from mcstudy.design.grid import Grid
from mcstudy.engine.backlog import Backlog, missing_work
from mcstudy.engine.interrupts import Interrupts
from mcstudy.engine.pools import Pool, WorkerLost, local_pool
from mcstudy.engine.precision import FIRST_STAGE, next_stage
from mcstudy.engine.preflight import try_methods
from mcstudy.engine.progress import Display, Progress, progress_display
from mcstudy.engine.records import check_fit, manifest_of
from mcstudy.errors import InputError, StudyWarning
from mcstudy.store.folder import DAMAGED, claim, part_number, part_paths
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest
from mcstudy.store.parts import write_part
from mcstudy.store.result_blocks import ResultBlock

_PART_ROWS, _PART_CASES, _PART_SECONDS = 2**19, 50_000, 15.0
_MOST_WORKERS = 1024


def worker_count(workers: int | None) -> int:
    if workers is None:
        return joblib.cpu_count()
    if isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers must be a whole number from 1 to {_MOST_WORKERS}, not {workers!r}.")
    return workers


@contextlib.contextmanager
def completed(
    grid: Grid,
    folder: Path,
    *,
    workers: int | None,
    scheduler: Any = None,
    recompute: bool = False,
    progress: bool,
) -> Iterator[tuple[Manifest, Inventory]]:
    """Compute all that the folder lacks, and yield its full inventory while the folder is still locked."""
    if scheduler is not None and workers is not None:
        raise InputError("give workers or a scheduler, not both: a cluster brings its own workers.")
    workers = worker_count(workers)
    manifest = manifest_of(grid, folder)
    try_methods(grid)
    with contextlib.ExitStack() as stack:
        cluster = None
        if scheduler is not None:
            from mcstudy.engine.cluster import cluster_pool

            cluster = stack.enter_context(cluster_pool(scheduler))
        interrupts = stack.enter_context(Interrupts())
        stack.enter_context(claim(folder))
        check_fit(folder, manifest, recompute=recompute)
        with progress_display(grid.design.name, progress) as display:
            inventory = _Run(grid, folder, manifest, workers, cluster, interrupts, display).stages()
        yield manifest, inventory


class _Run:
    def __init__(
        self,
        grid: Grid,
        folder: Path,
        manifest: Manifest,
        workers: int,
        cluster: Pool | None,
        interrupts: Interrupts,
        display: Display,
    ) -> None:
        self.grid, self.folder, self.manifest = grid, folder, manifest
        self.workers, self.cluster, self.interrupts, self.display = workers, cluster, interrupts, display
        self._checked: set[Path] = set()

    def stages(self) -> Inventory:
        """One stage, or under a precision target as many as it takes."""
        design, cells = self.grid.design, self.manifest.cells
        if design.target_mcse:
            cells[:] = [cell._replace(replications=min(FIRST_STAGE, design.replications)) for cell in cells]
        computed = False
        while True:
            inventory = self._inventory()
            if any(inventory.missing):
                self._compute(inventory)
                computed = True
            elif not (design.target_mcse and self._grow(inventory, design.target_mcse)):
                if not computed:
                    self.display(
                        1.0, f"nothing to compute: all {inventory.wanted.sum():,} p-values are stored"
                    )
                return inventory

    def _grow(self, inventory: Inventory, target_mcse: float) -> bool:
        cells, first, grown = self.manifest.cells, 0, False
        for index, cell in enumerate(cells):
            counts = inventory.counts[first : first + len(cell.methods)]
            wanted = next_stage(counts, cell.replications, target_mcse, self.grid.design.replications)
            cells[index], first = cell._replace(replications=wanted), first + len(cell.methods)
            grown |= wanted > cell.replications
        return grown

    def _inventory(self) -> Inventory:
        inventory = Inventory(self.folder, self.manifest, checked=self._checked)
        for path in inventory.damaged:
            (self.folder / DAMAGED).mkdir(exist_ok=True)
            path.replace(self.folder / DAMAGED / path.name)
            message = (
                f"{path} is damaged. It was moved to {self.folder / DAMAGED}, and is being computed again."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
        return inventory

    def _compute(self, inventory: Inventory) -> None:
        self.manifest.write(self.folder)
        work = missing_work(self.grid, self.manifest, inventory.missing)
        pool = self.cluster or local_pool(
            self.workers,
            compiled=all(item.group.compiled for item in work),
            seconds=sum(item.cost * (item.stop - item.start) for item in work),
        )
        if not pool.workers:
            warnings.warn("the cluster has no workers yet. Waiting for some.", StudyWarning, stacklevel=2)
        backlog = Backlog(work, self.grid.design, lambda: max(1, pool.workers))
        progress = Progress(self.display, int(inventory.wanted.sum()), int(inventory.done.sum()))
        writer = _PartWriter(self.folder, self.manifest.alphas)
        try:
            while backlog:
                try:
                    with contextlib.closing(pool.run(backlog.jobs())) as reports:
                        for report in reports:
                            with self.interrupts.held():
                                backlog.enter(report)
                                progress.advance(writer.add(report.blocks), backlog.outlook)
                except WorkerLost:
                    backlog.retry()
                    warnings.warn("a worker died. Its work is being tried again.", StudyWarning, stacklevel=2)
        finally:
            with self.interrupts.held():
                writer.flush()


class _PartWriter:
    """Gathers blocks into parts, soon at first and then every few seconds, so that files stay few."""

    def __init__(self, folder: Path, alphas: list[float]) -> None:
        self._folder, self._alphas = folder, alphas
        self._number = max(map(part_number, part_paths(folder)), default=0)
        self._blocks: list[ResultBlock] = []
        self._rows = self._cases = 0
        self._began = self._flushed = time.monotonic()

    def add(self, blocks: list[ResultBlock]) -> int:
        """Returns the number of p-values that the blocks stand for."""
        self._blocks += blocks
        self._cases += sum(len(block.cases) + len(block.errors) + len(block.warnings) for block in blocks)
        self._rows += sum(block.stored_values for block in blocks)
        now = time.monotonic()
        due = now - self._flushed > min(_PART_SECONDS, max(1.0, (now - self._began) / 4))
        if due or self._rows >= _PART_ROWS or self._cases >= _PART_CASES:
            self.flush()
        return sum(len(block.cases) * (block.stop - block.start) for block in blocks)

    def flush(self) -> None:
        blocks, self._blocks, self._rows, self._cases = self._blocks, [], 0, 0
        if blocks:
            self._number += 1
            write_part(self._folder, self._number, blocks, self._alphas)
        self._flushed = time.monotonic()
