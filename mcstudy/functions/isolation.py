"""Run users' code in a worker process, so that a crash or a hang costs one call and not the study.

This is the parent's side, which starts, watches and ends workers, and keeps idle ones for the next call.
`worker.py` is the other side.

loky would not do: one crash there fails every job in the pool, a call that hangs cannot be ended alone, and its
workers do not start in a folder that holds a user's queue.py.
"""

import atexit
import contextlib
import functools
import json
import mmap
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from pathlib import Path
from typing import IO, Any, NamedTuple, TypeVar, cast

from mcstudy.errors import InputError, RunError, StudyWarning
from mcstudy.functions import call_tracker
from mcstudy.functions.call_tracker import CallMarker, Crashed, Fault, TimedOut, TrackedCall
from mcstudy.functions.capturing import native_output_redirected
from mcstudy.functions.shipping import ignore_self_mutation
from mcstudy.functions.worker import READY, WorkerReply, WorkerRequest, end_process, receive, send

Result = TypeVar("Result")
# A worker that keeps dying, and never twice in one call, has a cause that trying again will not mend.
_MOST_DEATHS_OUTSIDE_CALLS, _MOST_UNEXPLAINED_DEATHS = 3, 100
_HOME = str(Path(__file__).parents[2])
_FIRST_NOTE_SECONDS = 10.0  # in one call, after which a user may wonder whether it hangs
_IDLE_SECONDS = 300.0  # outlasts a pause between two cells of a notebook
_THREAD_COUNTS = ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA", "NUMEXPR")
_SETTINGS = {f"{name}_NUM_THREADS": "1" for name in _THREAD_COUNTS} | {
    "VECLIB_MAXIMUM_THREADS": "1",
    "JE_ARROW_MALLOC_CONF": "background_thread:false",  # pandas would start a thread, which rules out forks
    "PYTHONBREAKPOINT": "0",
}
# The worker gets this very mcstudy and the parent's path. The parent's main script is never run again.
_START = """
import importlib.machinery, importlib.util, json, sys
home, path, arguments = json.loads(sys.argv[1])
spec = importlib.machinery.PathFinder.find_spec("mcstudy", [home])
sys.modules["mcstudy"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["mcstudy"])
sys.path[:] = path
from mcstudy.functions.worker import serve
serve(*arguments)
"""
_lock = threading.Lock()


class CannotSend(InputError):
    """A function cannot be pickled, or needs something that a worker's copy of it lacks."""


class Died(Exception):
    """A worker process ended in a call. `Attempts` has noted where, so the work may be tried again."""

    def __init__(self, call: TrackedCall | None) -> None:
        self.call = call


def isolated(function: Callable[..., Result], *arguments: Any, timeout: float | None = None) -> Result:
    """`function(*arguments)` from a worker process, for trials of a user's code.

    If a call that it marks with `call_tracker.calling` crashes or passes `timeout`, it starts again, and
    that mark then raises. What cannot be sent to a worker runs in this process, unprotected. So does what a
    worker refuses without a crash, since only a direct call can tell that the fault is not the copy's.
    """

    def waiting(call: TrackedCall, seconds: float) -> None:
        note = waiting_note(f"trial replication {call.replication} of {call.name}", seconds, timeout)
        warnings.warn(note, StudyWarning, stacklevel=2)

    attempts = Attempts(Watchdog(timeout, waiting, threading.Event()))
    while True:
        try:
            return attempts.run(function, *arguments)
        except Died:
            continue
        except InputError:
            if attempts.faults:
                raise
            break
    with in_this_process():
        return function(*arguments)


@contextlib.contextmanager
def in_this_process() -> Iterator[None]:
    """As in a worker, prints go to standard error, and BLAS has one thread: more can change a sum's last bits."""
    from threadpoolctl import threadpool_limits

    with (
        threadpool_limits(1),
        native_output_redirected,
        contextlib.redirect_stdout(sys.stderr),
        ignore_self_mutation(),
    ):
        yield


def waiting_note(what: str, seconds: float, timeout: float | None) -> str:
    """The message about a call that has run for long."""
    advice = (
        "" if timeout else " If it hangs, set the design's `timeout`: such replications then count as failed."
    )
    return f"still waiting for {what}, after {seconds:.0f} s.{advice}"


def pickled(value: Any) -> bytes:
    """The value as bytes for a worker. Raises `CannotSend` if it cannot be pickled."""
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise CannotSend(f"part of it cannot be sent to a worker: {error}") from error


class Watchdog(NamedTuple):
    """How the parent watches a worker's calls: when to end one, whom to tell of a long wait, and when to give up."""

    timeout: float | None
    waiting: Callable[[TrackedCall, float], None]  # told of a call that lasts long, with its seconds so far
    cancelled: threading.Event
    hash_seed: int | None = None  # asks for a new process with this seed. The usual ones have 0


