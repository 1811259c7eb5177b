"""The two-sample test of Epps and Singleton (1986).

Each value x gives g = (cos 0.4 z, cos 0.8 z, sin 0.4 z, sin 0.8 z), where z is x over half the interquartile
range of both samples. With the difference d of the samples' means of g, and their covariances S with divisor n or m,

    W = d' (S_x / n + S_y / m)^- d

is chi-square in the limit, with the rank of that matrix as degrees of freedom.

It agrees with scipy's `epps_singleton_2samp`, and is undefined if the interquartile range is 0.
"""

from typing import ClassVar

import numpy as np
from scipy import special

from mcstudy.contract import ONE_DISTRIBUTION, Batch, Facts, Method, Outcome, Replications, Shape
from mcstudy.methods._causes import sample_sizes

_POINTS = np.array([0.4, 0.8])  # at which the characteristic functions are compared, as the paper advises
_SMALL = 25  # the paper corrects W where both samples are smaller
_ROUNDING = 1e-14  # g is at most 1, so a direction with less variance than this has none


class EppsSingleton(Method):
    """The test that two independent samples have one distribution, by their characteristic functions."""

    paired: ClassVar[bool] = False

    @property
    def facts(self) -> Facts:
        return Facts("distributions", ONE_DISTRIBUTION, "W", "samples", first_only=True)

    def needs(self, shape: Shape) -> str | None:
        return "n >= 5" if min(sample_sizes(shape)) < 5 else None

    def cost(self, shape: Shape) -> float:
        return 10_000.0 + 80.0 * sum(sample_sizes(shape))

    def why_undefined(self, batch: Batch) -> str | None:
        return "too many of the values are equal, so they have no spread to scale by. Use `--method neyman`."

    def test(self, batch: Batch, replications: Replications) -> Outcome:
        x, y = batch.first_pair()
        n, m = x.shape[1], y.shape[1]
        low, high = np.quantile(np.hstack([x, y]), [0.25, 0.75], axis=1, keepdims=True)
        scale = np.where(high > low, (high - low) / 2, np.inf)
        (mean_x, of_x), (mean_y, of_y) = (_moments((values - low) / scale) for values in (x, y))
        variances, directions = np.linalg.eigh(of_x / n + of_y / m)
        kept = variances * min(n, m) > _ROUNDING
        along = ((mean_x - mean_y)[:, :, None] * directions).sum(axis=1)
        w = (np.square(along) / np.where(kept, variances, np.inf)).sum(axis=1)
        if max(n, m) < _SMALL:
            w /= 1 + (n + m) ** -0.45 + 10.1 * (n**-1.7 + m**-1.7)
        df = kept.sum(axis=1).astype(float)
        w[df == 0] = np.nan
        return Outcome(special.chdtrc(df, w), w, (df,))


def _moments(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the covariance of g, for each row."""
    angles = _POINTS[:, None] * z[:, None]
    g = np.concatenate([np.cos(angles), np.sin(angles)], axis=1)
    mean = g.mean(axis=2)
    g -= mean[..., None]
    return mean, np.einsum("rin,rjn->rij", g, g) / z.shape[1]
