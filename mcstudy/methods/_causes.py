"""Why a method does not apply to data of some shape, or is undefined on a user's data, a batch of one replication."""

import numpy as np

from mcstudy.contract import Batch, Shape


def sample_sizes(shape: Shape) -> tuple[int, int]:
    """The numbers of real observations, and of those in each of the model's replicates."""
    return shape.n, shape.n_simulated or shape.n


def first_place(batch: Batch, compare: np.ufunc) -> str | None:
    """Names the first value of a single response that compares so with 0."""
    for j, values in enumerate([batch.real[0], *batch.simulated[0]]):
        for i in np.flatnonzero(compare(values, 0)):
            side = "the real data" if j == 0 else f"simulated replicate {j}"
            return f"value {i + 1:,} of {side} is {values[i]:g}"
    return None


def logarithm_cause(batch: Batch) -> str | None:
    place = first_place(batch, np.less_equal)
    return place and f"a logarithm needs positive values, and {place}. Leave the transform out."
