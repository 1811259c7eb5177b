"""Kleijnen, Cheng and Bettonvil (2000), section 4.

s = 1   Resample the pairs (X, Y), and ask whether the statistic's target lies in the tails.
s = 2   Resample the pairs (Y1, Y2), and place the statistic of (X, Y1) and of (X, Y2) among them.
s > 2   Likewise, with pairs of different replicates from each subrun, or from the whole table.
"""

from collections.abc import Hashable
from typing import Literal

import numpy as np
from pydantic import Field

from mcstudy.contract import Facts, Replications, Shape
from mcstudy.functions.statistic import UserStatistic
from mcstudy.kernels.bootstrap import Procedure, bootstrap_counts, resample
from mcstudy.kernels.streams import resampling_stream
from mcstudy.methods._resampling import Counts, ResamplingMethod, blocks


class Bootstrap(ResamplingMethod):
    """Compares a statistic with its bootstrap distribution among the model's own replicates."""

    resampling: Literal["conditional", "unconditional"] = Field(
        "conditional", description="for s > 2: within each subrun, or across them"
    )
    combine: Literal["bonferroni", "single", "last", "majority"] = Field(
        "bonferroni", description="test all s replicates, the first, or the last; or let all s vote"
    )

    @property
    def facts(self) -> Facts:
        return Facts(
            "distributions", "the real system behaves like one more replicate of the model", self.statistic
        )

    def needs(self, shape: Shape) -> str | None:
        if shape.s == 1 and self.tail != "two-sided":
            return "s >= 2, since a one-sided statistic has no target value"
        return super().needs(shape) or ("n >= 2" if shape.n < 2 and shape.s <= 2 else None)

    def _tested(self, s: int) -> range:
        """The model's replicates that are compared with the real system, counted from 1."""
        return {"single": range(1, 2), "last": range(s, s + 1)}.get(self.combine, range(1, s + 1))

    def tests(self, s: int) -> int:
        return s if self.combine == "bonferroni" else 1

    def votes(self, s: int) -> int:
        return s if self.combine == "majority" else 1

    def smallest_p(self, shape: Shape) -> float:
        return self.sides * self.tests(shape.s) / (self.b + 1)

    def cost(self, shape: Shape) -> float:
        return 3.0 * (self.b + shape.s) * shape.n

    def resamples(self) -> Hashable:
        return self.b, self.resampling, self.combine

    def count(self, data: np.ndarray, wanted: np.ndarray, replications: Replications) -> Counts:
        tested = self._tested(data.shape[1] - 1)
        each = len(tested) // self.votes(data.shape[1] - 1)
        key, conditional = replications.key(self.use), self.resampling == "conditional"
        found = [
            bootstrap_counts(
                key, replications.start, data, Procedure(self.b, conditional, j, j + each), wanted
            )
            for j in tested[::each]
        ]
        observed, counts = zip(*found, strict=True)
        return np.stack(observed, axis=2), np.stack(counts, axis=2)

    def divides_by_zero(self, data: np.ndarray) -> np.ndarray:
        s = data.shape[1] - 1
        return super().divides_by_zero(data[:, :s] if s <= 2 else data)

    def resample_own(
        self, statistic: UserStatistic, values: np.ndarray, key: np.ndarray, replication: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        s, n = len(values) - 1, values.shape[1]
        tested = self._tested(s)
        real = np.repeat(values[:1, :, None], len(tested), axis=0)
        observed = statistic.of_samples(real, values[tested.start : tested.stop, :, None].copy())
        # At s = 1 the resamples are compared with the target: a perfect model's value.
        compared = observed if s > 1 else statistic.of_samples(real, real)
        words, null = resampling_stream(key, replication), []
        for x, y in blocks(self.b, n):
            resample(words, values, self.resampling == "conditional", x, y)
            null.append(statistic.of_samples(x, y))
        return np.where(np.isnan(compared), np.nan, observed), compared, np.concatenate(null)[: self.b]
