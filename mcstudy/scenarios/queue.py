"""Kleijnen, Cheng and Bettonvil (2000), section 5, and the queue of a call centre or a clinic.

The unit of time is the mean gap between arrivals, and the mean service time is rho times servers. So more
servers at the same load are each slower. A load of 1 or more has no steady state, unless customers are lost.
With spt or lpt, up to `warmup` more customers follow the k, so that the last ones can still be overtaken.

Responses. Shares are of all k customers. Times are of those who are not blocked, and one who gives up counts
with the time until then. A replication fails if it needs a time from a subrun in which everybody was blocked.
In a series, a blocked customer has the wait 0. A quantile is interpolated as NumPy does.

A daily cycle. A subrun starts at the start of a cycle, which repeats until the last customer has left. A model
with another profile sees the same customers, at times that are stretched to fit it. `servers` defaults to the
mean of the shifts, rounded, so a model with other shifts has the same service times. When a shift shrinks,
services in progress are finished, and the next begins when fewer servers are busy than are on duty.

Recorded arrivals. A window starts at a random gap, and wraps round the trace's end. With trace_per = "day":

- A gap is closed if it is over 15 minutes and over 10 times the mean of the open gaps. Without dates, it must
  be over 20 times that mean. A closed gap within a day stays in the day, but does not count as open.
- A day ends at midnight, unless the system is open then and closed at another time. Without dates, it ends
  at each closed gap.
- The cycle runs from the earliest time of day at which any day has an arrival, to the latest. So one stray
  call at night moves every day's shifts. Without dates, it starts at each day's first arrival.

Validity. A difference that can have no effect does not count, such as another patience where there is no room
to wait. Nor does one that leaves the response's distribution as it is:

- The share served at once, by one server who serves everybody, does not depend on the discipline.
- Where nobody can wait, every response but sojourn is constant. Without a warm-up, so is a quantile that falls
  among the first customers, who find a free server.
- The sojourn time does not depend on the servers or the arrivals where nobody can wait. The same holds where
  patience equals the mean of an exponential service, under fifo with unlimited room.

The true mean. It is known exactly with a server for every customer, and nearly for an M/M/c queue under fifo
after a long warm-up. A station with c servers, the mean service time m and the load rho forgets its empty
start in about the time

    T = max(m, m / (c (1 - sqrt(rho))^2)).

A network's T is the sum of its stations', each times the mean number of visits by a customer who comes there.
Erlang's formula is used where warmup >= T + c, and the shortfall min(1, T / k) (1 + 1 / T)^-warmup is at most
0.001. The wait alone settles later, so its bound is 0.0001 / c. For one server at the load 0.8 and k = 1,000,
these take warm-ups of 309 and 476. Only that the means differ is known for a fifo model that is wrong in rho
alone, with constant staff and no lost customers, and for a response that is always 0 on one side.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from mcstudy.contract import Batch, Equality, Replications, Shape
from mcstudy.errors import InputError
from mcstudy.kernels import queues
from mcstudy.kernels.customers import Demands, Traffic, run_subruns
from mcstudy.kernels.queues import Arrivals
from mcstudy.kernels.station import BLOCKED, GAVE_UP, ON_TARGET, SERVICE, TOTALS, UNLIMITED, WAIT, Station
from mcstudy.parameters import Context
from mcstudy.scenarios._durations import kernel_form
from mcstudy.scenarios._queue_parameters import FLAT, QueueParameters, System, same_response, system_of
from mcstudy.scenarios._runs import SIDES, batch_of
from mcstudy.scenarios._steady_state import NO_STEADY_STATE, Node, difference, settled

_NOTHING, _NO_DAYS = np.empty(0), np.empty(0, np.int64)
_UNBOUNDED = ("exponential", "gamma", "lognormal", "weibull")  # families with no longest service time
_MOST_PERIODS = 1e13  # in a subrun; beyond them the clock's rounding would show
_ORDERS = {"fifo": 0.0, "spt": 1.0, "lpt": -1.0}  # the sign with which service time orders the line
_MOST_WAITS = 2**17  # held at once for quantiles, unless one subrun has more


class Queue(QueueParameters):
    """A queue and its model on the same arrivals, each with its own service times."""

    __slots__ = ("_cached_systems",)  # unlike a private attribute, a slot is neither compared nor copied

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        cell = super().build(levels, context)
        if cell.cycle is not None or cell.shifts != "none" or cell.shifts_model != "none":
            for system in cell._systems():
                periods = max(len(system.shifts), len(system.profile)) / cell._cycle
                if periods * (cell.warmup + cell._longest) * (1 + system.load) > _MOST_PERIODS:
                    raise InputError("cycle: it is too short beside the length of a subrun. Lengthen it.")
        return cell

    @property
    def shape(self) -> Shape:
        if self.response == "series":
            return Shape(self._longest, self.s)
        return Shape(self.n, self.s, len(self.responses))

    @property
    def family(self) -> Hashable:
        arrivals = self.arrivals, self.arrivals_cv, self.fixed_trace, id(self._trace)
        return self.n, self.k, self.warmup, self.cycle, arrivals, id(self._service_times)

    @property
    def valid(self) -> bool:
        real, model = systems = self._systems()
        customers = self.warmup + self._longest
        return real.same_as(model) or all(
            same_response(self, systems, each, customers) for each in self.responses
        )

    def holds(self, equality: Equality) -> bool | None:
        if self.valid:
            return True
        if self.truth or any(map(self._means_differ, self.responses)):
            return False
        exactly_equal = self.truth == 0 and not self.warmup  # a steady-state mean is only nearly a subrun's
        return True if equality == "means" and exactly_equal else None

    @property
    def truth(self) -> float | None:
        return 0.0 if self.valid else difference(*map(self._mean, self._systems()))

    @property
    def real_mean(self) -> float | None:
        return self._mean(self._systems()[0])

    def caveats(self) -> list[str]:
        lines = []
        if self.warmup and any(system.load >= 1 and not system.loses for system in self._systems()):
            lines.append(f"queue: {NO_STEADY_STATE}")
        lines += self._notes_on_shifts()
        for response in filter(self._zero_in_both, self.responses):
            lines.append(
                f'queue: the response "{response}" is always 0 in some cells, given their patience and capacity.'
            )
        return [*lines, *(note for recording in self._recordings for note in recording.notes)]

    def cost(self) -> float:
        def per_customer(system: System) -> float:
            if system.discipline != "fifo":
                return 30.0
            servers = min(max(system.shifts), 128)
            return 2.0 + 0.1 * servers if self._is_simple(system) else 12.0 + 0.4 * servers

        real, model = map(per_customer, self._systems())
        return (real + self.s * model) * (self.warmup + self._longest) * self.n

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        needed, sources = [cell._runs() for cell in cells], defaultdict(set)
        for cell, (real_run, model_run) in zip(cells, needed, strict=True):
            sources[real_run].add(0)
            sources[model_run].update(range(1, cell.s + 1))
        found = _simulate(sources, cells[0]._subruns(), replications)
        for cell, (real_run, model_run) in zip(cells, needed, strict=True):
            real, by_source = found[real_run][0], found[model_run]
            model = [by_source[source] for source in range(1, cell.s + 1)]
            if cell.capacity == cell.capacity_model == "none":
                yield Batch(real, np.stack(model, axis=1))
            else:
                yield batch_of(real, model, "all customers of a subrun were blocked; raise k or capacity")

    def _notes_on_shifts(self) -> list[str]:
        if self.shifts == self.shifts_model == "none":
            return []
        lines = []
        only_other_shifts = self.shifts != "none" and self.servers_model == self.servers  # as users intend
        for side in ("",) if only_other_shifts else SIDES:
            shifts = getattr(self, f"shifts{side}")
            if shifts != "none" and statistics.mean(shifts) != getattr(self, f"servers{side}"):
                lines.append(
                    f"queue: the mean of `shifts{side}` is not `servers{side}`, so rho{side} is not the load over "
                    f"a cycle. The shifts say who is on duty. The mean service time is rho{side} times servers{side}."
                )
        if self._trace and self._trace.opening_hours:
            lines.append(f"queue: {self._trace.opening_hours}")
        return lines

    @property
    def _longest(self) -> int:
        """The most customers that a subrun measures."""
        if self.k is not None:
            return self.k
        assert self._trace is not None
        return self._trace.longest_day

    @property
    def _cycle(self) -> float:
        if self.cycle is not None:
            return self.cycle
        return self._trace.day_length if self._trace and self.k is None else float(self._longest)

    def _systems(self) -> tuple[System, ...]:
        """The real system and the model."""
        try:
            return object.__getattribute__(self, "_cached_systems")
        except AttributeError:
            systems = tuple(system_of(self, side, self.warmup + self._longest) for side in SIDES)
            object.__setattr__(self, "_cached_systems", systems)
            return systems

    def _runs(self) -> list["_Run"]:
        """How the real system is run, and how the model is."""
        measures = self.responses, self.target_wait or 0.0, self.quantile or 0.0
        return [_Run(system, *measures, self._is_simple(system)) for system in self._systems()]

    def _is_simple(self, system: System) -> bool:
        whole_subruns = not self.warmup and self.k is not None
        a_mean = self.response in ("sojourn", "waiting")
        return whole_subruns and a_mean and system.plain and system.service[0] != "recorded"

    def _subruns(self) -> "_Subruns":
        family, shape = kernel_form(self.arrivals or "deterministic", self.arrivals_cv or 0.0)
        gaps, days = (self._trace.values, self._trace.days) if self._trace else (_NOTHING, _NO_DAYS)
        arrivals = Arrivals(self._longest, family, shape, gaps, self.fixed_trace)
        times = self._service_times.values if self._service_times else _NOTHING
        return _Subruns(self.n, self.warmup, arrivals, days, self._cycle, times)

    def _zero_in_both(self, response: str) -> bool:
        """Whether the response is 0 in every subrun of both the real system and the model."""
        return response != "sojourn" and all(system.always_zero(response) for system in self._systems())

    def _mean(self, system: System) -> float | None:
        """The mean response: exactly where nobody can wait, and nearly in a settled M/M/c queue."""
        if len(self.responses) > 1:
            return None
        (response,) = self.responses
        if system.always_zero(response):
            return 0.0
        if response not in ("sojourn", "waiting", "series") or not system.plain:
            return None
        service = system.mean_service if response == "sojourn" else 0.0
        if self.warmup + self._longest <= system.shifts[0]:
            return service
        if not self.warmup or self.fixed_trace or self.arrivals != "exponential":
            return None
        node = Node(1.0, system.mean_service, system.shifts[0])
        markovian = system.service[0] == "exponential" and system.discipline == "fifo"
        if markovian and settled([node], self.warmup, self._longest, waits_only=response != "sojourn"):
            return node.mean_wait + service
        return None

    def _means_differ(self, response: str) -> bool:
        """Whether the real mean and the model's surely differ, though neither may be known."""
        real, model = self._systems()
        if real.always_zero(response) != model.always_zero(response):
            other = model if real.always_zero(response) else real
            places = other.capacity if other.capacity < UNLIMITED else 0
            return other.service[0] in _UNBOUNDED and self.warmup + self._longest > max(other.shifts) + places
        # First come, first served, longer service times shorten nobody's wait (Kiefer and Wolfowitz 1955).
        only_load = real._replace(mean_service=model.mean_service) == model
        if not only_load or real.discipline != "fifo" or real.loses or len(real.shifts) > 1:
            return False
        can_wait = real.service[0] in _UNBOUNDED and self.warmup + self._longest > real.shifts[0]
        return response == "sojourn" or (can_wait and response in ("waiting", "series", "service_level"))


