"""A user's functions on Data. Stored studies hold their fingerprints, so do not edit them."""

import warnings

import numpy as np
from scipy import stats

import mcstudy


def groups(rng, shift=0.0):
    return mcstudy.Data(rng.normal(shift, 2, 8), rng.normal(0, 1, 11), valid=shift == 0, truth=shift)


def ragged(rng):
    shift = rng.uniform()
    return mcstudy.Data(rng.gamma(2, size=rng.integers(5, 9)) + shift, rng.gamma(2, size=7), truth=shift)


@mcstudy.vectorized
def pairs(rng, size, *, shift=0.5):
    x, y = rng.normal(size=(2, size, 9))
    return mcstudy.Data(x + shift, y, valid=shift == 0, truth=shift)


@mcstudy.vectorized(block=4)
def runs(rng, size):
    return mcstudy.Sample(rng.laplace(size=(size, 9)), rng.laplace(size=(size, 2, 9)), valid=True, truth=0.0)


def interval(x, y, level=0.9):
    gap, se = x.mean() - y.mean(), np.sqrt(x.var(ddof=1) / x.size + y.var(ddof=1) / y.size)
    half = stats.norm.isf((1 - level) / 2) * se
    p_value = 2 * stats.norm.sf(abs(gap) / se)
    return {"p_value": p_value, "estimate": gap, "se": se, "low": gap - half, "high": gap + half}


def medians(x, y):
    return {"estimate": np.median(x) - np.median(y), "se": x.std(), "largest": x.max() if x[0] > 0 else None}


def decision(x, y):
    return {"reject": bool(x.mean() > y.mean())}


def resampled(x, y, rng, draws=19):
    means = rng.choice(x, size=(draws, len(x))).mean(axis=1) - y.mean()
    return {"p_value": np.mean(means <= 0), "estimate": means.mean(), "se": means.std()}


def one_sided(x, y, cell):
    return stats.norm.sf(x.mean() - y.mean() - cell.get("shift", 0.0) / 2)


one_sided.null = lambda: False


def fragile(x, y):
    if x[0] > 2:
        raise ValueError("too large")
    if x[1] < 0:
        warnings.warn("negative", stacklevel=1)
    return np.nan if x[2] < -0.5 else stats.norm.cdf(x[3])


@mcstudy.vectorized
def batched(x, y):
    gap = x.mean(axis=1) - y.reshape(len(y), -1).mean(axis=1)
    return {"p_value": stats.norm.sf(gap), "estimate": gap, "se": x.std(axis=1)}


@mcstudy.vectorized
def batched_gap(real, simulated):
    return np.median(real - simulated, axis=1)
