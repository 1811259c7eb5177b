"""Trace-driven queues. Each subrun starts empty, and all runs of it see the same arrivals.

A *run* is one pass of a subrun through a system: the real one (source 0) or the model's replicate
j (source j). Runs come sorted by source, and those of one source rescale the same service draws.
Both kernels fill `out[run, replicate, subrun]` with the mean waiting or sojourn time.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import borrowing, inlined, kernel
from mcstudy.kernels.lanes import WIDTH, load, ordered, store, zeros
from mcstudy.kernels.streams import State, load_state, next_index, open_stream, store_state
from mcstudy.kernels.variates import fill_durations

DISCIPLINES = ("fifo", "spt", "lpt")
FIFO, SPT, LPT = range(3)

_ARRIVALS, _SERVICE = 0, 1  # stream roles; source j draws from role _SERVICE + j
_CHUNK = 192


class Arrivals(NamedTuple):
    k: int
    family: int
    shape: float
    trace: np.ndarray  # recorded gaps with mean 1, used instead of the family unless empty
    fixed: int  # 0, or the number of the one trace that every replicate sees


class Runs(NamedTuple):
    family: int
    shape: float
    source: np.ndarray
    mean_service: np.ndarray
    sojourn: bool  # whether the response includes the service time


@inlined
def _open_arrivals(key: np.ndarray, arrivals: Arrivals, replication: int, subrun: int) -> tuple[State, Any]:
    """The subrun's stream of gaps, and where its window of a recorded trace starts."""
    state = open_stream(key, arrivals.fixed - 1 if arrivals.fixed else replication, _ARRIVALS, subrun)
    if arrivals.trace.size == 0:
        return state, 0
    state, position = next_index(state, uint64(arrivals.trace.size))
    return state, np.int64(position)


@borrowing
def _fill_gaps(state: State, arrivals: Arrivals, position: int, out: np.ndarray) -> State:
    """The next gaps. A window wraps round the trace's end, so all gaps are equally likely."""
    if arrivals.trace.size == 0:
        return fill_durations(state, arrivals.family, arrivals.shape, out)
    position %= arrivals.trace.size
    for i in range(out.size):
        out[i] = arrivals.trace[position]
        position = position + 1 if position + 1 < arrivals.trace.size else 0
    return state


@borrowing
def _next_gaps(
    states: np.ndarray, arrivals: Arrivals, windows: np.ndarray, done: int, out: np.ndarray
) -> None:
    """A chunk of gaps for each lane (column) that has a stream state."""
    for lane in range(len(states)):
        store_state(
            _fill_gaps(load_state(states[lane]), arrivals, windows[lane] + done, out[:, lane]), states[lane]
        )


@borrowing
def _next_service(states: np.ndarray, runs: Runs, out: np.ndarray) -> None:
    for lane in range(len(states)):
        store_state(
            fill_durations(load_state(states[lane]), runs.family, runs.shape, out[:, lane]), states[lane]
        )


@borrowing
def _lindley(gaps: np.ndarray, service: np.ndarray, sojourn: bool, queues: np.ndarray) -> None:
    """Pass a chunk of customers (rows) through one queue per lane (columns).

    The rows of `queues` are the mean service time, the work in the system just after the last
    arrival, which is that customer's sojourn time, and the sum of responses so far.
    """
    mean, work, total = load(queues, 0, 0), load(queues, 1, 0), load(queues, 2, 0)
    for t in range(len(gaps)):
        _, wait = ordered(zeros(), work - load(gaps, t, 0))
        work = wait + mean * load(service, t, 0)
        total = total + (work if sojourn else wait)
    store(queues, 1, 0, work)
    store(queues, 2, 0, total)


