"""The call centre and the network on one core, against the faster of SimPy and Ciw, and their memory."""

import bisect
import itertools
import math
import random
import tracemalloc
from collections.abc import Callable, Iterator
from typing import Any

import ciw
import numpy as np
import simpy

from benchmarks.measure import Figure, best_seconds
from mcstudy.contract import Replications, Scenario
from mcstudy.scenarios.network import Network
from mcstudy.scenarios.queue import Queue

_K, _N, _REPLICATIONS = 3000, 10, 10
_SERVERS, _WORK, _PATIENCE, _PLACES = 10, 9.0, 10.0, 10
_ROUTING = ((0.0, 0.7, 0.3), (0.0, 0.0, 0.5), (0.2, 0.0, 0.0))
_TIMES, _COUNTS = (0.6, 1.8, 0.8), (1, 2, 1)


def _run_simpy(environment: simpy.Environment, customer: Callable[[], Any]) -> None:
    def source() -> Iterator[Any]:
        for _ in range(_K):
            yield environment.timeout(random.expovariate(1))
            environment.process(customer())

    environment.process(source())
    environment.run()


def _simpy_centre(*, shortest_first: bool, loses: bool) -> float:
    environment, waits = simpy.Environment(), []
    agents = (simpy.PriorityResource if shortest_first else simpy.Resource)(environment, _SERVERS)

    def customer() -> Iterator[Any]:
        if loses and len(agents.queue) >= _PLACES:
            return
        arrived, work = environment.now, random.expovariate(1 / _WORK)
        with agents.request(work) if shortest_first else agents.request() as turn:
            if loses and not turn.triggered:
                yield turn | environment.timeout(random.expovariate(1 / _PATIENCE))
            else:
                yield turn
            waits.append(environment.now - arrived)
            if turn.triggered:
                yield environment.timeout(work)

    _run_simpy(environment, customer)
    return float(np.mean(waits))


def _ciw_centre(*, loses: bool) -> None:
    """In order of arrival, which is Ciw's fastest."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1)],
        service_distributions=[ciw.dists.Exponential(1 / _WORK)],
        reneging_time_distributions=[ciw.dists.Exponential(1 / _PATIENCE) if loses else None],
        number_of_servers=[_SERVERS],
        queue_capacities=[_PLACES if loses else math.inf],
    )
    ciw.Simulation(network).simulate_until_max_time(_K)


def _simpy_network() -> float:
    environment, times = simpy.Environment(), []
    stations = [simpy.Resource(environment, count) for count in _COUNTS]
    cumulative = [list(itertools.accumulate(row)) for row in _ROUTING]

    def customer() -> Iterator[Any]:
        entered, at = environment.now, 0
        while at < len(stations):
            with stations[at].request() as turn:
                yield turn
                yield environment.timeout(random.expovariate(1 / _TIMES[at]))
            at = bisect.bisect(cumulative[at], random.random())
        times.append(environment.now - entered)

    _run_simpy(environment, customer)
    return float(np.mean(times))


def _ciw_network() -> None:
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None, None],
        service_distributions=[ciw.dists.Exponential(1 / time) for time in _TIMES],
        routing=[list(row) for row in _ROUTING],
        number_of_servers=list(_COUNTS),
    )
    ciw.Simulation(network).simulate_until_max_time(_K)


def _speed(name: str, cell: Scenario, with_simpy: Callable[[], Any], with_ciw: Callable[[], Any]) -> Figure:
    def ours() -> None:
        next(type(cell).draw([cell], Replications(1, 0, _REPLICATIONS)))

    own, in_simpy, in_ciw = (1e9 * each / _K for each in best_seconds(ours, with_simpy, with_ciw, repeats=5))
    own /= 2 * _N * _REPLICATIONS
    detail = f"{own:.0f} ns per customer, against {in_simpy:,.0f} in SimPy and {in_ciw:,.0f} in Ciw"
    return Figure(f"{name}, speed over the faster of SimPy and Ciw", min(in_simpy, in_ciw) / own, detail, 200)


def _centre(name: str, **levels: Any) -> Figure:
    """The others are spared the daily cycle and all responses but the mean wait."""
    cell = Queue(k=_K, n=_N, servers=_SERVERS, rho=_WORK / _SERVERS, **levels)
    shortest_first, loses = cell.discipline == "spt", cell.patience != "none"
    return _speed(
        name,
        cell,
        lambda: _simpy_centre(shortest_first=shortest_first, loses=loses),
        lambda: _ciw_centre(loses=loses),
    )


def _memory(name: str, make: Callable[[int], Scenario]) -> Figure:
    peaks = []
    for k in (10**4, 10**4, 10**6):  # the first compiles
        cell = make(k)
        tracemalloc.start()
        next(type(cell).draw([cell], Replications(1, 0, 1)))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    detail = f"{peaks[2]:,} against {peaks[1]:,} bytes"
    return Figure(f"{name}, memory at 100 times the customers", peaks[2] / peaks[1], detail, at_most=2)


def figures() -> Iterator[Figure]:
    losses: dict[str, Any] = {"patience": _PATIENCE, "capacity": _PLACES}
    cycle = {"arrival_profile": (5, 7, 6), "shifts": (8, 12, 10), "cycle": 600}
    layout: dict[str, Any] = {"routing": _ROUTING, "service_time": _TIMES, "servers": _COUNTS}
    yield _centre("Service level of ten servers", response="service_level")
    yield _centre("Call centre", response="waiting", **losses)
    yield _centre("Call centre with a cycle and a quantile", response="quantile", **losses, **cycle)
    yield _centre("Call centre, shortest job first", response="waiting", discipline="spt", **losses)
    yield _speed("Network", Network(k=_K, n=_N, **layout), _simpy_network, _ciw_network)
    yield _memory("Call centre", lambda k: Queue(k=k, n=1, discipline_model="spt", patience=_PATIENCE))
    yield _memory("Network", lambda k: Network(k=k, n=1, **layout))
