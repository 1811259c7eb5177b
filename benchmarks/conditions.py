"""The data on which methods are verified. They come from NumPy and SciPy, and not from mcstudy's scenarios."""

import functools
import math
import zlib
from typing import NamedTuple

import numpy as np
from scipy import signal

from mcstudy.contract import Batch, Shape

ALPHA, SEED = 0.05, 20


class Condition(NamedTuple):
    """Real values and s replicates, with the mean 10 and unless they are skewed the variance 1."""

    name: str
    n: int
    phi: float = 0.0  # they are ARMA(1, 1) with these coefficients
    theta: float = 0.0
    skewed: bool = False  # exponential values
    trace: bool = False  # whether all have a term in common, row by row
    noise: float = 1.0  # the model's standard deviation
    responses: int = 1
    n_simulated: int | None = None
    s: int = 5

    @property
    def shape(self) -> Shape:
        return Shape(self.n, self.s, self.responses, self.n_simulated)

    @functools.lru_cache(maxsize=2)  # noqa: B019 (the conditions are constants)
    def draw(self, count: int, error: float = 0.0) -> Batch:
        """`error` is the real mean less the model's."""
        rng = np.random.default_rng([SEED, zlib.crc32(repr(self).encode())])
        real = self._values(rng, (count, self.responses, self.n))
        simulated = self.noise * self._values(
            rng, (count, self.s, self.responses, self.n_simulated or self.n)
        )
        if self.trace:
            shared = rng.normal(size=real.shape)
            real, simulated = real + shared, simulated + shared[:, None]
        sides = (np.moveaxis(side, -2, -1) for side in (10 + error + real, 10 + simulated))
        return Batch(*(np.ascontiguousarray(side if self.responses > 1 else side[..., 0]) for side in sides))

    def _values(self, rng: np.random.Generator, size: tuple[int, ...]) -> np.ndarray:
        if self.skewed:
            return 10 * (rng.exponential(size=size) - 1)
        values = rng.normal(size=size)
        if not self.phi:
            return values
        spread = (self.phi + self.theta) / math.sqrt(1 - self.phi**2)  # of the filter's steady state
        state = spread * rng.normal(size=(*size[:-1], 1))
        return signal.lfilter([1, self.theta], [1, -self.phi], values, zi=state)[0] / math.hypot(1, spread)
