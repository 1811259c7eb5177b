"""Local workers, through joblib."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor
from typing import Any, Protocol

import joblib

from mcstudy.engine.jobs import Job, JobResult, run_job

_MOST_THREADS = 4


class WorkerLost(Exception):
    """A worker died, and no job that is out will report."""


class Pool(Protocol):
    workers: int

    def run(self, jobs: Iterator[Job]) -> Generator[JobResult, None, None]:
        """Take jobs as workers fall free, and yield their reports. Closing this stops the workers."""


def local_pool(workers: int, *, compiled: bool, seconds: float) -> Pool:
    """Threads start at once and share memory, and the kernels release the GIL.

    Processes are for a user's code, which holds the GIL, and for long runs on so many cores that
    the Python between the kernels' calls would queue for it.
    """
    threads = workers == 1 or (compiled and (workers <= _MOST_THREADS or seconds < 5 * workers))
    return _Threads(workers, compiled) if threads else _Processes(workers)


def _reports(jobs: Iterator[Any], **options: Any) -> Generator[JobResult, None, None]:
    reports = joblib.Parallel(return_as="generator_unordered", batch_size=1, **options)(jobs)
    try:
        for report in reports:  # noqa: UP028 (`yield from` would close it, with a warning)
            yield report
    finally:
        with warnings.catch_warnings(action="ignore"):
            reports.close()


class _Threads:
    def __init__(self, workers: int, compiled: bool) -> None:
        self.workers, self._compiled = workers, compiled

    def run(self, jobs: Iterator[Job]) -> Generator[JobResult, None, None]:
        cancelled = threading.Event()
        # With n_jobs=1 joblib would compute in this thread, which must stay free to hear Ctrl-C.
        width = {"n_jobs": 2, "pre_dispatch": 1} if self.workers == 1 else {"n_jobs": self.workers}
        with contextlib.ExitStack() as stack:
            stack.callback(cancelled.set)
            if not self._compiled:  # as in a worker process: BLAS's threads can change a sum's last bits
                from threadpoolctl import threadpool_limits

                stack.enter_context(threadpool_limits(1))
            yield from _reports(
                (joblib.delayed(run_job)(job, cancelled) for job in jobs), backend="threading", **width
            )


class _Processes:
    def __init__(self, workers: int) -> None:
        self.workers = workers

    def run(self, jobs: Iterator[Job]) -> Generator[JobResult, None, None]:
        # joblib reuses its processes while these arguments stay the same.
        start = {"initializer": _follow_parent, "initargs": (os.getpid(), os.getcwd())}  # noqa: PTH109
        try:
            with joblib.parallel_config("loky", inner_max_num_threads=1):
                calls = (joblib.delayed(run_job)(job) for job in jobs)
                yield from _reports(calls, n_jobs=self.workers, max_nbytes=None, **start)
        except BrokenExecutor as error:
            raise WorkerLost from error


def _follow_parent(parent: int, folder: str) -> None:
    """Leave Ctrl-C to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.chdir(folder)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
