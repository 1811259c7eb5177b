"""One line before servers who work in shifts, with a waiting room and customers who may give up.

Customers come a chunk at a time, so memory grows only with the length of the line. Service is never
interrupted: it begins when fewer servers are busy than are on duty. At a tie, departures come first.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from mcstudy.kernels.compiling import inlined, no_refcount
from mcstudy.kernels.servers import MOST_SORTED, replace_in_heap, replace_in_order
from mcstudy.kernels.streams import usually

# The totals over a subrun's measured customers.
TOTALS = 5
WAIT, SERVICE, GAVE_UP, BLOCKED, ON_TARGET = range(TOTALS)
UNLIMITED = 2**62
# What is known of each customer. A chunk has a row for each of the first three, and the line a column for all.
ARRIVAL, WORK, PATIENCE, NUMBER = range(4)


class Station(NamedTuple):
    shifts: np.ndarray  # the servers on duty in each period of the cycle
    shift_length: float  # infinite if there is one shift
    capacity: int  # places in the waiting room, or UNLIMITED
    order: float  # 0 serves the earliest arrival first, 1 the shortest job and -1 the longest


class Tally(NamedTuple):
    k: int  # customers 0 to k - 1 are measured
    target: float  # a customer whose service begins within this time is on target
    totals: np.ndarray
    waits: np.ndarray  # each measured customer's, or NaN for one who was blocked; empty if not wanted


class Shift(NamedTuple):
    number: int
    begins: float
    ends: float
    off_duty: int


@inlined
def shift_of(station: Station, number: int, servers: int) -> Shift:
    begins = number * station.shift_length if number else 0.0
    off_duty = servers - station.shifts[number % station.shifts.size]
    return Shift(number, begins, (number + 1) * station.shift_length, off_duty)


@inlined
def _next_start(station: Station, free_at: np.ndarray, shift: Shift, now: float) -> tuple[Shift, float]:
    """The first time from `now` at which a service can begin, and its shift.

    `free_at` is sorted. With j servers off duty, a service can begin once j + 1 are free.
    """
    while True:
        on_duty = shift.off_duty < free_at.size
        start = max(now, max(shift.begins, free_at[uint64(shift.off_duty)])) if on_duty else np.inf
        if usually(start < shift.ends):
            return shift, start
        earliest = int(max(now, free_at[0]) / station.shift_length)
        shift = shift_of(station, max(shift.number + 1, earliest), free_at.size)


@inlined
def _occupy(station: Station, free_at: np.ndarray, until: float) -> None:
    if free_at.size <= MOST_SORTED or station.shifts.size > 1:
        replace_in_order(free_at, 0, free_at.size, until)
    else:
        replace_in_heap(free_at, 0, free_at.size, until)


@inlined
def _record(tally: Tally, number: int, wait: float, work: float, served: bool) -> None:
    """Count a customer who joined. Those of the warm-up have negative numbers."""
    if 0 <= number < tally.k:
        tally.totals[WAIT] += wait
        tally.totals[SERVICE] += work * served
        tally.totals[GAVE_UP] += 1.0 - served
        tally.totals[ON_TARGET] += served & (wait <= tally.target)
        if tally.waits.size:
            tally.waits[uint64(number)] = wait


@inlined
def _record_blocked(tally: Tally, number: int) -> None:
    if 0 <= number < tally.k:
        tally.totals[BLOCKED] += 1.0
        if tally.waits.size:
            tally.waits[uint64(number)] = np.nan


@no_refcount
def serve_in_order(
    station: Station,
    free_at: np.ndarray,
    room: np.ndarray,
    shift: Shift,
    chunk: np.ndarray,
    first: int,
    size: int,
    tally: Tally,
) -> Shift:
    """Serve customers `first` to `first + size - 1`, first come, first served.

    A customer's fate depends on earlier ones alone, so it is settled on arrival and no line is kept.
    `room` is a heap of the times at which the places of a finite waiting room fall free.
    """
    for i in range(size):
        arrival, work, patience = chunk[ARRIVAL, i], chunk[WORK, i], chunk[PATIENCE, i]
        shift, start = _next_start(station, free_at, shift, arrival)
        wait = min(start - arrival, patience)
        if station.capacity != UNLIMITED and start > arrival:
            if station.capacity == 0 or room[0] > arrival:
                _record_blocked(tally, first + i)
                continue
            replace_in_heap(room, 0, room.size, min(start, arrival + patience))
        served = start - arrival <= patience
        if served:
            _occupy(station, free_at, start + work)
        _record(tally, first + i, wait, work, served)
    return shift


@inlined
def _goes_before(order: float, line: np.ndarray, a: int, b: int) -> bool:
    lead = order * (line[uint64(b), WORK] - line[uint64(a), WORK])
    return (lead > 0) | ((lead == 0) & (line[uint64(a), NUMBER] < line[uint64(b), NUMBER]))


@inlined
def _copy(line: np.ndarray, source: int, target: int) -> None:
    for column in range(NUMBER + 1):
        line[uint64(target), column] = line[uint64(source), column]


@inlined
def _join(order: float, line: np.ndarray, place: int, customer: int) -> None:
    """Move the customer in row `customer` into the heap, at the vacant `place` or above it."""
    while place > 0 and _goes_before(order, line, customer, (place - 1) >> 1):
        _copy(line, (place - 1) >> 1, place)
        place = (place - 1) >> 1
    _copy(line, customer, place)


@inlined
def _remove_first(order: float, line: np.ndarray, waiting: int) -> None:
    place, last = 0, waiting - 1
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += _goes_before(order, line, min(child + 1, last - 1), child)
        _copy(line, child, place)
        place = child
    _join(order, line, place, last)


@no_refcount
def drop_impatient(order: float, line: np.ndarray, waiting: int, now: float, tally: Tally) -> int:
    """Take those who have given up out of the line, and return how many remain."""
    kept, spare = 0, len(line) - 1
    for i in range(waiting):
        if line[i, ARRIVAL] + line[i, PATIENCE] <= now:
            _record(tally, int(line[i, NUMBER]), line[i, PATIENCE], 0.0, False)
        elif kept == i:
            kept += 1
        else:
            _copy(line, i, spare)
            _join(order, line, kept, spare)
            kept += 1
    return kept


@no_refcount
def serve_by_priority(
    station: Station,
    free_at: np.ndarray,
    line: np.ndarray,
    state: tuple[Shift, int, float],
    chunk: np.ndarray,
    first: int,
    size: int,
    tally: Tally,
) -> tuple[Shift, int, float]:
    """The same by length of job. An arrival at infinity is no customer, and empties the line.

    `line` is a heap with room for the chunk and a spare row. `state` holds the shift, the length of the
    line and the last arrival's time. Those who give up stay in the line until their turn, or until it is full.
    """
    shift, waiting, now = state
    order, spare = station.order, len(line) - 1
    for i in range(size):
        arrival, work = chunk[ARRIVAL, i], chunk[WORK, i]
        while waiting:
            shift, start = _next_start(station, free_at, shift, now)
            if start > arrival:
                break
            offered, patience = start - line[0, ARRIVAL], line[0, PATIENCE]
            if offered <= patience:
                _occupy(station, free_at, start + line[0, WORK])
            _record(tally, int(line[0, NUMBER]), min(offered, patience), line[0, WORK], offered <= patience)
            _remove_first(order, line, waiting)
            waiting -= 1
        if arrival == np.inf:
            break
        now = arrival
        shift, start = _next_start(station, free_at, shift, now)
        if start == now:
            _occupy(station, free_at, now + work)
            _record(tally, first + i, 0.0, work, True)
            continue
        if waiting == station.capacity and chunk[PATIENCE, i] < np.inf:
            waiting = drop_impatient(order, line, waiting, now, tally)
        if waiting == station.capacity:
            _record_blocked(tally, first + i)
            continue
        line[spare, ARRIVAL], line[spare, WORK] = now, work
        line[spare, PATIENCE], line[spare, NUMBER] = chunk[PATIENCE, i], first + i
        _join(order, line, waiting, spare)
        waiting += 1
    return shift, waiting, now
