"""Notice randomness that does not come from `rng`.

Using another generator is no fault in itself, since a function may seed it from `rng`. So the other
generators' states are compared around each batch, and if one has moved, the batch is computed again.
"""

import contextlib
import ctypes
import random
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mcstudy.functions.fingerprint import Fingerprint

ADVICE = "Draw all its random numbers from its parameter rng, or seed other generators from rng in each call."
_FRESH, _HELD = "an unseeded generator", "a generator that it keeps"
_ALWAYS_SEEDED, _ALWAYS_FRESH, _THEN_EVERY = 2, 30, 16  # batches that are repeated while all is well
_SEARCH_SHARE = 0.01
_TWISTER_BYTES = 4 * 625  # the Mersenne Twister's 624 words, and its place among them

_GLOBAL = {"NumPy's global generator": np.random.mtrand._rand, "the module random": vars(random)["_inst"]}

States = dict[str, Any]


class Sources:
    """The generators that a function can reach, and how often a repeat has found no fault."""

    def __init__(self, function: Any) -> None:
        self._function = function
        self._search()
        self._next_search = 0.0
        self._passed: Counter[frozenset[str]] = Counter()
        self._seeded: set[frozenset[str]] = set()
        self._guilty = False

    def _search(self) -> None:
        began = time.perf_counter()
        self._held = Fingerprint(self._function).generators
        self._next_search = began + (time.perf_counter() - began) / _SEARCH_SHARE

    def states(self, more: Sequence[Any] = (), *, search: bool = False) -> States:
        """With `search`, it looks now and then for generators that the function has made and kept."""
        if search and time.perf_counter() > self._next_search:
            self._search()
        held = [each for each in (*self._held, *more) if not any(each is one for one in _GLOBAL.values())]
        return global_states() | {
            _HELD: list(map(_state, held)),
            "numba's generator": _numba_states(),
            _FRESH: _fresh[0],
        }

    def wants_repeat(self, moved: frozenset[str]) -> bool:
        if self._guilty or not (moved in self._seeded or _FRESH in moved):
            return True
        self._passed[moved] += 1
        always = _ALWAYS_SEEDED if moved in self._seeded else _ALWAYS_FRESH
        return self._passed[moved] <= always or self._passed[moved] % _THEN_EVERY == 0

    def note_repeat(self, moved: frozenset[str], moved_again: frozenset[str], *, differed: bool) -> None:
        """A generator that ends a repeat where it ended before is one that the function seeds."""
        self._guilty |= differed
        if not moved_again:
            self._seeded.add(moved)


def fixed_seed_note(name: str) -> str:
    return (
        f"{name} sets a fixed seed, so the numbers that it draws with it are the same in every replication. "
        "Unless that is meant, draw them from its parameter rng."
    )


def global_states() -> States:
    return {name: _state(generator) for name, generator in _GLOBAL.items()}


def global_states_after(call: Callable[[], Any]) -> States:
    """Those that the call moves. Each is advanced first, since a seed could leave it where it was."""
    for generator in _GLOBAL.values():
        generator.random()
    before = global_states()
    call()
    return {name: state for name, state in global_states().items() if state != before[name]}


def moved_between(before: States, after: States) -> frozenset[str]:
    return frozenset(name for name in after if after[name] != before[name] and before[name] is not None)


def _state(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return None if isinstance(generator, random.SystemRandom) else generator.getstate()
    bits = getattr(generator, "bit_generator", None) or getattr(generator, "_bit_generator", generator)
    spawned = getattr(bits.seed_seq, "n_children_spawned", 0)
    if type(bits) is np.random.MT19937:  # its attribute `state` takes fifty times as long
        return ctypes.string_at(bits.ctypes.state_address, _TWISTER_BYTES), spawned
    return repr(bits.state), spawned


def _numba_states() -> Any:
    helper: Any = sys.modules.get("numba._helperlib")
    if not hasattr(helper, "rnd_get_np_state_ptr"):
        return None
    places = helper.rnd_get_np_state_ptr(), helper.rnd_get_py_state_ptr()
    return [ctypes.string_at(place, _TWISTER_BYTES) for place in places]


_fresh = [0]  # how often a generator has taken its seed from the system


@contextlib.contextmanager
def counting_fresh_seeds() -> Iterator[None]:
    """A generator that is made and dropped within a call leaves no state to compare, so its making is counted."""
    module, kind = vars(random), random.Random
    system_bytes, seed = module["_urandom"], kind.seed

    def counted_bytes(size: int) -> bytes:  # NumPy's seeds and the module secrets come this way
        _fresh[0] += 1
        return system_bytes(size)

    def counted_seed(self: random.Random, a: Any = None, version: int = 2) -> None:
        _fresh[0] += a is None
        seed(self, a, version)

    module["_urandom"], kind.seed = counted_bytes, counted_seed  # type: ignore[method-assign]
    try:
        yield
    finally:
        module["_urandom"], kind.seed = system_bytes, seed  # type: ignore[method-assign]
