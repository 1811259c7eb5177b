"""A user's statistic, applied to many resamples: in a compiled loop where that gives Python's values.

The statistic and its helpers are compiled into one loop over resamples, which is cached for other runs and
workers. numba and NumPy can differ, so the loop is used only after it has agreed with Python on made-up data.
"""

import contextlib
import copy
import functools
import hashlib
import numbers
import os
import re
import sys
import types
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import numba
import numpy as np
import platformdirs

from mcstudy.errors import BadReturn, InputError, unknown
from mcstudy.functions import call_tracker
from mcstudy.functions.calling import CallResults, call_each, call_once_each
from mcstudy.functions.fingerprint import Walk, global_names
from mcstudy.functions.function import ArgumentCoercion, Binding, UserFunction
from mcstudy.functions.isolation import isolated
from mcstudy.functions.loading import is_local_file
from mcstudy.functions.signature import is_compiled
from mcstudy.parameters import Parameters
from mcstudy.private_names import compiler_lock, cpu_target

global_compiler_lock = compiler_lock()
TAILS = ("two-sided", "upper", "lower")
DISAGREES = "numba's version gives other values than Python's"
_USUAL_N = 12  # the length of made-up samples, where no real one is known
SampleShape = tuple[int, ...]  # (n,), or (n, responses)
Loop = Callable[..., np.ndarray]  # takes the fields of `Samples`, and then the statistic's levels
# Indices are checked, and a division by zero gives what it gives in NumPy.
_jit = functools.partial(numba.njit, boundscheck=True, error_model="numpy", nogil=True)
statistic: Any = None  # each copy of `_loop` has its own
_MOST_ASKED = 4  # of the values in one call that are not finite, since Python is slow
_MOST_STEPS = 300_000  # lines of Python on made-up data, far more than a statistic of so few values needs


class Samples(NamedTuple):
    """Pairs of samples, given by their places among some values, since writing them all out takes long.

    Subrun i of a real sample is x[i * stride + x_places[block, i, lane]], and likewise for y. The samples count
    block by block. With several responses, x and y have a second axis.
    """

    x: np.ndarray
    y: np.ndarray
    stride: int
    x_places: np.ndarray
    y_places: np.ndarray

    @classmethod
    def of(cls, reals: np.ndarray, simulateds: np.ndarray) -> "Samples":
        """From arrays with a row for each sample."""
        count, n, *responses = reals.shape
        x, y = (np.array(each, float, order="C").reshape(-1, *responses) for each in (reals, simulateds))
        places = np.arange(count * n, dtype=np.int32).reshape(count, n, 1)
        return cls(x, y, 0, places, places)

    def arrays(self) -> tuple[np.ndarray, np.ndarray]:
        """The real and the simulated samples, with a row for each."""
        n = self.x_places.shape[1]
        starts = self.stride * np.arange(n)
        real, simulated = (
            values.take(np.add(places.swapaxes(1, 2), starts, order="C").reshape(-1, n), axis=0)
            for values, places in ((self.x, self.x_places), (self.y, self.y_places))
        )
        return real, simulated

    def only(self, numbers: np.ndarray) -> "Samples":
        """The samples with these numbers."""
        block, lane = np.divmod(numbers, self.x_places.shape[2])
        x_places, y_places = (places[block, :, lane][..., None] for places in (self.x_places, self.y_places))
        return self._replace(x_places=x_places, y_places=y_places)


