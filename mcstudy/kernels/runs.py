"""What the kernels of the trace-driven queue share: their input, and the streams that they draw from.

A *run* is one pass of a subrun through a system: the real one (source 0) or the model's replicate
j (source j). Runs come sorted by source, and those of one source rescale the same service draws.
Each subrun starts empty, and all runs of it see the same arrivals.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined, no_refcount
from mcstudy.kernels.streams import State, next_index, open_stream

_ARRIVALS, _SERVICE = 0, 1  # stream roles; source j draws from role _SERVICE + j


class Arrivals(NamedTuple):
    k: int
    family: int
    shape: Any  # a float, or for `fifo_queue` None if the family has none
    trace: np.ndarray  # recorded gaps with mean 1, used instead of the family unless empty
    fixed: int  # 0, or the number of the one trace that every replication sees


class Runs(NamedTuple):
    family: int
    shape: Any  # a float, or for `fifo_queue` None if the family has none
    source: np.ndarray
    mean_service: np.ndarray
    sojourn: bool  # whether the response includes the service time


@inlined
def open_arrivals(key: np.ndarray, arrivals: Arrivals, replication: int, subrun: int) -> tuple[State, Any]:
    """The subrun's stream of gaps, and where its window of a recorded trace starts."""
    state = open_stream(key, arrivals.fixed - 1 if arrivals.fixed else replication, _ARRIVALS, subrun)
    if arrivals.trace.size == 0:
        return state, 0
    state, position = next_index(state, uint64(arrivals.trace.size))
    return state, np.int64(position)


@inlined
def open_service(key: np.ndarray, source: int, replication: int, subrun: int) -> State:
    return open_stream(key, replication, _SERVICE + source, subrun)


@no_refcount
def copy_window(trace: np.ndarray, position: Any, out: np.ndarray) -> None:
    """The recorded gaps from `position` on. A window wraps round the trace's end, so all gaps are equally likely."""
    position %= trace.size
    for i in range(out.size):
        out[i] = trace[position]
        position = position + 1 if position + 1 < trace.size else 0
