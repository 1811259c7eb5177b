"""What the bootstrap and the permutation test share: the statistic, its tail, and shared resamples."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field, PrivateAttr

from mcstudy import limits
from mcstudy.contract import Batch, Method, Outcome, Replications, Shape
from mcstudy.errors import InputError, unknown
from mcstudy.functions.function import UserFunction, names_function
from mcstudy.functions.statistic import UserStatistic
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.statistics import NAMES
from mcstudy.kernels.tails import (
    ABOVE,
    BELOW,
    BUILT_IN_TAILS,
    DEFINED,
    FIRST_TURN,
    STOPPED,
    TAILS,
    extremes_by_vote,
    tally_own,
)
from mcstudy.methods._causes import first_place
from mcstudy.parameters import Context

_BLOCK_VALUES = 2**18  # resampled at a time for a user's statistic. With fewer, Python's share shows

Resamples = Annotated[int, Field(ge=1, le=limits.B, description="resamples")]
StopAfter = Annotated[
    int | None,
    Field(ge=0, le=limits.B, description="stop once so many resamples are as extreme as the data; 0: never"),
]

# Given the number of resamples so far, it returns the statistic of each in so many more blocks of WIDTH.
Compute = Callable[[int, int], np.ndarray]


class TailCounts(NamedTuple):
    """What the p-values follow from. Both arrays have the vote as their last axis but one."""

    observed: np.ndarray  # the highest and the lowest observed statistic
    # The resamples in the upper tail, in the lower, and defined; and whether counting stopped.
    tallies: np.ndarray

    @classmethod
    def blank(cls, *shape: int) -> Self:
        return cls(np.full((*shape, 2), np.nan), np.zeros((*shape, 4), np.int64))


class ResamplingMethod(Method):
    """A test that compares a statistic, built in or a user's, with its values on b resamples."""

    open_ended: ClassVar[bool] = True
    shares_resamples: ClassVar[bool] = True
    optional: ClassVar[tuple[str, ...]] = ("stop_after",)
    built_ins: ClassVar[tuple[str, ...]] = NAMES  # the statistics that go by a name

    statistic: str = Field("T4", description="T1 to T6, or your own function")
    b: Resamples = 1000
    stop_after: StopAfter = None

    _own: UserStatistic | None = PrivateAttr(None)

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        """Keys that the method does not have go to a user's statistic, if it has them."""
        statistic = levels.get("statistic", "T4")
        known = {name: level for name, level in levels.items() if name in cls.model_fields}
        if not names_function(statistic):
            if statistic not in cls.built_ins:
                raise InputError(
                    f"statistic: {unknown('statistic', statistic, cls.built_ins)} Or name file.py:function."
                )
            return super().build(known, context)
        function = UserFunction.resolve(statistic, ("real", "simulated"), context)
        for name in function.defaults.keys() & cls.model_fields.keys():
            if name not in cls.optional:
                raise InputError(
                    f"statistic: {function.name} has a parameter {name}, as the method does. Rename it."
                )
            known.pop(name, None)  # the function may be older than the method's parameter
        method = super().build(known | {"statistic": function.name}, context)
        arguments = function.arguments({name: levels[name] for name in function.defaults if name in levels})
        method._own = UserStatistic(function, tuple(arguments.items()))
        return method

    @property
    def compiled(self) -> bool:
        return self._own is None

    @property
    def tail(self) -> str:
        if self._own:
            return self._own.tail
        return TAILS[BUILT_IN_TAILS[NAMES.index(self.statistic)]] if self.statistic in NAMES else "upper"

    @property
    def sides(self) -> int:
        return 2 if self.tail == "two-sided" else 1

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | dict(self._own.arguments if self._own else ())

    def fingerprints(self) -> dict[str, str]:
        return super().fingerprints() | (self._own.fingerprints() if self._own else {})

    def caveats(self) -> list[str]:
        found = []
        if self._own and (reason := self._own.slow_because()):
            found.append(f"{self.statistic} runs in Python and is slower, because {reason}")
        if self._own and self._own.looks_like_a_distance():
            found.append(
                f"{self.statistic} looks like a distance, but is tested on two sides. If only large values "
                f'speak against a model, add the line {self.statistic.rpartition(":")[2]}.tail = "upper".'
            )
        return found

    def needs(self, shape: Shape) -> str | None:
        return "n >= 3" if self.statistic == "T1" and shape.n < 3 else None

    def why_undefined(self, batch: Batch) -> str | None:
        if self.statistic == "T5" and (zero := first_place(batch, np.equal)):
            return f"T5 divides by the values, and {zero}. Use `--set statistic=T4`."
        if self.statistic == "T1":
            return (
                "T1 has no variance to compare with, as when a column or the differences are constant. "
                "Use `--set statistic=T4`."
            )
        return None

    @abstractmethod
    def resamples(self) -> Hashable:
        """Methods with the same value here are counted together, on the same resamples."""

    @abstractmethod
    def count(
        self, data: np.ndarray, wanted: np.ndarray, replications: Replications, counts: TailCounts
    ) -> None:
        """Fill in the counts of the wanted built-in statistics on data[cell, replication, source, subrun]."""

    @abstractmethod
    def resample_own(
        self, statistic: UserStatistic, values: np.ndarray, key: np.ndarray, replication: int
    ) -> tuple[np.ndarray, np.ndarray, Iterator[np.ndarray]]:
        """A user's statistic on one replication: as observed, as compared with the resamples, and on them in turns."""

    def tests(self, s: int) -> int:
        """Bonferroni's factor."""
        return 1

    def votes(self, s: int) -> int:
        """The number of separate tests, of which more than half must reject."""
        return 1

    def stops_after(self, n: int, s: int) -> int:
        """The number of resamples in the tail at which resampling stops, or 0 if it never does."""
        return self.stop_after or 0

    def divides_by_zero(self, data: np.ndarray) -> np.ndarray:
        """The replications in which a zero can be T5's denominator."""
        return (data == 0).any(axis=(-2, -1))

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        return self.test_together([self], batch, replications)[0]

    @classmethod
    def test_together(
        cls, methods: Sequence[Self], batch: Batch, replications: Replications
    ) -> list[Outcome]:
        return cls.test_cells(methods, [batch], replications)[0]

    @classmethod
    def test_cells(
        cls, methods: Sequence[Self], batches: Sequence[Batch], replications: Replications
    ) -> list[list[Outcome]]:
        data = stacked(batches)
        size, s = data.shape[1], data.shape[2] - 1
        wanted: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros(len(NAMES), bool))
        for method in methods:
            if method.compiled:
                wanted[method.resamples()][NAMES.index(method.statistic)] = True
        counted: dict[Hashable, TailCounts] = {}
        by_method = []
        for method in methods:
            if own := method._own:
                cells = zip(data, batches, strict=True)
                by_method.append([method._test_own(own, *cell, replications) for cell in cells])
                continue
            shared, t = method.resamples(), NAMES.index(method.statistic)
            if shared not in counted:
                counted[shared] = TailCounts.blank(len(data), size, len(NAMES), method.votes(s))
                method.count(data, wanted[shared], replications, counted[shared])
            observed, tallies = (array[:, :, t] for array in counted[shared])
            if method.statistic == "T5":
                observed = np.where(method.divides_by_zero(data)[..., None, None], np.nan, observed + 1)
            p_values, statistics = method._conclude(TailCounts(observed, tallies), s)
            by_method.append([Outcome(*cell) for cell in zip(p_values, statistics, strict=True)])
        return [list(outcomes) for outcomes in zip(*by_method, strict=True)]

    def _conclude(self, counts: TailCounts, s: int) -> tuple[np.ndarray, np.ndarray]:
        """The p-value and the statistic. Of several votes, the one that completes a majority decides."""
        above, below, defined, stopped = (counts.tallies[..., i] for i in (ABOVE, BELOW, DEFINED, STOPPED))
        upper = above <= below if self.tail == "two-sided" else self.tail == "upper"
        value = np.where(upper, counts.observed[..., 0], counts.observed[..., 1])
        # One division of whole numbers, so that a p-value equal to alpha compares as equal.
        p_value = self.tests(s) * self.sides * (1 + np.where(upper, above, below)) / (1 + defined)
        undefined = (np.isnan(value) | (defined + stopped == 0)).any(axis=-1)
        if (votes := self.votes(s)) > 1:
            deciding = np.argsort(p_value, kind="stable")[..., [votes // 2]]
            p_value, value = (np.take_along_axis(each, deciding, -1) for each in (p_value, value))
        return np.where(undefined, np.nan, np.minimum(p_value[..., 0], 1.0)), value[..., 0]

    def _test_own(
        self, statistic: UserStatistic, data: np.ndarray, batch: Batch, replications: Replications
    ) -> Outcome:
        s, key, start = data.shape[1] - 1, replications.key(self.use), replications.start
        counts = TailCounts.blank(len(data), self.votes(s))
        rows = [row for row in range(len(data)) if row not in batch.failures]
        calls = (statistic.plain() if batch.plain else statistic).call_each(
            self, lambda own, row: self._count_own(own, data[row], key, start + row), rows, start
        )
        for row, found in calls.results.items():
            counts.observed[row], counts.tallies[row] = found
        return Outcome(*self._conclude(counts, s), failures=calls.failures, warned=calls.warned)

    def _count_own(
        self, statistic: UserStatistic, values: np.ndarray, key: np.ndarray, replication: int
    ) -> TailCounts:
        s, n = len(values) - 1, values.shape[1]
        observed, compared, turns = self.resample_own(statistic, values, key, replication)
        against, stop_after = extremes_by_vote(compared, self.votes(s)), self.stops_after(n, s)
        null, coarsest = None, _coarsest_response(values)
        for turn in turns:
            null = turn if null is None else np.concatenate([null, turn])
            tallies = tally_own(null, against, coarsest, TAILS.index(statistic.tail), stop_after)
            if stop_after and tallies[:, STOPPED].all():
                break
        return TailCounts(
            against if compared is observed else extremes_by_vote(observed, len(against)), tallies
        )


def stacked(batches: Sequence[Batch]) -> np.ndarray:
    """data[cell, replication, source, subrun], with the real system as source 0. Several responses add an axis."""
    size, s, *rest = batches[0].simulated.shape
    data = np.empty((len(batches), size, s + 1, *rest))
    for values, batch in zip(data, batches, strict=True):
        values[:, 0], values[:, 1:] = batch.real, batch.simulated
    return data


def upper_p_values(tallies: np.ndarray) -> np.ndarray:
    """The share of the resamples, and the data, that are at least as large as the data."""
    return (1 + tallies[..., ABOVE]) / (1 + tallies[..., DEFINED])


def _coarsest_response(values: np.ndarray) -> np.ndarray:
    """Of values[source, subrun, response], the response that rounding moves by the greatest share of its range."""
    if values.ndim == 2:
        return values
    ranges = np.ptp(values, axis=(0, 1))
    shares = np.abs(values).max(axis=(0, 1)) / np.where(ranges > 0, ranges, np.inf)
    return np.ascontiguousarray(values[..., np.argmax(shares)])


def in_turns(b: int, n: int, stop_after: int, compute: Compute) -> Iterator[np.ndarray]:
    """A user's statistic on b resamples. A turn doubles their number if the test can stop, and else takes all."""
    most, done = max(1, _BLOCK_VALUES // (n * WIDTH)) * WIDTH, 0
    while done < b:
        goal, parts = min(b, max(2 * done, FIRST_TURN)) if stop_after else b, []
        for first in range(done, goal, most):
            size = min(most, goal - first)
            parts.append(compute(first, -(-size // WIDTH))[:size])
        done = goal
        yield np.concatenate(parts)
