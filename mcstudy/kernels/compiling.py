"""The decorators that compile kernels.

numba compiles a subroutine anew for each constant that it is given. So kernels pass `np.int64(0)` where
plain code would pass 0, and such a parameter is annotated as `Any`.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from mcstudy.kernels.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math flag: NaN keeps its meaning, and sums do not depend on the width of the CPU's vectors.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Kernels use vector types that Python lacks, so NUMBA_DISABLE_JIT applies to users' functions only."""
    with global_compiler_lock:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    return CPUDispatcher(function, locals={}, targetoptions=_OPTIONS | options)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on its first use, and keep it on disk. It releases the GIL."""
    dispatcher = _dispatcher(function)
    dispatcher._cache = KernelCache(function)
    dispatcher.compile = _jit_enabled()(dispatcher.compile)
    return dispatcher


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of each caller."""
    return _dispatcher(function, no_cpython_wrapper=True)


def borrowing(function: Function) -> Function:
    """Like `subroutine`, for one that makes no array. It skips reference counts, which cost more than a short call."""
    return _dispatcher(function, no_cpython_wrapper=True, _nrt=False)


def inlined(function: Function) -> Function:
    """Like `subroutine`, for the few lines of a hot loop whose state must stay in registers."""
    return _dispatcher(function, no_cpython_wrapper=True, forceinline=True)
