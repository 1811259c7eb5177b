"""An open network of queues, which Kleijnen, Cheng and Bettonvil (2000) leave for future research.

Customers enter station 1 as a Poisson process of rate 1. That is the trace. Service times and routes are
each run's own. Every station serves in order of arrival, and has unlimited room. Up to `warmup` more
customers follow the k, so that the last ones do not pass through a network that is emptying.

By default the stations stand in a row. A routing that can trap a customer for ever is refused.

A model is also valid if it differs from the real network only in:

- how its stations are numbered;
- the order of neighbours in a row that are single exponential servers, that have constant times, or that
  have a server for everybody;
- without a warm-up, whether an exponential service is repeated by chance or is longer by as much.

With exponential service, the true mean is Jackson's after a long warm-up. `mcstudy list queue` says how long.
"""

import functools
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy.contract import Batch, Equality, Replications, Scenario, Shape
from mcstudy.kernels.network import Stations, mean_times
from mcstudy.parameters import SAME, Customers, ModelReplicates, Positive, SampleSize
from mcstudy.scenarios._durations import FIXED_CV, Family, Variation, check_cv, distribution, kernel_form
from mcstudy.scenarios._runs import SIDES, Matrix, Servers, Warmup
from mcstudy.scenarios._steady_state import NO_STEADY_STATE, SATURATED, Node, difference, settled

_BY_STATION = ("service_time", "servers", "service", "service_cv")
_MOST_VISITS = 1e10  # in one replication, which cannot be interrupted
_MOST_STATIONS = 200  # each event looks at every station
_ROUNDING = 1e-9  # a row that sums to within this of 1 lets nobody leave
_MOST_TRIES = 10_000  # at numbering one network's stations as another's, which could take for ever
_DIGITS = 12  # to which two networks are compared, since 0.3 / (1 - 0.4) is not quite 0.5


def _tandem(stations: int) -> Matrix:
    """The routing of stations in a row."""
    return tuple(map(tuple, np.eye(stations, k=1).tolist()))


