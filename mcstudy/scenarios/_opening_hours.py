"""Find the closed hours in a trace of arrivals, and cut it into days."""

from typing import NamedTuple

import numpy as np

_HOUR, _DAY = 3600.0, 86_400.0
# A closed gap is this many times as long as the others' mean. Without dates, its length is the only sign.
_RATIO_WITH_DATES, _RATIO_WITHOUT = 10.0, 20.0


class Days(NamedTuple):
    """Times are in units of the mean gap while open."""

    gaps: np.ndarray  # before each arrival; a day's first is counted from the opening
    starts: np.ndarray  # each day's first arrival, and then the number of arrivals
    length: float  # from the opening to the latest arrival of any day
    unit: float  # the mean gap while open, in the trace's own unit
    opens: float | None  # the time of day in seconds, if the trace has dates


def closed_gaps(gaps: np.ndarray, *, dated: bool) -> np.ndarray:
    """Which gaps are far too long to be chance. With dates they are in seconds, and over 15 minutes."""
    positive = gaps[gaps > 0]  # ties say how coarse the clock is, not how busy the day
    ratio = _RATIO_WITH_DATES if dated else _RATIO_WITHOUT
    longest_open = max(ratio * float(np.median(positive)), _HOUR / 4 if dated else 0.0)
    while (longer := ratio * float(positive[positive <= longest_open].mean())) > longest_open:
        longest_open = longer
    return gaps > longest_open


def days_of(gaps: np.ndarray, clock: np.ndarray | None) -> Days | None:
    """Cut by the clock, or without one at the closed gaps. None if no time passes within a day."""
    closed = closed_gaps(gaps, dated=clock is not None)
    if clock is None:
        nights, late, opens = closed, 0.0, None
    else:
        turn = _turn_of_day(clock)
        day, time = np.divmod(clock - turn, _DAY)
        nights = np.diff(np.maximum.accumulate(day)) > 0
        first_times = time[np.append(True, nights)]
        late, opens = first_times - first_times.min(), turn + float(first_times.min())
    while_open = gaps[~nights & ~closed]
    if not while_open.sum() > 0:
        return None
    starts = np.flatnonzero(np.append(True, nights))
    before = np.append(0.0, gaps)
    before[starts] = late
    unit = float(while_open.mean())
    before /= unit
    length = float(np.add.reduceat(before, starts).max())
    return Days(before, np.append(starts, before.size), length, unit, opens)


def _turn_of_day(clock: np.ndarray) -> float:
    """Midnight, unless the system is open then and closed at another time, as is a night clinic."""
    times = np.sort(clock % _DAY)
    near_midnight = np.count_nonzero((times < _HOUR / 2) | (times > _DAY - _HOUR / 2))
    empty = np.diff(times, append=times[0] + _DAY)
    longest = int(empty.argmax())
    quiet = near_midnight < times.size / 24 / 4
    spans_midnight = longest == times.size - 1
    if spans_midnight or empty[longest] < _HOUR or (quiet and empty[longest] < 6 * _HOUR):
        return 0.0
    return float(times[longest] + empty[longest] / 2)
