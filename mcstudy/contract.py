"""The extension point: what a scenario and a method must do, and the data that pass between them.

A *replication* is one Monte Carlo draw of a cell's data. A *replicate* is one of the model's s runs in it.
"""

import hashlib
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from mcstudy.parameters import SAME, Parameters

# What a user's code raised, by row of the batch.
Failures = Mapping[int, BaseException]
# The first warning that it gave, as "Category: message", by row of the batch.
Warned = Mapping[int, str]
_NONE: Mapping[Any, Any] = MappingProxyType({})

# What can be equal between a real system and its model. Each implies the one before it.
Equality = Literal["means", "means and variances", "distributions"]
# What an interval rests on: pairs, two samples, two series in batches, or the order of the replicates.
Basis = Literal["pairs", "samples", "series", "ranks"]

TARGET = "target"  # the factor whose levels are a scenario's targets


@dataclass(frozen=True)
class Replications:
    """Replications `start` to `stop - 1` of a study."""

    seed: int
    start: int
    stop: int
    # What a method has worked out for one cell of these replications, and the next cell may use too.
    shared: dict[Hashable, Any] = field(default_factory=dict, compare=False, repr=False)

    def __len__(self) -> int:
        return self.stop - self.start

    def key(self, purpose: str) -> np.ndarray:
        """The key of the random streams for one purpose, such as a scenario's or a method's name."""
        digest = hashlib.sha256(f"{self.seed}/{purpose}".encode()).digest()
        return np.frombuffer(digest[:16], "<u8").astype(np.uint64)

    def generators(self, purpose: str) -> Iterator[np.random.Generator]:
        """A NumPy generator for each replication, for code that is not compiled."""
        key = self.key(purpose)
        for replication in range(self.start, self.stop):
            yield np.random.Generator(np.random.Philox(key=key, counter=[0, 0, 0, replication]))


class Shape(NamedTuple):
    """The size of one replication's data."""

    n: int  # real observations
    s: int = 1  # the model's replicates
    responses: int = 1
    n_simulated: int | None = None  # observations in each of the model's replicates, if not n

    @property
    def values(self) -> int:
        return (self.n + self.s * (self.n_simulated or self.n)) * self.responses


class DataShape(Shape):
    """The shape of a user's `Data`, which has no real or simulated observations, only `responses` objects."""

    @classmethod
    def of(cls, objects: int) -> Self:
        return cls(0, 0, objects)

    @property
    def values(self) -> int:
        """A guess, since objects can have any size."""
        return 100


class Batch(NamedTuple):
    """The finite float64 data of some replications of one cell. Methods must not change them.

    `real` is (replications, n) and `simulated` (replications, s, n). With several responses, both have
    one more axis at the end. Where a user's data do not fit such arrays, both are empty and `rows` has the
    data. Only a method that `takes_rows` is given such a batch.
    """

    real: np.ndarray
    simulated: np.ndarray
    failures: Failures = _NONE
    warned: Warned = _NONE
    truth: np.ndarray | None = None  # by replication, if it is not the same in all; see `Scenario.truth`
    # The real and the simulated rows' places in time, in whole steps, where a user's data have gaps.
    times: tuple[np.ndarray | None, np.ndarray | None] = (None, None)
    # For each replication, the values of a `Data`, or real and simulated data of varying length.
    rows: Sequence[tuple[Any, ...]] | None = None
    cell: "Scenario | None" = None  # set for a method that `takes_rows`
    plain: bool = False  # whether to take no fast path, and call a user's function just as its user would

    def first_pair(self) -> tuple[np.ndarray, np.ndarray]:
        """The real data and the model's first replicate, contiguous as kernels want them."""
        return np.ascontiguousarray(self.real), np.ascontiguousarray(self.simulated[:, 0])


class Outcome(NamedTuple):
    """A method's result on each replication of a batch. A NaN p-value is an undefined replication."""

    p_value: np.ndarray
    value: np.ndarray  # the test's statistic
    df: tuple[np.ndarray | float, ...] = ()  # none, one or two degrees of freedom
    failures: Failures = _NONE
    warned: Warned = _NONE
    outputs: Mapping[str, np.ndarray] = _NONE  # "estimate", "se", "low", "high" and others; NaN where none


class Facts(NamedTuple):
    """What a method declares, so that no other module has to know it by name."""

    tests: Equality | Literal["tolerance"] | None = None  # its null hypothesis; None if unknown
    claim: str | None = None  # completes "It tests whether ..."
    symbol: str = "value"  # of its statistic
    basis: Basis | None = None  # None: pairs if the lengths are equal, and else samples
    first_only: bool = False  # whether it uses only the model's first replicate
    independent_rows: bool = True  # whether it assumes them
    normality: bool = False  # whether it assumes it, at least of means


EQUAL_MEANS = "the real and the simulated mean are equal"
ONE_DISTRIBUTION = "real and simulated values have one distribution"


