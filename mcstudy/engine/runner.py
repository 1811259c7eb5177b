"""Bring a folder up to a design: compute what is missing, and store it as it arrives."""

import contextlib
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib

from mcstudy.design.grid import Grid
from mcstudy.engine.advice import SpeedAdvice
from mcstudy.engine.backlog import Backlog, missing_work
from mcstudy.engine.checks import SAMPLED, Checks
from mcstudy.engine.earlier_faults import note_earlier_faults
from mcstudy.engine.interrupts import Interrupts
from mcstudy.engine.jobs import JobResult
from mcstudy.engine.part_writer import PartWriter
from mcstudy.engine.pools import Pool, SideEffects, compiled_pool
from mcstudy.engine.precision import FIRST_STAGE, grow
from mcstudy.engine.preflight import try_methods
from mcstudy.engine.progress import Display, Progress, progress_display
from mcstudy.engine.records import manifest_of, note_versions, versions
from mcstudy.errors import InputError, StudyWarning
from mcstudy.functions.isolation import CannotSend
from mcstudy.store.folder import DAMAGED, claim, replace
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest
from mcstudy.store.shard_sets import to_compute_first
from mcstudy.store.shards import Shard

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
    shard: Shard | None = None,
) -> Iterator[tuple[Manifest, Inventory]]:
    """Compute all that the folder lacks, and yield its full inventory while the folder is still locked."""
    if scheduler is not None and workers is not None:
        raise InputError("give workers or a scheduler, not both: a cluster brings its own workers.")
    workers = worker_count(workers)
    with contextlib.ExitStack() as stack:
        cluster = None
        if scheduler is not None:
            from mcstudy.engine.cluster import cluster_pool

            cluster = stack.enter_context(cluster_pool(scheduler))
            if not cluster.workers:
                warnings.warn("the cluster has no workers yet. Waiting for some.", StudyWarning, stacklevel=2)
        interrupts = stack.enter_context(Interrupts())
        checks = Checks(grid, workers, cluster, shard)
        grid = checks.against_direct_calls()
        manifest = manifest_of(grid, folder, shard)
        try_methods(grid)
        stack.enter_context(claim(folder))
        whole_parts: set[Path] = set()
        checks.against_stored(folder, manifest, whole_parts, recompute=recompute)
        note_earlier_faults(grid, folder, manifest)
        with progress_display(grid.design.name, progress) as display:
            advice = SpeedAdvice(grid, progress)
            run = _Run(
                grid, folder, manifest, workers, cluster, checks, interrupts, display, advice, whole_parts
            )
            inventory = run.stages()
        yield manifest, inventory


@dataclass
class _Run:
    grid: Grid
    folder: Path
    manifest: Manifest
    workers: int
    cluster: Pool | None
    checks: Checks
    interrupts: Interrupts
    display: Display
    advice: SpeedAdvice
    checked: set[Path]  # the parts that are known to be whole

    def stages(self) -> Inventory:
        """One stage, or under a precision target as many as it takes."""
        design, cells = self.grid.design, self.manifest.cells
        if design.target_mcse:
            cells[:] = [cell._replace(replications=min(FIRST_STAGE, design.replications)) for cell in cells]
        computed = False
        while True:
            inventory = self._inventory()
            if any(inventory.missing):
                try:
                    self._compute(inventory)
                except (CannotSend, SideEffects) as cause:  # in a branch that no check met
                    self.checks.go_direct(cause)
                computed = True
            elif not grow(self.manifest, inventory):
                if not computed:
                    self.display(
                        1.0, f"nothing to compute: all {inventory.wanted.sum():,} p-values are stored"
                    )
                return inventory

    def _inventory(self) -> Inventory:
        inventory = Inventory(self.folder, self.manifest, checked=self.checked)
        for path in inventory.damaged:
            (self.folder / DAMAGED).mkdir(exist_ok=True)
            replace(path, self.folder / DAMAGED / path.name)
            message = (
                f"{path} is damaged. It was moved to {self.folder / DAMAGED}, and is being computed again."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
        return inventory

    def _compute(self, inventory: Inventory) -> None:
        note_versions(self.manifest, versions())
        self.manifest.write(self.folder)
        missing = to_compute_first(self.folder, self.manifest, inventory.missing)
        work = missing_work(self.grid, self.manifest, missing, self.checks.plain)
        pool = self.checks.pool
        if not self.cluster and all(item.group.compiled for item in work):
            pool = compiled_pool(self.workers, sum(item.cost * (item.stop - item.start) for item in work))
        first = next(self.manifest.spans())[0]
        backlog = Backlog(work, self.grid.design, lambda: max(1, pool.workers), range(first, first + SAMPLED))
        progress = Progress(self.display, int(inventory.wanted.sum()), int(inventory.done.sum()))
        writer = PartWriter(self.folder, self.manifest.alphas)
        try:
            while backlog:
                with contextlib.closing(pool.run(backlog.jobs)) as results:
                    for result in results:
                        with self.interrupts.held():
                            writer.add(result.blocks if result else [])
                            if result:
                                self._enter(result, backlog, progress)
        finally:
            with self.interrupts.held():
                writer.flush()

    def _enter(self, result: JobResult, backlog: Backlog, progress: Progress) -> None:
        backlog.enter(result)
        p_values = sum(len(block.cases) * (block.stop - block.start) for block in result.blocks)
        progress.advance(p_values, backlog.outlook)
        self.advice.add(result, backlog.outlook)
        if result.deaths:
            warnings.warn("a worker died. Its work was done again.", StudyWarning, stacklevel=2)
