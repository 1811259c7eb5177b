"""A processor that serves terminals' jobs in turn, a quantum at a time.

Each terminal has its own stream of think and service times, so runs that order the jobs differently
still share the trace. The clock restarts after each idle period, which keeps short times exact.
"""

from typing import NamedTuple

import numpy as np

from mcstudy.kernels.compiling import inlined, kernel, subroutine
from mcstudy.kernels.streams import State, load_state, open_stream, store_state
from mcstudy.kernels.variates import next_exponential, next_gamma


class Computer(NamedTuple):
    terminals: int
    think_time: float
    service_time: float
    quantum: float
    overhead: float
    overhead_stages: int  # of the Erlang distribution; 0 for a fixed overhead


@inlined
def _next_erlang(state: State, stages: int) -> tuple[State, float]:
    if stages > 8:  # below that, adding exponentials is quicker
        return next_gamma(state, float(stages))
    total = 0.0
    for _ in range(stages):
        state, stage = next_exponential(state)
        total += stage
    return state, total


@inlined
def _earliest(times: np.ndarray) -> int:
    """`argmin` without its check for NaN."""
    best, least = 0, np.inf
    for i in range(times.size):
        if times[i] < least:
            best, least = i, times[i]
    return best


@inlined
def _next_job(computer: Computer, words: np.ndarray) -> tuple[float, float]:
    """The next think time and service time in a terminal's trace."""
    state, think = next_exponential(load_state(words))
    state, service = next_exponential(state)
    store_state(state, words)
    return computer.think_time * think, computer.service_time * service


@subroutine
def _subrun(computer: Computer, traces: np.ndarray, own: State, warmup: int, k: int) -> tuple[float, float]:
    """Utilization and mean response time, from completion number `warmup` to number `warmup + k`."""
    terminals, stages = computer.terminals, computer.overhead_stages
    per_stage = computer.overhead / max(stages, 1)
    due, sent, left = np.empty(terminals), np.empty(terminals), np.empty(terminals)
    for terminal in range(terminals):
        due[terminal], left[terminal] = _next_job(computer, traces[terminal])
    mask = 1
    while mask < terminals:
        mask = 2 * mask + 1
    line, head, tail = np.empty(mask + 1, np.int64), 0, 0  # a ring
    soonest, running, done = _earliest(due), -1, 0
    clock = busy = idle = total = 0.0
    while done < warmup + k:
        if running < 0 and head == tail and due[soonest] > clock:
            start = due[soonest]
            idle += start - clock
            for terminal in range(terminals):
                due[terminal] -= start
            clock = 0.0
        while due[soonest] <= clock:  # these came during the turn, so they go before the job that had it
            line[tail & mask], tail = soonest, tail + 1
            sent[soonest], due[soonest] = due[soonest], np.inf
            soonest = _earliest(due)
        if running >= 0:
            line[tail & mask], tail = running, tail + 1
        running, head = line[head & mask], head + 1
        overhead = computer.overhead
        if stages:
            own, erlang = _next_erlang(own, stages)
            overhead = per_stage * erlang
        served = min(left[running], computer.quantum)
        left[running] -= served
        clock += served + overhead
        busy += served + overhead
        if left[running] <= 0:
            total += clock - sent[running]
            think, left[running] = _next_job(computer, traces[running])
            due[running] = clock + think
            if due[running] < due[soonest]:
                soonest = running
            running, done = -1, done + 1
            if done == warmup:
                busy = idle = total = 0.0
    return busy / (busy + idle), total / k


@kernel
def round_robin(
    key: np.ndarray, start: int, source: int, computer: Computer, warmup: int, k: int, out: np.ndarray
) -> None:
    """Fill `out`, (replications, subruns, 2). Source 0 is the real system, and j the model's replicate j."""
    traces = np.empty((computer.terminals, 4), np.uint64)
    for r in range(out.shape[0]):
        for i in range(out.shape[1]):
            for terminal in range(computer.terminals):
                store_state(open_stream(key, start + r, 2 * terminal, i), traces[terminal])
            own = open_stream(key, start + r, 2 * source + 1, i)
            out[r, i, 0], out[r, i, 1] = _subrun(computer, traces, own, warmup, k)
