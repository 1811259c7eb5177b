"""The generators that a user's function draws from."""

from collections.abc import Callable

import numpy as np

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
    key = Replications(seed, 0, 0).key(f"{purpose} block {block}")
    return np.random.Generator(np.random.SFC64(key.tolist()))
