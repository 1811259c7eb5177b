"""The stations of `network`: checked, put in a standard form and laid out for the kernel."""

import functools
from typing import Any, NamedTuple

import numpy as np

from mcstudy.kernels.network import Stations
from mcstudy.scenarios._durations import FIXED_CV, check_cv, distribution, kernel_form
from mcstudy.scenarios._steady_state import Node

Matrix = tuple[tuple[float, ...], ...]

MOST_STATIONS = 200
_ROUNDING = 1e-9  # a row that sums to within this of 1 lets nobody leave


class StationLayout(NamedTuple):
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


@functools.lru_cache(maxsize=64)
def _visits(routing: Matrix) -> np.ndarray:
    """The mean number of visits to each station (column) by a customer who starts at each (row)."""
    return np.maximum(np.linalg.inv(np.eye(len(routing)) - routing), np.finfo(float).tiny)


@functools.lru_cache(maxsize=256)
def layout_of(
    routing: Matrix, service_time: Any, servers: Any, service: Any, service_cv: Any, customers: int, side: str
) -> StationLayout:
    """Raises a ValueError that names the parameter, which ends in `side`."""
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
    return StationLayout(
        tuple(map(tuple, matrix[np.ix_(used, used)].tolist())),
        tuple(times[i] for i in used),
        tuple(min(counts[i], customers) for i in used),
        tuple(distribution(families[i], FIXED_CV.get(families[i], cvs[i])) for i in used),
    )


def _probabilities(key: str, routing: Matrix) -> np.ndarray:
    if not routing or any(len(row) != len(routing) for row in routing):
        raise ValueError(
            f"{key}: it must be square, with a row and a column for each station, as in [[0, 1], [0.2, 0]]"
        )
    if len(routing) > MOST_STATIONS:
        raise ValueError(f"{key}: a network has at most {MOST_STATIONS} stations")
    for number, row in enumerate(routing, 1):
        if min(row) < 0 or sum(row) > 1 + _ROUNDING:
            raise ValueError(
                f"{key}: row {number} must hold probabilities that sum to at most 1, not {list(row)}"
            )
    return np.array(routing, float)


def _for_each(key: str, level: Any, stations: int) -> tuple[Any, ...]:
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