class Network(Scenario):
    """An open network of queues and its model on the same arrivals: the mean time in the network."""

    depths: ClassVar[Mapping[str, int]] = {
        **{f"routing{side}": 2 for side in SIDES},
        **{name + side: 1 for name in ("service_time", "servers", "service_cv") for side in SIDES},
    }

    routing: Matrix = Field(
        _tandem(2), description="chances to go from a station (row) to the next; what a row lacks of 1 leaves"
    )
    routing_model: Matrix = SAME
    service_time: Positive | tuple[Positive, ...] = Field(
        0.5, description="mean service time at each station, or one for all"
    )
    service_time_model: Positive | tuple[Positive, ...] = SAME
    servers: Servers | tuple[Servers, ...] = Field(1, description="servers at each station, or one for all")
    servers_model: Servers | tuple[Servers, ...] = SAME
    service: Family | tuple[Family, ...] = Field(
        "exponential", description="family of service times; a list within a list gives each station's"
    )
    service_model: Family | tuple[Family, ...] = SAME
    service_cv: Variation | tuple[Variation, ...] = Field(
        1.0, description="their coefficient of variation at each station, or one for all"
    )
    service_cv_model: Variation | tuple[Variation, ...] = SAME
    k: Customers = Field(1000, description="customers measured in a subrun")
    warmup: Warmup = Field(0, description="customers dropped before those")
    n: SampleSize = Field(10, description="subruns")
    s: ModelReplicates = Field(1, description="replicates of the model")

    @classmethod
    def with_defaults(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Without a routing, the stations that the lists describe stand in a row."""
        lists = [given.get(name + side) for side in SIDES for name in _BY_STATION]
        sizes = [min(len(each), _MOST_STATIONS + 1) for each in lists if isinstance(each, tuple) and each]
        return super().with_defaults({"routing": _tandem(sizes[0]), **given} if sizes else given)

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        for side in SIDES:
            values[f"service_cv{side}"] = _fixed_cv(values[f"service{side}"], values[f"service_cv{side}"])
        return values

    @model_validator(mode="after")
    def _ends_in_time(self) -> Self:
        if self._visits > _MOST_VISITS:
            raise ValueError(
                f"routing: a replication would take {self._visits:.2g} visits to stations, over the limit of "
                f"{_MOST_VISITS:g}. Let customers leave sooner, or lower k, n or s"
            )
        return self

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.s)

    @property
    def family(self) -> Hashable:
        return self.n, self.k, self.warmup

    @property
    def valid(self) -> bool:
        real, model = map(self._layout, SIDES)
        return real == model or _same_times(real, model, self.k + 2 * self.warmup, not self.warmup)

    def holds(self, equality: Equality) -> bool | None:
        """Two networks with the same steady-state mean may yet differ a little in a finite subrun."""
        if self.valid:
            return True
        return False if self.truth else None

    @property
    def truth(self) -> float | None:
        return 0.0 if self.valid else difference(*map(self._mean, SIDES))

    @property
    def real_mean(self) -> float | None:
        return self._mean("")

    def caveats(self) -> list[str]:
        loads = (node.load for side in SIDES for node in self._layout(side).nodes())
        return [f"network: {NO_STEADY_STATE}"] if self.warmup and max(loads) > SATURATED else []

    def cost(self) -> float:
        return (25.0 + len(self.routing)) * self._visits

    @classmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        key, first = replications.key("network"), cells[0]

        @functools.cache
        def run(layout: _StationLayout, source: int) -> np.ndarray:
            out, stations = np.empty((len(replications), first.n)), layout.for_kernel()
            mean_times(key, replications.start, source, stations, first.warmup, first.k, out, np.empty(0))
            return out

        for cell in cells:
            real, model = map(cell._layout, SIDES)
            yield Batch(run(real, 0), np.stack([run(model, j) for j in range(1, cell.s + 1)], axis=1))

    def _layout(self, side: str) -> "_StationLayout":
        given = (getattr(self, name + side) for name in ("routing", *_BY_STATION))
        return _layout_of(*given, self.k + 2 * self.warmup, side)

    @property
    def _visits(self) -> float:
        """The mean number of visits to stations in one replication."""
        real, model = (sum(node.rate for node in self._layout(side).nodes()) for side in SIDES)
        return self.n * (self.warmup + self.k) * (real + self.s * model)

    def _mean(self, side: str) -> float | None:
        """Jackson's (1957) mean, where service is exponential and the warm-up is long enough."""
        layout = self._layout(side)
        nodes = layout.nodes()
        if any(family != "exponential" for family, _ in layout.service):
            return None
        if not settled(nodes, self.warmup, self.k):
            return None
        return sum(node.rate * (node.mean_wait + node.mean_service) for node in nodes)


def _fixed_cv(families: Any, cv: Any) -> Any:
    """The coefficient of variation, with what the families fix written over it."""
    names = [str(name) for name in (families if isinstance(families, tuple) else (families,))]
    if not isinstance(cv, tuple):
        return FIXED_CV.get(names[0], cv) if len(set(names)) == 1 else cv
    if not isinstance(families, tuple):
        names *= len(cv)
    return tuple(map(FIXED_CV.get, names, cv)) if len(names) == len(cv) else cv


class _StationLayout(NamedTuple):
    """The stations that customers can reach. It is the same for any two ways to write them."""

    routing: Matrix
    service_time: tuple[float, ...]
    servers: tuple[int, ...]
    service: tuple[tuple[str, float], ...]

    def nodes(self) -> list[Node]:
        visits = _visits(self.routing)
        return list(map(Node, visits[0].tolist(), self.service_time, self.servers, np.diag(visits).tolist()))

    def for_kernel(self) -> Stations:
        cumulative, servers = np.cumsum(self.routing, axis=1), np.array(self.servers)
        totals = cumulative[:, -1:]
        cumulative = cumulative / np.where(totals > 1 - _ROUNDING, totals, 1.0)
        families, shapes = zip(*(kernel_form(*each) for each in self.service), strict=True)
        first_servers = np.cumsum(servers) - servers
        return Stations(
            cumulative,
            np.array(families),
            np.array(shapes),
            np.array(self.service_time),
            servers,
            first_servers,
        )


@functools.lru_cache(maxsize=256)
def _layout_of(
    routing: Matrix, service_time: Any, servers: Any, service: Any, service_cv: Any, customers: int, side: str
) -> _StationLayout:
    """One side's stations in standard form, for subruns of at most so many customers.

    Faulty parameters raise a ValueError that names the parameter, which ends in `side`.
    """
    matrix = _probabilities(f"routing{side}", routing)
    given = {"service_time": service_time, "servers": servers, "service": service, "service_cv": service_cv}
    times, counts, families, cvs = (
        _for_each(name + side, level, len(matrix)) for name, level in given.items()
    )
    for family, cv in zip(families, cvs, strict=True):
        check_cv(f"service_cv{side}", family, cv)
    used = np.flatnonzero(_reached(matrix > 0, np.arange(len(matrix)) == 0)).tolist()
    can_leave = _reached(matrix.T > 0, matrix.sum(axis=1) <= 1 - _ROUNDING)
    if trapped := [str(station + 1) for station in used if not can_leave[station]]:
        raise ValueError(
            f"routing{side}: a customer who reaches station {' or '.join(trapped[:10])} can never leave the "
            "network. What a row lacks of 1 is the chance to leave, so let one of these rows sum to less than 1"
        )
    return _StationLayout(
        tuple(map(tuple, matrix[np.ix_(used, used)].tolist())),
        tuple(times[i] for i in used),
        tuple(min(counts[i], customers) for i in used),
        tuple(distribution(families[i], FIXED_CV.get(families[i], cvs[i])) for i in used),
    )


class _Station(NamedTuple):
    service_time: float
    servers: int
    service: tuple[str, float]


@functools.lru_cache(maxsize=256)
def _same_times(real: _StationLayout, model: _StationLayout, customers: int, all_measured: bool) -> bool:
    """Whether two different layouts surely give the mean time in the network the same distribution."""
    (routing, stations), (other_routing, others) = (_simplified(each, all_measured) for each in (real, model))
    if all(np.array_equal(each, np.eye(len(each), k=1)) for each in (routing, other_routing)):
        return _in_standard_order(stations, customers) == _in_standard_order(others, customers)

    tries = itertools.count()

    def can_finish(order: list[int]) -> bool:
        """Whether the model's stations, taken first in this order, can be numbered as the real ones are."""
        done, last = len(order), order[-1]
        same_links = (routing[done - 1, :done] == other_routing[last, order]).all()
        same_links &= (routing[:done, done - 1] == other_routing[order, last]).all()
        if not same_links or stations[done - 1] != others[last] or next(tries) > _MOST_TRIES:
            return False
        rest = (station for station in range(len(others)) if station not in order)
        return done == len(others) or any(can_finish([*order, station]) for station in rest)

    same_chances = sorted(routing.ravel()) == sorted(other_routing.ravel())
    return same_chances and sorted(stations) == sorted(others) and can_finish([0])


def _simplified(layout: _StationLayout, all_measured: bool) -> tuple[np.ndarray, list[_Station]]:
    """The routing and the stations, rounded, and numbered along the route if there is only one.

    Where all customers are measured, only their number in the network counts, and not who is who. Going
    straight back to an exponential station is then the same as a longer service.
    """
    routing, times = np.array(layout.routing), np.array(layout.service_time)
    for i, (family, _) in enumerate(layout.service):
        if all_measured and family == "exponential":
            leaves, routing[i, i] = 1 - routing[i, i], 0.0
            routing[i], times[i] = routing[i] / leaves, times[i] / leaves
    routing, order = routing.round(_DIGITS), [0]
    while routing[order[-1]].max() == 1 and len(order) < len(routing):
        order.append(int(routing[order[-1]].argmax()))
    order += [i for i in range(len(routing)) if i not in order]
    stations = [_Station(_rounded(times[i]), layout.servers[i], layout.service[i]) for i in order]
    return routing[np.ix_(order, order)], stations


def _in_standard_order(row: list[_Station], customers: int) -> list[Any]:
    """Stations in a row, in a form that is equal for rows whose departures have the same distribution.

    Neighbours may trade places if they have a server for everybody, if they are single exponential servers
    (Weber 1979, doi:10.1017/s0021900200107855), or if their times are constant ("Reduction methods for tandem
    queuing systems", doi:10.1287/opre.13.1.121). With constant times, single servers add to the wait only
    through the slowest of them.
    """

    def kind(place: int) -> Hashable:
        _, servers, (family, _) = row[place]
        if family == "deterministic" or (family == "exponential" and servers == 1 < customers):
            return family
        return "delay" if servers == customers else place

    found: list[Any] = []
    for name, places in itertools.groupby(range(len(row)), kind):
        alike = sorted(row[place] for place in places)
        if name == "deterministic":
            slowest = [each for each in alike if each.servers == 1 < customers][-1:]
            others = [each for each in alike if 1 < each.servers < customers]
            found.append((_rounded(sum(each.service_time for each in alike)), slowest, others))
        else:
            found.append(alike)
    return found


def _rounded(time: float) -> float:
    return float(f"{time:.{_DIGITS}g}")


def _probabilities(key: str, routing: Matrix) -> np.ndarray:
    if not routing or any(len(row) != len(routing) for row in routing):
        raise ValueError(
            f"{key}: it must be square, with a row and a column for each station, as in [[0, 1], [0.2, 0]]"
        )
    if len(routing) > _MOST_STATIONS:
        raise ValueError(f"{key}: a network has at most {_MOST_STATIONS} stations")
    for number, row in enumerate(routing, 1):
        if min(row) < 0 or sum(row) > 1 + _ROUNDING:
            raise ValueError(
                f"{key}: row {number} must hold probabilities that sum to at most 1, not {list(row)}"
            )
    return np.array(routing, float)


def _for_each(key: str, level: Any, stations: int) -> tuple[Any, ...]:
    """A value for each station, from one for all or a list of them."""
    if not isinstance(level, tuple):
        return (level,) * stations
    if len(level) != stations:
        raise ValueError(
            f"{key}: it needs a value for each of the routing's {stations} stations, not {len(level)}. "
            "Write several levels as a list of lists"
        )
    return level


def _reached(links: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Which stations lie on a path of links from one of the starts."""
    while True:
        further = starts | links[starts].any(axis=0)
        if (further == starts).all():
            return starts
        starts = further


@functools.lru_cache(maxsize=64)
def _visits(routing: Matrix) -> np.ndarray:
    """The mean number of visits to each station (column) by a customer who starts at each (row)."""
    return np.maximum(np.linalg.inv(np.eye(len(routing)) - routing), np.finfo(float).tiny)
