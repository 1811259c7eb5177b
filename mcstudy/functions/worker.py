"""The life of a worker process: it takes calls from its parent, one at a time, and answers each.

`isolation.py` is the parent's side.
"""

import contextlib
import faulthandler
import gc
import mmap
import os
import pickle
import signal
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple, NoReturn

from mcstudy.errors import InputError
from mcstudy.functions import call_tracker
from mcstudy.functions.call_tracker import CallMarker, Fault, TrackedCall

READY = b"mcstudy worker\n"  # what comes before this line was printed while Python started


class NotSent(BaseException):
    """A function used something that its copy lacks. A user's `except Exception` must not hide that."""


class WorkerRequest(NamedTuple):
    """A call for a worker to make, with the parent's working folder, import path and environment."""

    call: bytes  # a function and its arguments, pickled
    faults: Mapping[TrackedCall, Fault]
    folder: str
    path: list[str]
    environment: dict[str, str] | None  # None if it is as before


class WorkerReply(NamedTuple):
    kind: Literal["returned", "raised", "unreadable", "died"]
    value: Any  # the result, the exception and its cause, the reason, or the exit code
    warnings: tuple[Warning, ...] = ()


def serve(marker_file: str, parent: int, forking: bool, lifeline: int | None = None) -> NoReturn:
    """The main function of a worker process: answer requests from standard input until the parent has gone."""
    requests, replies = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # standard output is for results
    sys.stdout = sys.stderr
    marker = _open_marker(Path(marker_file))
    _end_with(lifeline)
    try:
        replies.write(b"\n" + READY)
    except BrokenPipeError:  # the parent was stopped while this process started
        os._exit(1)
    _Worker(requests, replies, marker, parent).run(forking, lifeline)


def _open_marker(path: Path) -> CallMarker:
    """The file holds the marker, and after it the stack of a call that crashed or hung."""
    file = os.open(path, os.O_RDWR | os.O_APPEND)
    with contextlib.suppress(OSError):  # Windows leaves that to the parent
        path.unlink()
    marker = CallMarker(mmap.mmap(file, call_tracker.BYTES))
    marker.reset(os.getpid())
    call_tracker.share(marker)
    faulthandler.enable(file, all_threads=False)
    if os.name == "posix":
        import resource

        faulthandler.register(signal.SIGUSR1, file, all_threads=False)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # a study may crash thousands of times
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent
    return marker


class _Worker:
    def __init__(self, requests: IO[bytes], replies: IO[bytes], marker: CallMarker, parent: int) -> None:
        self._requests, self._replies, self._marker, self._parent = requests, replies, marker, parent
        self._clock = _Clock()

    def run(self, forking: bool, lifeline: int | None) -> NoReturn:
        """If `forking`, and where that is safe, compute in a fork. After a crash the next has nothing to import."""
        gc.disable()  # the first call's imports make many objects, and no garbage
        call, first = self._next_call(), os.getpid()
        gc.freeze()
        gc.enable()
        while forking and _can_fork() and (child := os.fork()):
            self._outlive(child)
            call = self._next_call()
        if os.name == "posix":
            if os.getpgrp() != os.getpid():
                os.setpgid(0, 0)
            parent = self._parent if os.getpid() == first else first
            threading.Thread(target=_follow, args=(parent,), daemon=True).start()
        _end_with(lifeline)
        self._marker.reset(os.getpid())
        while True:
            send(self._replies, _answer(*call))
            call = self._next_call()

    def _next_call(self) -> tuple[Callable[[], Any], Mapping[TrackedCall, Fault]]:
        while (message := receive(self._requests)) is not None:
            request = pickle.loads(message)
            try:
                os.chdir(request.folder)
                sys.path[:] = request.path
                if request.environment is not None:
                    os.environ.clear()
                    os.environ.update(request.environment)
                call = pickle.loads(request.call)
            except (Exception, NotSent) as error:
                send(
                    self._replies, pickle.dumps(WorkerReply("unreadable", f"{type(error).__name__}: {error}"))
                )
            else:
                self._clock.watch_compiler()
                return call, request.faults
        os._exit(0)

    def _outlive(self, child: int) -> None:
        """Wait for the fork's end, and report it."""
        usual = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGCHLD])
        while not (ended := os.waitpid(child, os.WNOHANG))[0]:
            if os.getppid() != self._parent:
                end_process(child)
                os._exit(1)
            signal.sigtimedwait([signal.SIGCHLD], 0.2)
        signal.pthread_sigmask(signal.SIG_SETMASK, usual)
        end_process(child)
        if self._marker.call() is None:  # it may have left half a message in a pipe
            os._exit(1)
        send(self._replies, pickle.dumps(WorkerReply("died", os.waitstatus_to_exitcode(ended[1]))))


