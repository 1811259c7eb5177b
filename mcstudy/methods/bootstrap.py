"""Kleijnen, Cheng and Bettonvil (2000), section 4.

s = 1   Resample the pairs (X, Y), and ask whether the statistic's target lies in the tails: 0 for T4, and 1
        for T5. Only two-sided statistics apply.
s = 2   Resample the pairs (Y1, Y2), and place the statistic of (X, Y1) and of (X, Y2) among them.
s > 2   Likewise, with n pairs of different replicates: one from each subrun, or all from the whole table.

Each replicate thus has a p-value, and `combine` makes one of them. "bonferroni" takes s times the least.
"majority" rejects if more than half of the s tests reject, each at alpha. That is not in the paper's text,
but fits some of its tables.

At s = 2 the test is very liberal with T4, as it is in the paper. The resamples centre on the mean of Y1 - Y2,
and not on 0. So the mean of X - Y1 lies off their centre by that of X - 2 Y1 + Y2, which has three times their
variance. At alpha = 0.05, that alone rejects a fifth of valid models, however large n is.
"""

from collections.abc import Hashable, Iterator
from typing import Literal

import numpy as np
from pydantic import Field

from mcstudy.contract import Facts, Replications, Scenario, Shape
from mcstudy.functions.statistic import Samples, UserStatistic
from mcstudy.kernels.bootstrap import Procedure, bootstrap_counts, resample
from mcstudy.kernels.streams import resampling_stream
from mcstudy.methods._resampling import ResamplingMethod, TailCounts, in_turns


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

    def null_holds(self, cell: Scenario) -> bool | None:
        """At s = 1 the test asks only whether its statistic is on target, which for T4 means equal means."""
        if cell.shape.s == 1 and self.statistic == "T4":
            return cell.holds("means")
        holds = super().null_holds(cell)
        return (holds or None) if cell.shape.s == 1 else holds

    def cautions(self, shape: Shape) -> dict[str, str]:
        if shape.s != 2:
            return {}
        return {
            "a liberal test": "with two replicates the bootstrap can reject a valid model far more often "
            "than alpha. Use `--method permutation`."
        }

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
        return 1.5 * (self.b + shape.s) * shape.n

    def resamples(self) -> Hashable:
        return self.b, self.stop_after, self.resampling, self.combine

    def count(
        self, data: np.ndarray, wanted: np.ndarray, replications: Replications, counts: TailCounts
    ) -> None:
        s, n = data.shape[2] - 1, data.shape[3]
        tested, conditional = self._tested(s), self.resampling == "conditional"
        procedure = Procedure(
            self.b, self.stops_after(n, s), conditional, tested.start, tested.stop, self.votes(s)
        )
        bootstrap_counts(replications.key(self.use), replications.start, data, procedure, wanted, *counts)

    def divides_by_zero(self, data: np.ndarray) -> np.ndarray:
        s = data.shape[-2] - 1
        return super().divides_by_zero(data[..., :s, :] if s <= 2 else data)

    def resample_own(
        self, statistic: UserStatistic, values: np.ndarray, key: np.ndarray, replication: int
    ) -> tuple[np.ndarray, np.ndarray, Iterator[np.ndarray]]:
        s, n = len(values) - 1, values.shape[1]
        tested, words = self._tested(s), resampling_stream(key, replication)
        real = values[:1].repeat(len(tested), axis=0)
        observed = compared = statistic.of_samples(Samples.of(real, values[tested.start : tested.stop]))
        if s == 1:  # the resamples are compared with the target: a perfect model's value
            compared = statistic.of_samples(Samples.of(real, real))
            observed = np.where(np.isnan(compared), np.nan, observed)

        def on_resamples(done: int, blocks: int) -> np.ndarray:
            pool, stride, x, y = resample(words, values, self.resampling == "conditional", blocks)
            return statistic.of_samples(Samples(pool, pool, stride, x, y))

        return observed, compared, in_turns(self.b, n, self.stops_after(n, s), on_resamples)
