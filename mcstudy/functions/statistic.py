"""A user's statistic, applied to many resamples: in a compiled loop where numba allows."""

import contextlib
import functools
import numbers
import re
import types
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.functions.fingerprint import global_names, is_local_file
from mcstudy.functions.function import BadReturn, UserFunction

TAILS = ("two-sided", "upper", "lower")
# Indices are checked, and a division by zero gives what it gives in NumPy.
_jit = functools.partial(numba.njit, boundscheck=True, error_model="numpy", nogil=True)
Loop = Callable[[np.ndarray, np.ndarray, np.ndarray, tuple[Any, ...]], None]


@dataclass(frozen=True)
class UserStatistic:
    function: UserFunction
    arguments: tuple[tuple[str, Any], ...]

    def __post_init__(self) -> None:
        if self.tail not in TAILS:
            raise InputError(f"{self.function.name}.tail: {unknown('tail', self.tail, TAILS)}")
        if self.function.takes_rng:
            raise InputError(
                f"{self.function.name} takes rng, but a statistic must depend on the data alone."
            )

    @property
    def tail(self) -> str:
        return getattr(self.function.call, "tail", "two-sided")

    def slow_because(self) -> str | None:
        """Why the statistic runs in Python, or None if it is compiled."""
        return _compile(self)[1]

    def looks_like_a_distance(self) -> bool:
        """Whether it is 0 on equal samples and positive on others, yet states no tail."""
        if hasattr(self.function.call, "tail"):
            return False
        x, y = np.random.default_rng(0).gamma(2.0, size=(2, 1, 12, 16))
        try:
            return not self.in_python(x, x).any() and all(
                (self.in_python(*z) > 0).all() for z in ((x, y), (y, x))
            )
        except Exception:  # these data may be outside its domain
            return False

    def in_python(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        reals, simulateds = (
            np.array(z.transpose(0, 2, 1), order="C").reshape(-1, z.shape[1]) for z in (x, y)
        )
        with np.errstate(all="ignore"):
            return np.array([self._of_one(*pair) for pair in zip(reals, simulateds, strict=True)])

    def _of_one(self, real: np.ndarray, simulated: np.ndarray) -> float:
        value = self.function.call(real, simulated, **dict(self.arguments))
        if isinstance(value, numbers.Real | np.bool_) or (isinstance(value, np.ndarray) and value.ndim == 0):
            return float(value)
        what = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)[:80]
        raise BadReturn(f"a statistic must return one number, not {what}")

    def of_samples(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The statistic of each sample x[block, :, lane], y[block, :, lane], block by block."""
        loop = _compile(self)[0]
        if loop is not None:
            with contextlib.suppress(Exception):  # Python raises it again below, with a traceback
                out = np.empty(x.shape[0] * x.shape[2])
                loop(x, y, out, self.values())
                return out
        return self.in_python(x, y)

    def values(self) -> tuple[Any, ...]:
        """All the arguments after the data, in the order of the signature."""
        return tuple({**self.function.defaults, **dict(self.arguments)}.values())


@functools.lru_cache(maxsize=1024)
def _compile(statistic: UserStatistic) -> tuple[Loop | None, str | None]:
    """The compiled loop, if numba takes the function and then agrees with Python; else the reason."""
    x, y = np.random.default_rng(0).gamma(2.0, size=(2, 1, 12, 4))
    out = np.empty(4)
    try:
        with warnings.catch_warnings(action="ignore"):
            loop = _loop(statistic.function)
            loop.compile(tuple(map(numba.typeof, (x, y, out, statistic.values()))))
    except Exception as error:  # numba raises many types for code that it does not support
        lines = [line.strip() for line in re.sub(r"\x1b\[[0-9;]*m", "", str(error)).splitlines()]
        reason = next(
            (line for line in lines if line and not line.startswith("Failed in")), type(error).__name__
        )
        return None, f"numba cannot compile it: {reason[:200]}"
    try:
        expected = statistic.in_python(x, y)
        loop(x, y, out, statistic.values())
    except Exception:  # these data may be outside its domain; a study's own data will tell
        return loop, None
    if not np.allclose(out, expected, rtol=1e-9, atol=1e-12, equal_nan=True):
        return None, "numba's version gives other values than Python's"
    return loop, None


@functools.lru_cache(maxsize=256)
def _loop(function: UserFunction) -> Any:
    compiled = _with_compiled_helpers(function.call, {})

    def loop(x: np.ndarray, y: np.ndarray, out: np.ndarray, values: tuple[Any, ...]) -> None:
        real, simulated = np.empty(x.shape[1]), np.empty(x.shape[1])
        for block in range(x.shape[0]):
            for lane in range(x.shape[2]):
                for i in range(real.size):
                    real[i], simulated[i] = x[block, i, lane], y[block, i, lane]
                out[block * x.shape[2] + lane] = compiled(real, simulated, *values)

    return numba.njit(nogil=True)(loop)


def _with_compiled_helpers(function: Any, made: dict[Any, Any]) -> Any:
    """A compiled copy of `function`, in which the user's own helpers are compiled too."""
    if hasattr(function, "py_func"):
        return function
    if function not in made:
        code, scope = function.__code__, dict(function.__globals__)
        positional = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
        defaults = None if code.co_kwonlyargcount else function.__defaults__
        made[function] = _jit(types.FunctionType(positional, scope, None, defaults, function.__closure__))
        for name in global_names(code):
            helper = scope.get(name)
            if isinstance(helper, types.FunctionType) and _is_own(helper, function):
                scope[name] = _with_compiled_helpers(helper, made)
    return made[function]


def _is_own(helper: types.FunctionType, caller: types.FunctionType) -> bool:
    return helper.__module__ == caller.__module__ or is_local_file(helper.__code__.co_filename)
