"""How far measured times are from the scenarios' and methods' own guesses."""

import statistics
from collections import deque
from collections.abc import Hashable

_REMEMBERED, _SETTLED = 15, 7


class Speeds:
    """Medians of recent ratios, so that a job which had to compile or load a kernel misleads no one."""

    def __init__(self) -> None:
        self._ratios: dict[Hashable, deque[float]] = {}
        self._factors: dict[Hashable, float] = {}

    def add(self, kind: Hashable, measured: float, guessed: float) -> None:
        for key in (kind, None):  # None stands for all kinds
            ratios = self._ratios.setdefault(key, deque(maxlen=_REMEMBERED))
            ratios.append(measured / guessed)
            self._factors[key] = statistics.median_low(ratios)

    def factor(self, kind: Hashable) -> float:
        """Work of a kind that has not been timed is taken to be like the rest."""
        return self._factors.get(kind) or self._factors.get(None, 1.0)

    @property
    def settled(self) -> bool:
        return len(self._ratios.get(None, ())) >= _SETTLED
