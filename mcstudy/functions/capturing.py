"""Keep a user's prints off standard output, and collect a user's warnings.

Both are settings of the whole process, and a user may run studies in several threads. So the first
thread to arrive changes them, the last to leave restores them, and each thread has its own collector.
"""

import contextlib
import ctypes
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any

import numpy as np

# These depend on the garbage collector or on a first use, and not on a replication's data.
_IGNORED = (ResourceWarning, ImportWarning)
_thread = threading.local()


@contextlib.contextmanager
def captured(collect: Callable[[str], None]) -> Iterator[None]:
    """Give each warning to `collect` as "Category: message", whatever this process's filters are."""
    outer, _thread.collect = getattr(_thread, "collect", None), collect
    errors: dict[str, Any] = {"all": "warn", "under": "ignore", **numpy_traps()}
    try:
        with output_redirected, np.errstate(**errors):
            yield
    finally:
        _thread.collect = outer


def numpy_traps() -> dict[str, Any]:
    """The floating-point errors on which the user has told NumPy to raise, as arguments of `np.errstate`."""
    return {kind: action for kind, action in np.geterr().items() if action == "raise"}


class _Shared:
    """A context that is open as long as any thread is inside it."""

    def __init__(self, make: Callable[[], AbstractContextManager[Any]]) -> None:
        self._make, self._users, self._lock = make, 0, threading.Lock()
        self._open = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._open.enter_context(self._make())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._open.close()


@contextlib.contextmanager
def _routed_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
            collect = getattr(_thread, "collect", None)
            if collect is None:
                usual(message, category, *place, **more)
            elif not (issubclass(category, _IGNORED) or category.__module__.startswith("numba")):
                collect(f"{category.__name__}: {' '.join(str(message).split())}")

        warnings.simplefilter("always")
        warnings.showwarning = show
        yield


@contextlib.contextmanager
def _settings() -> Iterator[None]:
    with contextlib.redirect_stdout(sys.stderr), _routed_warnings():
        yield


# While it is entered, prints go to standard error and warnings to the thread's collector. Entering it around
# several calls of `captured` saves each of them that work.
output_redirected = _Shared(_settings)


@contextlib.contextmanager
def _descriptor_redirected() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        # A process may have no standard output.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
            usual = os.dup(1)
            stack.callback(os.close, usual)
            stack.callback(os.dup2, usual, 1)
            os.dup2(2, 1)
            if os.name == "posix":  # C's own buffer must not be written later
                stack.callback(ctypes.CDLL(None).fflush, None)
        yield


# For what compiled code and other programs print. A worker process is like this for all its life.
native_output_redirected = _Shared(_descriptor_redirected)
