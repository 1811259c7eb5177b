"""Notice randomness that does not come from `rng`, by calling a function again.

Another generator is no fault in itself, since a function may seed it from `rng`. Only a repeat can tell. A share
of all replications is repeated, which finds any source that is used often. To find one that is seldom used,
whole batches are repeated for a while if there is a sign of it: a generator has moved, or the code makes one.
"""

import contextlib
import pickle
import random
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mcstudy.functions import whereabouts

ADVICE = "Draw all its random numbers from its parameter rng, or seed other generators from rng in each call."
SEEDERS = frozenset({"seed", "default_rng", "RandomState", "Random", "random_state", "manual_seed"})
_REPEAT_EVERY = 64  # replications, which adds under 2% to a run
_SECONDS_PER_SIGN = 0.25  # of repeats without a difference, after which a function is trusted

States = dict[str, bytes]


class Repeats:
    """Chooses the calls of one function that are made twice in this process."""

    def __init__(self, *, makes_generators: bool) -> None:
        self.nondeterministic = False  # whether a repeat has differed
        self._makes_generators = makes_generators
        self._seconds: dict[tuple[str, ...], float] = {}

    def choose(self, rows: list[int], start: int, size: int, moved: Sequence[str]) -> list[int]:
        """Of a batch's calls, each for `size` replications from `start + row`, after which some generators moved."""
        if not (
            moved or whereabouts.in_worker()
        ):  # in the user's process a function may be counting its calls
            return []
        has_time = self._seconds.get(tuple(moved), 0.0) < _SECONDS_PER_SIGN
        if (moved or self._makes_generators) and (has_time or self.nondeterministic):
            return rows
        return [row for row in rows if (start + row) // size % _REPEAT_EVERY == _REPEAT_EVERY - 1]

    @contextlib.contextmanager
    def timed(self, moved: Sequence[str]) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._seconds[tuple(moved)] = self._seconds.get(tuple(moved), 0.0) + time.perf_counter() - began


def generator_states(held: Sequence[Any] = ()) -> States:
    """By a description, the states of the two global generators and of those that a function holds."""
    own = [each for each in held if not isinstance(each, random.SystemRandom)]
    states = {
        "a generator that it keeps": own,
        "NumPy's global generator": np.random.get_state(legacy=False),
        "the module random": random.getstate(),
    }
    return {name: pickle.dumps(state) for name, state in states.items()}


def global_states_after(call: Callable[[], Any]) -> States:
    """The states of the global generators that the call moves. A fixed seed leaves the same after each call."""
    np.random.random(), random.random()  # a seed could leave them where they were
    before = generator_states()
    call()
    return {name: state for name, state in generator_states().items() if state != before[name]}


@contextlib.contextmanager
def global_generators_kept() -> Iterator[None]:
    """A check in the user's process must not change what the rest of the user's script draws."""
    states = np.random.get_state(legacy=False), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(states[0])
        random.setstate(states[1])


def fixed_seed_note(name: str) -> str:
    return (
        f"{name} sets a fixed seed, so the numbers that it draws with it are the same in every replication. "
        "Unless that is meant, draw them from its parameter rng."
    )
