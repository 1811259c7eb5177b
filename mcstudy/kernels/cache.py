"""A disk cache of compiled kernels that any number of processes can share, and that never stops a run.

numba's own cache sits beside the source, misses an edit to a callee in another file, and has an
index that two writers can corrupt. Here each compiled kernel is one file, whose name says all that
the code depends on. It appears by an atomic rename and carries a checksum, so no lock is needed.
A file that cannot be read is compiled again, and one that cannot be written is left out.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize
from numba.core.runtime import rtsys

from mcstudy.kernels.sources import source_hash

_CHECKSUM_BYTES = 32


class KernelCache(caching.NullCache):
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
        with contextlib.suppress(Exception):
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == checksum:
                rtsys.initialize(context)
                return compiler.CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # it holds addresses of this process
            return
        with contextlib.suppress(Exception):
            file, content = self._file(signature, compiled.codegen), serialize.dumps(compiled._reduce())
            file.parent.mkdir(parents=True, exist_ok=True)
            unfinished = file.with_suffix(f".{os.urandom(8).hex()}.tmp")
            try:
                unfinished.write_bytes(hashlib.sha256(content).digest() + content)
                unfinished.replace(file)
            finally:
                unfinished.unlink(missing_ok=True)
