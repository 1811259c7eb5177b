"""What the tests on classified data share: the choice of class edges, and the chi-square tail."""

import functools
import itertools
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mcstudy import limits
from mcstudy.contract import Batch, Method, Outcome, Replications, Shape
from mcstudy.kernels.contingency import chi_square_tail, square_table_statistic, table_rows
from mcstudy.methods._causes import sample_sizes

_ROWS_PER_CLASS = 5  # the usual rule for the chi-square approximation


class ClassifiedMethod(Method):
    """A test on counts in classes. A class holds the values above one edge, up to and including the next."""

    depths: ClassVar[Mapping[str, int]] = {"edges": 1}

    classes: int | None = Field(10, ge=2, le=limits.CLASSES, description="number of classes")
    edges: Literal["pooled", "normal", "categories"] | tuple[float, ...] = Field(
        "pooled",
        description="quantiles of both samples, or of the standard normal; a class per value; or given",
    )

    @classmethod
    def settle(cls, values: dict[str, Any]) -> dict[str, Any]:
        if isinstance(values["edges"], tuple):
            return values | {"classes": max(2, len(values["edges"]) + 1)}
        return values | {"classes": None} if values["edges"] == "categories" else values

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.classes is None and self.edges != "categories":
            raise ValueError("classes: give a whole number")
        if isinstance(self.edges, tuple) and (
            not self.edges or any(a >= b for a, b in itertools.pairwise(self.edges))
        ):
            raise ValueError(f"edges: give one or more numbers in increasing order, not {list(self.edges)}")
        return self

    def needs(self, shape: Shape) -> str | None:
        return "n >= 2" if shape.n < 2 else None

    def cautions(self, shape: Shape) -> dict[str, str]:
        rows = min(sample_sizes(shape))
        if not self.classes or rows >= _ROWS_PER_CLASS * self.classes:
            return {}
        return {
            "sparse classes": f"{rows:,} rows are too few for the chi-square approximation in {self.classes} "
            "classes. Use fewer classes, with five rows or more for each."
        }

    def why_undefined(self, batch: Batch) -> str | None:
        if self.edges != "categories":
            return None
        return f"they have over {limits.CLASSES:,} distinct values. Use `--set edges=pooled`."

    def cost(self, shape: Shape) -> float:
        each = 2.0 if self.edges == "normal" else 30.0
        return 100.0 + each * shape.n + min(self.classes or shape.n, limits.CLASSES) ** 3 / 20

    def edges_for(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The inner edges, in one row or one per replication, and the replications with too many categories.

        Rows with fewer categories than others are padded with infinity, which adds empty classes.
        """
        overfull = np.empty(0, np.intp)
        if isinstance(self.edges, tuple):
            return np.array([self.edges]), overfull
        if self.classes and self.edges == "normal":
            return _normal_quantiles(self.classes), overfull
        pooled = np.sort(np.concatenate([x, y], axis=1), axis=1)
        if self.classes:  # the order statistic at or just below each quantile splits the data as it does
            quantiles = pooled[:, (pooled.shape[1] - 1) * np.arange(1, self.classes) // self.classes]
            # An edge at a tied maximum would part nothing, so it moves to the value below.
            below_top = np.maximum(np.argmax(pooled == pooled[:, -1:], axis=1) - 1, 0)
            highest = np.take_along_axis(pooled, below_top[:, None], 1)
            return np.minimum(quantiles, highest, order="C"), overfull
        rises = np.diff(pooled, axis=1) > 0
        overfull = np.flatnonzero(rises.sum(axis=1) >= limits.CLASSES)
        rises[overfull] = False
        edges = np.sort(np.where(rises, pooled[:, :-1], np.inf), axis=1)
        return np.ascontiguousarray(edges[:, : max(1, rises.sum(axis=1).max())]), overfull


class SquareTableMethod(ClassifiedMethod):
    """A test on the table of the real class against the simulated one."""

    symmetry: ClassVar[bool]  # whether it tests the table's symmetry, or else its margins

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        """Under fixed edges, cells that share the real data also share its classes."""
        (x, y), key = batch.first_pair(), (self.classes, self.edges)
        real, rows = replications.shared.get(key, (None, None))
        edges, overfull = self.edges_for(x, y)
        if real is not batch.real or self.edges in ("pooled", "categories"):
            rows = table_rows(x, edges)
            replications.shared[key] = batch.real, rows
        return chi_square_outcome(*square_table_statistic(rows, y, edges, self.symmetry), overfull)


@functools.cache
def _normal_quantiles(classes: int) -> np.ndarray:
    return np.array([[NormalDist().inv_cdf(i / classes) for i in range(1, classes)]])


def chi_square_outcome(statistic: np.ndarray, df: np.ndarray, overfull: np.ndarray) -> Outcome:
    """The p-values of chi-square statistics, which are undefined in the replications `overfull`.

    With no degree of freedom the samples cannot be told apart, and p is 1.
    """
    p_value, incomplete = chi_square_tail(statistic, df)
    if incomplete:
        from scipy import special

        left = np.isnan(p_value)
        p_value[left] = special.chdtrc(df[left], statistic[left])
    p_value[overfull] = np.nan
    return Outcome(p_value, statistic, (df,))
