"""Four tests that several means are equal, as compared by Brown and Forsythe (1974)."""

import numpy as np
from scipy.special import chdtrc, fdtrc

import mcstudy


@mcstudy.vectorized
def groups(rng, size, *, group_sizes=(4, 4, 4, 4), sds=(1, 1, 1, 1), means=(0, 0, 0, 0)):
    """The groups' sizes n, means m and variances v, each with a row per replication."""
    values = [rng.normal(mean, sd, (size, n)) for n, sd, mean in zip(group_sizes, sds, means, strict=True)]
    m, v = np.transpose([(x.mean(1), x.var(1, ddof=1)) for x in values], (1, 2, 0))
    return mcstudy.Data(np.tile(group_sizes, (size, 1)), m, v, valid=len(set(means)) == 1)


def spread(w, m):
    return (w * (m - np.average(m, 1, w, keepdims=True)) ** 2).sum(1)


def imbalance(n, w):
    return ((1 - w / w.sum(1, keepdims=True)) ** 2 / (n - 1)).sum(1) / (n.shape[1] ** 2 - 1)


@mcstudy.vectorized
def anova_f(n, m, v):
    k = n.shape[1]
    return fdtrc(k - 1, n.sum(1) - k, spread(n, m) / (k - 1) / np.average(v, 1, n - 1))


@mcstudy.vectorized
def brown_forsythe(n, m, v):
    u = (1 - n / n.sum(1, keepdims=True)) * v
    return fdtrc(n.shape[1] - 1, u.sum(1) ** 2 / (u**2 / (n - 1)).sum(1), spread(n, m) / u.sum(1))


@mcstudy.vectorized
def welch(n, m, v):
    k, a = n.shape[1], imbalance(n, n / v)
    return fdtrc(k - 1, 1 / (3 * a), spread(n / v, m) / (k - 1) / (1 + 2 * (k - 2) * a))


@mcstudy.vectorized
def james(n, m, v):
    """It rejects if the spread exceeds c (1 + (3 c + k + 1) a / 2), so solve that for the chi-square point c."""
    k, a = n.shape[1], imbalance(n, n / v)
    b = 1 + (k + 1) * a / 2
    return chdtrc(k - 1, (np.sqrt(b * b + 6 * a * spread(n / v, m)) - b) / (3 * a))
