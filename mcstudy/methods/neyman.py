"""A smooth permutation test for a difference in level, spread or skewness, after Neyman (1937).

1. Rank all n (s + 1) values together, with mid-ranks for ties. Let g = Phi^-1((rank - 1/2) / (n (s + 1))).
2. Give each value the scores g, g^2 and g^3, less their means in its own subrun.
3. T is the sum of the real values' scores. Under permutation its covariance is C: the sum of all the values'
   outer products, over s + 1.
4. The statistic is the least of three chi-square tails: of T1^2 / C11 and of T2^2 / C22, each with 1 degree of
   freedom, and of T' C^- T with 3.
5. A resample picks, in each subrun, which value plays the real one. That makes the level exact.

The least tail is no p-value: the resamples give that. Ranks hide how far out a value lies, so the test is weak
where only a tail is wrong.
"""

from collections.abc import Sequence
from typing import ClassVar, Self

import numpy as np
from scipy import special

from mcstudy.contract import Batch, Facts, Method, Outcome, Replications, Shape
from mcstudy.kernels.neyman import neyman_counts
from mcstudy.methods._resampling import Resamples, StopAfter, upper_p_values
from mcstudy.methods.permutation import EXCHANGEABLE, arrangements_of, least_p_value


class Neyman(Method):
    """The exact test, on ranks, for a wrong level, spread or skewness, given the trace."""

    optional: ClassVar[tuple[str, ...]] = ("stop_after",)
    shares_resamples: ClassVar[bool] = True

    b: Resamples = 1000
    stop_after: StopAfter = None

    @property
    def facts(self) -> Facts:
        return Facts("distributions", EXCHANGEABLE, "least tail")

    def smallest_p(self, shape: Shape) -> float:
        return least_p_value(shape, self.b, symmetric=True)

    def cost(self, shape: Shape) -> float:
        return 1.5 * shape.n * arrangements_of(shape.n, shape.s, self.b).others + 40.0 * shape.values

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        return self._of_cells([batch], replications)[0]

    @classmethod
    def test_cells(
        cls, methods: Sequence[Self], batches: Sequence[Batch], replications: Replications
    ) -> list[list[Outcome]]:
        by_method = [method._of_cells(batches, replications) for method in methods]
        return [list(outcomes) for outcomes in zip(*by_method, strict=True)]

    def _of_cells(self, batches: Sequence[Batch], replications: Replications) -> list[Outcome]:
        size, s, n = batches[0].simulated.shape
        data = np.empty((len(batches), size, n, s + 1))
        for values, batch in zip(data, batches, strict=True):
            values[..., 0], values[..., 1:] = batch.real, batch.simulated.swapaxes(1, 2)
        order = np.argsort(data.reshape(len(batches), size, n * (s + 1)))
        tails, tallies = np.empty(data.shape[:2]), np.zeros((*data.shape[:2], 4), np.int64)
        arrangements, scores = arrangements_of(n, s, self.b, self.stop_after), _normal_scores(n * (s + 1))
        key = replications.key(self.use)
        neyman_counts(key, replications.start, data, order, scores, arrangements, tails, tallies)
        return [Outcome(*cell) for cell in zip(upper_p_values(tallies), tails, strict=True)]


def _normal_scores(values: int) -> np.ndarray:
    """g for the ranks 1, 1.5, 2 and so on. The halves mirror each other exactly, so that their squares tie."""
    lower = special.ndtri(np.arange(1, values) / (2 * values))
    return np.concatenate([lower, [0.0], -lower[::-1]])