class Scenario(Parameters):
    """A way to draw a real system's responses and a model's. An instance is a cell."""

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @classmethod
    @abstractmethod
    def draw(cls, cells: Sequence[Self], replications: Replications) -> Iterator[Batch]:
        """Yield a batch for each of `cells`, which are of one family.

        A replication's data must not depend on the other cells, nor on the range that it is drawn in.
        Several batches may be held at once, so a later one must not overwrite an earlier.
        """

    @property
    def family(self) -> Hashable:
        """Cells of a scenario with the same family share work when they are drawn together."""
        return self.shape

    def reference(self) -> Self | None:
        """The matching cell with a valid model. By default every twin takes the real system's value."""
        twins = [name for name, default in self.defaults().items() if default is SAME]
        return self.model_copy(update={name: getattr(self, name.removesuffix("_model")) for name in twins})

    @property
    def valid(self) -> bool:
        """Whether the model is right, so that a rejection is a type I error."""
        return self == self.reference()

    def holds(self, equality: Equality) -> bool | None:
        """Whether the real and the simulated responses are equal in this respect; None if unknown."""
        if self.valid:
            return True
        if (truth := self.truth) is None:
            return None
        if truth != 0:
            return False
        return True if equality == "means" else None

    @property
    def truth(self) -> float | None:
        """What methods estimate, if it is known. For a built-in it is the real mean less the model's."""
        return 0.0 if self.valid else None

    @property
    def targets(self) -> tuple[str, ...]:
        """The names of all that one call of a method answers for, such as a regression's coefficients.

        Each is a cell of its own, whose `target` is one of them, and together they are a family. Their batch's
        `truth`, and the arrays of its outcomes, have a last axis with a place for each.
        """
        return ()

    @property
    def target(self) -> str | None:
        return None

    @property
    def real_mean(self) -> float | None:
        """The mean of the real response, if it is known. A relative tolerance is a share of it."""
        return None

    def caveats(self) -> list[str]:
        """Lines that a user should read before the cell is drawn."""
        return []

    def cost(self) -> float:
        """Nanoseconds per replication, roughly. It only sizes the first jobs."""
        return 10.0 * self.shape.values


class Method(Parameters):
    """A way to turn one replication's data into a p-value."""

    paired: ClassVar[bool] = True  # whether real and simulated observations must come in pairs
    multivariate: ClassVar[bool] = False  # whether it takes several responses
    gives_p_value: ClassVar[bool] = True  # if not, its "p-value" is a verdict: 0 rejects, 1 does not
    takes_rows: ClassVar[bool] = False  # whether it reads `Batch.rows` and `Batch.cell`
    shares_resamples: ClassVar[bool] = False  # whether `test_cells` gains from meeting many cells at once

    @property
    def facts(self) -> Facts:
        return Facts()

    @property
    def gives_rate(self) -> bool:
        """False for a method that only estimates, and so has neither p-values nor verdicts."""
        return True

    @property
    def calibrated_tail(self) -> str | None:
        """For a method that gives the output `statistic` in place of a p-value: "upper", "lower" or "both"."""
        return None

    @property
    def has_own_null(self) -> bool:
        """Whether a rejection is a type I error where `null_holds`, and not where the model is valid."""
        return self.facts.tests == "tolerance"

    def null_holds(self, cell: Scenario) -> bool | None:
        """Whether the method's null hypothesis is true in the cell; None if unknown."""
        tests = self.facts.tests
        return None if tests is None or tests == "tolerance" else cell.holds(tests)

    @abstractmethod
    def test(self, batch: Batch, replications: Replications) -> Outcome:
        """The outcome for each replication, which must not depend on the others in the batch."""

    @classmethod
    def test_together(
        cls, methods: Sequence[Self], batch: Batch, replications: Replications
    ) -> list[Outcome]:
        """The outcomes of several methods of this class. Override it where they can share work."""
        return [method.test(batch, replications) for method in methods]

    @classmethod
    def test_cells(
        cls, methods: Sequence[Self], batches: Sequence[Batch], replications: Replications
    ) -> list[list[Outcome]]:
        """`test_together` on the batches of several cells of one shape. Override it where cells can share work."""
        return [methods[0].test_together(methods, batch, replications) for batch in batches]

    def tried_on(self, batch: Batch) -> Self:
        """The method once it has seen data. Only then is it known what a user's function returns."""
        return self

    def needs(self, shape: Shape) -> str | None:
        """What this method needs that data of this shape lack, such as "n >= 3"."""
        return None

    def misfit(self, shape: Shape) -> str | None:
        """Why this method cannot apply to data of this shape, or None if it can."""
        if isinstance(shape, DataShape):
            return "it needs a Sample of real and simulated values, not Data"
        if shape.responses > 1 and not self.multivariate:
            return "it needs a single response"
        if self.paired and shape.n_simulated not in (None, shape.n):
            return "it needs as many simulated observations as real ones"
        return (lack := self.needs(shape)) and f"it needs {lack}"

    def caveats(self) -> list[str]:
        """Lines that a user should read before the method runs."""
        return []

    def cautions(self, shape: Shape) -> dict[str, str]:
        """What is known against the method on data of this size, by topic. `validate` warns of it."""
        return {}

    def why_undefined(self, batch: Batch) -> str | None:
        """Why the p-value of the batch's only replication is NaN, and what to do; None if unknown."""
        return None

    def interval(self, batch: Batch, alpha: float) -> tuple[np.ndarray, np.ndarray] | None:
        """The bounds [replication, response] of the real mean less the model's, if the method has its own."""
        return None

    def smallest_p(self, shape: Shape) -> float:
        """The least p-value that the method can give."""
        return 0.0

    def cost(self, shape: Shape) -> float:
        """Nanoseconds per replication, roughly. It only sizes the first jobs."""
        return 200.0 + 5.0 * shape.values
