"""The extension point: what a scenario and a method must do, and the data that pass between them."""

import hashlib
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import ClassVar, NamedTuple, Self

import numpy as np

from mcstudy.parameters import SAME, Parameters

# What a user's code raised, by row of the batch.
Failures = Mapping[int, BaseException]
_NONE: Failures = MappingProxyType({})


@dataclass(frozen=True)
class Replicates:
    """Replicates `start` to `stop - 1` of a study."""

    seed: int
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def key(self, purpose: str) -> np.ndarray:
        """The key of the random streams for one purpose, such as a scenario's or a method's name."""
        digest = hashlib.sha256(f"{self.seed}/{purpose}".encode()).digest()
        return np.frombuffer(digest[:16], "<u8").astype(np.uint64)

    def generators(self, purpose: str) -> Iterator[np.random.Generator]:
        """A NumPy generator for each replicate, for code that is not compiled."""
        key = self.key(purpose)
        for replicate in range(self.start, self.stop):
            yield np.random.Generator(np.random.Philox(key=key, counter=[0, 0, 0, replicate]))


class Shape(NamedTuple):
    """The size of one replicate's data."""

    n: int  # real observations
    s: int = 1  # the model's replicates
    responses: int = 1
    n_simulated: int | None = None  # observations in each of the model's replicates, if not n

    @property
    def values(self) -> int:
        return (self.n + self.s * (self.n_simulated or self.n)) * self.responses


class Batch(NamedTuple):
    """The finite float64 data of some replicates of one cell. Methods must not change them.

    `real` is (replicates, n) and `simulated` (replicates, s, n). With several responses, both have
    one more axis at the end.
    """

    real: np.ndarray
    simulated: np.ndarray
    failures: Failures = _NONE

    def first_pair(self) -> tuple[np.ndarray, np.ndarray]:
        """The real data and the model's first replicate, contiguous as kernels want them."""
        return np.ascontiguousarray(self.real), np.ascontiguousarray(self.simulated[:, 0])


class Outcome(NamedTuple):
    """A method's result on each replicate of a batch. A NaN p-value is an undefined replicate."""

    p_value: np.ndarray
    value: np.ndarray  # the test's statistic
    df: tuple[np.ndarray | float, ...] = ()  # none, one or two degrees of freedom
    failures: Failures = _NONE


class Scenario(Parameters):
    """A way to draw a real system's responses and a model's. An instance is a cell."""

    @property
    @abstractmethod
    def shape(self) -> Shape: ...

    @classmethod
    @abstractmethod
    def draw(cls, cells: Sequence[Self], replicates: Replicates) -> Iterator[Batch]:
        """Yield a batch for each of `cells`, which are of one family.

        A replicate's data must not depend on the other cells, nor on the range that it is drawn in.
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

    def cost(self) -> float:
        """Nanoseconds per replicate, roughly. It only sizes the first jobs."""
        return 10.0 * self.shape.values


class Method(Parameters):
    """A way to turn one replicate's data into a p-value."""

    paired: ClassVar[bool] = True  # whether real and simulated observations must come in pairs
    multivariate: ClassVar[bool] = False  # whether it takes several responses
    gives_p_value: ClassVar[bool] = True  # if not, its "p-value" is a verdict: 0 rejects, 1 does not

    @abstractmethod
    def test(self, batch: Batch, replicates: Replicates) -> Outcome:
        """The outcome for each replicate, which must not depend on the others in the batch."""

    @classmethod
    def test_together(cls, methods: Sequence[Self], batch: Batch, replicates: Replicates) -> list[Outcome]:
        """The outcomes of several methods of this class. Override it where they can share work."""
        return [method.test(batch, replicates) for method in methods]

    def needs(self, shape: Shape) -> str | None:
        """What this method needs that data of this shape lack, such as "n >= 3"."""
        return None

    def misfit(self, shape: Shape) -> str | None:
        """Why this method cannot apply to data of this shape, or None if it can."""
        if shape.responses > 1 and not self.multivariate:
            return "it needs a single response"
        if self.paired and shape.n_simulated not in (None, shape.n):
            return "it needs as many simulated observations as real ones"
        return (lack := self.needs(shape)) and f"it needs {lack}"

    def caveats(self) -> list[str]:
        """Lines that a user should read before the method runs."""
        return []

    def smallest_p(self, shape: Shape) -> float:
        """The least p-value that the method can give."""
        return 0.0

    def cost(self, shape: Shape) -> float:
        """Nanoseconds per replicate, roughly. It only sizes the first jobs."""
        return 200.0 + 5.0 * shape.values