class _Run(NamedTuple):
    """The real system or the model, and what is measured on it. Cells that need the same run share it.

    A simple run is the paper's: a mean time in a queue that starts empty, has constant rates and serves everybody.
    Those go to fast kernels, several in one call. Any other goes to the general one, which follows each customer.
    """

    system: System
    responses: tuple[str, ...]
    target_wait: float
    quantile: float
    simple: bool


class _Subruns(NamedTuple):
    """What the runs of cells that are drawn together share."""

    n: int
    warmup: int
    arrivals: Arrivals  # at a constant rate; with recorded days, its k is that of the longest
    days: np.ndarray
    cycle: float
    service_times: np.ndarray


def _simulate(
    sources: Mapping[_Run, set[int]], subruns: _Subruns, replications: Replications
) -> dict[_Run, dict[int, np.ndarray]]:
    """Each run's responses for each of its sources, by replication and subrun. NaN where a subrun has none.

    A source draws service times and patience: 0 is the real system, and j the model's replicate j.
    """
    found: dict[_Run, dict[int, np.ndarray]] = {run: {} for run in sources}
    alike: dict[Hashable, list[tuple[int, float, _Run, dict[int, np.ndarray]]]] = defaultdict(list)
    for run, wanted in sources.items():
        if run.simple:
            fixed = run.system.service, run.system.discipline, run.system.shifts, run.responses
            alike[fixed] += [(source, run.system.mean_service, run, found[run]) for source in wanted]
        else:
            found[run] = {source: _general_run(run, source, subruns, replications) for source in wanted}
    for listed in alike.values():
        in_order, means, runs, by_source = zip(*sorted(listed, key=lambda each: each[:2]), strict=True)
        out = _simple_runs(runs[0], np.array(in_order), np.array(means), subruns, replications)
        for source, responses, values in zip(in_order, by_source, out, strict=True):
            responses[source] = values
    return found


