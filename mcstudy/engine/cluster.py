"""Workers on a Dask cluster. They need mcstudy, but no file of the user's and no shared disk."""

import asyncio
import contextlib
import math
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError, wait
from typing import Any

from mcstudy.engine import remote
from mcstudy.engine.backlog import job_seconds
from mcstudy.engine.jobs import Job, JobResult
from mcstudy.engine.pools import Jobs
from mcstudy.engine.progress import duration
from mcstudy.engine.supervision import WaitingNotes
from mcstudy.errors import InputError, RunError, StudyWarning
from mcstudy.functions.call_tracker import TrackedCall
from mcstudy.functions.isolation import pickled

_CONNECT_SECONDS = 5  # so that a mistyped address fails soon
_COUNT_SECONDS = 1.0  # between counts of the workers, each of which asks the scheduler
_POLL_SECONDS = 0.01  # well below the length of a job
# Notes that the cluster has no workers begin soon, and then grow rarer.
_FIRST_NOTE_SECONDS, _LONGEST_SILENCE = 5.0, 600.0
# An adaptive cluster asks for a worker for each 5 s of queued work, so this much lets it triple.
_QUEUED_SECONDS, _MOST_QUEUED = 15.0, 100
# Jobs carry users' data, so the scheduler's memory and the size of one message need bounds too.
_QUEUED_BYTES, _SUBMITTED_BYTES = 2**28, 2**21
_GATHERED_AT_ONCE = 64  # results, which bounds the parent's memory

# Workers evaluate these texts. A function sent by value is bytecode, which can crash another version of
# Python, and one sent by name would need mcstudy on the scheduler too.
_MODULE = "__import__('importlib').import_module('mcstudy.engine.remote')"
_VERSIONS, _WORK = f"{_MODULE}.versions()", f"{_MODULE}.work(*__import__('pickle').loads(arguments))"


@contextlib.contextmanager
def cluster_pool(scheduler: Any) -> Iterator["ClusterPool"]:
    """`scheduler` is an address, or a Dask client, which stays open."""
    try:
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install mcstudy with the extra [dask].") from error
    if isinstance(scheduler, distributed.Client):
        yield ClusterPool(scheduler)
        return
    if not isinstance(scheduler, str):
        raise InputError(f"scheduler must be an address or a distributed.Client, not {type(scheduler)}.")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError, ImportError, AssertionError) as error:
        advice = "Check the address, and that `dask scheduler` runs there."
        if scheduler.startswith(("tls://", "wss://")):
            advice = (
                "An encrypted address needs certificates. Name them in Dask's configuration, under "
                "distributed.comm.tls (ca-file, client.cert and client.key), or from Python pass a "
                "distributed.Client made with security=."
            )
        raise InputError(f"cannot reach a Dask scheduler at {scheduler} ({error}). {advice}") from error
    with client:
        yield ClusterPool(client)


