"""Steady-state means of Markovian queues, and whether a finite subrun comes close enough to them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# A subrun that starts empty falls short of the steady state. Its mean counts as known below this relative error.
_NEGLIGIBLE = 1e-3
SATURATED = 1 - 1e-9  # a load above this is 1 or more, but for rounding

NO_STEADY_STATE = (
    "some cells have a warm-up and a load of 1 or more. Their line grows without end, so there is no steady "
    "state, and a longer warm-up only gives longer waits."
)


class Node(NamedTuple):
    """An M/M/c queue, alone or as a station of a Jackson network."""

    rate: float  # of arrivals
    mean_service: float
    servers: int
    returns: float = 1.0  # the mean number of visits by a customer who comes at all

    @property
    def load(self) -> float:
        return self.rate * self.mean_service / self.servers

    @property
    def mean_wait(self) -> float:
        """Erlang's C formula, by way of his B formula."""
        offered, blocking = self.rate * self.mean_service, 1.0
        for servers in range(1, self.servers + 1):
            blocking = offered * blocking / (servers + offered * blocking)
        return blocking / (1 - self.load * (1 - blocking)) * self.mean_service / (self.servers - offered)

    @property
    def relaxation_time(self) -> float:
        """An empty start is forgotten as exp(-t / this), or faster."""
        busy = self.mean_service / self.servers / (1 - math.sqrt(self.load)) ** 2
        return self.returns * max(busy, self.mean_service)


def settled(nodes: Sequence[Node], warmup: int, k: int, *, waits_only: bool = False) -> bool:
    """Whether k customers after the warm-up have the steady-state mean, but for a negligible error.

    The wait alone settles later than the time in the system. With many servers, a few more who are busy
    raise the chance to wait by a large factor. The allowance for that was checked against the exact chain.
    """
    if any(node.load > SATURATED for node in nodes):
        return False
    relaxation = sum(node.relaxation_time for node in nodes)
    remains = (1 + 1 / relaxation) ** -warmup  # the mean of exp(-t / relaxation) at the warm-up's random end
    error = min(1.0, relaxation / k) * remains
    servers = max(node.servers for node in nodes)
    if waits_only:
        error *= 10 * servers
    return warmup >= relaxation + servers and error <= _NEGLIGIBLE


def difference(real: float | None, model: float | None) -> float | None:
    """The real mean less the model's, or None if either is unknown. Rounding error counts as 0."""
    if real is None or model is None:
        return None
    return 0.0 if math.isclose(real, model, rel_tol=1e-12) else real - model
