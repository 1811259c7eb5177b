"""What the bootstrap and the permutation test share: the statistic, its tail, and shared resamples."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import Field, PrivateAttr

from mcstudy import limits
from mcstudy.contract import Batch, Method, Outcome, Replications, Shape
from mcstudy.errors import InputError, unknown
from mcstudy.functions.function import UserFunction, names_function, recorded
from mcstudy.functions.statistic import UserStatistic
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.statistics import NAMES, tally_own
from mcstudy.parameters import Context

_TAILS = {"T1": "upper", "T2": "upper", "T3": "upper", "T4": "two-sided", "T5": "two-sided", "T6": "upper"}
_BLOCK_VALUES = 2**16

# The highest and the lowest observed statistic [replication, vote, 2], and the numbers of resamples that
# reach the first, reach the second, and are defined [replication, vote, 3].
Counts = tuple[np.ndarray, np.ndarray]


class ResamplingMethod(Method):
    """A test that compares a statistic, built in or a user's, with its values on b resamples."""

    open_ended: ClassVar[bool] = True

    statistic: str = Field("T4", description="T1 to T6, or your own function")
    b: int = Field(1000, ge=1, le=limits.B, description="resamples")

    _own: UserStatistic | None = PrivateAttr(None)

    @classmethod
    def build(cls, levels: Mapping[str, Any], context: Context) -> Self:
        """Keys that the method does not have go to a user's statistic, if it has them."""
        statistic = levels.get("statistic", "T4")
        known = {name: level for name, level in levels.items() if name in cls.model_fields}
        if not names_function(statistic):
            if statistic not in NAMES:
                raise InputError(
                    f"statistic: {unknown('statistic', statistic, NAMES)} Or name file.py:function."
                )
            return super().build(known, context)
        function = UserFunction.resolve(statistic, ("real", "simulated"), context)
        for name in function.defaults.keys() & cls.model_fields.keys():
            raise InputError(
                f"statistic: {function.name} has a parameter {name}, as the method does. Rename it."
            )
        method = super().build(known | {"statistic": function.name}, context)
        arguments = function.arguments({name: levels[name] for name in function.defaults if name in levels})
        method._own = UserStatistic(function, tuple(arguments.items()))
        return method

    @property
    def compiled(self) -> bool:
        return self._own is None

    @property
    def tail(self) -> str:
        return self._own.tail if self._own else _TAILS[self.statistic]

    @property
    def sides(self) -> int:
        return 2 if self.tail == "two-sided" else 1

    def parameters(self) -> dict[str, Any]:
        return super().parameters() | dict(self._own.arguments if self._own else ())

    def fingerprints(self) -> dict[str, str]:
        return super().fingerprints() | (self._own.function.fingerprints() if self._own else {})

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

    @abstractmethod
    def resamples(self) -> Hashable:
        """Methods with the same value here see the same resamples."""

    @abstractmethod
    def count(self, data: np.ndarray, wanted: np.ndarray, replications: Replications) -> Counts:
        """The counts of the wanted built-in statistics, with the statistic as the second axis."""

    @abstractmethod
    def resample_own(
        self, statistic: UserStatistic, values: np.ndarray, key: np.ndarray, replication: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A user's statistic on one replicate: as observed, as compared with the resamples, and on each."""

    def tests(self, s: int) -> int:
        """Bonferroni's factor."""
        return 1

    def votes(self, s: int) -> int:
        """The number of separate tests, of which more than half must reject."""
        return 1

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        return self.test_together([self], batch, replications)[0]

    @classmethod
    def test_together(
        cls, methods: Sequence[Self], batch: Batch, replications: Replications
    ) -> list[Outcome]:
        data = np.ascontiguousarray(np.concatenate([batch.real[:, None], batch.simulated], axis=1))
        wanted: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros(len(NAMES), bool))
        for method in methods:
            if method.compiled:
                wanted[method.resamples()][NAMES.index(method.statistic)] = True
        counted: dict[Hashable, Counts] = {}
        outcomes = []
        for method in methods:
            if method._own:
                outcomes.append(method._test_own(method._own, data, batch, replications))
                continue
            shared, t = method.resamples(), NAMES.index(method.statistic)
            if shared not in counted:
                counted[shared] = method.count(data, wanted[shared], replications)
            observed, counts = (array[:, t] for array in counted[shared])
            if method.statistic == "T5":
                observed = np.where(method.divides_by_zero(data)[:, None, None], np.nan, observed + 1)
            outcomes.append(method._conclude(observed, counts, len(data[0]) - 1))
        return outcomes

    def divides_by_zero(self, data: np.ndarray) -> np.ndarray:
        """The replicates in which a zero can be T5's denominator."""
        return (data == 0).any(axis=(1, 2))

    def _conclude(self, observed: np.ndarray, counts: np.ndarray, s: int) -> Outcome:
        above, below, defined = np.moveaxis(counts, -1, 0)
        upper = above <= below if self.tail == "two-sided" else np.full(above.shape, self.tail == "upper")
        value = np.where(upper, observed[..., 0], observed[..., 1])
        # One division of whole numbers, so that a p-value equal to alpha compares as equal.
        p_value = self.tests(s) * self.sides * (1 + np.where(upper, above, below)) / (1 + defined)
        undefined = (np.isnan(value) | (defined == 0)).any(axis=1)
        deciding = np.arange(len(value)), np.argsort(p_value, axis=1, kind="stable")[:, self.votes(s) // 2]
        return Outcome(np.where(undefined, np.nan, np.minimum(p_value[deciding], 1.0)), value[deciding])

    def _test_own(
        self, statistic: UserStatistic, data: np.ndarray, batch: Batch, replications: Replications
    ) -> Outcome:
        votes = self.votes(data.shape[1] - 1)
        extremes, counts = np.full((len(data), votes, 2), np.nan), np.zeros((len(data), votes, 3), np.int64)
        key, failures = replications.key(self.use), dict[int, BaseException]()
        for row, values in enumerate(data):
            if row not in batch.failures:
                with recorded(failures, row):
                    observed, compared, null = self.resample_own(
                        statistic, values, key, replications.start + row
                    )
                    for vote, (seen, against) in enumerate(
                        zip(observed.reshape(votes, -1), compared.reshape(votes, -1), strict=True)
                    ):
                        counts[row, vote] = tally_own(null, against.max(), against.min(), values)
                        extremes[row, vote] = seen.max(), seen.min()
        return self._conclude(extremes, counts, data.shape[1] - 1)._replace(failures=failures)


def blocks(b: int, n: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Room (x, y) for b resamples or a few more, in turns that stay in the cache."""
    most, needed = max(1, _BLOCK_VALUES // (n * WIDTH)), -(-b // WIDTH)
    for done in range(0, needed, most):
        x, y = np.empty((2, min(most, needed - done), n, WIDTH))
        yield x, y
