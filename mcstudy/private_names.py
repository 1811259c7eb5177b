"""The names of numba that it does not promise to keep, and the error for a numba that has moved one.

numba documents `numba`, `numba.types` and `numba.extending`. All else is listed here, and looked up only when
it is used. So a name that has moved troubles only the studies that need it.
"""

import pkgutil
import sys
import threading
import traceback
from typing import Any

from mcstudy._version import __version__
from mcstudy.errors import RunError

TESTED = {"numba": "0.68", "numpy": "2.4"}


class PrivateName:
    """Stands for the object at "module:name". Using one that has moved raises ImportError or AttributeError."""

    def __init__(self, path: str) -> None:
        self._path = path

    def or_else(self, fallback: Any) -> Any:
        """The object itself, or `fallback` if it has moved."""
        try:
            return pkgutil.resolve_name(self._path)
        except (ImportError, AttributeError):
            return fallback

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # asked by pickle and inspect, about the stand-in itself
            raise AttributeError(name)
        return getattr(pkgutil.resolve_name(self._path), name)

    def __call__(self, *arguments: Any) -> Any:
        return pkgutil.resolve_name(self._path)(*arguments)


# Without these, kernels are compiled anew in each process. The cache also sets a dispatcher's `_cache`, and
# calls a compiled function's `_reduce`.
NullCache = PrivateName("numba.core.caching:NullCache")
rebuild_compiled = PrivateName("numba.core.compiler:CompileResult._rebuild")
runtime = PrivateName("numba.core.runtime:rtsys")
serialize = PrivateName("numba.core.serialize")

# Without this option, some kernels count references that they need not, and are slower.
refcount_option = PrivateName("numba.core.cpu:CPUTargetOptions._nrt")

# Without this, a worker may keep a user's compiled function from an earlier run, with its globals of then.
unpickled_functions = PrivateName("numba.core.dispatcher:Dispatcher._memo")

# Without this, or a dispatcher's `_can_compile`, a user's statistic runs in Python.
cpu_target = PrivateName("numba.core.registry:cpu_target")

# Without these, the kernels on vectors cannot be compiled, and a user's compiled scenario is called the slow way.
cgutils = PrivateName("numba.core.cgutils")
impl_ret_borrowed = PrivateName("numba.core.imputils:impl_ret_borrowed")


def compiler_lock() -> Any:
    """The lock that numba holds while it compiles, or else one of our own."""
    lock = PrivateName("numba.core.compiler_lock:global_compiler_lock").or_else(None)
    return lock if hasattr(lock, "is_locked") else _OwnLock()


class _OwnLock:
    def __init__(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: Any) -> None:
        self._lock.release()

    def is_locked(self) -> bool:
        """Whether this thread is inside numba, which is slower to find out than by asking numba's lock."""
        modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
        return any(name.startswith("numba.") for name in modules)


def unsupported_numba(loss: str, cause: Exception) -> RunError:
    """The error that says what cannot be done with the installed numba, and which versions work."""
    import numba
    import numpy

    wanted = " ".join(f'"{name}=={version}.*"' for name, version in TESTED.items())
    return RunError(
        f"with numba {numba.__version__} and NumPy {numpy.__version__}, mcstudy {__version__} cannot {loss} "
        f"({type(cause).__name__}: {cause}). It works with numba {TESTED['numba']} and NumPy {TESTED['numpy']}. "
        f"Upgrade mcstudy, or: pip install {wanted}"
    )
