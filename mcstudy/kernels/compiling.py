"""The decorators that compile kernels, with a disk cache that is safe to share.

numba's own cache sits beside the source, misses an edit to a callee in another file, and can be
corrupted by two writers. This one sits in the user's cache folder, is keyed by all the code that a
kernel reaches, and is filled under a file lock.
"""

import functools
import os
import pickle
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs
from filelock import FileLock

from mcstudy.kernels.sources import module_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math flag: NaN keeps its meaning, and sums do not depend on the width of the CPU's vectors.
_OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


@functools.cache
def _cache() -> tuple[Path, FileLock] | None:
    """The cache's folder and its lock, or None where it cannot be written."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "mcstudy"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder, FileLock(folder / "compile.lock")


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on its first use. It releases the GIL."""
    cache = _cache()
    if cache is None:
        return numba.njit(**_OPTIONS)(function)
    folder, lock = cache
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder / module_digest(function.__module__))
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
    compile_now = dispatcher.compile

    def compile_under_lock(signature: Any) -> Any:
        with lock:
            try:
                return compile_now(signature)
            except (pickle.UnpicklingError, EOFError):  # a damaged cache file
                dispatcher.recompile()
                return compile_now(signature)

    dispatcher.compile = compile_under_lock
    return dispatcher


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of each caller."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def borrowing(function: Function) -> Function:
    """Like `subroutine`, for one that makes no array. It skips reference counts, which cost more than a short call."""
    return numba.njit(no_cpython_wrapper=True, _nrt=False, **_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """Like `subroutine`, for the few lines of a hot loop whose state must stay in registers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