class _Death(NamedTuple):
    """How and where a worker process ended."""

    call: TrackedCall | None  # None if it was in no user's function
    exit_code: int
    timed_out: bool
    stack: str


class Attempts:
    """Tries of one piece of work, and the calls that are known not to return.

    A crash is a call's fault only if it happens there twice, since anything may kill a process once.
    """

    def __init__(self, watchdog: Watchdog) -> None:
        self._watchdog = watchdog
        self.faults: dict[TrackedCall, Fault] = {}
        self.unexplained: list[TrackedCall | None] = []

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """`function(*arguments)` from a worker. Raises `Died` if the worker ends, and may then be called again."""
        packed = pickled(functools.partial(function, *arguments))
        with _borrowed_process(self._watchdog.hash_seed) as process:
            reply = process.ask(packed, self.faults, self._watchdog)
        if isinstance(reply, _Death):
            self._note(reply)
            raise Died(reply.call)
        if reply.kind == "unreadable":
            raise CannotSend(reply.value)
        if reply.kind == "raised":
            raise reply.value[0] from reply.value[1]
        for warning in reply.warnings:
            warnings.warn(warning, stacklevel=2)
        return reply.value

    def _note(self, death: _Death) -> None:
        fault: Fault
        if death.call and death.timed_out:
            fault = TimedOut(f"it took longer than timeout = {self._watchdog.timeout:g} s")
        elif death.call and death.call in self.unexplained:
            self.unexplained.remove(death.call)
            fault = Crashed(f"it ended the interpreter ({_cause(death.exit_code)})")
        else:
            self.unexplained.append(death.call)
            if (
                self.unexplained.count(None) >= _MOST_DEATHS_OUTSIDE_CALLS
                or len(self.unexplained) > _MOST_UNEXPLAINED_DEATHS
            ):
                raise RunError(
                    f"a worker died {len(self.unexplained)} times on the same work, and no single replication is "
                    "the cause. It may have run out of memory. Finished work is kept: mend the cause, and run "
                    "the same command to go on."
                )
            return
        if death.stack:
            fault.add_note(death.stack)
        self.faults[death.call] = fault


def _cause(exit_code: int) -> str:
    with contextlib.suppress(ValueError):
        name = signal.Signals(-exit_code).name
        return f"{name}, perhaps for lack of memory" if name == "SIGKILL" else name
    return f"exit code {exit_code}"


class _WorkerProcess:
    """A child process that computes one request at a time."""

    _deaths_seen = False  # from then on, workers are started so that they recover quickly

    def __init__(self, hash_seed: int = 0) -> None:
        descriptor, name = tempfile.mkstemp(prefix="mcstudy-")
        self._path, self._file = Path(name), os.fdopen(descriptor, "r+b", 0)
        self._file.write(bytes(call_tracker.BYTES))
        self._marker = CallMarker(mmap.mmap(descriptor, call_tracker.BYTES))
        self._environment: dict[str, str] | None = None  # that of the process which computes, once it is set
        # Nothing is written to this pipe. It closes when this process ends, however that comes.
        far_end, self._lifeline = os.pipe()
        passed = [far_end] if sys.platform == "linux" else []
        arguments = name, os.getpid(), _WorkerProcess._deaths_seen, *passed
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, json.dumps([_HOME, _import_path(), arguments])],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_environment() | {"PYTHONHASHSEED": str(hash_seed)},
            pass_fds=passed,
            start_new_session=True,
        )
        os.close(far_end)
        self._replies: queue.SimpleQueue[bytearray | None] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()
        self.closed, self._closing = False, threading.Lock()
        _started.add(self)
        _start_sweeper()

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stdout) as pipe:
            while pipe.readline() not in (READY, b""):
                pass
            while True:
                try:
                    self._replies.put(message := receive(pipe))
                except MemoryError:
                    self._replies.put(message := None)
                if message is None:
                    return

    @property
    def alive(self) -> bool:
        return not self.closed and self._process.poll() is None

    def ask(
        self, call: bytes, faults: Mapping[TrackedCall, Fault], watchdog: Watchdog
    ) -> WorkerReply | _Death:
        """The worker's reply to a pickled call, or how it died. The calls in `faults` raise in place of running."""
        environment = _environment()
        changed = None if environment == self._environment else environment
        request = WorkerRequest(call, faults, str(Path.cwd()), _import_path(), changed)
        self._environment = environment
        with contextlib.suppress(OSError):  # it has died, which shows below
            send(cast(IO[bytes], self._process.stdin), pickle.dumps(request))
        message, overdue = self._wait(watchdog)
        reply = None if message is None else pickle.loads(message)
        if reply and reply.kind != "died":
            if overdue:  # it answered just as it was ended
                self.close()
            return reply
        _WorkerProcess._deaths_seen = True
        self._file.seek(call_tracker.BYTES)
        stack = _users_frames(self._file.read().decode(errors="replace"))
        with contextlib.suppress(OSError):
            self._file.truncate(call_tracker.BYTES)
        last = overdue or self._marker.call()
        self._marker.reset(0)
        self._environment = None
        if reply is None:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            if os.name == "posix":
                end_process(self._process.pid)  # what is left of its group
            self.close()
        return _Death(last, reply.value if reply else self._process.returncode, bool(overdue), stack)

    def _wait(self, watchdog: Watchdog) -> tuple[bytearray | None, TrackedCall | None]:
        """The next message, and the call that was ended for passing the timeout, if one was."""
        step = 0.1 if watchdog.timeout is None else min(0.1, max(0.002, watchdog.timeout / 20))
        seen, seconds, next_note, overdue = None, 0.0, _FIRST_NOTE_SECONDS, None
        while True:
            began = time.monotonic()
            with contextlib.suppress(queue.Empty):
                return self._replies.get(timeout=step), overdue
            if watchdog.cancelled.is_set():
                raise CancelledError
            if self._process.poll() is not None:  # a program that it started may keep its pipe open
                return None, overdue
            current = self._marker.timed_call()
            if current is None or current != seen or overdue:
                seen, seconds, next_note = current, 0.0, _FIRST_NOTE_SECONDS
                continue
            seconds += min(time.monotonic() - began, 3 * step)  # a computer that sleeps takes no time
            if watchdog.timeout and seconds > watchdog.timeout:
                overdue = current[1]
                self._end_call()
            elif seconds > next_note:
                watchdog.waiting(current[1], seconds)
                next_note *= 6

    def _end_call(self) -> None:
        process = self._marker.process
        if os.name == "posix":
            with contextlib.suppress(OSError):
                os.kill(process, signal.SIGUSR1)  # it writes its stack
            time.sleep(0.05)
        end_process(process)

    def close(self) -> None:
        if not self._closing.acquire(blocking=False):  # the exit and a cancelled job may both come here
            return
        self.closed = True
        _started.discard(self)
        if self._process.poll() is None and self._marker.process:
            end_process(self._marker.process)
        self._process.kill()
        self._process.wait()
        for file in (cast(IO[bytes], self._process.stdin), self._file):
            file.close()
        os.close(self._lifeline)
        self._marker.numbers.release()
        cast(mmap.mmap, self._marker.memory).close()
        self._marker = CallMarker(bytearray(call_tracker.BYTES))
        with contextlib.suppress(OSError):
            self._path.unlink()


