"""Made-up data on which two versions of a user's statistic are compared."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core.compiler_lock import global_compiler_lock

from mcstudy.functions import whereabouts

_MOST_STEPS = 300_000


def probes(n: int) -> list[np.ndarray]:
    """Data on which numba and NumPy are known to part: those that lead to NaN, to overflow and to ties."""
    rng, shape = np.random.default_rng(0), (2, 1, n, 4)
    positive = rng.gamma(2.0, size=shape)
    spread = [rng.normal(scale=scale, size=shape) for scale in (1.0, 30.0, 1e6)]
    return [
        positive,
        *spread,
        rng.integers(-1, 2, shape).astype(float),
        rng.integers(0, 4, shape).astype(float),
    ]


def agree(expected: np.ndarray, found: np.ndarray) -> bool:
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    return np.allclose(found, expected, rtol=1e-9, atol=1e-12 + 1e-9 * largest, equal_nan=True)


def briefly(call: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    """Raises if the call takes too many lines of Python: on made-up data, a loop might never end."""
    steps = 0

    def count(*_: Any) -> Any:
        nonlocal steps
        if global_compiler_lock.is_locked():  # an exception in the midst of compiling a helper would crash
            return None
        if (steps := steps + 1) > _MOST_STEPS:
            raise TimeoutError
        return count

    usual = sys.gettrace()
    sys.settrace(count)
    try:
        return call(*arguments)
    finally:
        sys.settrace(usual)
        whereabouts.restart_clock()
