"""A block bootstrap for paired series, which Kleijnen, Cheng and Bettonvil (2000) leave for future research.

1. Take the differences D of the real series and the model's, and a block length l.
2. t is the mean of D over its standard error, which comes from the means of all n blocks of l values in a
   row. Blocks wrap round the end, as in Politis and Romano's circular bootstrap.
3. Draw n // l of those blocks from the centred differences. t* is Student's t of their means.
4. The p-value is (1 + resamples with |t*| >= |t|) / (b + 1).

By default l is twice the length that Politis and White (2004) estimate to be best for the variance, and
from n / 64 to n / 4. Their own length leaves a test too liberal. Since t* is studentized, longer blocks
cost little power in a long series. A short series hides its dependence from their rule, so l is also at
least the cube root of n, the rate at which the best length grows.

To hold its level, the test needs about 100 rows and a series much longer than its memory. On 20 rows of a normal
AR(1) series it rejects a valid model at the rates 0.02, 0.07 and 0.15, for the coefficients 0, 0.5 and 0.8
(4,000 replications, b = 199, alpha = 0.05).
"""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mcstudy import limits
from mcstudy.contract import EQUAL_MEANS, Batch, Facts, Outcome, Replications, Shape
from mcstudy.kernels.blocks import optimal_lengths, resample_blocks
from mcstudy.methods._difference import MeansMethod, WhichReplicates, compared_pair, ratio

_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 64
_ENOUGH_ROWS = 100  # with fewer, strong dependence makes the test liberal
_MOST_HELD = 2**18  # values of t*, unless one replication has more


class BlockBootstrap(MeansMethod):
    """The block bootstrap test of equal means, for paired series whose values may be autocorrelated."""

    b: int = Field(999, ge=1, le=limits.B, description="resamples")
    block_length: int = Field(
        0, ge=0, le=limits.N, description="values in a block; 0 chooses it from the data"
    )
    replicates: WhichReplicates = "mean"

    @property
    def facts(self) -> Facts:
        return Facts("means", EQUAL_MEANS, "t", "pairs", self.replicates == "first", independent_rows=False)

    def needs(self, shape: Shape) -> str | None:
        least = 2 * (self.block_length or _FEWEST_BLOCKS)
        return f"n >= {least}, to have enough blocks" if shape.n < least else None

    def cautions(self, shape: Shape) -> dict[str, str]:
        if shape.n >= _ENOUGH_ROWS:
            return {}
        return {
            "a liberal test": f"with under {_ENOUGH_ROWS} strongly dependent rows, the block bootstrap rejects "
            "a valid model too often."
        }

    def smallest_p(self, shape: Shape) -> float:
        return 1 / (self.b + 1)

    def cost(self, shape: Shape) -> float:
        blocks = shape.n // self.block_length if self.block_length else min(shape.n, _MOST_BLOCKS)
        return 30.0 * shape.n + shape.values + self.b * (5.0 + blocks)

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = compared_pair(batch, self.replicates)
        key, step, parts = replications.key("block_bootstrap"), max(1, _MOST_HELD // self.b), []
        for first in range(0, len(x), step):
            resampled = self._resample(
                x[first : first + step] - y[first : first + step], key, replications.start + first
            )
            outcome = resampled.outcome()
            parts.append(self.with_interval(outcome, resampled) if self.confidence else outcome)
        return Outcome(
            np.concatenate([part.p_value for part in parts]),
            np.concatenate([part.value for part in parts]),
            outputs={
                name: np.concatenate([part.outputs[name] for part in parts]) for name in parts[0].outputs
            },
        )

    def lengths(self, centred: np.ndarray) -> np.ndarray:
        """The block length for each row of centred differences."""
        from scipy import fft

        count, n = centred.shape
        if self.block_length:
            return np.full(count, self.block_length)
        padded = fft.next_fast_len(2 * n, real=True)
        spectrum = fft.rfft(centred, padded)
        covariances = fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)[:, :n]
        least = max(round(n ** (1 / 3), 9), n / _MOST_BLOCKS)
        wanted = np.maximum(2 * optimal_lengths(np.ascontiguousarray(covariances)), least)
        return np.minimum(np.ceil(wanted).astype(np.int64), n // _FEWEST_BLOCKS)

    def _resample(self, differences: np.ndarray, key: np.ndarray, start: int) -> "_Resampled":
        shifted = differences - differences[:, :1]  # so that a constant is exactly 0 once centred
        offset = shifted.mean(axis=1)
        scale = np.maximum(np.abs(shifted).max(axis=1), np.finfo(float).tiny)  # so that squares stay in range
        centred = (shifted - offset[:, None]) / scale[:, None]
        errors, sizes = np.empty(len(centred)), np.empty((len(centred), self.b))
        resample_blocks(key, start, centred, self.lengths(centred), errors, sizes)
        return _Resampled(differences[:, 0] + offset, errors * scale, sizes)


class _Resampled(NamedTuple):
    """The mean difference of each replication, with the bootstrap distribution of its t statistic."""

    estimate: np.ndarray
    standard_error: np.ndarray
    sizes: np.ndarray  # |t*|, by replication and resample

    def outcome(self) -> Outcome:
        t = ratio(self.estimate, self.standard_error)
        as_large = (self.sizes >= np.abs(t)[:, None] * (1 - 1e-9)).sum(axis=1)  # a tie counts
        return Outcome((1 + as_large) / (self.sizes.shape[1] + 1), t)

    def half_width(self, alpha: float) -> np.ndarray:
        b = self.sizes.shape[1]
        beyond = min(math.floor(alpha * (b + 1) + 1e-9), b)
        if not beyond:
            return np.full(len(self.sizes), np.nan)
        return np.partition(self.sizes, b - beyond, axis=1)[:, b - beyond] * self.standard_error
