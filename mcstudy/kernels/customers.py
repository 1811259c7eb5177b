"""Draw the customers of a queue's subruns, and pass them through a station.

Arrivals and service times come from the streams that kernels/queues.py uses. So a queue that gains a
feature keeps its customers, and cells with and without it are compared on common random numbers.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined, kernel, no_refcount, subroutine
from mcstudy.kernels.station import (
    ARRIVAL,
    NUMBER,
    PATIENCE,
    UNLIMITED,
    WORK,
    Station,
    Tally,
    drop_impatient,
    serve_by_priority,
    serve_in_order,
    shift_of,
)
from mcstudy.kernels.streams import State, next_index, open_stream, usually
from mcstudy.kernels.variates import EXPONENTIAL, fill_durations

_ARRIVALS, _SERVICE, _PATIENCE = 0, 1, 2**32  # stream roles; a run adds its source to the last two
_CHUNK = 256


class Traffic(NamedTuple):
    """Arrivals at the mean rate 1."""

    warmup: int
    k: int
    family: int
    shape: float
    trace: np.ndarray  # recorded gaps, used instead of the family unless empty
    days: np.ndarray  # where each day starts in the trace, and where the last ends; empty for windows of k
    fixed: int  # 0, or the number of the one trace that every replication sees
    expected: np.ndarray  # arrivals from the start of a cycle to each period's start, and to the cycle's end


class Demands(NamedTuple):
    """What customers ask for, and how long they will wait for it."""

    family: int
    shape: float
    recorded: np.ndarray  # service times with mean 1, resampled instead of the family unless empty
    mean_service: float
    mean_patience: float  # may be infinite


@inlined
def _open_arrivals(
    key: np.ndarray, traffic: Traffic, replication: int, subrun: int
) -> tuple[State, Any, int]:
    """The subrun's stream of gaps, its start in a recorded trace, and its number of measured customers."""
    state = open_stream(key, traffic.fixed - 1 if traffic.fixed else replication, _ARRIVALS, subrun)
    if traffic.days.size:
        day = np.int64(next_index(state, uint64(traffic.days.size - 1))[1])
        return state, traffic.days[day], traffic.days[day + 1] - traffic.days[day]
    if traffic.trace.size:
        return state, np.int64(next_index(state, uint64(traffic.trace.size))[1]), traffic.k
    return state, 0, traffic.k


@no_refcount
def _fill_arrivals(
    state: State, traffic: Traffic, position: int, clock: float, out: np.ndarray
) -> tuple[State, float]:
    """The next arrivals' times at a constant rate. A window wraps round the end of a trace."""
    if traffic.trace.size:
        position %= traffic.trace.size
        for i in range(out.size):
            out[i] = traffic.trace[position]
            position = position + 1 if position + 1 < traffic.trace.size else 0
    else:
        state = fill_durations(state, traffic.family, traffic.shape, out)
    for i in range(out.size):
        out[i] = clock = clock + out[i]
    return state, clock


@no_refcount
def _follow_profile(expected: np.ndarray, times: np.ndarray) -> None:
    """Move an arrival at time u to the time by which u arrivals are expected (Çinlar's inversion)."""
    cycle, periods = expected[-1], expected.size - 1
    low, high, begins, stretch = 0.0, -1.0, 0.0, 0.0
    for i in range(times.size):
        if not usually(times[i] < high):
            cycles, rest = divmod(times[i], cycle)
            period, above = 0, periods
            while above - period > 1:
                middle = (period + above) // 2
                period, above = (middle, above) if expected[middle] <= rest else (period, middle)
            low, high = cycles * cycle + expected[period], cycles * cycle + expected[period + 1]
            begins = (cycles * periods + period) * (cycle / periods)
            stretch = (cycle / periods) / (expected[period + 1] - expected[period])
        times[i] = begins + max(times[i] - low, 0.0) * stretch


