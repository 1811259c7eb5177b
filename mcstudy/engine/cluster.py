"""Workers on a Dask cluster. They need mcstudy, but no file of the user's and no shared disk."""

import contextlib
import hashlib
import itertools
import pickle
import queue
import time
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Any

from mcstudy._version import __version__
from mcstudy.engine.jobs import Job, JobResult, run_job
from mcstudy.errors import InputError, RunError

_CONNECT_SECONDS = 5


def _release() -> str:
    """The version with a digest of the code that computes, since a checkout can change within a version."""
    package = Path(__file__).parent.parent
    layers = ("kernels", "scenarios", "methods", "functions")
    files = [
        package / "contract.py",
        *sorted(file for layer in layers for file in (package / layer).glob("*.py")),
    ]
    code = "".join(file.read_text(encoding="utf-8") for file in files)
    return f"{__version__} ({hashlib.sha256(code.encode()).hexdigest()[:8]})"


RELEASE = _release()


def _remote_calls() -> tuple[Any, Any]:
    """Local functions, which Dask sends by value, so that they run under any mcstudy or none."""

    def release() -> str:
        try:
            from mcstudy.engine.cluster import RELEASE
        except ImportError:
            return "none"
        return RELEASE

    def work(wanted: str, packed: bytes) -> Any:
        if (found := release()) != wanted:  # this worker joined after the first check
            return found
        from mcstudy.engine.cluster import run_packed

        return run_packed(packed)

    return release, work


def run_packed(packed: bytes) -> JobResult:
    return run_job(pickle.loads(packed))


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
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}). Check the address, and that "
            "`dask scheduler` runs there."
        ) from error
    with client:
        yield ClusterPool(client)


class ClusterPool:
    """Dask itself tries a dead worker's job again, a bounded number of times."""

    def __init__(self, client: Any) -> None:
        self._client = client
        release, self._work = _remote_calls()
        for address, found in client.run(release).items():
            if found != RELEASE:
                raise InputError(_mismatch(f"the worker at {address}", found))
        self._count_workers()

    def _count_workers(self) -> None:
        self.workers = sum(self._client.nthreads().values())
        self._counted = time.monotonic()

    def run(self, jobs: Iterator[Job]) -> Generator[JobResult, None, None]:
        import distributed

        out: set[Any] = set()
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            while True:
                if time.monotonic() - self._counted > 2:  # a cluster grows and shrinks
                    self._count_workers()
                for job in itertools.islice(jobs, max(0, 2 * max(1, self.workers) - len(out))):
                    future = self._client.submit(self._work, RELEASE, pickle.dumps(job), pure=False)
                    future.add_done_callback(finished.put)
                    out.add(future)
                if not out:
                    return
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    continue
                out.remove(future)
                if isinstance(report := future.result(), str):
                    raise RunError(f"{_mismatch('a worker that joined late', report)} Finished work is kept.")
                yield report
        except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
            raise RunError(
                f"the cluster lost a job for good ({type(error).__name__}: {error}). Finished work is kept: run "
                "the same command to go on."
            ) from error
        finally:
            for future in out:
                future.release()


def _mismatch(worker: str, found: str) -> str:
    return (
        f"this is mcstudy {RELEASE}, but {worker} has version {found}. Install the same one on every worker."
    )
