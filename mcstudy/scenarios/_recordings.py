"""A queue's recorded arrivals and service times, scaled to a mean of 1. Each file is read once per design."""

import functools
import hashlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from mcstudy.errors import InputError
from mcstudy.parameters import Context
from mcstudy.scenarios._opening_hours import Days, closed_gaps, days_of

if TYPE_CHECKING:
    from mcstudy.datafiles import DataFile

_DIALECT = ("encoding", "delimiter", "decimal", "sheet", "header_row")
TRACE_KEYS = tuple(f"trace_{option}" for option in ("column", "kind", "per", "date_order", *_DIALECT))
SERVICE_KEYS = tuple(f"service_{option}" for option in ("column", *_DIALECT))

_NOTABLY_CLOSED = 0.1  # a share of the trace's time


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
    return _load("trace", TRACE_KEYS, _trace, parameters, context)


def load_service_times(parameters: Mapping[str, Any], context: Context) -> Recording:
    return _load("service_file", SERVICE_KEYS, _service_times, parameters, context)


def _load(
    file_key: str,
    keys: tuple[str, ...],
    read: Callable[["DataFile", str, dict[str, Any]], Recording],
    parameters: Mapping[str, Any],
    context: Context,
) -> Recording:
    from mcstudy.datafiles import Dialect, read_data

    file, prefix = parameters[file_key], file_key.removesuffix("_file")
    options = {key.removeprefix(f"{prefix}_"): parameters.get(key) for key in keys}

    def as_key(option: str, value: str) -> str:
        return f"{prefix}_{option} = {value}" if option == "header_row" else f'{prefix}_{option} = "{value}"'

    known_as = (file_key, file, *options.values())
    if known_as not in context.loaded:
        try:
            dialect = Dialect(**{option: options.get(option) for option in ("date_order", *_DIALECT)})
            wanted = [options["column"]] if options["column"] else []
            data = read_data(context.folder / file, dialect, spell=as_key, wanted=wanted)
            context.loaded[known_as] = read(data, file, options)
        except InputError as error:
            raise InputError(f"{file_key}: {error}") from error
    return context.loaded[known_as]


def _named(what: str, column: str | None) -> str:
    return f"{what} (column {column})" if column else what


def _trace(data: "DataFile", file: str, options: dict[str, Any]) -> Recording:
    gaps, clock, notes = data.arrivals(options["column"], options["kind"])
    if not gaps.sum() > 0:
        raise InputError(f"{file} has no time between its arrivals, so it has no arrival rate.")
    if options["per"] != "day":
        closed = closed_gaps(gaps, dated=clock is not None)
        if gaps[closed].sum() >= _NOTABLY_CLOSED * gaps.sum():
            notes = (*notes, _closed_hours(file, gaps, closed))
        scaled = np.ascontiguousarray(gaps / gaps.mean())
        return Recording(_named(f"the trace {file}", options["column"]), scaled, notes)
    days = days_of(gaps, clock)
    if days is None:
        raise InputError(f"no time passes within the days of {file}. Give each arrival's time of day.")
    if days.starts.size == 2:
        found = (
            "all its arrivals fall on one day" if clock is not None else "it has no dates and no closed hours"
        )
        notes = (*notes, f"{file}: {found}, so every subrun has the same arrivals.")
    name = _named(f"the days of the trace {file}", options["column"])
    return Recording(name, days.gaps, notes, days.starts, days.length, _opening_hours(file, days))


def _opening_hours(file: str, days: Days) -> str:
    """One stray arrival at night moves the start of every day's shifts, so the user must see it."""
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


def _closed_hours(file: str, gaps: np.ndarray, closed: np.ndarray) -> str:
    return (
        f"{file} seems to have closed hours: {gaps[closed].sum() / gaps.sum():.0%} of its time lies in "
        f"{np.count_nonzero(closed):,} of its {gaps.size:,} gaps. They count like any gap, so the load while "
        f"open is {gaps.mean() / gaps[~closed].mean():.1f} times rho, and waits may be far too long. "
        'Set trace_per = "day" to make each day a subrun, with rho the load while open.'
    )


def _service_times(data: "DataFile", file: str, options: dict[str, Any]) -> Recording:
    from mcstudy.scenarios._service_times import read_service_times

    values, notes = read_service_times(data, options["column"])
    values = values / values.max()  # so that their sum cannot overflow
    return Recording(_named(f"the service times in {file}", options["column"]), values / values.mean(), notes)