def _simple_runs(
    run: _Run, sources: np.ndarray, means: np.ndarray, subruns: _Subruns, replications: Replications
) -> np.ndarray:
    """Responses by source, replication and subrun, of simple runs that differ only in mean service time.

    `run` is any one of them. `sources` and `means` have an entry for each, sorted by source.
    """
    system, arrivals, key = run.system, subruns.arrivals, replications.key("queue")
    runs = queues.Runs(*kernel_form(*system.service), sources, means, run.responses == ("sojourn",))
    out = np.empty((len(sources), len(replications), subruns.n))
    if system.discipline == "fifo" and system.shifts == (1,):
        queues.single_server_fifo(key, replications.start, arrivals, runs, out)
    else:
        discipline = queues.DISCIPLINES.index(system.discipline)
        queues.any_queue(key, replications.start, arrivals, runs, discipline, system.shifts[0], out)
    return out


def _general_run(run: _Run, source: int, subruns: _Subruns, replications: Replications) -> np.ndarray:
    """One source's responses, by replication and subrun, and then by response if there are several.

    A series is by replication and customer.
    """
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
            _responses_from_totals(run, *measured(first, min(step, rows - first), columns))
            for first in range(0, rows, step)
        ]
    )
    return out.reshape(len(replications), n, -1) if len(run.responses) > 1 else out.reshape(-1, n)


def _for_kernel(system: System, subruns: _Subruns) -> tuple[Traffic, Demands, Station]:
    """The arrivals, the customers' demands and the servers, as the general kernel takes them."""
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


def _responses_from_totals(
    run: _Run, counts: np.ndarray, totals: np.ndarray, waits: np.ndarray
) -> np.ndarray:
    """By subrun and response. Shares are of all who arrive, times of those who join."""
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