class UserStatistic:
    """A user's f(real, simulated) with its levels. With several responses it gets (n, responses) arrays."""

    def __init__(self, function: UserFunction, levels: Iterable[tuple[str, Any]]) -> None:
        self.function, self.binding = function, Binding(function, dict(levels))
        self._plain = False
        if self.tail not in TAILS:
            raise InputError(f"{function.name}.tail: {unknown('tail', self.tail, TAILS)}")
        if function.takes_rng:
            raise InputError(f"{function.name} takes rng, but a statistic must depend on the data alone.")
        if len(self.binding.coercions()) > 1:
            self.binding = self.binding.with_coercion(isolated(self._coercion, timeout=function.timeout))

    def _bound(self, binding: Binding) -> Self:
        other = copy.copy(self)
        other.binding = binding
        return other

    def plain(self) -> Self:
        """The statistic without its fast paths: its user's own function is called on each resample."""
        other = copy.copy(self)
        other._plain = True
        return other

    def _coercion(self) -> ArgumentCoercion:
        for shape in ((40,), (40, 2)):
            x, y = np.random.default_rng(0).gamma(2.0, size=(2, 8, *shape))
            if working := self.binding.with_working_coercion(lambda b, x=x, y=y: self._bound(b)._tried(x, y)):  # type: ignore[misc]
                return working.coercion
        return ArgumentCoercion()

    def _tried(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        """Its values in Python on made-up data, or None if those are outside its domain."""
        name = f"{self.function.name} on made-up data"
        return call_once_each(name, lambda _: _with_step_limit(self.in_python, x, y), [0], 0).results.get(0)

    @property
    def arguments(self) -> tuple[tuple[str, Any], ...]:
        return tuple(self.binding.arguments.items())

    @property
    def tail(self) -> str:
        return "two-sided" if self.function.tail is None else self.function.tail

    def fingerprints(self) -> dict[str, str]:
        return self.binding.fingerprints()

    def call_each(
        self, part: Parameters, work: Callable[[Self, int], Any], rows: Iterable[int], start: int
    ) -> CallResults:
        """`work(statistic, row)` for each row of a batch that begins at replication `start`."""
        return call_each(part, self.binding, lambda b: functools.partial(work, self._bound(b)), rows, start)

    def slow_because(self) -> str | None:
        """Why the statistic runs one sample at a time in Python, or None if it does not."""
        for shape in self._usual_shapes():
            if reason := self._plan(shape)[1]:
                return reason if len(shape) == 1 else f"with several responses {reason}"
        return None

    def _usual_shapes(self) -> list[SampleShape]:
        """A shape for each number of responses that it has been given so far, or else that of one response."""
        met = {shape[1:] for key, shape in _plans(self.function) if key == self.binding.key}
        return [(_USUAL_N, *responses) for responses in sorted(met) or [()]]

    def looks_like_a_distance(self) -> bool:
        """Whether it is 0 on equal samples and positive on others, yet states no tail."""
        if self.function.tail is not None:
            return False
        x, y = np.random.default_rng(0).gamma(2.0, size=(2, 16, *self._usual_shapes()[0]))
        equal = self._tried(x, x)
        if equal is None or equal.any():
            return False
        return all(
            values is not None and (values > 0).all() for values in (self._tried(x, y), self._tried(y, x))
        )

    def in_python(self, x: np.ndarray, y: np.ndarray, rows: int = 1) -> np.ndarray:
        """The statistic of each row of x and y, without compiling. A vectorized one gets `rows` in each call."""
        reals, simulateds = x.copy(), y.copy()
        call, keywords = self.function.call, self.binding.keywords
        with np.errstate(all="ignore"):
            if not self.function.block:
                return np.array(
                    [_number(call(*pair, **keywords)) for pair in zip(reals, simulateds, strict=True)]
                )
            pieces = [(reals[i : i + rows], simulateds[i : i + rows]) for i in range(0, len(reals), rows)]
            return np.concatenate([_numbers(call(*pair, **keywords), len(pair[0])) for pair in pieces])

    def of_samples(self, samples: Samples) -> np.ndarray:
        """The statistic of each pair of samples, in the fastest way that gives Python's values."""
        if self._plain:
            return self.in_python(*samples.arrays())
        loop, reason = self._plan((samples.x_places.shape[1], *samples.x.shape[1:]))
        if loop is not None:
            with contextlib.suppress(Exception):  # Python raises it again below, with a traceback
                out = loop(*samples, self.binding.positional)
                if np.isfinite(out).all():
                    return out
                # numba gives NaN where Python raises, as for math.log(-1), so Python is asked about a few.
                odd = np.flatnonzero(~np.isfinite(out))
                asked = odd[:: -(-len(odd) // _MOST_ASKED)]
                if _agree(self.in_python(*samples.only(asked).arrays()), out[asked]):
                    return out
        x, y = samples.arrays()
        return self.in_python(x, y, 1 if reason else self.function.block or 1)

    def _plan(self, shape: SampleShape) -> tuple[Loop | None, str | None]:
        """For samples of this shape: the compiled loop, if there is one, and why it is slow, if it is."""
        plans, key = _plans(self.function), (self.binding.key, shape)
        if key not in plans:
            plans[key] = (
                (None, self._rows_interact(shape)) if self.function.block else self._checked_loop(shape)
            )
        return plans[key]

    def _checked_loop(self, shape: SampleShape) -> tuple[Loop | None, str | None]:
        """The loop, if it compiles and agrees with Python, or else why not. One that its user compiled is trusted."""
        loop, reason = compiled_loop(self.function, self.binding.positional, len(shape))
        if loop is None or is_compiled(self.function.call):
            return loop, reason
        for x, y in _probes(shape):
            with contextlib.suppress(Exception):  # these data may be outside its domain
                expected = _with_step_limit(self.in_python, x, y)
                if not _agree(expected, loop(*Samples.of(x, y), self.binding.positional)):
                    return None, DISAGREES
        return loop, None

    def _rows_interact(self, shape: SampleShape) -> str | None:
        """Why a vectorized statistic must get one row at a time, or None if it need not."""
        smooth, *_, tied = _probes(shape)
        x, y = np.concatenate([smooth, tied], axis=1)
        with contextlib.suppress(Exception):
            if not _agree(
                _with_step_limit(self.in_python, x, y),
                _with_step_limit(self.in_python, x, y, self.function.block),
            ):
                return "it is vectorized, but a row's result depends on the other rows"
        return None


@functools.lru_cache(maxsize=256)
def _plans(function: UserFunction) -> dict[Any, tuple[Loop | None, str | None]]:
    return {}


def _number(value: Any) -> float:
    if isinstance(value, float | numbers.Real | np.bool_) or (
        isinstance(value, np.ndarray) and value.ndim == 0
    ):
        return float(value)
    what = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else repr(value)[:80]
    raise BadReturn(f"a statistic must return one number, not {what}")


def _numbers(value: Any, size: int) -> np.ndarray:
    array = np.asarray(value)
    if array.shape != (size,) or array.dtype.kind not in "biuf":
        raise BadReturn(
            f"a vectorized statistic must return one number for each of its {size} rows, not the shape {array.shape}"
        )
    return array.astype(float)


def _loop(
    x: np.ndarray, y: np.ndarray, stride: int, x_places: np.ndarray, y_places: np.ndarray, values: Any
) -> np.ndarray:
    """The statistic of each of some `Samples`. Places are made unsigned, which spares a test for negative ones."""
    blocks, n, lanes = x_places.shape
    real, simulated = np.empty((n, *x.shape[1:])), np.empty((n, *x.shape[1:]))
    out = np.empty(blocks * lanes)
    for block in range(blocks):
        for lane in range(lanes):
            if x.ndim == 1:  # numba compiles only the branch that applies
                for i in range(n):
                    real[i] = x[np.uintp(i * stride + x_places[block, i, lane])]
                for i in range(n):  # in one loop, the addresses would not fit in registers
                    simulated[i] = y[np.uintp(i * stride + y_places[block, i, lane])]
            else:
                for i in range(n):
                    first, second = (
                        i * stride + x_places[block, i, lane],
                        i * stride + y_places[block, i, lane],
                    )
                    for k in range(x.shape[1]):
                        real[i, k], simulated[i, k] = x[first, k], y[second, k]
            out[block * lanes + lane] = statistic(real, simulated, *values)
    return out


def compiled_loop(
    function: UserFunction, values: tuple[Any, ...], axes: int = 1
) -> tuple[Loop | None, str | None]:
    """The loop for arguments like these and samples with so many axes, or else why there is none."""
    if vars(numba.config)["DISABLE_JIT"]:
        return None, "NUMBA_DISABLE_JIT is set"
    try:
        kinds = numba.typeof(values)
    except ValueError:
        return None, "numba cannot compile it: one of its parameters is an object that numba does not know"
    return _compiled(function, kinds, axes)


@functools.lru_cache(maxsize=256)
def _compiled(function: UserFunction, kinds: Any, axes: int) -> tuple[Loop | None, str | None]:
    data, places = numba.types.Array(numba.float64, axes, "C"), numba.int32[:, :, ::1]
    signature = (data, data, numba.intp, places, places, kinds)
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
    """The loop around a statistic, compiled or taken from the cache.

    Each folder of the cache holds one piece of code, so writers that race write the same, and need no lock.
    """
    processor = cpu_target.target_context.codegen().magic_tuple()
    about = Walk(call).digest, str(signature), processor, numba.__version__, np.__version__
    key = hashlib.sha256(repr(about).encode()).hexdigest()[:16]
    while isinstance(call, functools.partial) and not call.args:  # its keywords are among the values
        call = call.func
    scope = {"__name__": __name__, "np": np, "statistic": _with_compiled_helpers(call, key, {})}
    loop = types.FunctionType(_loop.__code__, scope)
    loop.__qualname__ += key  # code from the cache is linked by name
    if is_compiled(call) and not call_tracker.in_worker():  # nothing would compare it with a direct call
        return numba.njit([signature], nogil=True)(loop)
    folder = (
        Path(os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir()) / "mcstudy" / "statistics"
    )
    settings = vars(numba.config)
    usual, settings["CACHE_DIR"] = settings["CACHE_DIR"], str(folder / key)
    try:
        (folder / key).mkdir(parents=True, exist_ok=True)
        return numba.njit([signature], nogil=True, cache=True)(loop)
    except numba.NumbaError:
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
        # Loading machine code imports the module that it names, which must not be one of the user's.
        code, scope = function.__code__, function.__globals__ | {"__name__": __name__}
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


def _probes(sample: SampleShape) -> list[np.ndarray]:
    """Data on which numba and NumPy are known to part: those that lead to NaN, to overflow and to ties."""
    rng, shape = np.random.default_rng(0), (2, 4, *sample)
    positive = rng.gamma(2.0, size=shape)
    spread = [rng.normal(scale=scale, size=shape) for scale in (1.0, 30.0, 1e6)]
    return [
        positive,
        *spread,
        rng.integers(-1, 2, shape).astype(float),
        rng.integers(0, 4, shape).astype(float),
    ]


def _agree(expected: np.ndarray, found: np.ndarray) -> bool:
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    return np.allclose(found, expected, rtol=1e-9, atol=1e-12 + 1e-9 * largest, equal_nan=True)


def _with_step_limit(call: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    """`call(*arguments)`, or TimeoutError after too many lines of Python: on made-up data a loop might never end."""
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
        call_tracker.restart_clock()
