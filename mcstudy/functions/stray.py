"""Notice randomness that does not come from `rng`, by calling a function again.

Another generator is no fault in itself, since a function may seed it from `rng`. Only a repeat can tell. A
share of all replications is repeated, which finds any source that is used often. A whole batch is repeated when
a generator in plain sight has moved, which finds a seldom use of those that give every worker the same numbers.
"""

import contextlib
import pickle
import random
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

ADVICE = "Draw all its random numbers from its parameter rng, or seed other generators from rng in each call."
SEEDERS = frozenset({"seed", "default_rng", "RandomState", "Random", "random_state", "manual_seed"})
REPEAT_EVERY = 64  # replications, which adds under 2% to a run
CLEAN_REPEATS = 3  # of whole batches, after which a function is trusted to seed the generators that it moves

States = dict[str, bytes]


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
