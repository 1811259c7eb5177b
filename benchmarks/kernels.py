"""The queue and the bootstrap on one core, against plainer ways to do the same."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
import simpy

from benchmarks.measure import Figure, best_seconds
from benchmarks.numpy_study import six_statistics
from mcstudy.contract import Batch, Replications
from mcstudy.design.grid import build_method
from mcstudy.scenarios.queue import Queue

_K, _N, _B = 1000, 10, 1000


@numba.njit
def _plain_queue(rng: np.random.Generator, replications: int) -> np.ndarray:
    """The same cell: a real system and one replicate of its model, on shared arrivals."""
    out = np.zeros((2, replications, _N))
    for r in range(replications):
        for i in range(_N):
            real_work = model_work = real_total = model_total = 0.0
            for _ in range(_K):
                gap = rng.standard_exponential()
                real_work = max(0.0, real_work - gap) + rng.standard_exponential()
                model_work = max(0.0, model_work - gap) + rng.standard_exponential()
                real_total, model_total = real_total + real_work, model_total + model_work
            out[0, r, i], out[1, r, i] = real_total / _K, model_total / _K
    return out


def _simpy_queue(rng: np.random.Generator) -> float:
    environment, sojourns = simpy.Environment(), []
    server = simpy.Resource(environment)

    def customer(service: float) -> Iterator[Any]:
        arrived = environment.now
        with server.request() as turn:
            yield turn
            yield environment.timeout(service)
        sojourns.append(environment.now - arrived)

    def source() -> Iterator[Any]:
        for gap, service in rng.standard_exponential((_K, 2)).tolist():
            yield environment.timeout(gap)
            environment.process(customer(service))

    environment.process(source())
    environment.run()
    return float(np.mean(sojourns))


def _queue() -> Iterator[Figure]:
    rng, cell, replications = np.random.default_rng(1), Queue(k=_K, n=_N), 400

    def ours() -> np.ndarray:
        return next(Queue.draw([cell], Replications(1, 0, replications))).real

    seconds = best_seconds(ours, lambda: _plain_queue(rng, replications), lambda: _simpy_queue(rng))
    own, plain = (1e9 * each / (2 * replications * _N * _K) for each in seconds[:2])
    yield Figure(
        "FIFO cell, speed over a plain numba loop's",
        plain / own,
        f"{own:.1f} against {plain:.1f} ns per customer",
        1.5,
    )
    yield Figure(
        "FIFO cell, speed over SimPy's",
        1e9 * seconds[2] / _K / own,
        f"{1e6 * seconds[2] / _K:.0f} µs per customer",
    )
    a, b = ours(), _plain_queue(rng, replications)[0]
    z = abs(a.mean() - b.mean()) / np.sqrt((a.var() + b.var()) / a.size)
    yield Figure("FIFO cell, |z| between their mean sojourn times", z, f"{a.size:,} subruns each", at_most=4)


def _servers() -> Iterator[Figure]:
    def draw(servers: int) -> Callable[[], Any]:
        return lambda: next(Queue.draw([Queue(k=_K, n=_N, servers=servers)], Replications(1, 0, 400)))

    one, two, eight = (1e9 * each / (2 * 400 * _N * _K) for each in best_seconds(*map(draw, (1, 2, 8))))
    for name, several, target in (("Two", two, 2), ("Eight", eight, 4)):
        detail = f"{several:.1f} against {one:.1f} ns per customer"
        yield Figure(f"{name} servers, time over one's", several / one, detail, at_most=target)


def _tests(statistic: Any, data: np.ndarray) -> Callable[[], Any]:
    methods = build_method({"use": "bootstrap", "statistic": statistic, "b": _B})
    batch, replications = Batch(data[:, 0], data[:, 1:]), Replications(1, 0, len(data))
    return lambda: type(methods[0]).test_together(methods, batch, replications)


def _numpy_resamples(rng: np.random.Generator, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    s, n = y.shape
    first, second = rng.integers(0, s, (_B, n)), rng.integers(0, s - 1, (_B, n))
    return y[first, np.arange(n)], y[second + (second >= first), np.arange(n)]


def _bootstrap(n: int) -> Figure:
    rng = np.random.default_rng(n)
    data = rng.exponential(size=(200, 6, n))

    def with_numpy() -> None:
        for x, y in zip(data[:, 0], data[:, 1:], strict=True):
            null = six_statistics(*_numpy_resamples(rng, y))[:, None]
            seen = six_statistics(np.broadcast_to(x, y.shape), y)
            np.stack([(null >= seen).sum(0), (null <= seen).sum(0)])

    seconds = best_seconds(_tests(["T1", "T2", "T3", "T4", "T5", "T6"], data), with_numpy)
    own, theirs = (1e9 * each / (len(data) * _B) for each in seconds)
    detail = f"{own:.0f} against {theirs:,.0f} ns per resample"
    return Figure(f"Bootstrap of six statistics at n = {n}, speed over NumPy's", theirs / own, detail, 8)


def mean_difference(real: np.ndarray, simulated: np.ndarray) -> float:
    return np.mean(real - simulated)


def _own_statistic() -> Figure:
    rng = np.random.default_rng(0)
    data = rng.exponential(size=(40, 6, 10))

    def in_python() -> None:
        for y in data[:, 1:]:
            np.array([mean_difference(*pair) for pair in zip(*_numpy_resamples(rng, y), strict=True)])

    own, theirs = (
        1e9 * each / (len(data) * _B) for each in best_seconds(_tests(mean_difference, data), in_python)
    )
    return Figure(
        "A user's statistic, speed over a Python loop's",
        theirs / own,
        f"{own:.0f} against {theirs:,.0f} ns per resample",
        20,
    )


def _neyman(n: int, s: int) -> Figure:
    data = np.random.default_rng(n).exponential(size=(200, s + 1, n))
    batch, replications = Batch(data[:, 0], data[:, 1:]), Replications(1, 0, len(data))
    methods = *build_method({"use": "neyman"}), *build_method({"use": "permutation", "statistic": "T6"})
    own, theirs = best_seconds(*(functools.partial(method.test, batch, replications) for method in methods))
    detail = f"{1e6 * own / len(data):.0f} against {1e6 * theirs / len(data):.0f} µs per replication"
    return Figure(f"neyman at n = {n} and s = {s}, time over T6's", own / theirs, detail, at_most=1.5)


def figures() -> Iterator[Figure]:
    yield from _queue()
    yield from _servers()
    yield from map(_bootstrap, (10, 25))
    yield _own_statistic()
    yield from (_neyman(10, 1), _neyman(10, 5), _neyman(50, 1))