@kernel
def single_server_fifo(key: np.ndarray, start: int, arrivals: Arrivals, runs: Runs, out: np.ndarray) -> None:
    """Lindley's recursion.

    One queue's recursion is serial, so subruns advance side by side in SIMD lanes. Customers come in
    chunks that stay in the first-level cache, which also keeps memory independent of k.
    """
    count, replications, n = out.shape
    sources = runs.source[-1] + 1
    gaps, service = np.zeros((_CHUNK, WIDTH)), np.zeros((_CHUNK, WIDTH))
    arrival_states, service_states = np.empty((WIDTH, 4), np.uint64), np.empty((sources, WIDTH, 4), np.uint64)
    windows, queues = np.empty(WIDTH, np.int64), np.zeros((count, 3, WIDTH))
    for first in range(0, replications * n, WIDTH):
        lanes = min(WIDTH, replications * n - first)
        for lane in range(lanes):
            r, i = divmod(first + lane, n)
            state, windows[lane] = _open_arrivals(key, arrivals, start + r, i)
            store_state(state, arrival_states[lane])
            for source in range(runs.source[0], sources):
                store_state(open_stream(key, start + r, _SERVICE + source, i), service_states[source, lane])
            for run in range(count):
                queues[run, 0, lane], queues[run, 1, lane], queues[run, 2, lane] = (
                    runs.mean_service[run],
                    0.0,
                    0.0,
                )
        for done in range(0, arrivals.k, _CHUNK):
            size = min(_CHUNK, arrivals.k - done)
            _next_gaps(arrival_states[:lanes], arrivals, windows, done, gaps[:size])
            for run in range(count):
                if run == 0 or runs.source[run] != runs.source[run - 1]:
                    _next_service(service_states[runs.source[run], :lanes], runs, service[:size])
                _lindley(gaps[:size], service, runs.sojourn, queues[run])
        for lane in range(lanes):
            r, i = divmod(first + lane, n)
            for run in range(count):
                out[run, r, i] = queues[run, 2, lane] / arrivals.k


@inlined
def _before(keys: np.ndarray, a: int, b: int) -> bool:
    """Order by key, and equal keys by number."""
    return keys[a] < keys[b] or (keys[a] == keys[b] and a < b)


@inlined
def _push(heap: np.ndarray, size: int, keys: np.ndarray, item: int) -> None:
    while size > 0 and _before(keys, item, heap[(size - 1) // 2]):
        heap[size] = heap[(size - 1) // 2]
        size = (size - 1) // 2
    heap[size] = item


@inlined
def _replace_top(heap: np.ndarray, size: int, keys: np.ndarray, item: int) -> None:
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and _before(keys, heap[child + 1], heap[child]):
            child += 1
        if not _before(keys, heap[child], item):
            break
        heap[place] = heap[child]
        place = child
    heap[place] = item


@kernel
def waiting_times(gaps: np.ndarray, service: np.ndarray, discipline: int, servers: int) -> np.ndarray:
    """Each customer's wait, without pre-emption, in O(k log k). Ties go to the earlier arrival."""
    k = gaps.size
    arrival, waits = np.empty(k), np.empty(k)
    priority, line = np.empty(k), np.empty(k, np.int64)
    clock = 0.0
    for i in range(k):
        clock += gaps[i]
        arrival[i] = clock
        priority[i] = -service[i] if discipline == LPT else service[i]
    free_at, by_free = np.zeros(min(servers, k)), np.empty(min(servers, k), np.int64)
    for server in range(by_free.size):
        free_at[server], by_free[server] = -1.0, server
    arrived = waiting = 0
    for _ in range(k):
        server = by_free[0]
        while discipline != FIFO and arrived < k and arrival[arrived] <= free_at[server]:
            _push(line, waiting, priority, arrived)
            arrived, waiting = arrived + 1, waiting + 1
        if waiting:
            customer, waiting = line[0], waiting - 1
            _replace_top(line, waiting, priority, line[waiting])
        else:
            customer, arrived = arrived, arrived + 1
        begins = max(free_at[server], arrival[customer])
        waits[customer] = begins - arrival[customer]
        free_at[server] = begins + service[customer]
        _replace_top(by_free, by_free.size, free_at, server)
    return waits


@kernel
def any_queue(
    key: np.ndarray,
    start: int,
    arrivals: Arrivals,
    runs: Runs,
    discipline: int,
    servers: int,
    out: np.ndarray,
) -> None:
    """Any discipline and number of servers, on the same draws as `single_server_fifo`."""
    count, replications, n = out.shape
    gaps, draws, service = np.empty(arrivals.k), np.empty(arrivals.k), np.empty(arrivals.k)
    for r in range(replications):
        for i in range(n):
            state, window = _open_arrivals(key, arrivals, start + r, i)
            _fill_gaps(state, arrivals, window, gaps)
            for run in range(count):
                source = runs.source[run]
                if run == 0 or source != runs.source[run - 1]:
                    state = open_stream(key, start + r, _SERVICE + source, i)
                    fill_durations(state, runs.family, runs.shape, draws)
                for t in range(arrivals.k):
                    service[t] = runs.mean_service[run] * draws[t]
                waits = waiting_times(gaps, service, discipline, servers)
                total = 0.0
                for t in range(arrivals.k):
                    total += waits[t] + service[t] if runs.sojourn else waits[t]
                out[run, r, i] = total / arrivals.k
