"""Ctrl-C and SIGTERM, which must not strike in the middle of a write."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


class Terminated(KeyboardInterrupt):
    """SIGTERM, which ends a run as Ctrl-C does."""

    exit_code = 128 + signal.SIGTERM


class Interrupts(contextlib.ExitStack):
    """While entered, either signal raises KeyboardInterrupt: at once, or at the end of `held`."""

    def __init__(self) -> None:
        super().__init__()
        self._holding = False
        self._pending: type[KeyboardInterrupt] | None = None

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number, usual in (
                (signal.SIGINT, signal.default_int_handler),
                (signal.SIGTERM, signal.SIG_DFL),
            ):
                if signal.getsignal(number) == usual:  # a program's own handler stays
                    self.callback(signal.signal, number, signal.signal(number, self._handle))
        return self

    def _handle(self, number: int, frame: Any) -> None:
        self._pending = Terminated if number == signal.SIGTERM else KeyboardInterrupt
        if not self._holding:
            self._raise()

    def _raise(self) -> None:
        pending, self._pending = self._pending, None
        if pending:
            raise pending

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        self._holding = True
        try:
            yield
        finally:
            self._holding = False
        self._raise()
