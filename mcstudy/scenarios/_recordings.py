"""A queue's recorded arrivals and service times, scaled to a mean of 1. Each file is read once per design.

A trace of arrivals may span nights and other closed hours. They are found so that the user can be warned,
or so that the trace can be cut into days, of which each is a subrun.

The file reader is slow to import, so it is imported only when a queue names a file.
"""

import functools
import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mcstudy.errors import InputError
from mcstudy.parameters import Context

if TYPE_CHECKING:
    from mcstudy.datafiles import DataFile

_DIALECT = ("encoding", "delimiter", "decimal", "sheet", "header_row")
TRACE_KEYS = tuple(f"trace_{option}" for option in ("column", "kind", "per", "date_order", *_DIALECT))
SERVICE_KEYS = tuple(f"service_{option}" for option in ("column", *_DIALECT))
_NOTABLY_CLOSED = 0.1  # closed for this share of its time, a trace's load while open is 11% above rho
_HOUR, _DAY = 3600.0, 86_400.0
# A closed gap is this many times as long as the others' mean. Without dates, its length is the only sign.
_RATIO_WITH_DATES, _RATIO_WITHOUT = 10.0, 20.0
_LONGEST_LULL = _HOUR / 4  # a gap up to this is no closure, however busy the system is otherwise
# A day starts in the longest time without arrivals, if that is an hour or more. Midnight is kept if its
# arrival rate is under this share of the average, unless the other time is as long as a night.
_QUIET, _NIGHT = 0.25, 6 * _HOUR


@dataclass(frozen=True, eq=False)
class Recording:
    """Gaps between arrivals, or service times."""

    name: str
    values: np.ndarray
    notes: tuple[str, ...]
    # Only where each day is a subrun: where each starts in the values and the last ends, and its opening hours.
    days: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    day_length: float = 0.0
    opening_hours: str = ""  # a sentence, for those who give shifts

    @functools.cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.values.tobytes() + self.days.tobytes()).hexdigest()[:16]

    @functools.cached_property
    def longest_day(self) -> int:
        return int(np.diff(self.days).max())

    @functools.cached_property
    def cv(self) -> float:
        """Rounded, so that a cell's id does not depend on the order of a sum."""
        return min(round(float(self.values.std()), 4), 100.0)


def load_trace(parameters: Mapping[str, Any], context: Context) -> Recording:
    """The gaps between the arrivals in the file that a cell's `trace` names."""
    return _load("trace", TRACE_KEYS, _read_trace, parameters, context)


def load_service_times(parameters: Mapping[str, Any], context: Context) -> Recording:
    """The service times in the file that a cell's `service_file` names."""
    return _load("service_file", SERVICE_KEYS, _read_service_times, parameters, context)


def _load(
    file_key: str,
    keys: tuple[str, ...],
    read: Callable[["DataFile", str, dict[str, Any]], Recording],
    parameters: Mapping[str, Any],
    context: Context,
) -> Recording:
    """What `read` makes of the file under `file_key`, given the options under `keys`. The context keeps it."""
    from mcstudy.datafiles import Dialect, read_data

    file, prefix = parameters[file_key], file_key.removesuffix("_file")
    options = {key.removeprefix(f"{prefix}_"): parameters.get(key) for key in keys}

    known_as = (file_key, file, *options.values())
    if known_as not in context.loaded:
        try:
            given: dict[str, Any] = {option: options.get(option) for option in ("date_order", *_DIALECT)}
            dialect = Dialect(**given)
            wanted = [options["column"]] if options["column"] else []
            spell = functools.partial(as_key, prefix=f"{prefix}_")
            data = read_data(context.folder / file, dialect, spell=spell, wanted=wanted)
            context.loaded[known_as] = read(data, file, options)
        except InputError as error:
            raise InputError(f"{file_key}: {error}") from error
    return context.loaded[known_as]


def as_key(option: str, value: str, prefix: str = "") -> str:
    """A reading option as a design would write it, for messages."""
    if not value:
        return f"{prefix}{option} = true"
    return f"{prefix}{option} = {value}" if option == "header_row" else f'{prefix}{option} = "{value}"'


def _with_column(what: str, column: str | None) -> str:
    return f"{what} (column {column})" if column else what


def _read_service_times(data: "DataFile", file: str, options: dict[str, Any]) -> Recording:
    from mcstudy.scenarios._service_times import read_service_times

    values, notes = read_service_times(data, options["column"])
    values = values / values.max()  # so that their sum cannot overflow
    return Recording(
        _with_column(f"the service times in {file}", options["column"]), values / values.mean(), notes
    )


