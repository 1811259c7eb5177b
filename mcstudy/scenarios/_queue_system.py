"""A queue in a standard form, which is the same for any two ways to describe one system."""

import functools
import itertools
import math
from typing import NamedTuple, TypeVar

import numpy as np

from mcstudy.kernels.queues import Arrivals
from mcstudy.kernels.station import UNLIMITED
from mcstudy.scenarios._durations import distribution
from mcstudy.scenarios._queue_parameters import QueueParameters

Number = TypeVar("Number", int, float)

FLAT = (1.0,)
WAITS = ("waiting", "quantile", "series")


class System(NamedTuple):
    """The real system or the model. What cannot affect a subrun is at its default."""

    service: tuple[str, float]
    mean_service: float
    discipline: str
    shifts: tuple[int, ...]  # one, if the number of servers is constant
    profile: tuple[float, ...] = FLAT  # arrival rates, with mean 1
    patience: float = math.inf
    capacity: int = UNLIMITED

    @property
    def plain(self) -> bool:
        """Whether it has constant rates and serves everybody, as in the paper."""
        return len(self.shifts) == 1 and self.profile == FLAT and not self.loses

    @property
    def loses(self) -> bool:
        return self.patience < math.inf or self.capacity < UNLIMITED

    @property
    def load(self) -> float:
        return self.mean_service * len(self.shifts) / sum(self.shifts)

    def same_as(self, other: "System") -> bool:
        """Equal but for rounding, as in the mean service times 3 * 0.1 and 1 * 0.3."""
        close = math.isclose(self.mean_service, other.mean_service, rel_tol=1e-15)
        return close and self._replace(mean_service=other.mean_service) == other

    def always_zero(self, response: str) -> bool:
        if response == "abandoned":
            return self.patience == math.inf
        if response == "blocked":
            return self.capacity == UNLIMITED
        return response in WAITS and self.capacity == 0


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
    warmup: int
    arrivals: Arrivals  # at a constant rate; with recorded days, its k is that of the longest
    days: np.ndarray
    cycle: float
    service_times: np.ndarray


def system_of(cell: QueueParameters, side: str, customers: int) -> System:
    """The system whose parameters end in `side`, for subruns of at most so many customers."""
    values = cell.__dict__
    service = distribution(values[f"service{side}"], values[f"service_cv{side}"])
    if service == ("recorded", 0):
        service = "deterministic", 0.0
    servers, patience, capacity = (values[name + side] for name in ("servers", "patience", "capacity"))
    mean_service = values[f"rho{side}"] * servers
    shifts = (servers,) if values[f"shifts{side}"] == "none" else _fewest_periods(values[f"shifts{side}"])
    profile = _rates(values[f"arrival_profile{side}"])
    longest_line = customers - min(shifts)
    clockwork = service[0] == cell.arrivals == "deterministic" and profile == FLAT
    if longest_line <= 0 or (clockwork and mean_service <= min(shifts)):
        return System(service, mean_service, "fifo", (min(shifts),))  # nobody ever waits
    if capacity == "none":
        capacity = UNLIMITED
    no_choice = service[0] == "deterministic" or min(longest_line + cell.warmup, capacity) <= 1
    discipline = "fifo" if no_choice else values[f"discipline{side}"]
    followers = 0 if discipline == "fifo" else cell.warmup  # who come after the k, and may go before them
    if capacity >= longest_line + followers:
        capacity = UNLIMITED
    if patience == "none" or capacity == 0:
        patience = math.inf
    return System(service, mean_service, discipline, shifts, profile, patience, capacity)


@functools.lru_cache(maxsize=256)
def _rates(profile: tuple[float, ...] | str) -> tuple[float, ...]:
    if isinstance(profile, str):
        return FLAT
    fewest = _fewest_periods(profile)
    total = math.fsum(fewest)
    return tuple(round(rate / total * len(fewest), 12) for rate in fewest)  # so that scaling changes nothing


def _fewest_periods(periods: tuple[Number, ...]) -> tuple[Number, ...]:
    """(2, 2, 5, 5) is (2, 5), and (3, 3) is (3,)."""
    step = math.gcd(*(len(list(equal)) for _, equal in itertools.groupby(periods)))
    return periods[::step]
