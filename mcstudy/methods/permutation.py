"""The exact permutation test for a trace-driven model.

If the model is valid then, given its trace, a subrun's real response and its s simulated ones are
exchangeable. So any of the s + 1 may play the real one. The statistic is averaged over the s
replicates, and compared with its values under random such choices, or under all if there are at most b.
"""

from collections.abc import Hashable, Iterator

import numpy as np

from mcstudy.contract import ONE_DISTRIBUTION, Facts, Replications, Shape
from mcstudy.functions.statistic import UserStatistic
from mcstudy.kernels.permutation import Arrangements, arrange, next_shifts, permutation_counts
from mcstudy.kernels.streams import resampling_stream
from mcstudy.methods._resampling import ResamplingMethod, TailCounts, in_turns


class Permutation(ResamplingMethod):
    """The exact test that, given the trace, real and simulated responses have one distribution."""

    @property
    def facts(self) -> Facts:
        return Facts(
            "distributions",
            f"given the trace, {ONE_DISTRIBUTION}, which is stricter than equal means",
            self.statistic,
        )

    def _others(self, n: int, s: int) -> tuple[bool, int]:
        """Whether all arrangements are listed, and how many are used besides the observed one."""
        every = (s + 1) ** min(n, 64)
        return (True, every - 1) if every <= self.b else (False, self.b)

    def smallest_p(self, shape: Shape) -> float:
        if shape.s == 1 and self.statistic in ("T2", "T3"):  # they do not change when X and Y swap
            return 1.0
        listed, others = self._others(shape.n, shape.s)
        mirrored = listed and shape.s == 1 and self.statistic in ("T1", "T6")  # swapping every pair ties
        return (2 if mirrored else self.sides) / (others + 1)

    def cost(self, shape: Shape) -> float:
        each = 0.6 if self.statistic in ("T2", "T3", "T4", "T5") else 1.5 * shape.s
        return shape.n * (each * self._others(shape.n, shape.s)[1] + 3.0 * shape.s**2)

    def stops_after(self, n: int, s: int) -> int:
        """A list of all arrangements is in no random order, so it is never cut short."""
        return 0 if self._others(n, s)[0] else super().stops_after(n, s)

    def resamples(self) -> Hashable:
        return self.b, self.stop_after

    def count(
        self, data: np.ndarray, wanted: np.ndarray, replications: Replications, counts: TailCounts
    ) -> None:
        s, n = data.shape[2] - 1, data.shape[3]
        listed, others = self._others(n, s)
        arrangements = Arrangements(others, listed, self.stops_after(n, s))
        permutation_counts(
            replications.key(self.use), replications.start, data, arrangements, wanted, *counts
        )

    def resample_own(
        self, statistic: UserStatistic, values: np.ndarray, key: np.ndarray, replication: int
    ) -> tuple[np.ndarray, np.ndarray, Iterator[np.ndarray]]:
        s, n = len(values) - 1, values.shape[1]
        (listed, others), words = self._others(n, s), resampling_stream(key, replication)

        def on_arrangements(done: int, x: np.ndarray, y: np.ndarray) -> np.ndarray:
            shifts, total = np.empty(x.shape, np.int32), np.zeros(len(x) * x.shape[2])
            next_shifts(words, s, listed, done, shifts)
            for j in range(1, s + 1):
                arrange(values, shifts, j, x, y)
                total += statistic.of_samples(x, y)
            return total / s

        each = statistic.of_samples(np.repeat(values[:1, :, None], s, axis=0), values[1:, :, None].copy())
        observed = each.cumsum()[-1:] / s  # added in the same order as the others
        return observed, observed, in_turns(others, n, self.stops_after(n, s), on_arrangements)
