"""Any response of any queue, from the totals and waits that kernels/customers.py gives."""

import math

import numpy as np

from mcstudy.contract import Replications
from mcstudy.kernels.customers import Demands, Traffic, run_subruns
from mcstudy.kernels.station import BLOCKED, GAVE_UP, ON_TARGET, SERVICE, TOTALS, WAIT, Station
from mcstudy.scenarios._durations import kernel_form
from mcstudy.scenarios._queue_system import FLAT, Run, Subruns, System

_ORDERS = {"fifo": 0.0, "spt": 1.0, "lpt": -1.0}
_MOST_WAITS = 2**17  # held at once for quantiles, unless one subrun has more
_NOTHING = np.empty(0)


def responses_of(run: Run, source: int, subruns: Subruns, replications: Replications) -> np.ndarray:
    """By replication and subrun, and then by response if there are several. A series is by customer."""
    key, n, k = replications.key("queue"), subruns.n, subruns.arrivals.k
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
    (k, family, shape, trace, fixed), cycle = subruns.arrivals, subruns.cycle
    assert shape is not None  # only kernels/queues.py drops it, to compile less
    traffic = Traffic(subruns.warmup, k, family, shape, trace, subruns.days, fixed, _NOTHING)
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
            "abandoned": totals[:, GAVE_UP] / counts,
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
