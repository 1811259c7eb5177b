"""Run a queue's systems through the right kernel, and turn what comes back into responses."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from mcstudy.contract import Replications
from mcstudy.kernels import queues
from mcstudy.kernels.customers import Demands, Traffic, run_subruns
from mcstudy.kernels.station import BLOCKED, GAVE_UP, ON_TARGET, SERVICE, TOTALS, WAIT, Station
from mcstudy.scenarios._durations import kernel_form
from mcstudy.scenarios._queue_system import FLAT, System

_ORDERS = {"fifo": 0.0, "spt": 1.0, "lpt": -1.0}
_MOST_WAITS = 2**17  # held at once for quantiles, unless one subrun has more
_NOTHING = np.empty(0)


class Run(NamedTuple):
    """A system, and what is measured on it."""

    system: System
    responses: tuple[str, ...]
    target_wait: float
    quantile: float
    simple: bool  # whether the faster kernels of kernels/queues.py can do it


class Subruns(NamedTuple):
    """What the runs of cells that are drawn together share."""

    n: int
    traffic: Traffic  # at a constant rate; with recorded days, its k is that of the longest
    cycle: float
    service_times: np.ndarray


def simulate(
    sources: Mapping[Run, set[int]], subruns: Subruns, replications: Replications
) -> dict[Run, dict[int, np.ndarray]]:
    """Each run's responses for each of its sources, by replication and subrun. NaN where a subrun has none.

    A source draws service times and patience: 0 is the real system, and j the model's replicate j.
    """
    found: dict[Run, dict[int, np.ndarray]] = {run: {} for run in sources}
    alike = defaultdict(list)
    for run, wanted in sources.items():
        if run.simple:
            fixed = run.system.service, run.system.discipline, run.system.shifts, run.responses
            alike[fixed] += [(source, run.system.mean_service, run, found[run]) for source in wanted]
        else:
            found[run] = {source: _general(run, source, subruns, replications) for source in wanted}
    for listed in alike.values():
        in_order, means, runs, by_source = zip(*sorted(listed, key=lambda each: each[:2]), strict=True)
        out = _simple(runs[0], np.array(in_order), np.array(means), subruns, replications)
        for source, responses, values in zip(in_order, by_source, out, strict=True):
            responses[source] = values
    return found


def _simple(
    run: Run, sources: np.ndarray, means: np.ndarray, subruns: Subruns, replications: Replications
) -> np.ndarray:
    """Runs like this one, with these sources and mean service times."""
    system, traffic, key = run.system, subruns.traffic, replications.key("queue")
    arrivals = queues.Arrivals(traffic.k, traffic.family, traffic.shape, traffic.trace, traffic.fixed)
    runs = queues.Runs(*kernel_form(*system.service), sources, means, run.responses == ("sojourn",))
    out = np.empty((len(sources), len(replications), subruns.n))
    if system.discipline == "fifo" and system.shifts == (1,):
        queues.single_server_fifo(key, replications.start, arrivals, runs, out)
    else:
        discipline = queues.DISCIPLINES.index(system.discipline)
        queues.any_queue(key, replications.start, arrivals, runs, discipline, system.shifts[0], out)
    return out


def _general(run: Run, source: int, subruns: Subruns, replications: Replications) -> np.ndarray:
    key, n, k = replications.key("queue"), subruns.n, subruns.traffic.k
    described = _for_kernel(run.system, subruns)

    def measured(first: int, size: int, columns: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        out = np.empty(size), np.empty((size, TOTALS)), np.full((size, columns), np.nan)
        run_subruns(key, replications.start * n + first, n, source, *described, run.target_wait, *out)
        return out

    rows = len(replications) * n
    if run.responses == ("series",):
        waits = measured(0, rows, k)[2]
        return np.fmax(waits, 0.0, out=waits)  # a customer who is blocked has not waited
    columns = k if "quantile" in run.responses else 0
    step = max(1, _MOST_WAITS // columns) if columns else rows
    out = np.concatenate(
        [
            _responses(run, *measured(first, min(step, rows - first), columns))
            for first in range(0, rows, step)
        ]
    )
    return out.reshape(len(replications), n, -1) if len(run.responses) > 1 else out.reshape(-1, n)


def _for_kernel(system: System, subruns: Subruns) -> tuple[Traffic, Demands, Station]:
    traffic, cycle = subruns.traffic, subruns.cycle
    if system.profile != FLAT:
        expected = np.cumsum([0.0, *system.profile])
        traffic = traffic._replace(expected=expected / expected[-1] * cycle)
    if system.service[0] == "recorded":
        demands = Demands(0, 0.0, subruns.service_times, system.mean_service, system.patience)
    else:
        demands = Demands(*kernel_form(*system.service), _NOTHING, system.mean_service, system.patience)
    shift_length = cycle / len(system.shifts) if len(system.shifts) > 1 else math.inf
    shifts = np.minimum(system.shifts, traffic.warmup + traffic.k)  # more servers would never be used
    return traffic, demands, Station(shifts, shift_length, system.capacity, _ORDERS[system.discipline])


def _responses(run: Run, counts: np.ndarray, totals: np.ndarray, waits: np.ndarray) -> np.ndarray:
    """Shares are of all who arrive, and times are of those who join."""
    joined = counts - totals[:, BLOCKED]
    with np.errstate(invalid="ignore"):
        found = {
            "sojourn": (totals[:, WAIT] + totals[:, SERVICE]) / joined,
            "waiting": totals[:, WAIT] / joined,
            "abandoned": (totals[:, GAVE_UP] + totals[:, BLOCKED]) / counts,
            "blocked": totals[:, BLOCKED] / counts,
            "service_level": totals[:, ON_TARGET] / counts,
        }
    if waits.size:
        found["quantile"] = _quantiles(waits, joined, run.quantile)
    return np.stack([found[response] for response in run.responses], axis=1)


def _quantiles(waits: np.ndarray, sizes: np.ndarray, level: float) -> np.ndarray:
    """`np.nanquantile` of each row, which is slow, given how many numbers the rows have. It sorts them."""
    waits.sort(axis=1)
    position, rows = level * np.maximum(sizes - 1, 0), np.arange(len(waits))
    below, above = waits[rows, np.floor(position).astype(int)], waits[rows, np.ceil(position).astype(int)]
    return below + (position % 1) * (above - below)
