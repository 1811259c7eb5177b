"""A user's statistic, applied to many resamples: in a compiled loop where that gives Python's values."""

import contextlib
import copy
import functools
import numbers
from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from mcstudy.errors import InputError, unknown
from mcstudy.functions.binding import Binding, Spelling
from mcstudy.functions.calling import Calls, call_each, call_plainly
from mcstudy.functions.function import BadReturn, UserFunction
from mcstudy.functions.isolation import isolated
from mcstudy.functions.probes import agree, briefly, probes
from mcstudy.functions.signature import is_compiled
from mcstudy.functions.statistic_loop import Loop, compiled_loop
from mcstudy.parameters import Parameters

TAILS = ("two-sided", "upper", "lower")
DISAGREES = "numba's version gives other values than Python's"
_USUAL_N = 12


class UserStatistic:
    """Samples come as x[block, :, lane] and y[block, :, lane], and values go block by block."""

    def __init__(self, function: UserFunction, levels: Iterable[tuple[str, Any]]) -> None:
        self.function, self.binding = function, Binding(function, dict(levels))
        self._plain = False
        if self.tail not in TAILS:
            raise InputError(f"{function.name}.tail: {unknown('tail', self.tail, TAILS)}")
        if function.takes_rng:
            raise InputError(f"{function.name} takes rng, but a statistic must depend on the data alone.")
        if len(self.binding.spellings()) > 1:
            self.binding = self.binding.spelled(isolated(self._spelling, timeout=function.timeout))

    def _bound(self, binding: Binding) -> Self:
        other = copy.copy(self)
        other.binding = binding
        return other

    def plain(self) -> Self:
        """The statistic without its fast paths: its user's own function is called on each resample."""
        other = copy.copy(self)
        other._plain = True
        return other

    def _spelling(self) -> Spelling:
        x, y = np.random.default_rng(0).gamma(2.0, size=(2, 1, 40, 8))
        settled = self.binding.settled(lambda binding: self._bound(binding)._tried(x, y))
        return settled.spelling if settled else Spelling()

    def _tried(self, x: np.ndarray, y: np.ndarray) -> np.ndarray | None:
        """Its values in Python on made-up data, or None if those are outside its domain."""
        name = f"{self.function.name} on made-up data"
        return call_plainly(name, lambda _: briefly(self.in_python, x, y), [0], 0).results.get(0)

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
    ) -> Calls:
        """`work(statistic, row)` for each row of a batch that begins at replication `start`."""
        return call_each(part, self.binding, lambda b: functools.partial(work, self._bound(b)), rows, start)

    def slow_because(self) -> str | None:
        """Why the statistic runs one sample at a time in Python, or None if it does not."""
        return self._plan(_USUAL_N)[1]

    def looks_like_a_distance(self) -> bool:
        """Whether it is 0 on equal samples and positive on others, yet states no tail."""
        if self.function.tail is not None:
            return False
        x, y = np.random.default_rng(0).gamma(2.0, size=(2, 1, _USUAL_N, 16))
        equal = self._tried(x, x)
        if equal is None or equal.any():
            return False
        return all(
            values is not None and (values > 0).all() for values in (self._tried(x, y), self._tried(y, x))
        )

    def in_python(self, x: np.ndarray, y: np.ndarray, rows: int = 1) -> np.ndarray:
        """A vectorized statistic gets `rows` samples in each call."""
        reals, simulateds = (
            np.array(z.transpose(0, 2, 1), order="C").reshape(-1, z.shape[1]) for z in (x, y)
        )
        call, keywords = self.function.call, self.binding.keywords
        with np.errstate(all="ignore"):
            if not self.function.block:
                return np.array(
                    [_number(call(*pair, **keywords)) for pair in zip(reals, simulateds, strict=True)]
                )
            pieces = [(reals[i : i + rows], simulateds[i : i + rows]) for i in range(0, len(reals), rows)]
            return np.concatenate([_numbers(call(*pair, **keywords), len(pair[0])) for pair in pieces])

    def of_samples(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        if self._plain:
            return self.in_python(x, y)
        loop, reason = self._plan(x.shape[1])
        if loop is not None:
            with contextlib.suppress(Exception):  # Python raises it again below, with a traceback
                out = self._in_loop(loop, np.ascontiguousarray(x), np.ascontiguousarray(y))
                if np.isfinite(out).all():
                    return out
                # numba gives NaN where Python raises, as for math.log(-1), so Python is asked about one.
                block, lane = divmod(int(np.argmin(np.isfinite(out))), x.shape[2])
                one = np.s_[block : block + 1, :, lane : lane + 1]
                if agree(self.in_python(x[one], y[one]), out[[block * x.shape[2] + lane]]):
                    return out
        return self.in_python(x, y, 1 if reason else self.function.block or 1)

    def _in_loop(self, loop: Loop, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        out = np.empty(x.shape[0] * x.shape[2])
        loop(x, y, out, self.binding.positional)
        return out

    def _plan(self, n: int) -> tuple[Loop | None, str | None]:
        """For samples of this length: the compiled loop, if there is one, and why it is slow, if it is."""
        plans, key = _plans(self.function), (self.binding.key, n)
        if key not in plans:
            plans[key] = (None, self._rows_interact(n)) if self.function.block else self._checked_loop(n)
        return plans[key]

    def _checked_loop(self, n: int) -> tuple[Loop | None, str | None]:
        """A function that its user compiled is numba's by choice, and is not compared."""
        loop, reason = compiled_loop(self.function, self.binding.positional)
        if loop is None or is_compiled(self.function.call):
            return loop, reason
        for x, y in probes(n):
            with contextlib.suppress(Exception):  # these data may be outside its domain
                if not agree(briefly(self.in_python, x, y), self._in_loop(loop, x, y)):
                    return None, DISAGREES
        return loop, None

    def _rows_interact(self, n: int) -> str | None:
        smooth, *_, tied = probes(n)
        x, y = np.concatenate([smooth, tied], axis=1)
        with contextlib.suppress(Exception):
            if not agree(briefly(self.in_python, x, y), briefly(self.in_python, x, y, self.function.block)):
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
