"""A call centre and a network in SimPy, written without the package's code, on given random numbers."""

import math

import numba
import numpy as np
import simpy

from mcstudy.kernels import streams, variates

SERVED, GAVE_UP, BLOCKED = range(3)


@numba.njit
def stream(key, replication, role, subrun, count, uniform=False):
    """The unit exponentials, or the uniforms, that a kernel draws from this address."""
    out, state = np.empty(count), streams.open_stream(key, replication, role, subrun)
    for i in range(count):
        if uniform:
            state, out[i] = streams.next_uniform(state)
        else:
            state, out[i] = variates.next_exponential(state)
    return out


def call_centre(arrivals, work, patience, *, shifts, cycle, capacity=math.inf, discipline="fifo"):
    """Each customer's wait and fate."""
    environment, line, busy, on_duty = simpy.Environment(), {}, 0, shifts[0]
    waits, fates = np.full(len(arrivals), np.nan), np.full(len(arrivals), BLOCKED)
    rank = {"fifo": lambda i: i, "spt": lambda i: (work[i], i), "lpt": lambda i: (-work[i], i)}[discipline]

    def call_next():
        nonlocal busy
        while line and busy < on_duty:
            busy += 1
            line.pop(min(line, key=rank)).succeed()

    def customer(i):
        nonlocal busy
        yield environment.timeout(arrivals[i])
        if busy >= on_duty and len(line) >= capacity:
            return
        turn = line[i] = environment.event()
        call_next()
        yield turn | environment.timeout(patience[i]) if patience[i] < math.inf else turn
        waits[i], fates[i] = environment.now - arrivals[i], SERVED if turn.triggered else GAVE_UP
        if turn.triggered:
            yield environment.timeout(work[i])
            busy -= 1
            call_next()
        else:
            del line[i]

    def roster():
        nonlocal on_duty
        for number in range(1, 10**9):
            yield environment.timeout(cycle / len(shifts))
            on_duty = shifts[number % len(shifts)]
            call_next()

    environment.process(roster())
    environment.run(
        simpy.AllOf(environment, [environment.process(customer(i)) for i in range(len(arrivals))])
    )
    return waits, fates


def network(arrivals, works, choices, routing, servers):
    """Each customer's time in the network. A station's j-th visitor takes its j-th service time and choice."""
    environment, times = simpy.Environment(), np.empty(len(arrivals))
    stations = [simpy.Resource(environment, count) for count in servers]
    visits = [zip(*pair, strict=True) for pair in zip(works, choices, strict=True)]

    def customer(i):
        yield environment.timeout(arrivals[i])
        at = 0
        while at < len(stations):
            work, choice = next(visits[at])
            with stations[at].request() as turn:
                yield turn
                yield environment.timeout(work)
            at = np.searchsorted(np.cumsum(routing[at]), choice)
        times[i] = environment.now - arrivals[i]

    for i in range(len(arrivals)):
        environment.process(customer(i))
    environment.run()
    return times
