"""First-in, first-out queues, by the recursions of Lindley and of Kiefer and Wolfowitz.

One queue's recursion is serial, so subruns advance side by side in lanes. Customers come in chunks
that stay in the first-level cache, which also keeps memory independent of k. `gaps` and `service`
have a row for each customer and a column for each lane. A `queue` has the rows named below.
"""

import numpy as np

from mcstudy.kernels.compiling import kernel, no_refcount
from mcstudy.kernels.lane_variates import STATE_ROWS, duration_lanes, set_lane_state
from mcstudy.kernels.lanes import WIDTH, load, ordered, store, zeros
from mcstudy.kernels.runs import Arrivals, Runs, copy_window, open_arrivals, open_service

_CHUNK = 128
# The mean service time, the sum of the responses so far, and the time of the last arrival. One server
# needs only that customer's sojourn time. Several have a row each, with the times when they fall free.
_MEAN, _TOTAL, _CLOCK, _SERVERS = range(4)


@no_refcount
def _lindley(
    gaps: np.ndarray,
    service: np.ndarray,
    queue: np.ndarray,
    other_service: np.ndarray,
    other: np.ndarray,
    sojourn: bool,
) -> None:
    """Pass a chunk through two single servers, since a step of one leaves the CPU half idle."""
    mean, total, work = load(queue, _MEAN, 0), load(queue, _TOTAL, 0), load(queue, _SERVERS, 0)
    mean_2, total_2, work_2 = load(other, _MEAN, 0), load(other, _TOTAL, 0), load(other, _SERVERS, 0)
    for t in range(len(gaps)):
        gap = load(gaps, t, 0)
        wait, wait_2 = ordered(zeros(), work - gap)[1], ordered(zeros(), work_2 - gap)[1]
        work, work_2 = wait + mean * load(service, t, 0), wait_2 + mean_2 * load(other_service, t, 0)
        total, total_2 = (total + work, total_2 + work_2) if sojourn else (total + wait, total_2 + wait_2)
    store(queue, _TOTAL, 0, total)
    store(queue, _SERVERS, 0, work)
    store(other, _TOTAL, 0, total_2)
    store(other, _SERVERS, 0, work_2)


@no_refcount
def _kiefer_wolfowitz(gaps: np.ndarray, service: np.ndarray, queue: np.ndarray, sojourn: bool) -> None:
    """Pass a chunk through several servers, which are kept in the order in which they fall free."""
    mean, total, clock = load(queue, _MEAN, 0), load(queue, _TOTAL, 0), load(queue, _CLOCK, 0)
    first_free = load(queue, _SERVERS, 0)
    for t in range(len(gaps)):
        clock, duration = clock + load(gaps, t, 0), mean * load(service, t, 0)
        begins = ordered(first_free, clock)[1]
        total = total + ((begins - clock) + duration if sojourn else begins - clock)
        ends = begins + duration
        first_free, later = ordered(ends, load(queue, _SERVERS + 1, 0))
        for row in range(_SERVERS + 2, len(queue)):
            free = load(queue, row, 0)
            store(queue, row - 1, 0, ordered(later, free)[0])
            later = ordered(ends, free)[1]
        store(queue, len(queue) - 1, 0, later)
    store(queue, _TOTAL, 0, total)
    store(queue, _CLOCK, 0, clock)
    store(queue, _SERVERS, 0, first_free)


@no_refcount
def _pass_chunk(
    gaps: np.ndarray,
    runs: Runs,
    states: np.ndarray,
    lanes: int,
    buffers: np.ndarray,
    work: np.ndarray,
    queues: np.ndarray,
) -> None:
    """Pass a chunk through every run. Two buffers take turns to hold a source's draws."""
    size, turn, previous = len(gaps), 0, buffers[0]
    for run in range(len(queues)):
        if run == 0 or runs.source[run] != runs.source[run - 1]:
            turn = 1 - turn
            streams = states[runs.source[run]]
            duration_lanes(streams, lanes, runs.family, runs.shape, buffers[turn, :size], work)
        service = buffers[turn]
        if queues.shape[1] > _SERVERS + 1:
            _kiefer_wolfowitz(gaps, service, queues[run], runs.sojourn)
        elif run % 2:
            _lindley(gaps, service, queues[run], previous, queues[run - 1], runs.sojourn)
        elif run == len(queues) - 1:  # it has no partner but itself
            _lindley(gaps, service, queues[run], service, queues[run], runs.sojourn)
        previous = service


@kernel
def fifo_queue(
    key: np.ndarray, start: int, arrivals: Arrivals, runs: Runs, servers: int, out: np.ndarray
) -> None:
    """Fill out[run, replication, subrun] with the mean waiting or sojourn time."""
    count, replications, n = out.shape
    sources = runs.source[-1] + 1
    buffers, work = np.zeros((3, _CHUNK, WIDTH)), np.zeros((2, _CHUNK))
    queues = np.zeros((count, _SERVERS + servers, WIDTH))
    states, windows = np.zeros((sources + 1, STATE_ROWS, WIDTH), np.uint64), np.empty(WIDTH, np.uint64)
    arrival_states = states[sources]
    for first in range(0, replications * n, WIDTH):
        lanes = min(WIDTH, replications * n - first)
        for lane in range(lanes):
            r, i = divmod(first + lane, n)
            state, windows[lane] = open_arrivals(key, arrivals, start + r, i)
            set_lane_state(arrival_states, lane, state)
            for source in range(runs.source[0], sources):
                set_lane_state(states[source], lane, open_service(key, source, start + r, i))
        for run in range(count):
            for row in range(_SERVERS + servers):
                store(queues[run], row, 0, zeros() + (runs.mean_service[run] if row == _MEAN else 0.0))
        for done in range(0, arrivals.k, _CHUNK):
            gaps = buffers[2, : min(_CHUNK, arrivals.k - done)]
            if arrivals.trace.size:
                for lane in range(lanes):
                    copy_window(arrivals.trace, np.int64(windows[lane]) + done, gaps[:, lane])
            else:
                duration_lanes(arrival_states, lanes, arrivals.family, arrivals.shape, gaps, work)
            _pass_chunk(gaps, runs, states, lanes, buffers, work, queues)
        for lane in range(lanes):
            r, i = divmod(first + lane, n)
            for run in range(count):
                out[run, r, i] = queues[run, _TOTAL, lane] / arrivals.k
