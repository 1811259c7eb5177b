"""Which call of a user's function this process is in, kept where another process can read it.

A process that crashes or hangs cannot say where. So it notes each call beforehand in shared memory,
and the process that watches it reads the note. When the work is tried again, that call raises instead.
"""

import contextlib
import hashlib
import mmap
import time
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # a worker is started before anything heavy is imported
    from mcstudy.parameters import Parameters

BYTES = 2048  # of a marker: eight 64-bit numbers, and then a name
_PROCESS, _CLOCK, _PAUSED, _SEGMENT, _ROW, _REPLICATION, _SIZE, _NAME_BYTES = range(8)
_NAME_START = 64
_LONGEST_NAME = 400  # bytes, which fit in a marker and still make a readable message


class Fault(Exception):
    """A call that never returned."""


class Crashed(Fault):
    """The call ended the interpreter."""


class TimedOut(Fault):
    """The call took longer than the design's `timeout`."""


class TrackedCall(NamedTuple):
    """Names one call of a user's function within a job."""

    segment: int  # of the job
    row: int  # the first of the cell's cases in that segment
    name: str  # of the scenario or method
    replication: int
    size: int  # how many replications the call computes


class CallMarker:
    """The shared memory in which a process notes its current call. A size of 0 means that there is none."""

    def __init__(self, memory: mmap.mmap | bytearray) -> None:
        self.memory = memory
        self.numbers = memoryview(memory)[:_NAME_START].cast("q")

    @property
    def process(self) -> int:
        return self.numbers[_PROCESS]

    def reset(self, process: int) -> None:
        self.memory[:_NAME_START] = bytes(_NAME_START)
        self.numbers[_PROCESS] = process

    def call(self) -> TrackedCall | None:
        """The call that is running, or None."""
        segment, row, replication, size, length = self.numbers[_SEGMENT:]
        if not size or replication < 0:
            return None
        name = self.memory[_NAME_START : _NAME_START + length].decode(errors="replace")
        return TrackedCall(segment, row, name, replication, size)

    def timed_call(self) -> tuple[int, TrackedCall] | None:
        """A value that stays the same for as long as one call's time is running."""
        call = self.call()
        return None if call is None or self.numbers[_PAUSED] else (self.numbers[_CLOCK], call)


_marker = CallMarker(bytearray(BYTES))  # outside a worker process nobody reads it
_faults: Mapping[TrackedCall, Fault] = {}
_seconds: dict[str, float] = {}


@contextlib.contextmanager
def calling(part: "Parameters | str", size: int = 1) -> Iterator[Callable[[int], None]]:
    """Enter this around a loop over a user's function, and call what it yields before each call.

    That takes the replication's number, or the first of `size` that are computed at once. It raises a
    `Fault` if the call is known not to return, so call it where the function's exceptions are caught.
    """
    from mcstudy.parameters import describe

    name, levels = (part, {}) if isinstance(part, str) else (part.name, part.parameters())
    encoded = _shortened(describe(name, levels).encode(errors="replace"))
    numbers = _marker.numbers
    here = numbers[_SEGMENT], numbers[_ROW], encoded.decode(errors="replace"), size
    known = {
        call.replication: fault
        for call, fault in _faults.items()
        if (call.segment, call.row, call.name, call.size) == here
    }

    def mark(replication: int) -> None:
        numbers[_REPLICATION] = replication
        if replication in known:
            raise known[replication]

    outer = numbers[_REPLICATION:].tobytes(), _marker.memory[_NAME_START:]
    numbers[_REPLICATION] = -1
    _marker.memory[_NAME_START : _NAME_START + len(encoded)] = encoded
    numbers[_NAME_BYTES], numbers[_SIZE] = len(encoded), size
    restart_clock()
    began = time.perf_counter()
    try:
        yield mark
    finally:  # a block's call may fall back on a loop over its rows
        numbers[_REPLICATION:], _marker.memory[_NAME_START:] = memoryview(outer[0]).cast("q"), outer[1]
        restart_clock()
        if not isinstance(part, str) and not numbers[_SIZE]:
            _seconds[name] = _seconds.get(name, 0.0) + time.perf_counter() - began


def share(marker: CallMarker) -> None:
    """Note this process's calls in `marker` from now on."""
    global _marker
    _marker = marker


def in_worker() -> bool:
    """Whether this is a worker process, and not the user's own."""
    return bool(_marker.process)


@contextlib.contextmanager
def raising_known_faults(faults: Mapping[TrackedCall, Fault]) -> Iterator[None]:
    """While entered, each of these calls raises its fault in place of running."""
    global _faults
    _faults = faults
    locate(0, 0)
    try:
        yield
    finally:
        _faults = {}


def locate(segment: int, row: int) -> None:
    """Note the job's segment, and the row in it, that the next calls are for."""
    _marker.numbers[_SEGMENT], _marker.numbers[_ROW] = segment, row


def take_seconds() -> dict[str, float]:
    """The time in users' functions since this was last called, by the name of the scenario or method."""
    global _seconds
    taken, _seconds = _seconds, {}
    return taken


def restart_clock() -> None:
    """Importing and compiling happen once in a process, so their time is no fact about a replication."""
    _marker.numbers[_CLOCK] += 1


def pause(change: int) -> None:
    """Stop the clock with +1, and let it run again with -1. Pauses may be nested."""
    _marker.numbers[_PAUSED] += change
    restart_clock()


def _shortened(name: bytes) -> bytes:
    """Long names stay distinct."""
    if len(name) <= _LONGEST_NAME:
        return name
    return name[:_LONGEST_NAME] + f"... ({hashlib.sha256(name).hexdigest()[:8]})".encode()
