"""Pools of workers on this computer: threads, worker processes, or the user's own thread.

Built-ins run in joblib's threads. For users' functions, each of those threads watches a worker process.
"""

import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from typing import Protocol

import joblib

from mcstudy.engine.jobs import Job, JobResult, run_job
from mcstudy.engine.supervision import WaitingNotes, run_supervised
from mcstudy.functions.isolation import Watchdog, in_this_process, pickled

_MOST_THREADS = 4  # more would wait for the GIL between the kernels' calls
_SECONDS_THAT_REPAY_A_PROCESS = 5  # of work for each worker, which must first import numba and the kernels

# Gives jobs until none is left, or until this many are out.
Jobs = Callable[[int], Iterator[Job]]


class Pool(Protocol):
    """Anything that computes jobs."""

    @property
    def workers(self) -> int: ...

    def run(self, jobs: Jobs) -> Generator[JobResult | None, None, None]:
        """Take jobs as workers fall free, and yield their results, or None now and then while it waits.

        Closing this stops the workers.
        """


def compiled_pool(workers: int, seconds: float) -> Pool:
    """The pool for about `seconds` of work by built-ins alone.

    Threads start at once and share memory, and the kernels release the GIL. Processes are for long runs on so
    many cores that the Python between the kernels' calls would queue for it.
    """
    if workers <= _MOST_THREADS or seconds < _SECONDS_THAT_REPAY_A_PROCESS * workers:
        return _Threads(workers)
    return Processes(workers)


class _Threads:
    def __init__(self, workers: int) -> None:
        self.workers = workers

    def compute(self, job: Job, cancelled: threading.Event) -> JobResult:
        return run_job(job, cancelled)

    def run(self, jobs: Jobs) -> Generator[JobResult | None, None, None]:
        cancelled = threading.Event()
        # With n_jobs=1 joblib would compute in this thread, which must stay free to hear Ctrl-C.
        width = {"n_jobs": 2, "pre_dispatch": 1} if self.workers == 1 else {"n_jobs": self.workers}
        # The limit stops new jobs when results pile up faster than the parent stores them.
        calls = (joblib.delayed(self.compute)(job, cancelled) for job in jobs(6 * self.workers + 8))
        results = joblib.Parallel(
            backend="threading", return_as="generator_unordered", batch_size=1, **width
        )(calls)
        try:
            for result in results:  # noqa: UP028 (`yield from` would close it, with a warning)
                yield result
        finally:
            cancelled.set()
            with warnings.catch_warnings(action="ignore"):
                results.close()


class SideEffects(Exception):
    """A function changes its program's variables, which it can do only in the user's process."""


class Processes(_Threads):
    """Computes each job in a worker process, where a crash or a hang costs only one call.

    With `heeds_side_effects` it raises `SideEffects` if a function changes its variables, unless a call has
    crashed or there is a timeout to keep.
    """

    def __init__(
        self, workers: int, *, heeds_side_effects: bool = False, hash_seed: int | None = None
    ) -> None:
        super().__init__(workers)
        self._heeds_side_effects, self._hash_seed = heeds_side_effects, hash_seed
        self._notes = WaitingNotes()
        self._slots = threading.Semaphore(workers)

    def compute(self, job: Job, cancelled: threading.Event) -> JobResult:
        with self._slots:
            if cancelled.is_set():
                raise CancelledError
            job = job._replace(reports_side_effects=self._heeds_side_effects and not job.timeout)
            watchdog = Watchdog(job.timeout, self._notes.about(job), cancelled, self._hash_seed)
            result = run_supervised(pickled(job), watchdog)
            self._heeds_side_effects &= not result.retried  # the next crash would end the user's process
            if result.side_effects:
                raise SideEffects
            return result


class Direct:
    """The user's own process and thread, where every setting is theirs. Nothing guards it against a crash."""

    workers = 1

    def run(self, jobs: Jobs) -> Generator[JobResult | None, None, None]:
        with in_this_process():
            for job in jobs(1):
                yield run_job(job)
