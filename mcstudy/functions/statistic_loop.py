"""Compile a user's statistic into a loop over resamples, and keep it in the cache for other runs and workers."""

import contextlib
import functools
import hashlib
import os
import re
import types
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, cast

import numba
import numpy as np
import platformdirs

from mcstudy.functions import whereabouts
from mcstudy.functions.fingerprint import Walk, global_names
from mcstudy.functions.function import UserFunction
from mcstudy.functions.installed import is_local_file
from mcstudy.functions.signature import is_compiled

Loop = Callable[[np.ndarray, np.ndarray, np.ndarray, tuple[Any, ...]], None]
# Indices are checked, and a division by zero gives what it gives in NumPy.
_jit = functools.partial(numba.njit, boundscheck=True, error_model="numpy", nogil=True)

statistic: Any = None  # each copy of `_loop` has its own


def _loop(x: np.ndarray, y: np.ndarray, out: np.ndarray, values: tuple[Any, ...]) -> None:
    real, simulated = np.empty(x.shape[1]), np.empty(x.shape[1])
    for block in range(x.shape[0]):
        for lane in range(x.shape[2]):
            for i in range(real.size):
                real[i], simulated[i] = x[block, i, lane], y[block, i, lane]
            out[block * x.shape[2] + lane] = statistic(real, simulated, *values)


def compiled_loop(function: UserFunction, values: tuple[Any, ...]) -> tuple[Loop | None, str | None]:
    """The loop for arguments like these, or else why there is none."""
    if vars(numba.config)["DISABLE_JIT"]:
        return None, "NUMBA_DISABLE_JIT is set"
    try:
        kinds = numba.typeof(values)
    except ValueError:
        return None, "numba cannot compile it: one of its parameters is an object that numba does not know"
    return _compiled(function, kinds)


@functools.lru_cache(maxsize=256)
def _compiled(function: UserFunction, kinds: Any) -> tuple[Loop | None, str | None]:
    samples = numba.float64[:, :, ::1]
    signature = (samples, samples, numba.float64[::1], kinds)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _compile(function.call, signature), None
    except Exception as error:  # numba raises many types for code that it does not support
        lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
        reason = next(
            (line for line in lines if line and not line.startswith("Failed in")), type(error).__name__
        )
        return None, f"numba cannot compile it: {reason[:200]}"


def _compile(call: Any, signature: tuple[Any, ...]) -> Loop:
    """Each folder of the cache holds one piece of code, so writers that race write the same, and need no lock."""
    processor = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    about = Walk(call).digest, str(signature), processor, numba.__version__, np.__version__
    key = hashlib.sha256(repr(about).encode()).hexdigest()[:16]
    while isinstance(call, functools.partial) and not call.args:  # its keywords are among the values
        call = call.func
    scope = {"__name__": __name__, "np": np, "statistic": _with_compiled_helpers(call, key, {})}
    loop = types.FunctionType(_loop.__code__, scope)
    loop.__qualname__ += key  # code from the cache is linked by name
    if is_compiled(call) and not whereabouts.in_worker():  # nothing would compare it with a direct call
        return numba.njit([signature], nogil=True)(loop)
    folder = (
        Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "mcstudy" / "statistics"
    )
    settings = vars(numba.config)
    usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder / key)
    try:
        (folder / key).mkdir(parents=True, exist_ok=True)
        return numba.njit([signature], nogil=True, cache=True)(loop)
    except numba.core.errors.NumbaError:
        raise
    except Exception:  # trouble with the cache must not stop a run, and damage must not last
        for file in (folder / key).glob("*/*.nb[ic]"):
            with contextlib.suppress(OSError):
                file.unlink()
        return numba.njit([signature], nogil=True)(loop)
    finally:
        settings["CACHE_DIR"] = usual


def _with_compiled_helpers(given: Any, key: str, made: dict[Any, Any]) -> Any:
    """A compiled copy of a function, in which the user's own helpers are compiled too.

    One that its user compiled keeps its options, and stays as it is if it has fixed signatures.
    """
    function, jit = given, cast(Any, _jit)
    if is_compiled(given):
        if not given._can_compile:
            return given
        function, jit = given.py_func, numba.jit(locals=given.locals, **given.targetoptions)
    if given not in made:
        code, scope = function.__code__, dict(function.__globals__)
        positional = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
        defaults = None if code.co_kwonlyargcount else function.__defaults__
        duplicate = types.FunctionType(positional, scope, None, defaults, function.__closure__)
        duplicate.__qualname__ += key
        made[given] = jit(duplicate)
        for name in global_names(code):
            helper = scope.get(name)
            plain = helper.py_func if helper is not None and is_compiled(helper) else helper
            if isinstance(plain, types.FunctionType) and _is_own(plain, function):
                scope[name] = _with_compiled_helpers(helper, key, made)
    return made[given]


def _is_own(helper: types.FunctionType, caller: types.FunctionType) -> bool:
    return helper.__module__ == caller.__module__ or is_local_file(helper.__code__.co_filename)
