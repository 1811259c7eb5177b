"""The trace-driven queue: the choice between its two kernels, which use the same random draws.

Both functions fill `out[run, replication, subrun]` with the mean waiting or sojourn time.
"""

import numpy as np

from mcstudy.kernels.disciplines import DISCIPLINES, FIFO, LPT, SPT, heap_queue
from mcstudy.kernels.fifo import fifo_queue
from mcstudy.kernels.runs import Arrivals, Runs
from mcstudy.kernels.variates import DETERMINISTIC, EXPONENTIAL

__all__ = ["DISCIPLINES", "FIFO", "LPT", "SPT", "Arrivals", "Runs", "any_queue", "single_server_fifo"]

_MOST_SERVERS_IN_LANES = 128  # a customer costs a step for each server there, and only a logarithm in a heap


def any_queue(
    key: np.ndarray,
    start: int,
    arrivals: Arrivals,
    runs: Runs,
    discipline: int,
    servers: int,
    out: np.ndarray,
) -> None:
    if discipline == FIFO and servers <= _MOST_SERVERS_IN_LANES:
        # Without a shape, a first run has less to compile.
        if {arrivals.family, runs.family} <= {EXPONENTIAL, DETERMINISTIC}:
            arrivals, runs = arrivals._replace(shape=None), runs._replace(shape=None)
        fifo_queue(key, start, arrivals, runs, servers, out)
    else:
        heap_queue(key, start, arrivals, runs, discipline, servers, out)


def single_server_fifo(key: np.ndarray, start: int, arrivals: Arrivals, runs: Runs, out: np.ndarray) -> None:
    any_queue(key, start, arrivals, runs, FIFO, 1, out)
