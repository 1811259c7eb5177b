"""Local workers: joblib's threads, which compute themselves or each watch a worker process."""

import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import CancelledError
from typing import Protocol

import joblib

from mcstudy.engine.jobs import Job, JobResult, run_job
from mcstudy.engine.supervision import WaitingNotes, run_supervised
from mcstudy.errors import StudyWarning
from mcstudy.functions.function import own_changes_forgiven
from mcstudy.functions.isolation import CannotSend, in_this_process, pickled
from mcstudy.functions.processes import Watch

_MOST_THREADS = 4

# Gives jobs until none is left, or until this many are out.
Jobs = Callable[[int], Iterator[Job]]


class Pool(Protocol):
    @property
    def workers(self) -> int: ...

    def run(self, jobs: Jobs) -> Generator[JobResult | None, None, None]:
        """Take jobs as workers fall free, and yield their results, or None now and then while it waits.

        Closing this stops the workers.
        """


def local_pool(workers: int, *, compiled: bool, seconds: float) -> Pool:
    """Threads start at once and share memory, and the kernels release the GIL.

    Processes are for a user's code, which holds the GIL and may crash, and for long runs on so many cores
    that the Python between the kernels' calls would queue for it.
    """
    threads = compiled and (workers <= _MOST_THREADS or seconds < 5 * workers)
    if threads:
        return _Threads(workers)
    return OneProcess(side_effects=True) if workers == 1 else Processes(workers)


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


class Processes(_Threads):
    def __init__(self, workers: int) -> None:
        super().__init__(workers)
        self._notes = WaitingNotes()
        self._slots = threading.Semaphore(workers)

    def compute(self, job: Job, cancelled: threading.Event) -> JobResult:
        with self._slots:
            if cancelled.is_set():
                raise CancelledError
            return self._in_slot(job, cancelled)

    def _in_slot(self, job: Job, cancelled: threading.Event) -> JobResult:
        return run_supervised(pickled(job), Watch(job.timeout, self._notes.about(job), cancelled))


class OneProcess(Processes):
    """One worker, which leaves to this process the functions that can only do their work here.

    They are those that cannot be pickled, and with `side_effects` those that change their program's variables.
    """

    def __init__(self, *, side_effects: bool) -> None:
        super().__init__(1)
        self._side_effects = side_effects
        self._all_here = self._warned = False

    def _in_slot(self, job: Job, cancelled: threading.Event) -> JobResult:
        if not self._all_here:
            reports = self._side_effects and not job.timeout
            try:
                result = super()._in_slot(job._replace(reports_side_effects=reports), cancelled)
            except CannotSend as error:
                self._note_lost_timeout(job, error)
            else:
                if result.retried:  # the next crash would end this process
                    self._side_effects = False
                if not result.side_effects:
                    return result
                self._all_here = True
        with in_this_process(), own_changes_forgiven():
            return run_job(job, cancelled)

    def _note_lost_timeout(self, job: Job, error: CannotSend) -> None:
        if job.timeout and not self._warned:
            self._warned = True
            message = f"timeout cannot be kept, since this runs without a worker process: {error}"
            warnings.warn(message, StudyWarning, stacklevel=2)
