"""Bring a folder up to a design: compute what is missing, and store it as it arrives.

A run checks users' functions, locks the folder, and takes an inventory of its parts. It cuts what is missing
into jobs for a pool of workers, and writes their results as new parts. Ctrl-C and SIGTERM are held back during
a write, so a run that is stopped keeps all that it finished.
"""

import contextlib
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib

from mcstudy.contract import Method, Scenario
from mcstudy.design.grid import Grid
from mcstudy.engine.backlog import Backlog, missing_work
from mcstudy.engine.checks import SAMPLED, Checks, replications_to_compute
from mcstudy.engine.jobs import JobResult
from mcstudy.engine.older_releases import note_earlier_faults
from mcstudy.engine.pools import Pool, SideEffects, compiled_pool
from mcstudy.engine.precision import FIRST_STAGE, grow
from mcstudy.engine.progress import Display, Progress, SpeedAdvice, progress_display
from mcstudy.engine.records import manifest_of, note_versions, versions
from mcstudy.errors import InputError, StudyWarning
from mcstudy.functions.isolation import CannotSend
from mcstudy.store.folder import DAMAGED, Shard, claim, replace, shard_folders
from mcstudy.store.inventory import Inventory
from mcstudy.store.manifest import Manifest, stored_manifest
from mcstudy.store.origin import ORIGIN, Origin
from mcstudy.store.parts import PartWriter
from mcstudy.store.shards import to_compute_first

_MOST_WORKERS = 1024  # more on one computer is a slip of the hand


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
        interrupts = stack.enter_context(_Interrupts())
        checks = Checks(grid, workers, cluster, replications_to_compute(grid, folder, shard))
        grid = checks.against_direct_calls()
        manifest = manifest_of(grid, folder, shard)
        give_notes(grid)
        stack.enter_context(claim(folder))
        whole_parts: set[Path] = set()
        began, fingerprints = time.time(), manifest.fingerprints  # before it inherits the folder's
        checks.against_stored(folder, manifest, whole_parts, recompute=recompute)
        if shard or (folder / ORIGIN).exists() or shard_folders(folder):
            study = stored_manifest(folder.parent) if shard else None
            Origin(began, fingerprints, checks.first_results(manifest, study)).write(folder)
        note_earlier_faults(grid, folder, manifest)
        with progress_display(grid.design.name, progress) as display:
            advice = SpeedAdvice(grid, progress)
            run = _Run(
                grid, folder, manifest, workers, cluster, checks, interrupts, display, advice, whole_parts
            )
            inventory = run.stages()
        yield manifest, inventory


def worker_count(workers: int | None) -> int:
    """The number of workers that was asked for, checked, or else `joblib.parallel_config`'s, or else the cores."""
    if workers is None:
        jobs = joblib.parallel.get_active_backend()[1] or -1
        # To joblib, -1 is all cores.
        return min(jobs, _MOST_WORKERS) if jobs > 0 else max(1, joblib.cpu_count() + 1 + jobs)
    if isinstance(workers, bool) or not isinstance(workers, int) or not 1 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers must be a whole number from 1 to {_MOST_WORKERS}, not {workers!r}.")
    return workers


def give_notes(grid: Grid) -> None:
    """Warn once of each caveat of the grid's cells and methods, and of what trials found out."""
    parts: list[Scenario | Method] = [*grid.cells, *(method for method in grid.methods if method.compiled)]
    for caveat in dict.fromkeys([*(line for part in parts for line in part.caveats()), *grid.notes]):
        warnings.warn(caveat, StudyWarning, stacklevel=2)


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""

    exit_code = 128 + signal.SIGTERM


class _Interrupts(contextlib.ExitStack):
    """While entered, either signal raises KeyboardInterrupt: at once, or at the end of `held`."""

    def __init__(self) -> None:
        super().__init__()
        self._holding = False
        self._pending: type[KeyboardInterrupt] | None = None

    def __enter__(self) -> "_Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number, usual in (
                (signal.SIGINT, signal.default_int_handler),
                (signal.SIGTERM, signal.SIG_DFL),
            ):
                if signal.getsignal(number) == usual:  # a program's own handler stays
                    self.callback(signal.signal, number, signal.signal(number, self._handle))
        return self

    def _handle(self, number: int, frame: Any) -> None:
        self._pending = Terminated if number == signal.SIGTERM else KeyboardInterrupt
        if not self._holding:
            self._raise()

    def _raise(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            raise pending

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self._raise()


@dataclass
class _Run:
    """One run's computing, once its folder is locked and checked."""

    grid: Grid
    folder: Path
    manifest: Manifest
    workers: int
    cluster: Pool | None
    checks: Checks
    interrupts: _Interrupts
    display: Display
    advice: SpeedAdvice
    checked: set[Path]  # the parts that are known to be whole

    def stages(self) -> Inventory:
        """Compute until nothing is missing, in stages under a precision target, and return the last inventory."""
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
                    self.checks.use_this_process(cause)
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
