"""The decorators that compile kernels, and the disk cache that keeps their machine code.

numba's own cache sits beside the source, misses an edit to a callee in another file, and has an
index that two writers can corrupt. Here each compiled kernel is one file, whose name holds a hash of all
that the code depends on. It appears by an atomic rename and carries a checksum, so any number of processes
can share the cache without a lock. The cache never stops a run: a file that cannot be read is compiled
again, and one that cannot be written is left out.

numba compiles a subroutine anew for each constant that it is given. So kernels pass `np.int64(0)` where
plain code would pass 0, and such a parameter is annotated as `Any`.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import llvmlite
import numba
import numpy as np
import platformdirs

from mcstudy import private_names
from mcstudy.errors import StudyWarning

Function = TypeVar("Function", bound=Callable[..., Any])
# No fast-math flag: NaN keeps its meaning, and sums do not depend on the width of the CPU's vectors.
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_NO_REFCOUNT = {"_nrt": False} if private_names.refcount_option.or_else(None) else {}
_COMPILER_LOCK = private_names.compiler_lock()
_NullCache: Any = private_names.NullCache.or_else(object)
# What Python raises when a name, an argument or an option of numba's has moved. A kernel's own faults are NumbaErrors.
_MOVED = (AttributeError, ImportError, KeyError, TypeError)
_CHECKSUM_BYTES = 32
_noted = threading.Event()  # that the cache does not work with this numba
_ROOT = Path(__file__).parents[2]
# Patterns, since parsing the files would add to every command's start-up.
_PROSE = re.compile(r'^ *(?:""".*?"""|#[^\n]*)$', re.MULTILINE | re.DOTALL)
_IMPORT = re.compile(r"^ *from (mcstudy\.kernels[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@contextlib.contextmanager
def _jit_enabled() -> Iterator[None]:
    """Kernels use vector types that Python lacks, so NUMBA_DISABLE_JIT applies to users' functions only."""
    with _COMPILER_LOCK:
        disabled, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, 0
        try:
            yield
        finally:
            numba.config.DISABLE_JIT = disabled


with _jit_enabled():
    _Dispatcher: Any = type(numba.njit(lambda: None))


@contextlib.contextmanager
def _explaining_moved_names(name: str) -> Iterator[None]:
    try:
        yield
    except _MOVED as error:
        raise private_names.unsupported_numba(f"compile its kernel {name}", error) from error


def _dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    with _explaining_moved_names(function.__name__):
        return _Dispatcher(function, locals={}, targetoptions=_OPTIONS | options)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on its first use, and keep it on disk. It releases the GIL."""
    dispatcher = _dispatcher(function)
    dispatcher._cache = KernelCache(function)
    dispatcher.compile = _explaining_moved_names(function.__name__)(_jit_enabled()(dispatcher.compile))
    return dispatcher


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as part of each caller."""
    return _dispatcher(function, no_cpython_wrapper=True)


def no_refcount(function: Function) -> Function:
    """Like `subroutine`, for one that makes no array. It skips reference counts, which cost more than a short call."""
    return _dispatcher(function, no_cpython_wrapper=True, **_NO_REFCOUNT)


def inlined(function: Function) -> Function:
    """Like `subroutine`, for the few lines of a hot loop whose state must stay in registers."""
    return _dispatcher(function, no_cpython_wrapper=True, forceinline=True)


class KernelCache(_NullCache):
    """The cache of one function, in the form that numba's dispatcher calls."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._source = source_hash(function.__module__)

    def _file(self, signature: Any, codegen: Any) -> Path:
        versions = sys.version, numba.__version__, llvmlite.__version__, np.__version__
        settings = numba.config.OPT, numba.config.BOUNDSCHECK
        key = repr((self._source, str(signature), codegen.magic_tuple(), versions, settings))
        folder = Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "mcstudy"
        return folder / f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, or None.

        Machine code needs only numba's allocator. Its tables for compiling, which its own cache
        loads too, would add a quarter to a small study's time.
        """
        with _never_failing():
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                private_names.runtime.initialize(context)
                return private_names.rebuild_compiled(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with _never_failing():
            if compiled.library.has_dynamic_globals:  # it holds addresses of this process
                return
            # Each callee has an environment for the Python objects that it uses. Loading an empty one would only
            # import the callee's module, and numba's own are slow to import.
            *parts, environments = compiled._reduce()
            content = private_names.serialize.dumps((*parts, [each for each in environments if each.consts]))
            file = self._file(signature, compiled.codegen)
            file.parent.mkdir(parents=True, exist_ok=True)
            unfinished = file.with_suffix(f".{os.urandom(8).hex()}.tmp")
            try:
                unfinished.write_bytes(hashlib.sha256(content).digest() + content)
                unfinished.replace(file)
            finally:
                unfinished.unlink(missing_ok=True)


@contextlib.contextmanager
def _never_failing() -> Iterator[None]:
    """Trouble with a file passes in silence. A numba with which no file will ever work gets one note."""
    try:
        yield
    except _MOVED as error:
        if not _noted.is_set():
            _noted.set()
            loss = "keep its kernels on disk, so each run compiles them"
            warnings.warn(str(private_names.unsupported_numba(loss, error)), StudyWarning, stacklevel=1)
    except Exception:
        pass


def _path(module: str) -> Path:
    return _ROOT / f"{module.replace('.', '/')}.py"


@functools.cache
def _code_and_imports(module: str) -> tuple[str, frozenset[str]]:
    """A module's code without docstrings and comment lines, and the kernel modules that it imports."""
    lines = _PROSE.sub("", _path(module).read_text(encoding="utf-8")).splitlines()
    code = "\n".join(line for line in lines if line.strip())
    imports = set()
    for source, names in _IMPORT.findall(code):
        if _path(source).is_file():
            imports.add(source)
        else:  # a package, whose modules are named after `import`
            imports.update(f"{source}.{name}" for name in re.findall(r"\w+", names))
    return code, frozenset(name for name in imports if _path(name).is_file())


@functools.cache
def source_hash(module: str) -> str:
    """A hash that changes with the code of `module`, or of any kernel module that it imports, however indirectly."""
    found, waiting = set(), {module}
    while waiting:
        found.add(name := waiting.pop())
        waiting |= _code_and_imports(name)[1] - found
    code = "\n".join(_code_and_imports(name)[0] for name in sorted(found))
    return hashlib.sha256(code.encode()).hexdigest()[:16]
