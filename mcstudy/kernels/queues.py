"""Trace-driven queues. Each subrun starts empty, and all runs of it see the same arrivals.

A *run* is one pass of a subrun through a system: the real one (source 0) or the model's replicate
j (source j). Runs come sorted by source, and those of one source rescale the same service draws.
Both kernels fill `out[run, replicate, subrun]` with the mean waiting or sojourn time.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from mcstudy.compiling import inlined, kernel, subroutine
from mcstudy.kernels.streams import State, load_state, next_index, open_stream, store_state
from mcstudy.kernels.variates import fill_durations

DISCIPLINES = ("fifo", "spt", "lpt")
FIFO, SPT, LPT = range(3)

_ARRIVALS, _SERVICE = 0, 1  # stream roles; source j draws from role _SERVICE + j
_LANES, _CHUNK = 16, 128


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
def _open_arrivals(key: np.ndarray, arrivals: Arrivals, replicate: int, subrun: int) -> tuple[State, int]:
    """The subrun's stream of gaps, and where its window of a recorded trace starts."""
    state = open_stream(key, arrivals.fixed - 1 if arrivals.fixed else replicate, _ARRIVALS, subrun)
    if arrivals.trace.size == 0:
        return state, 0
    state, position = next_index(state, uint64(arrivals.trace.size))
    return state, np.int64(position)


@subroutine
def _fill_gaps(state: State, arrivals: Arrivals, position: int, out: np.ndarray) -> State:
    """The next gaps. A window wraps round the trace's end, so all gaps are equally likely."""
    if arrivals.trace.size == 0:
        return fill_durations(state, arrivals.family, arrivals.shape, out)
    position %= arrivals.trace.size
    for i in range(out.size):
        out[i] = arrivals.trace[position]
        position = position + 1 if position + 1 < arrivals.trace.size else 0
    return state


@subroutine
def _lindley(
    gaps: np.ndarray, service: np.ndarray, mean: float, work: np.ndarray, waited: np.ndarray
) -> None:
    """Pass a chunk of customers (rows) through one queue per lane (columns).

    `work` is the work in the system just after the last arrival, and `waited` the sum of waits.
    """
    for t in range(gaps.shape[0]):
        for lane in range(work.size):
            wait = work[lane] - gaps[t, lane]
            wait = wait if wait > 0.0 else 0.0
            waited[lane] += wait
            work[lane] = wait + mean * service[t, lane]


@kernel
def single_server_fifo(key: np.ndarray, start: int, arrivals: Arrivals, runs: Runs, out: np.ndarray) -> None:
    """Lindley's recursion.

    One queue's recursion is serial, so subruns advance side by side in SIMD lanes. Customers come in
    chunks that stay in the first-level cache, which also keeps memory independent of k.
    """
    count, replicates, n = out.shape
    sources = runs.source[-1] + 1
    gaps, service = np.zeros((_CHUNK, _LANES)), np.zeros((_CHUNK, _LANES))
    arrival_states = np.empty((_LANES, 4), np.uint64)
    service_states = np.empty((sources, _LANES, 4), np.uint64)
    window = np.empty(_LANES, np.int64)
    for first in range(0, replicates * n, _LANES):
        lanes = min(_LANES, replicates * n - first)
        work, waited = np.zeros((count, _LANES)), np.zeros((count, _LANES))
        served = np.zeros((sources, _LANES))
        for lane in range(lanes):
            r, i = divmod(first + lane, n)
            state, window[lane] = _open_arrivals(key, arrivals, start + r, i)
            store_state(state, arrival_states[lane])
            for source in range(runs.source[0], sources):
                store_state(open_stream(key, start + r, _SERVICE + source, i), service_states[source, lane])
        for done in range(0, arrivals.k, _CHUNK):
            size = min(_CHUNK, arrivals.k - done)
            for lane in range(lanes):
                words = arrival_states[lane]
                state = _fill_gaps(load_state(words), arrivals, window[lane] + done, gaps[:size, lane])
                store_state(state, words)
            for run in range(count):
                source = runs.source[run]
                if run == 0 or source != runs.source[run - 1]:
                    for lane in range(lanes):
                        words = service_states[source, lane]
                        state = load_state(words)
                        store_state(
                            fill_durations(state, runs.family, runs.shape, service[:size, lane]), words
                        )
                    total = served[source]
                    for t in range(size):
                        for lane in range(total.size):
                            total[lane] += service[t, lane]
                _lindley(gaps[:size], service, runs.mean_service[run], work[run], waited[run])
        for lane in range(lanes):
            r, i = divmod(first + lane, n)
            for run in range(count):
                busy = runs.mean_service[run] * served[runs.source[run], lane] if runs.sojourn else 0.0
                out[run, r, i] = (waited[run, lane] + busy) / arrivals.k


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
    count, replicates, n = out.shape
    gaps, draws, service = np.empty(arrivals.k), np.empty(arrivals.k), np.empty(arrivals.k)
    for r in range(replicates):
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
