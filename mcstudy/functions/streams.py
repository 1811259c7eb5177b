"""The generators that a user's function draws from.

Each stream, and each child that is spawned from it, depends on the seed, the purpose and the number of the
replication or block, and on nothing else.
"""

import hashlib
import sys
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence

from mcstudy.contract import Replications


def generator_by_replication(seed: int, purpose: str, *, always_reuse: bool = False) -> "_Streams":
    """A function that gives a replication's generator, with the numbers of `Replications.generators`.

    Setting a counter is several times as fast as making a generator, so the last one is used again unless
    something still holds it. `always_reuse` is for compiled code, which knows its generator by address.
    """
    return _Streams(seed, purpose, always_reuse)


def generator_of_block(seed: int, purpose: str, block: int) -> np.random.Generator:
    """For a vectorized function, whose time goes into drawing. SFC64 is NumPy's fastest generator."""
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
