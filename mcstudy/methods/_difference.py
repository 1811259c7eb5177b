"""What the t tests of means share: an estimated difference, its interval, and the replicates that they use."""

import warnings
from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from pydantic import Field
from scipy import special

from mcstudy.contract import Batch, Method, Outcome, Replications, Shape
from mcstudy.kernels.means import mean_and_error
from mcstudy.methods._causes import sample_sizes

Confidence = Annotated[
    float | None, Field(gt=0, lt=1, description="also give the estimate, and its interval at this level")
]
Paired = Annotated[bool, Field(description="false for two independent samples")]
WhichReplicates = Annotated[
    Literal["first", "mean"], Field(description="use the model's first replicate, or the mean of all s")
]


class Estimated(Protocol):
    """The real mean less the simulated one, for each replication. NaN marks an undefined one."""

    @property
    def estimate(self) -> np.ndarray: ...

    @property
    def standard_error(self) -> np.ndarray: ...

    def outcome(self) -> Outcome:
        """The two-sided test that the difference is 0."""

    def half_width(self, alpha: float) -> np.ndarray:
        """Of the interval that holds the differences which that test would not reject at alpha.

        A lopsided interval gives two rows: how far it reaches below the estimate, and how far above.
        """


class Difference(NamedTuple):
    """An estimate whose error, over its standard error, has Student's t distribution."""

    estimate: np.ndarray
    standard_error: np.ndarray
    df: np.ndarray

    def outcome(self) -> Outcome:
        t = ratio(self.estimate, self.standard_error)
        return Outcome(2 * special.stdtr(self.df, -np.abs(t)), t, (self.df,))

    def half_width(self, alpha: float) -> np.ndarray:
        return -special.stdtrit(self.df, alpha / 2) * self.standard_error


class MeansMethod(Method):
    """A test of means, which gives its estimate and interval to a design that sets `confidence`."""

    optional: ClassVar[tuple[str, ...]] = ("confidence",)

    confidence: Confidence = None

    def misfit(self, shape: Shape) -> str | None:
        if self.confidence and self.multivariate and shape.responses > 1:
            return "it needs a single response to give an interval"
        return super().misfit(shape)

    def needs(self, shape: Shape) -> str | None:
        if min(sample_sizes(shape)) >= 2:
            return None
        return "n >= 2" if self.paired else "n >= 2 in both samples"

    def with_interval(self, outcome: Outcome, difference: Estimated) -> Outcome:
        assert self.confidence is not None
        estimate = np.where(np.isnan(outcome.p_value), np.nan, difference.estimate)
        error = np.where(np.isnan(estimate), np.nan, difference.standard_error)
        low, high = np.where(np.isnan(estimate), np.nan, interval_ends(difference, 1 - self.confidence))
        return outcome._replace(outputs={"estimate": estimate, "se": error, "low": low, "high": high})


class DifferenceMethod(MeansMethod):
    """A two-sided test, which rejects at alpha just when the 1 - alpha interval leaves out 0.

    One that takes several responses shares alpha equally among them (Bonferroni).
    """

    @abstractmethod
    def difference(self, batch: Batch) -> Estimated:
        """For a batch with a single response."""

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        differences = [self.difference(each) for each in by_response(batch)]
        outcomes = [each.outcome() for each in differences]
        if len(outcomes) == 1:
            return self.with_interval(outcomes[0], differences[0]) if self.confidence else outcomes[0]
        p_values = np.array([each.p_value for each in outcomes])
        worst = np.argmin(p_values, axis=0)
        t = np.array([each.value for each in outcomes])[worst, np.arange(len(worst))]
        return Outcome(np.minimum(len(outcomes) * p_values.min(axis=0), 1.0), t)

    def interval(self, batch: Batch, alpha: float) -> tuple[np.ndarray, np.ndarray] | None:
        differences = [self.difference(each) for each in by_response(batch)]
        low, high = np.stack([interval_ends(each, alpha / len(differences)) for each in differences], axis=-1)
        return low, high


def interval_ends(difference: Estimated, alpha: float) -> np.ndarray:
    """The lower and the upper ends of the 1 - alpha intervals, as two rows."""
    return difference.estimate + np.array([[-1.0], [1.0]]) * difference.half_width(alpha)


def allow_paired_as_parameter() -> None:
    """Call it before a class whose field `paired` replaces the constant of `Method`, or pydantic warns."""
    warnings.filterwarnings("ignore", 'Field name "paired" in .* shadows an attribute')


def by_response(batch: Batch) -> list[Batch]:
    if batch.real.ndim == 2:
        return [batch]
    return [
        batch._replace(real=batch.real[..., j], simulated=batch.simulated[..., j])
        for j in range(batch.real.shape[2])
    ]


def compared_pair(batch: Batch, replicates: str) -> tuple[np.ndarray, np.ndarray]:
    """The real data, and the model's first replicate or the mean of all. Equal replicates keep their value."""
    x, y = batch.first_pair()
    s = batch.simulated.shape[1]
    if replicates == "first" or s == 1:
        return x, y
    excess = np.zeros_like(y)
    for j in range(1, s):  # in a fixed order, so that no bit depends on the batch's layout
        excess += batch.simulated[:, j] - y
    return x, y + excess / s


def ratio(estimate: np.ndarray, error: np.ndarray) -> np.ndarray:
    """The t statistic, which is 0 for an estimate of 0 even without any error."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where((estimate == 0) & (error == 0), 0.0, estimate / error)


def first_values(real: np.ndarray) -> np.ndarray:
    """An origin near the data, for each replication."""
    return real[:, 0].copy()


def paired_difference(x: np.ndarray, y: np.ndarray) -> Difference:
    n = np.full(len(x), x.shape[1])
    mean, error = mean_and_error(x - y, n, np.zeros(len(x)))
    return Difference(mean, error, n - 1.0)


def welch_difference(x: np.ndarray, y: np.ndarray, counts: np.ndarray | None = None) -> Difference:
    """Welch's (1938) comparison of rows, of which x's may hold only `counts` values.

    The degrees of freedom are undefined where neither sample varies.
    """
    n, m = np.full(len(x), x.shape[1]) if counts is None else counts, np.full(len(y), y.shape[1])
    origin = first_values(x)
    (mean_x, error_x), (mean_y, error_y) = mean_and_error(x, n, origin), mean_and_error(y, m, origin)
    return Difference(mean_x - mean_y, *welch_error(error_x, n - 1, error_y, m - 1))


def welch_error(
    error_x: np.ndarray, df_x: np.ndarray | int, error_y: np.ndarray, df_y: np.ndarray | int
) -> tuple[np.ndarray, np.ndarray]:
    """The standard error of a difference of independent means, and its degrees of freedom."""
    error = np.hypot(error_x, error_y)
    with np.errstate(divide="ignore", invalid="ignore"):
        share_x, share_y = np.square(error_x / error), np.square(error_y / error)
        return error, 1 / (share_x * share_x / df_x + share_y * share_y / df_y)
