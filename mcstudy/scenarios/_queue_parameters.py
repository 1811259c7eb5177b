"""The parameters of `queue`: their defaults, their checks, the files that they name, and their standard form.

The standard form, a `System`, is the same for any two ways to describe one queue. A model is valid where
its system equals the real one in all that the response depends on.
"""

import functools
import itertools
import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, PrivateAttr, model_validator

from mcstudy import limits
from mcstudy.contract import Scenario
from mcstudy.errors import InputError
from mcstudy.kernels.station import UNLIMITED
from mcstudy.parameters import SAME, Context, Customers, ModelReplicates, Positive, SampleSize
from mcstudy.scenarios._durations import FIXED_CV, Family, Variation, check_cv, distribution
from mcstudy.scenarios._recordings import SERVICE_KEYS, TRACE_KEYS, Recording, load_service_times, load_trace
from mcstudy.scenarios._runs import SIDES, Servers, Warmup

Discipline = Literal["fifo", "spt", "lpt"]
Response = Literal["sojourn", "waiting", "abandoned", "blocked", "service_level", "quantile"]
Service = Literal[Family, "recorded"]
Mark = Literal[".", ","]
# "none" is a level, because a design file has no other way to say that a model lacks what the real system has.
Patience = Positive | Literal["none"]
Capacity = Annotated[int, Field(ge=0, le=10**9)] | Literal["none"]
Profile = tuple[Annotated[float, Field(ge=0, le=1e12)], ...] | Literal["none"]
Shifts = tuple[Annotated[int, Field(ge=0, le=100_000)], ...] | Literal["none"]
_FEATURES = ("patience", "capacity", "arrival_profile", "shifts")
_CYCLIC = tuple(name + side for name in ("arrival_profile", "shifts") for side in SIDES)
_DURATIONS = {"service": "service_cv", "service_model": "service_cv_model", "arrivals": "arrivals_cv"}
_FEATURES_OF_BOTH = tuple(name + side for name in _FEATURES for side in SIDES)
Number = TypeVar("Number", int, float)
FLAT = (1.0,)  # the profile of a constant arrival rate
_WAITS = ("waiting", "quantile", "series")