def _read_trace(data: "DataFile", file: str, options: dict[str, Any]) -> Recording:
    gaps, clock, notes = data.arrivals(options["column"], options["kind"])
    if not gaps.sum() > 0:
        raise InputError(f"{file} has no time between its arrivals, so it has no arrival rate.")
    if options["per"] != "day":
        closed = _closed_gaps(gaps, dated=clock is not None)
        if gaps[closed].sum() >= _NOTABLY_CLOSED * gaps.sum():
            notes = (*notes, _closed_hours_note(file, gaps, closed))
        scaled = np.ascontiguousarray(gaps / gaps.mean())
        return Recording(_with_column(f"the trace {file}", options["column"]), scaled, notes)
    days = _days_of(gaps, clock)
    if days is None:
        raise InputError(f"no time passes within the days of {file}. Give each arrival's time of day.")
    if days.starts.size == 2:
        found = (
            "all its arrivals fall on one day" if clock is not None else "it has no dates and no closed hours"
        )
        notes = (*notes, f"{file}: {found}, so every subrun has the same arrivals.")
    name = _with_column(f"the days of the trace {file}", options["column"])
    return Recording(name, days.gaps, notes, days.starts, days.length, _opening_hours_note(file, days))


class _Days(NamedTuple):
    """A trace cut into days. Times are in units of the mean gap while open."""

    gaps: np.ndarray  # before each arrival; a day's first is counted from the opening
    starts: np.ndarray  # each day's first arrival, and then the number of arrivals
    length: float  # from the opening to the latest arrival of any day
    unit: float  # the mean gap while open, in the trace's own unit
    opens: float | None  # the time of day in seconds, if the trace has dates


def _closed_gaps(gaps: np.ndarray, *, dated: bool) -> np.ndarray:
    """Which gaps are far too long to be chance. With dates, gaps are in seconds."""
    positive = gaps[gaps > 0]  # ties say how coarse the clock is, not how busy the day
    ratio = _RATIO_WITH_DATES if dated else _RATIO_WITHOUT
    longest_open = max(ratio * float(np.median(positive)), _LONGEST_LULL if dated else 0.0)
    while (longer := ratio * float(positive[positive <= longest_open].mean())) > longest_open:
        longest_open = longer
    return gaps > longest_open


def _days_of(gaps: np.ndarray, clock: np.ndarray | None) -> _Days | None:
    """The trace cut into days by the clock, or else at the closed gaps. None if no time passes within a day."""
    closed = _closed_gaps(gaps, dated=clock is not None)
    if clock is None:
        nights, late, opens = closed, 0.0, None
    else:
        turn = _start_of_day(clock)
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
    return _Days(before, np.append(starts, before.size), length, unit, opens)


def _start_of_day(clock: np.ndarray) -> float:
    """In seconds: midnight, unless the system is open then and closed at another time, as is a night clinic."""
    times = np.sort(clock % _DAY)
    near_midnight = np.count_nonzero((times < _HOUR / 2) | (times > _DAY - _HOUR / 2))
    empty = np.diff(times, append=times[0] + _DAY)
    longest = int(empty.argmax())
    quiet = near_midnight < _QUIET * times.size / 24
    spans_midnight = longest == times.size - 1
    if spans_midnight or empty[longest] < _HOUR or (quiet and empty[longest] < _NIGHT):
        return 0.0
    return float(times[longest] + empty[longest] / 2)


def _opening_hours_note(file: str, days: _Days) -> str:
    """Says when the shifts start and end, since one stray arrival at night moves them for every day."""
    if days.opens is None:
        return ""
    first, last = (
        time.strftime("%H:%M", time.gmtime(round(seconds)))
        for seconds in (days.opens, days.opens + days.length * days.unit)
    )
    return (
        f"the shifts start at {first}, the earliest arrival of any day in {file}. By default they end at {last}, "
        f"the latest. If these are not the opening hours, delete the stray arrivals. The unit of time is "
        f"{days.unit:.4g} seconds."
    )


def _closed_hours_note(file: str, gaps: np.ndarray, closed: np.ndarray) -> str:
    return (
        f"{file} seems to have closed hours: {gaps[closed].sum() / gaps.sum():.0%} of its time lies in "
        f"{np.count_nonzero(closed):,} of its {gaps.size:,} gaps. They count like any gap, so the load while "
        f"open is {gaps.mean() / gaps[~closed].mean():.1f} times rho, and waits may be far too long. "
        'Set trace_per = "day" to make each day a subrun, with rho the load while open.'
    )
