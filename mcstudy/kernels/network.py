"""An open network of first-come, first-served stations.

At such a station a customer's departure is known on arrival, so the only events are arrivals. Each
station keeps those who will move on from it in a ring, by time of departure, and the next event is the
earliest at the head of a ring. That is cheaper than one heap of events, whose branches are hard to predict.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined, kernel, no_refcount, subroutine
from mcstudy.kernels.servers import MOST_SORTED, replace_in_heap, replace_in_order
from mcstudy.kernels.streams import load_state, next_uniform, open_stream, store_state, usually
from mcstudy.kernels.variates import fill_durations, next_exponential

_CHUNK = 64
_TIME, _ENTERED, _NUMBER, _BOUND_FOR = range(4)  # what a ring holds of a customer
_ARRIVALS, _SERVICE, _ROUTE = range(3)  # what a stream is for


class Stations(NamedTuple):
    """Each array has an entry, or a row, for each station."""

    routing: np.ndarray  # cumulative probabilities; a draw above the last leaves the network
    family: np.ndarray
    shape: np.ndarray
    mean_service: np.ndarray
    servers: np.ndarray
    first_server: np.ndarray  # in the array of all stations' servers


class _Run(NamedTuple):
    """The state of a subrun. The outside world has the last ring, which holds the arrivals to come."""

    free_at: np.ndarray
    streams: np.ndarray  # [station, purpose]; all arrivals are station 0's
    work: np.ndarray  # [station, visit]: a chunk of service times
    onward: np.ndarray  # [station, visit]: where those customers go next
    used: np.ndarray  # how much of that chunk is spent
    head: np.ndarray  # each ring runs from its head to its tail, which holds an infinite time
    tail: np.ndarray
    due: np.ndarray  # the time at each head
    bound_for: np.ndarray  # and the station, copied here so that an event need not wait for its ring


@no_refcount
def _draw_visits(stations: Stations, run: _Run, station: Any) -> None:
    work, services, routes = run.work[station], run.streams[station, _SERVICE], run.streams[station, _ROUTE]
    state = fill_durations(load_state(services), stations.family[station], stations.shape[station], work)
    store_state(state, services)
    state = load_state(routes)
    for visit in range(_CHUNK):
        work[visit] *= stations.mean_service[station]
        state, u = next_uniform(state)
        onward = 0
        for other in range(len(stations.routing)):
            onward += stations.routing[station, other] < u
        run.onward[station, visit] = onward
    store_state(state, routes)
    run.used[station] = 0


@no_refcount
def _draw_arrivals(run: _Run, ring: np.ndarray, clock: float, number: int, last: int) -> None:
    """Refill the outside world's ring with customers from `number` on, but none after `last`."""
    state, size = load_state(run.streams[0, _ARRIVALS]), min(_CHUNK, last + 1 - number)
    for i in range(size):
        state, gap = next_exponential(state)
        clock += gap
        ring[i, _TIME], ring[i, _ENTERED], ring[i, _NUMBER], ring[i, _BOUND_FOR] = clock, clock, number + i, 0
    store_state(state, run.streams[0, _ARRIVALS])
    ring[size, _TIME] = np.inf
    run.head[-1], run.tail[-1], run.due[-1], run.bound_for[-1] = 0, size, ring[0, _TIME], 0


@inlined
def _earliest(due: np.ndarray) -> tuple[Any, float]:
    ring, time = 0, due[0]
    for other in range(1, due.size):
        ring += (other - ring) * (due[other] < time)
        time = min(time, due[other])
    return uint64(ring), time


