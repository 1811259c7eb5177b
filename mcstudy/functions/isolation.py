"""Run users' code in a worker process, so that a crash or a hang costs one call and not the study."""

import contextlib
import functools
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

from mcstudy.errors import InputError, RunError, StudyWarning
from mcstudy.functions.capturing import native_output_redirected
from mcstudy.functions.processes import Death, Watch, borrowed_process
from mcstudy.functions.shipping import ignore_self_mutation
from mcstudy.functions.whereabouts import Call, Crashed, Fault, TimedOut

Result = TypeVar("Result")
ATTEMPTS = 3


class CannotSend(InputError):
    """A function cannot be pickled, or needs something that a worker's copy of it lacks."""


class Died(Exception):
    """A worker process ended in a call. `Attempts` has noted where, so the work may be tried again."""

    def __init__(self, call: Call | None) -> None:
        self.call = call


class Attempts:
    """Tries of one piece of work, and the calls that are known not to return.

    A crash is a call's fault only if it happens there twice, since anything may kill a process once.
    """

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self.faults: dict[Call, Fault] = {}
        self.unexplained: list[Call | None] = []

    def run(self, function: Callable[..., Result], *arguments: Any) -> Result:
        packed = pickled(functools.partial(function, *arguments))
        with borrowed_process(self._watch.hash_seed) as process:
            reply = process.ask(packed, self.faults, self._watch)
        if isinstance(reply, Death):
            self._note(reply)
            raise Died(reply.call)
        if reply.kind == "unreadable":
            raise CannotSend(reply.value)
        if reply.kind == "raised":
            raise reply.value[0] from reply.value[1]
        for warning in reply.warnings:
            warnings.warn(warning, stacklevel=2)
        return reply.value

    def _note(self, death: Death) -> None:
        fault: Fault
        if death.call and death.timed_out:
            fault = TimedOut(f"it took longer than timeout = {self._watch.timeout:g} s")
        elif death.call and death.call in self.unexplained:
            self.unexplained.remove(death.call)
            fault = Crashed(f"it ended the interpreter ({_cause(death.exit_code)})")
        else:
            self.unexplained.append(death.call)
            if self.unexplained.count(None) >= ATTEMPTS or len(self.unexplained) > 100:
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


def pickled(value: Any) -> bytes:
    import cloudpickle

    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise CannotSend(f"part of it cannot be sent to a worker: {error}") from error


def waiting_note(what: str, seconds: float, timeout: float | None) -> str:
    advice = (
        "" if timeout else " If it hangs, set the design's `timeout`: such replications then count as failed."
    )
    return f"still waiting for {what}, after {seconds:.0f} s.{advice}"


def isolated(function: Callable[..., Result], *arguments: Any, timeout: float | None = None) -> Result:
    """`function(*arguments)` from a worker process, for trials of a user's code.

    If a call that it marks with `whereabouts.calling` crashes or passes `timeout`, it starts again, and
    that mark then raises. What cannot be sent to a worker runs in this process, unprotected. So does what a
    worker refuses without a crash, since only a direct call can tell that the fault is not the copy's.
    """

    def waiting(call: Call, seconds: float) -> None:
        note = waiting_note(f"trial replication {call.replication} of {call.name}", seconds, timeout)
        warnings.warn(note, StudyWarning, stacklevel=2)

    attempts = Attempts(Watch(timeout, waiting, threading.Event()))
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
