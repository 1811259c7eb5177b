"""A queue with any discipline and any number of servers, without pre-emption, in O(k log k).

The total wait is the sum of the times when services begin, less the sum of the arrival times,
whoever is served when. So the line need hold only service times, and not whose they are.
"""

from typing import Any

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined, kernel, no_refcount
from mcstudy.kernels.runs import Arrivals, Runs, copy_window, open_arrivals, open_service
from mcstudy.kernels.variates import fill_durations

DISCIPLINES = ("fifo", "spt", "lpt")
FIFO, SPT, LPT = range(3)

# A heap has its least value at place 1, minus infinity at place 0, and infinity after its last value.
# Places are unsigned, which spares each access a check for negative indices.
_ONE = np.uint64(1)


@inlined
def _rise(heap: np.ndarray, place: Any, value: float) -> None:
    """Put `value` at the vacant `place`, or as far above it as it belongs."""
    while value < heap[place >> _ONE]:
        heap[place] = heap[place >> _ONE]
        place >>= _ONE
    heap[place] = value


@inlined
def _replace_least(heap: np.ndarray, size: int, value: float) -> None:
    """The vacancy sinks to the bottom, which takes no branch on the data, and `value` rises from there."""
    place = _ONE
    while place + place <= size:
        left, right = heap[place + place], heap[place + place + _ONE]
        heap[place] = min(left, right)
        place = place + place + uint64(right < left)
    _rise(heap, place, value)


@no_refcount
def total_wait(
    arrival: np.ndarray, service: np.ndarray, discipline: int, free_at: np.ndarray, line: np.ndarray
) -> float:
    """The sum of all waits. `arrival` ends with infinity. `free_at` has room for servers + 2, and `line` for k + 2."""
    servers, sign = uint64(len(free_at) - 2), -1.0 if discipline == LPT else 1.0
    for server in range(len(free_at)):
        free_at[server] = -1.0
    free_at[0], free_at[-1], line[0] = -np.inf, np.inf, -np.inf
    total, first_free, arrived, waiting = 0.0, -1.0, uint64(0), uint64(0)
    for turn in range(len(service)):
        while discipline != FIFO and arrival[arrived] <= first_free:
            waiting += _ONE
            _rise(line, waiting, sign * service[arrived])
            arrived += _ONE
        if waiting:
            duration, last = sign * line[1], line[waiting]
            line[waiting] = np.inf
            waiting -= _ONE
            _replace_least(line, waiting, last)
        else:
            duration = service[arrived]
            arrived += _ONE
        begins = max(first_free, arrival[turn])
        total += begins - arrival[turn]
        first_free = begins + duration
        if servers > 1:
            _replace_least(free_at, servers, first_free)
            first_free = free_at[1]
    return total


@kernel
def heap_queue(
    key: np.ndarray,
    start: int,
    arrivals: Arrivals,
    runs: Runs,
    discipline: int,
    servers: int,
    out: np.ndarray,
) -> None:
    """Fill out[run, replication, subrun] with the mean waiting or sojourn time."""
    (count, replications, n), k = out.shape, arrivals.k
    arrival, draws, service = np.empty(k + 1), np.empty(k), np.empty(k)
    free_at, line = np.empty(min(servers, k) + 2), np.empty(k + 2)
    for r in range(replications):
        for i in range(n):
            state, window = open_arrivals(key, arrivals, start + r, i)
            if arrivals.trace.size:
                copy_window(arrivals.trace, window, draws)
            else:
                fill_durations(state, arrivals.family, arrivals.shape, draws)
            clock = 0.0
            for t in range(k):
                arrival[t] = clock = clock + draws[t]
            arrival[k] = np.inf
            for run in range(count):
                source, work = runs.source[run], 0.0
                if run == 0 or source != runs.source[run - 1]:
                    fill_durations(open_service(key, source, start + r, i), runs.family, runs.shape, draws)
                for t in range(k):
                    service[t] = runs.mean_service[run] * draws[t]
                    work += service[t]
                waited = total_wait(arrival, service, discipline, free_at, line)
                out[run, r, i] = (waited + work if runs.sojourn else waited) / k