def _answer(call: Callable[[], Any], faults: Mapping[TrackedCall, Fault]) -> bytes:
    with warnings.catch_warnings(record=True) as caught, call_tracker.raising_known_faults(faults):
        try:
            value = call()
            return pickle.dumps(WorkerReply("returned", value, tuple(_portable(w.message) for w in caught)))
        except NotSent as error:
            return pickle.dumps(WorkerReply("unreadable", str(error)))
        except BaseException as error:
            return pickle.dumps(WorkerReply("raised", (_portable(error), _portable(error.__cause__))))


def _portable(error: Any) -> Any:
    """An exception that the parent can unpickle, with its traceback as a note."""
    from mcstudy.functions.fingerprint import is_own

    if error is None:
        return None
    if error.__traceback__ and not isinstance(error, InputError):
        error.add_note("In a worker process:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip())
    with contextlib.suppress(Exception):
        if not is_own(type(error)):
            return pickle.loads(pickle.dumps(error))
    plain = (UserWarning if isinstance(error, Warning) else RuntimeError)(f"{type(error).__name__}: {error}")
    plain.__notes__ = getattr(error, "__notes__", [])
    return plain


def _can_fork() -> bool:
    """Only on Linux, and only while no other thread could hold a lock."""
    try:
        return sys.platform == "linux" and len(list(Path("/proc/self/task").iterdir())) == 1
    except OSError:
        return False


def _end_with(lifeline: int | None) -> None:
    """Have Linux end this process group when the pipe closes. That also stops a loop that holds the GIL."""
    if lifeline is None:
        return
    import fcntl

    fcntl.fcntl(lifeline, fcntl.F_SETOWN, -os.getpid())
    fcntl.fcntl(lifeline, fcntl.F_SETSIG, signal.SIGKILL)
    fcntl.fcntl(lifeline, fcntl.F_SETFL, os.O_ASYNC | os.O_NONBLOCK)
    with contextlib.suppress(BlockingIOError):
        os.read(lifeline, 1)  # this returns only if it has closed already
        os._exit(1)


def _follow(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    end_process(os.getpid())


class _Clock:
    """Keeps imports and numba's compiling out of the time that counts against `timeout`."""

    def __init__(self) -> None:
        self._imported: set[str] = set()
        self._listening = False
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, *_: Any) -> None:
        if name not in self._imported:
            self._imported.add(name)
            call_tracker.restart_clock()
            self.watch_compiler()

    def watch_compiler(self) -> None:
        events: Any = sys.modules.get("numba.core.event")
        if self._listening or not hasattr(events, "trigger_event"):  # absent, or half imported
            return

        class Listener(events.Listener):
            def on_start(self, event: Any) -> None:
                call_tracker.pause(+1)

            def on_end(self, event: Any) -> None:
                call_tracker.pause(-1)

        events.register("numba:compiler_lock", Listener())
        self._listening = True


def send(pipe: IO[bytes], message: bytes) -> None:
    for piece in (len(message).to_bytes(8, "little"), message):
        rest = memoryview(piece)
        while rest:
            rest = rest[pipe.write(rest) :]


def receive(pipe: IO[bytes]) -> bytearray | None:
    """None once the other side has gone. Pipes have no buffer, which a fork would copy."""
    header = _read(pipe, 8)
    return None if header is None else _read(pipe, int.from_bytes(header, "little"))


def _read(pipe: Any, size: int) -> bytearray | None:
    found = bytearray(size)
    rest = memoryview(found)
    while rest:
        if not (count := pipe.readinto(rest)):
            return None
        rest = rest[count:]
    return found


def end_process(process: int) -> None:
    """End a worker, and any programs that a user's function started."""
    with contextlib.suppress(OSError):
        if os.name == "posix":
            os.killpg(process, signal.SIGKILL)
        else:
            os.kill(process, signal.SIGTERM)