class QueueParameters(Scenario):
    """The fields of `Queue` and their checks. A name that ends in _model is the model's."""

    optional: ClassVar[tuple[str, ...]] = (
        *("warmup", "target_wait", "quantile", "cycle", "trace_per", "service_file"),
        *_FEATURES,
        *SERVICE_KEYS,
    )
    depths: ClassVar[Mapping[str, int]] = dict.fromkeys(_CYCLIC, 1)
    groups: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "Runs": ("k", "warmup", "n", "s"),
        "Response": ("response", "target_wait", "quantile"),
        "Service": ("rho", "servers", "discipline", "service", "service_cv"),
        "Lost customers": ("patience", "capacity"),
        "Arrivals": ("arrivals", "arrivals_cv", "fixed_trace"),
        "A daily cycle": ("arrival_profile", "shifts", "cycle"),
        "Recorded arrivals": ("trace", *TRACE_KEYS),
        "Recorded service times": ("service_file", *SERVICE_KEYS),
    }

    rho: Positive = Field(1.0, description="load: mean service time per server, at one arrival per unit time")
    rho_model: Positive = SAME
    k: Customers | None = Field(1000, description="customers in a subrun")
    n: SampleSize = Field(10, description="subruns")
    s: ModelReplicates = Field(1, description="replicates of the model")
    response: Literal[Response, "series"] | tuple[Response, ...] = Field(
        "sojourn", description="what a subrun reports; a list within a list gives several at once"
    )
    servers: Servers = Field(1, description="identical, with one line; each has the load rho")
    servers_model: Servers = SAME
    discipline: Discipline = Field("fifo", description="who is served next, without pre-emption")
    discipline_model: Discipline = SAME
    service: Service = Field("exponential", description="family of service times")
    service_model: Service = SAME
    service_cv: Variation = Field(1.0, description="their coefficient of variation")
    service_cv_model: Variation = SAME
    arrivals: Family | None = Field("exponential", description="family of gaps between arrivals")
    arrivals_cv: Variation | None = Field(1.0, description="their coefficient of variation")
    fixed_trace: int = Field(
        0, ge=0, le=10**9, description="0: new arrivals in each replication; j: always trace j"
    )
    trace: str | None = Field(None, description="a file of recorded arrivals, used instead of `arrivals`")
    trace_column: str | None = Field(None, description="its column")
    trace_kind: Literal["timestamps", "gaps"] | None = Field(
        None, description="what a column of numbers holds"
    )
    trace_encoding: str | None = Field(None, description="for an ambiguous file: its encoding")
    trace_delimiter: str | None = Field(None, description="its delimiter")
    trace_decimal: Mark | None = Field(None, description="its decimal mark")
    trace_date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="the order of its dates")
    trace_sheet: str | None = Field(None, description="its sheet")
    trace_header_row: int | None = Field(None, ge=0, description="its header's row; 0 for none")
    trace_per: Literal["window", "day"] | None = Field(
        "window", description="a subrun is k gaps of the trace, or one day with rho the load while open"
    )
    warmup: Warmup = Field(0, description="customers dropped before the k")
    target_wait: Annotated[float, Field(ge=0, le=1e12)] | None = Field(
        0.0, description="service_level is the share of all arrivals whose service begins within this time"
    )
    quantile: Annotated[float, Field(ge=0, le=1)] | None = Field(
        0.9, description="which quantile of the wait the response quantile is"
    )
    patience: Patience = Field(
        "none", description="mean exponential time until one abandons, in mean gaps between arrivals"
    )
    patience_model: Patience = SAME
    capacity: Capacity = Field(
        "none", description="places to wait: M/M/c/K has K - c. Whoever finds none is blocked, not abandoned"
    )
    capacity_model: Capacity = SAME
    arrival_profile: Profile = Field("none", description="relative arrival rates in equal periods of a cycle")
    arrival_profile_model: Profile = SAME
    shifts: Shifts = Field("none", description="servers on duty in equal periods of a cycle")
    shifts_model: Shifts = SAME
    cycle: Positive | None = Field(
        None, description="its length; by default k, so that a subrun is one cycle"
    )
    service_file: str | None = Field(None, description="a file of service times to resample, scaled to rho")
    service_column: str | None = Field(None, description="its column")
    service_encoding: str | None = Field(None, description="for an ambiguous file: its encoding")
    service_delimiter: str | None = Field(None, description="its delimiter")
    service_decimal: Mark | None = Field(None, description="its decimal mark")
    service_sheet: str | None = Field(None, description="its sheet")
    service_header_row: int | None = Field(None, ge=0, description="its header's row; 0 for none")

    _trace: Recording | None = PrivateAttr(None)
    _service_times: Recording | None = PrivateAttr(None)

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """A file of service times sets the default family, and shifts the default number of servers."""
        implied: dict[str, Any] = {"service": "recorded"} if given.get("service_file") else {}
        shifts = given.get("shifts")
        if isinstance(shifts, tuple) and shifts and all(isinstance(count, int) for count in shifts):
            implied["servers"] = min(max(int(statistics.mean(shifts) + 0.5), 1), 100_000)
        values = super().with_defaults({**implied, **given})
        if values["service"] == "exponential" and "service_cv_model" not in given:
            values["service_cv_model"] = 1.0  # the real system's value, whatever service_cv says
        return values

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        for family, cv in _DURATIONS.items():
            values[cv] = FIXED_CV.get(str(values[family]), values[cv])
        for name in _FEATURES_OF_BOTH:
            if values[name] is None:
                values[name] = "none"
            elif values[name] != "none":
                _check_feature(name, values[name])
        responses = _as_tuple(values["response"])
        unused = ["arrivals", "arrivals_cv"] if values["trace"] else list(TRACE_KEYS)
        if "recorded" not in (values["service"], values["service_model"]):
            unused += ["service_file", *SERVICE_KEYS]
        if all(values[name] == "none" for name in _CYCLIC):
            unused.append("cycle")
        if "service_level" not in responses:
            unused.append("target_wait")
        if "quantile" not in responses:
            unused.append("quantile")
        if values["trace"] and values["trace_per"] == "day":
            unused.append("k")
        if values["response"] == "series":
            values["n"] = 1
        return values | dict.fromkeys(unused)

    @property
    def responses(self) -> tuple[str, ...]:
        return _as_tuple(self.response)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.trace is None and (self.arrivals is None or self.arrivals_cv is None):
            raise ValueError("arrivals: without a trace, it and arrivals_cv need values")
        for family, cv in _DURATIONS.items():
            if getattr(self, family) == "recorded":
                if not self.service_file:
                    raise ValueError(f'{family}: "recorded" needs a service_file')
            elif getattr(self, family):
                check_cv(cv, getattr(self, family), getattr(self, cv))
        for name in _CYCLIC:
            if not any(getattr(self, name)):
                raise ValueError(f'{name}: at least one period needs a number above 0; or use "none"')
        if not self.responses or len(set(self.responses)) < len(self.responses):
            raise ValueError("response: name at least one, and each only once")
        for response, name in (("service_level", "target_wait"), ("quantile", "quantile")):
            if response in self.responses and getattr(self, name) is None:
                raise ValueError(f"{name}: the response {response} needs a number here")
        return self

    @model_validator(mode="after")
    def _has_subruns(self) -> Self:
        if self.trace_per == "day":
            if self.response == "series":
                raise ValueError('response: "series" needs k customers, and recorded days differ in length')
            if self.warmup:
                raise ValueError("warmup: a recorded day starts empty, as the real one did. Drop it")
            if self.arrival_profile != "none" or self.arrival_profile_model != "none":
                raise ValueError("arrival_profile: a recorded day has its own. Drop it")
        elif self.k is None:
            raise ValueError("k: it needs a whole number")
        elif self.response == "series" and self.k > limits.N:
            raise ValueError(f"k: a series has at most {limits.N:,} values, not {self.k:,}")
        return self

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        cell = super().build(levels, context)
        if cell.service_file:
            times = load_service_times(cell.parameters(), context)
            own = {
                f"service_cv{side}": times.cv
                for side in SIDES
                if getattr(cell, f"service{side}") == "recorded"
            }
            cell = super().build({**levels, **own}, context)
            cell._service_times = times
        if cell.trace is not None:
            cell._trace = trace = load_trace(cell.parameters(), context)
            if cell.k is not None and cell.k + cell.warmup > trace.values.size:
                asked = f"{cell.k} and a warm-up of {cell.warmup} are" if cell.warmup else f"{cell.k} is"
                raise InputError(f"k: {asked} more than the {trace.values.size} gaps in {cell.trace}.")
        return cell

    @property
    def _recordings(self) -> list[Recording]:
        return [each for each in (self._trace, self._service_times) if each is not None]

    def fingerprints(self) -> dict[str, str]:
        return super().fingerprints() | {each.name: each.fingerprint for each in self._recordings}