def _users_frames(dump: str) -> str:
    """faulthandler's stack, down to the frame in mcstudy that called the user's function."""
    frames = [line for line in dump.splitlines() if line.startswith("  File ")]
    own = str(Path(_HOME, "mcstudy"))
    while frames and (own + os.sep in frames[-1] or '"<string>"' in frames[-1]):
        frames.pop()
    return "\n".join(["It stopped here (most recent call first):", *frames]) if frames else ""


def _environment() -> dict[str, str]:
    """With one hash seed, a set of strings has the same order in every worker."""
    return {**os.environ, **_SETTINGS, "PYTHONHASHSEED": "0"}


def _import_path() -> list[str]:
    """The parent's path, with the standard library first: a user's queue.py must not hide Python's own."""
    standard = Path(os.__file__).parent
    return sorted(map(str, sys.path), key=lambda entry: Path(entry) != standard)


_started: set[_WorkerProcess] = set()
_idle: dict[_WorkerProcess, float] = {}  # and since when


@contextlib.contextmanager
def _borrowed_process(hash_seed: int | None = None) -> Iterator[_WorkerProcess]:
    """An idle worker process, or a new one. It is ended if the block is left by an exception."""
    if hash_seed is not None:
        with contextlib.closing(_WorkerProcess(hash_seed=hash_seed)) as unusual:
            yield unusual
        return
    with _lock:
        process = _idle.popitem()[0] if _idle else None
    if process and not process.alive:
        process.close()
    if process is None or process.closed:
        process = _WorkerProcess()
    try:
        yield process
    except BaseException:
        process.close()
        raise
    if not process.closed:
        with _lock:
            _idle[process] = time.monotonic()


@functools.cache
def _start_sweeper() -> None:
    """Workers that a notebook has not used for some minutes give their memory back."""

    def sweep() -> None:
        while True:
            time.sleep(_IDLE_SECONDS / 5)
            with _lock:
                for process, since in list(_idle.items()):
                    if time.monotonic() - since > _IDLE_SECONDS:
                        del _idle[process]
                        process.close()

    threading.Thread(target=sweep, daemon=True).start()


@atexit.register
def _close_all() -> None:
    for process in list(_started):
        process.close()


def _forget_all() -> None:
    """A fork of this process must not talk to its workers."""
    global _lock
    _lock = threading.Lock()
    _started.clear()
    _idle.clear()
    _start_sweeper.cache_clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_all)
