"""The generators that a user's function draws from, and the check that it draws from no others.

Each stream, and each child that is spawned from it, depends on the seed, the purpose and the number of the
replication or block, and on nothing else.

Another generator is no fault in itself, since a function may seed it from `rng`. Only a repeated call can tell.
A share of all replications is repeated, which finds any source that is used often. To find one that is seldom
used, whole batches are repeated for a while if there is a sign of it: a generator has moved, or the code makes
one.
"""

import contextlib
import hashlib
import pickle
import random
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from mcstudy.contract import Replications
from mcstudy.functions import call_tracker

ADVICE = "Draw all its random numbers from its parameter rng, or seed other generators from rng in each call."
# Names in a function's code which suggest that it seeds a generator of its own.
SEEDERS = frozenset({"seed", "default_rng", "RandomState", "Random", "random_state", "manual_seed"})
_REPEAT_EVERY = 64  # replications, which adds under 2% to a run
_SECONDS_PER_SIGN = 0.25  # of repeats without a difference, after which a function is trusted
States = dict[str, Any]  # only to be compared


def generator_by_replication(seed: int, purpose: str, *, always_reuse: bool = False) -> "_Streams":
    """A function that gives a replication's generator, with the numbers of `Replications.generators`.

    Setting a counter is several times as fast as making a generator, so the last one is used again unless
    something still holds it. `always_reuse` is for compiled code, which knows its generator by address.
    """
    return _Streams(seed, purpose, always_reuse)


def generator_of_block(seed: int, purpose: str, block: int) -> np.random.Generator:
    """The generator for one block of a vectorized function. It is SFC64, NumPy's fastest, since drawing dominates."""
    hashed: Any = _HashedSeed(f"{seed}/{purpose}", block)
    return np.random.Generator(np.random.SFC64(hashed))


def has_been_used(rng: np.random.Generator) -> bool:
    """Whether a generator of `generator_by_replication` has given numbers, children or its seed."""
    bits: Any = rng.bit_generator
    return bool(bits.state["state"]["counter"][:3].any()) or bits.seed_seq.is_used


class _Streams:
    def __init__(self, seed: int, purpose: str, always_reuse: bool) -> None:
        self._name, self._always_reuse = f"{seed}/{purpose}", always_reuse
        self._counter = [0, 0, 0, 0]
        self._renew()
        position = {"counter": self._counter, "key": Replications(seed, 0, 0).key(purpose).tolist()}
        self._state = {**self._bits.state, "state": position, "buffer": [0, 0, 0, 0]}
        self._own_references = self._references()

    def __call__(self, replication: int) -> np.random.Generator:
        if self._references() != self._own_references and not self._always_reuse:
            self._renew()
        self._counter[3] = replication
        self._bits.state = self._state
        self._seed.restart(replication)
        return self._generator

    def _renew(self) -> None:
        self._seed: Any = _HashedSeed(self._name, 0)
        self._bits: Any = np.random.Philox(self._seed)
        self._generator = np.random.Generator(self._bits)

    def _references(self) -> int:
        return sys.getrefcount(self._generator) + sys.getrefcount(self._bits) + sys.getrefcount(self._seed)


class _HashedSeed(ISpawnableSeedSequence):
    """Stands for the `SeedSequence` of a SHA-256 hash, which takes long to make and is seldom needed."""

    def __init__(self, name: str, number: int) -> None:
        self._name = name
        self.restart(number)

    def restart(self, number: int) -> None:
        self._number, self.is_used = number, False
        self._made: np.random.SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        """The hash itself if it is long enough, since it is well mixed as it is."""
        digest, word = self._hash(), np.dtype(dtype).newbyteorder("<")
        if n_words * word.itemsize > len(digest):
            return self._sequence().generate_state(n_words, dtype)
        return np.frombuffer(digest, word, n_words).astype(dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self._sequence().spawn(n_children)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._sequence(), name)  # such as entropy and spawn_key

    def _hash(self) -> bytes:
        self.is_used = True
        return hashlib.sha256(f"{self._name}/{self._number}".encode()).digest()

    def _sequence(self) -> np.random.SeedSequence:
        if self._made is None:
            self._made = np.random.SeedSequence(int.from_bytes(self._hash(), "little"))
        return self._made


class RepeatCheck:
    """Chooses the calls of one function that are made twice in this process."""

    def __init__(self, *, makes_generators: bool) -> None:
        self.nondeterministic = False  # whether a repeat has differed
        self._makes_generators = makes_generators
        self._seconds: dict[tuple[str, ...], float] = {}

    def choose(self, rows: list[int], start: int, size: int, moved: Sequence[str]) -> list[int]:
        """The rows to compute again. Each stands for `size` replications from `start + row`.

        `moved` names the generators other than `rng` whose state the first calls changed.
        """
        # In the user's process a function may be counting its calls.
        if not (moved or call_tracker.in_worker()):
            return []
        has_time = self._seconds.get(tuple(moved), 0.0) < _SECONDS_PER_SIGN
        if (moved or self._makes_generators) and (has_time or self.nondeterministic):
            return rows
        return [row for row in rows if (start + row) // size % _REPEAT_EVERY == _REPEAT_EVERY - 1]

    @contextlib.contextmanager
    def timed(self, moved: Sequence[str]) -> Iterator[None]:
        """Count the time inside against the allowance for repeats after these generators moved."""
        began = time.perf_counter()
        yield
        self._seconds[tuple(moved)] = self._seconds.get(tuple(moved), 0.0) + time.perf_counter() - began


def generator_states(held: Sequence[Any] = ()) -> States:
    """By a description, the states of the two global generators and of those that a function holds."""
    own = [each for each in held if not isinstance(each, random.SystemRandom)]
    return {
        "a generator that it keeps": pickle.dumps(own),
        "NumPy's global generator": pickle.dumps(np.random.get_state(legacy=False)),
        "the module random": random.getstate(),
    }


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
