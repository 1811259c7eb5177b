"""The same work with SciPy's own functions and with Ciw, on one core, and whether the answers agree."""

import math
import tempfile
from collections.abc import Iterator
from typing import Any

import ciw
import numpy as np
from scipy import stats

import mcstudy
from benchmarks.measure import Figure, best_seconds
from mcstudy.contract import Replications
from mcstudy.scenarios.queue import Queue

_N, _SHIFT, _ALPHA, _K = 50, 0.4, 0.05, 1000


def _our_power(method: dict[str, Any], replications: int) -> float:
    """A whole study, stored on disk."""
    scenario = {"use": "binormal", "n": _N, "mu_y": _SHIFT}
    design = mcstudy.Design(scenarios=[scenario], methods=[method], replications=replications, alpha=_ALPHA)
    with tempfile.TemporaryDirectory() as out:
        return mcstudy.run(design, out=out, workers=1, progress=False).summary["rate"][0].as_py()


def _scipy_power(test: Any, replications: int, batch: int) -> float:
    rng = np.random.default_rng(1)
    samplers = (rng.standard_normal, lambda size: _SHIFT + rng.standard_normal(size))
    options = {"significance": _ALPHA, "vectorized": True, "n_resamples": replications, "batch": batch}
    return float(stats.power(test, samplers, (_N, _N), **options).power)


def _scipy_permutation(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
    """SciPy's fastest form: signs of differences, vectorised, with one set of resamples for a whole batch."""
    options = {"permutation_type": "samples", "vectorized": True, "n_resamples": 1000, "axis": axis}
    return stats.permutation_test((x - y,), np.mean, **options, random_state=1).pvalue


def _against_scipy(
    name: str, method: dict[str, Any], test: Any, ours: int, theirs: int, batch: int
) -> Iterator[Figure]:
    rates = {}
    seconds = best_seconds(
        lambda: rates.update(ours=_our_power(method, ours)),
        lambda: rates.update(theirs=_scipy_power(test, theirs, batch)),
        repeats=2,
    )
    own, other = 1e6 * seconds[0] / ours, 1e6 * seconds[1] / theirs
    yield Figure(name, other / own, f"{own:.3g} against {other:,.3g} µs per replication", 1)
    error = math.sqrt(rates["ours"] * (1 - rates["ours"]) * (1 / ours + 1 / theirs))
    detail = f"{rates['ours']:.3f} and {rates['theirs']:.3f}"
    yield Figure("|z| between their powers", abs(rates["ours"] - rates["theirs"]) / error, detail, at_most=4)


def _ciw_sojourn(servers: int, rho: float) -> float:
    """The mean sojourn time of the first k customers."""
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1)],
        service_distributions=[ciw.dists.Exponential(1 / (rho * servers))],
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(_K)
    return float(np.mean([record.exit_date - record.arrival_date for record in simulation.get_all_records()]))


def _against_ciw(servers: int) -> Iterator[Figure]:
    cell, replications, runs = Queue(k=_K, rho=0.7, servers=servers), 400, 10
    theirs: list[float] = []
    ciw.seed(1)

    def ours() -> np.ndarray:
        return next(Queue.draw([cell], Replications(1, 0, replications))).real

    seconds = best_seconds(
        ours, lambda: theirs.extend(_ciw_sojourn(servers, cell.rho) for _ in range(runs)), repeats=3
    )
    own, other = 1e9 * seconds[0] / (2 * replications * cell.n * _K), 1e9 * seconds[1] / (runs * _K)
    yield Figure(
        f"M/M/{servers}, speed over Ciw's", other / own, f"{own:.1f} against {other:,.0f} ns per customer", 1
    )
    means = ours()
    z = abs(means.mean() - np.mean(theirs)) / (means.std() * math.sqrt(1 / means.size + 1 / len(theirs)))
    yield Figure(
        "|z| between their mean sojourn times", z, f"{means.mean():.2f} and {np.mean(theirs):.2f}", at_most=4
    )


def figures() -> Iterator[Figure]:
    name = "Power of the paired t test, speed over scipy.stats.power's"
    yield from _against_scipy(name, {"use": "paired_t"}, stats.ttest_rel, 400_000, 200_000, 2000)
    name = "Power of the permutation test, speed over scipy.stats.permutation_test's"
    yield from _against_scipy(name, {"use": "permutation"}, _scipy_permutation, 10_000, 1000, 50)
    for servers in (1, 8):
        yield from _against_ciw(servers)