def _as_tuple(response: Any) -> tuple[Any, ...]:
    return response if isinstance(response, tuple) else (response,)


def _check_feature(name: str, level: Any) -> None:
    """Refuse the other ways in which one might try to switch a feature off, and name the right one."""
    if isinstance(level, str):
        raise ValueError(f'{name}: the only text that it takes is "none", not {level!r}')
    if name.startswith("patience") and level == 0:
        raise ValueError(
            f'{name}: must be above 0. Write "none" if nobody gives up, or capacity = 0 if nobody waits'
        )


class System(NamedTuple):
    """The real system or the model. What cannot affect a subrun is at its default."""

    service: tuple[str, float]
    mean_service: float
    discipline: str
    shifts: tuple[int, ...]  # one, if the number of servers is constant
    profile: tuple[float, ...] = FLAT  # arrival rates, with mean 1
    patience: float = math.inf
    capacity: int = UNLIMITED
    can_wait: bool = True  # False where every customer finds a free server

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
        return response in _WAITS and self.capacity == 0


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
        return System(service, mean_service, "fifo", (min(shifts),), can_wait=False)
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


def same_response(cell: QueueParameters, systems: Sequence[System], response: str, customers: int) -> bool:
    """Whether two systems surely give a response the same distribution, on any arrivals of so many customers."""
    real, model = (_seen_by(cell, system, response, customers) for system in systems)
    return real.same_as(model) if isinstance(real, System) and isinstance(model, System) else real == model


def _seen_by(cell: QueueParameters, system: System, response: str, customers: int) -> System | float:
    """The system with all that cannot affect the response at its default, or the response if that is constant."""
    servers, family = min(system.shifts), system.service[0]
    if response == "sojourn":
        # Whoever is as quick to give up as to be served stays for an exponential time, wherever they are.
        memoryless = family == "exponential" and math.isclose(
            system.patience, system.mean_service, rel_tol=1e-15
        )
        memoryless &= system.discipline == "fifo" and system.capacity == UNLIMITED
        if not system.can_wait or memoryless or (family == "deterministic" and system.capacity == 0):
            return System(system.service, system.mean_service, "fifo", (), can_wait=False)
        return system
    if not system.can_wait or system.always_zero(response):
        return float(response == "service_level")
    if response == "quantile" and not cell.warmup and (cell.quantile or 0) * (customers - 1) <= servers - 1:
        return 0.0  # it lies among the first customers, who find a free server
    if response == "service_level" and cell.target_wait:
        bounded = family == "deterministic" and servers > 0 and not system.loses
        return 1.0 if bounded and cell.target_wait >= customers * system.mean_service else system
    if response not in ("service_level", "blocked"):
        return system
    # Whether one is served at once, or blocked, is settled on arrival. Later customers have no say in it.
    longest_line = customers - servers
    if system.capacity >= longest_line:
        system = system._replace(capacity=UNLIMITED)
        if response == "blocked":
            return 0.0
    if response == "service_level" and longest_line == 1:
        system = system._replace(patience=math.inf, capacity=UNLIMITED)
    # One server who serves everybody is busy at the same times in any order of service.
    conserves_work = system.shifts == (1,) and not system.loses
    return system._replace(discipline="fifo") if conserves_work or longest_line <= 2 else system


@functools.lru_cache(maxsize=256)
def _rates(profile: tuple[float, ...] | str) -> tuple[float, ...]:
    """The arrival rates of a profile, in the fewest equal periods and scaled to a mean of 1."""
    if isinstance(profile, str):
        return FLAT
    fewest = _fewest_periods(profile)
    total = math.fsum(fewest)
    return tuple(round(rate / total * len(fewest), 12) for rate in fewest)  # so that scaling changes nothing


def _fewest_periods(periods: tuple[Number, ...]) -> tuple[Number, ...]:
    """(2, 2, 5, 5) is (2, 5), and (3, 3) is (3,)."""
    step = math.gcd(*(len(list(equal)) for _, equal in itertools.groupby(periods)))
    return periods[::step]
