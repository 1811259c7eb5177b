"""Kleijnen, Cheng and Bettonvil (2000), section 4.

s = 1   Resample the pairs (X, Y), and ask whether the statistic's target lies in the tails.
s = 2   Resample the pairs (Y1, Y2), and place the statistic of (X, Y1) and of (X, Y2) among them.
s > 2   Likewise, with pairs of different replicates from each subrun, or from the whole table.
"""

from collections.abc import Hashable
from typing import Literal

import numpy as np
from pydantic import Field

from mcstudy.contract import Outcome, Replicates, Shape
from mcstudy.functions.statistic import UserStatistic
from mcstudy.kernels.bootstrap import bootstrap_counts, resample, resampling_stream
from mcstudy.methods._resampling import Counts, ResamplingMethod, block_sizes


class Bootstrap(ResamplingMethod):
    """Compares a statistic with its bootstrap distribution among the model's own replicates."""

    resampling: Literal["conditional", "unconditional"] = Field(
        "conditional", description="for s > 2: within each subrun, or across them"
    )
    combine: Literal["bonferroni", "single", "last"] = Field(
        "bonferroni", description="test all s replicates, the first, or the last"
    )

    def needs(self, shape: Shape) -> str | None:
        if shape.s == 1 and self.tail != "two-sided":
            return "s >= 2, since a one-sided statistic has no target value"
        return super().needs(shape) or ("n >= 2" if shape.n < 2 and shape.s <= 2 else None)

    def smallest_p(self, shape: Shape) -> float:
        sides = 2 if self.tail == "two-sided" else 1
        return sides * (shape.s if self.combine == "bonferroni" else 1) / (self.b + 1)

    def cost(self, shape: Shape) -> float:
        return self.b * (4.0 * shape.n + shape.s / 2)

    def resamples(self) -> Hashable:
        return self.b, self.resampling

    def count(self, data: np.ndarray, wanted: np.ndarray, replicates: Replicates) -> Counts:
        conditional = self.resampling == "conditional"
        return bootstrap_counts(
            replicates.key("bootstrap"), replicates.start, data, conditional, self.b, wanted
        )

    def divides_by_zero(self, data: np.ndarray) -> np.ndarray:
        s = data.shape[1] - 1
        return super().divides_by_zero(data[:, :s] if s <= 2 else data)

    def resample_own(
        self, statistic: UserStatistic, values: np.ndarray, replicate: Replicates
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        s, n = len(values) - 1, values.shape[1]
        real = np.repeat(values[0][:, None], s, axis=1)
        observed = statistic.of_columns(real, np.ascontiguousarray(values[1:].T))
        compared = (
            observed if s > 1 else statistic.of_columns(real, real)
        )  # the target: a perfect model's value
        words, null = resampling_stream(replicate.key("bootstrap"), replicate.start), []
        for lanes in block_sizes(self.b, n):
            x, y = np.empty((2, n, lanes))
            resample(words, values, self.resampling == "conditional", lanes, x, y)
            null.append(statistic.of_columns(x, y))
        return np.where(np.isnan(compared), np.nan, observed), compared, np.concatenate(null)

    def outcome(self, observed: np.ndarray, extreme: np.ndarray, total: np.ndarray) -> Outcome:
        rows, s = np.arange(len(observed)), observed.shape[1]
        if self.combine == "bonferroni":
            tested, tests = extreme.argmin(axis=1), s  # an undefined comparison counts as the least
        else:
            tested, tests = np.full(len(rows), 0 if self.combine == "single" else s - 1), 1
        # One division of whole numbers, so that a p-value equal to alpha compares as equal.
        return Outcome(
            np.minimum(tests * extreme[rows, tested] / total[rows, tested], 1.0), observed[rows, tested]
        )