class ClusterPool:
    """A `Pool` of Dask workers. Dask itself tries a dead worker's job again, a bounded number of times."""

    def __init__(self, client: Any) -> None:
        self._client, self._versions = client, remote.versions()
        for address, found in client.run(eval, _VERSIONS, {}, on_error="return").items():
            if found != self._versions and not isinstance(found, OSError):  # that one has just left
                raise InputError(self._mismatch(f"the worker at {address}", found))
        self._worker_count = _WorkerCount(client)
        self._notes = WaitingNotes()
        self._job_seconds = job_seconds(self.workers)  # a running mean
        self._job_bytes = 1  # of the last one

    @property
    def workers(self) -> int:
        return self._worker_count.workers

    def run(self, jobs: Jobs) -> Generator[JobResult | None, None, None]:
        import distributed

        name = f"mcstudy-{uuid.uuid4().hex}"
        out: dict[int, tuple[Any, Job]] = {}
        finished = distributed.as_completed(loop=self._client.loop)
        events: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._client.subscribe_topic(name, events.put)
        try:
            while True:
                self._worker_count.update()
                finished.update(self._submit(jobs, name, out))
                if not out:
                    return
                self._say_waits(events, out)
                ready = finished.next_batch(block=False)
                for first in range(0, len(ready), _GATHERED_AT_ONCE):
                    for result in self._gather(ready[first : first + _GATHERED_AT_ONCE]):
                        if result:
                            out.pop(result.number)[0].release()
                        yield result
                if not ready:
                    time.sleep(_POLL_SECONDS)
                    yield None
        except Exception as error:  # an older Dask has no class of its own for a closed client
            lost = isinstance(error, distributed.KilledWorker | CancelledError | OSError)
            if not (lost or self._client.status == "closed"):
                raise
            raise RunError(
                f"the cluster lost a job for good ({type(error).__name__}: {error}). Finished work is kept: run "
                "the same command to go on."
            ) from error
        finally:
            for future, _ in out.values():
                future.release()
            with contextlib.suppress(Exception):  # the client may be closed
                self._client.unsubscribe_topic(name)

    def _submit(self, jobs: Jobs, name: str, out: dict[int, tuple[Any, Job]]) -> list[Any]:
        """Add to the queue. Dask's cost is mostly for each call, so a call takes many jobs."""
        workers = max(1, self.workers)
        each = min(
            _MOST_QUEUED, _QUEUED_SECONDS / self._job_seconds, _QUEUED_BYTES / self._job_bytes / workers
        )
        most = workers * max(2, math.ceil(each))
        if len(out) > most - min(_GATHERED_AT_ONCE, math.ceil(most / 20)):
            return []
        new, scopes, size = [], [], 0
        for job in jobs(most):
            arguments = pickle.dumps(
                (self._versions, name, job.number, pickled(job), job.compiled, job.timeout)
            )
            new.append(job)
            scopes.append({"arguments": arguments})
            self._job_bytes = len(arguments)
            if (size := size + len(arguments)) > _SUBMITTED_BYTES:
                break
        if not new:
            return []
        futures = self._client.map(eval, [_WORK] * len(new), scopes, key=[(name, job.number) for job in new])
        out.update((job.number, (future, job)) for future, job in zip(futures, new, strict=True))
        return futures

    def _gather(self, futures: list[Any]) -> Iterator[JobResult | None]:
        """A result whose worker has just gone is computed again, so this too may have to wait for workers."""

        async def fetch() -> list[Any]:
            return await self._client.gather(futures, asynchronous=True)

        fetching = asyncio.run_coroutine_threadsafe(fetch(), self._client.loop.asyncio_loop)
        try:
            while not wait([fetching], _COUNT_SECONDS).done:
                self._worker_count.update()
                yield None
            answers = fetching.result()
        except ImportError as error:
            if not (error.name or "").startswith("mcstudy"):
                raise
            answers = [error]
        finally:
            fetching.cancel()
        for answer in answers:
            if not isinstance(answer, bytes):
                raise RunError(
                    f"{self._mismatch('a worker that joined late', answer)} Finished work is kept."
                )
            result = pickle.loads(answer)
            self._job_seconds += (max(1e-3, sum(result.seconds)) - self._job_seconds) / 10
            yield result

    def _say_waits(self, events: "queue.SimpleQueue[Any]", out: dict[int, tuple[Any, Job]]) -> None:
        while not events.empty():
            _, (number, call, seconds) = events.get()
            if number in out:
                self._notes.about(out[number][1])(TrackedCall(*call), seconds)

    def _mismatch(self, worker: str, found: Any) -> str:
        if not isinstance(found, dict):
            differences = (
                f"this is mcstudy {remote.RELEASE}, but {worker} has none, or an older one ({found})"
            )
        else:
            differences = "; ".join(
                f"this is {name} {version}, but {worker} has version {found.get(name)}"
                for name, version in self._versions.items()
                if found.get(name) != version
            )
        return f"{differences}. Install the same on every worker."


class _WorkerCount:
    """Counts the workers, since a cluster grows and shrinks, and says for how long there have been none."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._count()
        self._last_seen, self._next_note = self._counted, _FIRST_NOTE_SECONDS

    def _count(self) -> None:
        self.workers = sum(self._client.nthreads().values())
        self._counted = time.monotonic()

    def update(self) -> None:
        if time.monotonic() - self._counted < _COUNT_SECONDS:
            return
        self._count()
        if self.workers:
            self._last_seen, self._next_note = self._counted, _FIRST_NOTE_SECONDS
        elif (seconds := self._counted - self._last_seen) >= self._next_note:
            self._next_note = min(4 * seconds, seconds + _LONGEST_SILENCE)
            message = (
                f"the cluster has had no workers for {duration(seconds)}. The run waits for some, and finished "
                "work is kept. If a batch system ended them at their time limit, start others."
            )
            warnings.warn(message, StudyWarning, stacklevel=2)
