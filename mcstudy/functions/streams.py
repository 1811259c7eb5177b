"""The generators that a user's function draws from."""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence

from mcstudy.contract import Replications


def generator_by_replication(seed: int, purpose: str) -> Callable[[int], np.random.Generator]:
    """Gives each replication the stream of `Replications.generators`.

    It is always the same generator with its counter set anew, which is ten times as fast as making one.
    """
    key = Replications(seed, 0, 0).key(purpose)
    bits = np.random.Philox(key=key)
    generator, counter = np.random.Generator(bits), [0, 0, 0, 0]
    state = {**bits.state, "state": {"counter": counter, "key": key.tolist()}, "buffer": [0, 0, 0, 0]}

    def at(replication: int) -> np.random.Generator:
        counter[3] = replication
        bits.state = state  # type: ignore[assignment]
        return generator

    return at


def generator_of_block(seed: int, purpose: str, block: int) -> np.random.Generator:
    """For a vectorized function, whose time goes into drawing. SFC64 is NumPy's fastest generator."""
    hashed: Any = _HashedSeed(f"{seed}/{purpose}/{block}")
    return np.random.Generator(np.random.SFC64(hashed))


class _HashedSeed(ISeedSequence):
    """A SHA-256 hash is mixed well enough as it is, and `SeedSequence` would take longer than a small block."""

    def __init__(self, text: str) -> None:
        self._hash = hashlib.sha256(text.encode()).digest()

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> np.ndarray:
        return np.frombuffer(self._hash, np.dtype(dtype).newbyteorder("<"), n_words).astype(dtype)