@no_refcount
def _fill_work(state: State, demands: Demands, out: np.ndarray) -> State:
    if demands.recorded.size:
        for i in range(out.size):
            state, index = next_index(state, uint64(demands.recorded.size))
            out[i] = demands.recorded[index]
    else:
        state = fill_durations(state, demands.family, demands.shape, out)
    for i in range(out.size):
        out[i] *= demands.mean_service
    return state


@no_refcount
def _fill_patience(state: State, mean: float, out: np.ndarray) -> State:
    state = fill_durations(state, EXPONENTIAL, 0.0, out)
    for i in range(out.size):
        out[i] *= mean
    return state


@subroutine
def _with_room(line: np.ndarray, waiting: int) -> np.ndarray:
    """The line, in an array that it fills at most half of."""
    if 2 * (waiting + _CHUNK) < len(line):
        return line
    longer = np.empty((2 * len(line), NUMBER + 1))
    for i in range(waiting):
        for column in range(NUMBER + 1):
            longer[i, column] = line[i, column]
    return longer


@no_refcount
def _holds_measured(line: np.ndarray, waiting: int, k: int) -> bool:
    measured = 0
    for i in range(waiting):
        measured += 0 <= line[i, NUMBER] < k
    return measured > 0


@kernel
def run_subruns(
    key: np.ndarray,
    first: int,
    n: int,
    source: int,
    traffic: Traffic,
    demands: Demands,
    station: Station,
    target: float,
    counts: np.ndarray,
    totals: np.ndarray,
    waits: np.ndarray,
) -> None:
    """Fill row j of the last three with the measured customers' number, totals and waits.

    Row j is subrun (first + j) % n of replication (first + j) // n. `waits` may have no columns.
    Where later arrivals can go first, up to `warmup` more customers follow the measured ones.
    """
    chunk, line = np.full((PATIENCE + 1, _CHUNK), np.inf), np.empty((4 * _CHUNK, NUMBER + 1))
    free_at = np.empty(station.shifts.max())
    room = np.empty(0 if station.capacity == UNLIMITED else station.capacity)
    followers = traffic.warmup if station.order else 0
    for row in range(counts.size):
        replication, subrun = divmod(first + row, n)
        arrivals, position, k = _open_arrivals(key, traffic, replication, subrun)
        services = open_stream(key, replication, _SERVICE + source, subrun)
        patiences = open_stream(key, replication, _PATIENCE + source, subrun)
        counts[row], totals[row], free_at[:], room[:] = k, 0.0, 0.0, 0.0
        tally = Tally(k, target, totals[row], waits[row])
        shift, waiting, now, clock = shift_of(station, 0, free_at.size), 0, 0.0, 0.0
        for number in range(-traffic.warmup, k + followers, _CHUNK):
            if number >= k and not _holds_measured(line, waiting, k):
                break
            size = min(_CHUNK, k + followers - number)
            arrivals, clock = _fill_arrivals(arrivals, traffic, position, clock, chunk[ARRIVAL, :size])
            position += size
            if traffic.expected.size:
                _follow_profile(traffic.expected, chunk[ARRIVAL, :size])
            services = _fill_work(services, demands, chunk[WORK, :size])
            if demands.mean_patience < np.inf:
                patiences = _fill_patience(patiences, demands.mean_patience, chunk[PATIENCE, :size])
            if station.order == 0:
                shift = serve_in_order(station, free_at, room, shift, chunk, number, size, tally)
                continue
            if waiting + size >= len(line):
                waiting = drop_impatient(station.order, line, waiting, now, tally)
                line = _with_room(line, waiting)
            state = shift, waiting, now
            shift, waiting, now = serve_by_priority(station, free_at, line, state, chunk, number, size, tally)
        if waiting:
            chunk[ARRIVAL, 0] = np.inf
            serve_by_priority(station, free_at, line, (shift, waiting, now), chunk, k, 1, tally)
