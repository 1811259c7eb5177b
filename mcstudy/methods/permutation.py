"""The exact permutation test for a trace-driven model.

If the model is valid then, given its trace, a subrun's real response and its s simulated ones are
exchangeable. So each resample rotates these s + 1 values by a random shift, separately in each subrun. The
statistic is averaged over the s replicates. If there are at most b arrangements, (s + 1)^n in all, every one
is used. Rotations form a group, so the level is exact for every n, s and statistic. At s = 1, T2 and T3 do not
change when X and Y swap, so they never reject.

Several responses of one run stay together: whole rows are exchanged. "energy" is the distance of Székely and
Rizzo (2013), with the means over all i and j:

    2 mean |X_i - Y_j| - mean |X_i - X_j| - mean |Y_i - Y_j|.

It first divides each of several responses by its standard deviation over all runs, so units do not matter.
Its time grows with n^2, so it takes n (s + 1) up to 20,000, and s up to 1,000.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import Field

from mcstudy.contract import ONE_DISTRIBUTION, Batch, Facts, Outcome, Replications, Shape
from mcstudy.functions.statistic import Samples, UserStatistic
from mcstudy.kernels.energy import energy_counts
from mcstudy.kernels.lanes import WIDTH
from mcstudy.kernels.permutation import Arrangements, next_shifts, permutation_counts
from mcstudy.kernels.statistics import NAMES
from mcstudy.kernels.streams import resampling_stream
from mcstudy.methods._resampling import ResamplingMethod, TailCounts, in_turns, stacked, upper_p_values

EXCHANGEABLE = f"given the trace, {ONE_DISTRIBUTION}, which is stricter than equal means"
# The time of `energy` grows with the square of all rows, and its memory with that of s.
_MOST_ENERGY_ROWS, _MOST_ENERGY_REPLICATES = 20_000, 1_000


class Permutation(ResamplingMethod):
    """The exact test that, given the trace, real and simulated responses have one distribution."""

    built_ins: ClassVar[tuple[str, ...]] = (*NAMES, "energy")

    statistic: str = Field("T4", description="T1 to T6, energy, or your own function")

    @property
    def multivariate(self) -> bool:  # type: ignore[override]
        return not self.compiled or self._is_energy

    @property
    def _is_energy(self) -> bool:
        return self.compiled and self.statistic == "energy"

    @property
    def facts(self) -> Facts:
        return Facts("distributions", EXCHANGEABLE, self.statistic)

    def needs(self, shape: Shape) -> str | None:
        if self._is_energy and shape.n * (shape.s + 1) > _MOST_ENERGY_ROWS:
            return f"n (s + 1) <= {_MOST_ENERGY_ROWS:,}, since it compares all pairs of rows"
        if self._is_energy and shape.s > _MOST_ENERGY_REPLICATES:
            return f"s <= {_MOST_ENERGY_REPLICATES:,}, since it compares all pairs of replicates"
        return super().needs(shape)

    def smallest_p(self, shape: Shape) -> float:
        if shape.s == 1 and self.statistic in ("T2", "T3"):  # they do not change when X and Y swap
            return 1.0
        return self.sides * least_p_value(shape, self.b, symmetric=self.statistic in ("T1", "T6", "energy"))

    def cost(self, shape: Shape) -> float:
        others = arrangements_of(shape.n, shape.s, self.b).others
        if self._is_energy:
            return shape.n**2 * (0.4 * others + (shape.s + 1) ** 2 * (2.0 + shape.responses / 2))
        each = 0.6 if self.statistic in ("T2", "T3", "T4", "T5") else 1.5 * shape.s
        return shape.n * shape.responses * (each * others + 3.0 * shape.s**2)

    def stops_after(self, n: int, s: int) -> int:
        return arrangements_of(n, s, self.b, self.stop_after).stop_after

    @classmethod
    def test_cells(
        cls, methods: Sequence[Self], batches: Sequence[Batch], replications: Replications
    ) -> list[list[Outcome]]:
        together = [method for method in methods if not method._is_energy]
        found = super().test_cells(together, batches, replications) if together else [[] for _ in batches]
        for place, method in enumerate(methods):
            if method._is_energy:
                for outcomes, batch in zip(found, batches, strict=True):
                    outcomes.insert(place, method._test_energy(batch, replications))
        return found

    def _test_energy(self, batch: Batch, replications: Replications) -> Outcome:
        size, s, n = batch.simulated.shape[:3]
        data = stacked([batch]).reshape(size, s + 1, n, -1)
        energies, tallies = np.empty(size), np.zeros((size, 4), np.int64)
        arrangements = arrangements_of(n, s, self.b, self.stop_after)
        energy_counts(replications.key(self.use), replications.start, data, arrangements, energies, tallies)
        return Outcome(upper_p_values(tallies), energies)

    def resamples(self) -> Hashable:
        return self.b, self.stop_after

    def count(
        self, data: np.ndarray, wanted: np.ndarray, replications: Replications, counts: TailCounts
    ) -> None:
        s, n = data.shape[2] - 1, data.shape[3]
        arrangements = arrangements_of(n, s, self.b, self.stop_after)
        permutation_counts(
            replications.key(self.use), replications.start, data, arrangements, wanted, *counts
        )

    def resample_own(
        self, statistic: UserStatistic, values: np.ndarray, key: np.ndarray, replication: int
    ) -> tuple[np.ndarray, np.ndarray, Iterator[np.ndarray]]:
        s, n = len(values) - 1, values.shape[1]
        others, listed, stop_after = arrangements_of(n, s, self.b, self.stop_after)
        words = resampling_stream(key, replication)
        # Each subrun's values twice over, so that source j under a shift is j places further on.
        cycles = np.concatenate([values, values]).swapaxes(0, 1).copy().reshape(-1, *values.shape[2:])

        def on_arrangements(done: int, blocks: int) -> np.ndarray:
            shifts, total = np.empty((blocks, n, WIDTH), np.int32), np.zeros(blocks * WIDTH)
            next_shifts(words, s, listed, done, shifts)
            for j in range(1, s + 1):
                total += statistic.of_samples(Samples(cycles, cycles[j:], 2 * (s + 1), shifts, shifts))
            return total / s

        each = statistic.of_samples(Samples.of(values[:1].repeat(s, axis=0), values[1:]))
        observed = each.cumsum()[-1:] / s  # added in the same order as the others
        return observed, observed, in_turns(others, values[0].size, stop_after, on_arrangements)


def arrangements_of(n: int, s: int, b: int, stop_after: int | None = None) -> Arrangements:
    """All arrangements if there are at most b, or else b at random. All are in no random order, so never cut short."""
    every = (s + 1) ** min(n, 64)
    return Arrangements(every - 1, True, 0) if every <= b else Arrangements(b, False, stop_after or 0)


def least_p_value(shape: Shape, b: int, *, symmetric: bool) -> float:
    """Of one tail. If the statistic is `symmetric` in X and Y, then at s = 1 swapping every pair ties with the data."""
    others, listed, _ = arrangements_of(shape.n, shape.s, b)
    return (2 if symmetric and listed and shape.s == 1 else 1) / (others + 1)
