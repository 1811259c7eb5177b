"""Identical servers, held as the times at which they fall free. The earliest is always first."""

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined

MOST_SORTED = 32  # with more servers a heap is faster


@inlined
def replace_in_order(times: np.ndarray, first: int, size: int, time: float) -> None:
    """In the sorted times[first : first + size], put a later time in place of the earliest.

    Every place is rewritten, since a branch on where the time belongs would often be mispredicted.
    """
    place, last = uint64(first), uint64(first + size - 1)
    while place < last:
        following = times[place + uint64(1)]
        times[place] = min(time, following)
        time = max(time, following)
        place += uint64(1)
    times[last] = time


@inlined
def replace_in_heap(times: np.ndarray, first: int, size: int, time: float) -> None:
    """The same for a binary heap."""
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        child += times[uint64(first + min(child + 1, size - 1))] < times[uint64(first + child)]
        if times[uint64(first + child)] >= time:
            break
        times[uint64(first + place)] = times[uint64(first + child)]
        place = child
    times[uint64(first + place)] = time
