"""The functions behind the studies in this folder."""

import warnings

import mcstudy


def shifted(rng, *, n=10, shift=0.0):
    real, simulated = rng.normal(shift, size=n), rng.normal(size=n)
    return mcstudy.Sample(real, simulated, valid=shift == 0, truth=shift)


def mean_gap(real, simulated):
    """It only estimates. It fails on some replications, and warns on others."""
    if real[0] > 1.8:
        raise ValueError("too large")
    if real[0] < -1:
        warnings.warn("too small", RuntimeWarning, stacklevel=1)
    gap = real - simulated[0]
    return {"estimate": gap.mean(), "se": gap.std(ddof=1) / len(gap) ** 0.5, "largest": gap.max()}