@no_refcount
def _advance(
    stations: Stations,
    run: _Run,
    rings: np.ndarray,
    k: int,
    last: int,
    left: int,
    total: float,
    times: np.ndarray,
) -> tuple[int, float]:
    """Run until all k customers have left, or a ring is full. Returns how many have, and their total time."""
    outside, mask = uint64(len(stations.routing)), uint64(rings.shape[1] - 1)
    one = uint64(1)
    while left < k:
        origin, now = _earliest(run.due)
        station, place = uint64(run.bound_for[origin]), run.head[origin] & mask
        entered, number = rings[origin, place, _ENTERED], rings[origin, place, _NUMBER]
        run.head[origin] += one
        run.due[origin] = rings[origin, (place + one) & mask, _TIME]
        run.bound_for[origin] = rings[origin, (place + one) & mask, _BOUND_FOR]
        if not usually(run.due[outside] < np.inf) and origin == outside:
            _draw_arrivals(run, rings[outside], now, int(number) + 1, last)

        if not usually(run.used[station] < _CHUNK):
            _draw_visits(stations, run, station)
        visit, first, servers = (
            uint64(run.used[station]),
            stations.first_server[station],
            stations.servers[station],
        )
        run.used[station] += 1
        done = max(now, run.free_at[uint64(first)]) + run.work[station, visit]
        if usually(servers <= MOST_SORTED):
            replace_in_order(run.free_at, first, servers, done)
        else:
            replace_in_heap(run.free_at, first, servers, done)

        onward = run.onward[station, visit]
        if onward == len(stations.routing):
            if 0 <= number < k:
                left, total = left + 1, total + (done - entered)
                if times.size:
                    times[int(number)] = done - entered
            continue
        head, place = run.head[station], run.tail[station]
        run.tail[station] = tail = place + one
        rings[station, tail & mask, _TIME] = np.inf
        while (rings[station, (place - one) & mask, _TIME] > done) & (place > head):
            for column in range(_BOUND_FOR + 1):
                rings[station, place & mask, column] = rings[station, (place - one) & mask, column]
            place -= one
        place &= mask
        rings[station, place, _TIME], rings[station, place, _ENTERED] = done, entered
        rings[station, place, _NUMBER], rings[station, place, _BOUND_FOR] = number, onward
        run.bound_for[station] += (onward - run.bound_for[station]) * (done < run.due[station])
        run.due[station] = min(run.due[station], done)
        if not usually(tail - head < mask):
            break
    return left, total


@subroutine
def _doubled(rings: np.ndarray, run: _Run) -> np.ndarray:
    size = rings.shape[1]
    longer = np.zeros((len(rings), 2 * size, _BOUND_FOR + 1))
    for ring in range(len(rings)):
        for place in range(np.int64(run.head[ring]), np.int64(run.tail[ring]) + 1):
            for column in range(_BOUND_FOR + 1):
                longer[ring, place % (2 * size), column] = rings[ring, place % size, column]
    return longer


@kernel
def mean_times(
    key: np.ndarray,
    start: int,
    source: int,
    stations: Stations,
    warmup: int,
    k: int,
    out: np.ndarray,
    times: np.ndarray,
) -> None:
    """Fill out[replication, subrun] with the k customers' mean time in the network.

    Up to `warmup` more follow them, so that the last ones do not pass through a network that is emptying.
    Unless `times` is empty, it gets each customer's time in the last subrun.
    """
    count, last = len(stations.routing), k + warmup - 1
    rings = np.zeros((count + 1, 2 * _CHUNK, _BOUND_FOR + 1))
    run = _Run(
        np.empty(stations.first_server[-1] + stations.servers[-1]),
        np.empty((count, _ROUTE + 1, 4), np.uint64),
        np.empty((count, _CHUNK)),
        np.empty((count, _CHUNK), np.int64),
        np.empty(count, np.int64),
        np.empty(count + 1, np.uint64),
        np.empty(count + 1, np.uint64),
        np.empty(count + 1),
        np.zeros(count + 1, np.int64),
    )
    for r in range(out.shape[0]):
        for subrun in range(out.shape[1]):
            store_state(open_stream(key, start + r, _ARRIVALS, subrun), run.streams[0, _ARRIVALS])
            for station in range(count):
                for purpose in range(_SERVICE, _ROUTE + 1):
                    role = (source << 32) + (station << 2) + purpose
                    store_state(open_stream(key, start + r, role, subrun), run.streams[station, purpose])
                run.used[station], run.head[station], run.tail[station] = _CHUNK, 0, 0
                run.due[station] = rings[station, 0, _TIME] = np.inf
            run.free_at[:] = 0.0
            _draw_arrivals(run, rings[count], 0.0, -warmup, last)
            left, total = 0, 0.0
            while True:
                left, total = _advance(stations, run, rings, k, last, left, total, times)
                if left == k:
                    break
                rings = _doubled(rings, run)
            out[r, subrun] = total / k
