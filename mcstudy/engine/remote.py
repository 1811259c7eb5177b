"""What a Dask worker does for a run. `cluster.py` is the parent's side."""

import hashlib
import importlib
import pickle
import platform
import threading
from pathlib import Path
from typing import Any

from mcstudy._version import __version__
from mcstudy.engine.jobs import run_job
from mcstudy.engine.supervision import run_supervised
from mcstudy.functions.call_tracker import TrackedCall
from mcstudy.functions.isolation import Watchdog


def _release() -> str:
    """The version with a hash of the code that computes, since a checkout can change within a version."""
    package = Path(__file__).parent.parent
    layers = ("kernels", "scenarios", "methods", "functions", "engine", "store")
    files = [
        package / "contract.py",
        *sorted(file for layer in layers for file in (package / layer).glob("*.py")),
    ]
    code = "".join(file.read_text(encoding="utf-8") for file in files)
    return f"{__version__} ({hashlib.sha256(code.encode()).hexdigest()[:8]})"


RELEASE = _release()


def versions() -> dict[str, str]:
    """All that must be the same on a worker. Functions travel as bytecode, which suits one Python only."""
    libraries = {name: importlib.import_module(name).__version__ for name in ("numpy", "scipy", "numba")}
    return {"mcstudy": RELEASE, "Python": platform.python_version().rpartition(".")[0], **libraries}


def work(
    wanted: dict[str, str], topic: str, number: int, pickled_job: bytes, compiled: bool, timeout: float | None
) -> bytes | dict[str, str]:
    """A job's pickled result, or this worker's versions if they are not those wanted."""
    import distributed

    if (found := versions()) != wanted:  # it joined after the first check
        return found
    if compiled:
        return pickle.dumps(run_job(pickle.loads(pickled_job)))
    worker = distributed.get_worker()

    def waiting(call: TrackedCall, seconds: float) -> None:
        worker.log_event(topic, [number, list(call), seconds])

    return pickle.dumps(run_supervised(pickled_job, Watchdog(timeout, waiting, _Released(worker))))


class _Released(threading.Event):
    """Set once the parent no longer wants this task. A call that hangs must not hold the worker for ever."""

    def __init__(self, worker: Any) -> None:
        super().__init__()
        self._worker, self._key = worker, worker.get_current_task()

    def is_set(self) -> bool:
        task = self._worker.state.tasks.get(self._key)
        return task is None or task.state == "cancelled" or self._worker.status.name in ("closing", "closed")
