"""A user's functions. Stored studies hold their fingerprints, so do not edit them."""

import numba
import numpy as np
import own_helper
from own_helper import two_sided
from scipy import stats

import mcstudy

SPREAD = 1.5
NOISE = stats.gamma(2.0, scale=0.5)


class Shrinker:
    def __init__(self, share):
        self.share = share

    def apply(self, z):
        return self.share * z


SHRINKER = Shrinker(0.75)


def plain(rng):
    runs = rng.normal(size=(3, 7))
    return mcstudy.Sample(runs[0], runs[1:], valid=True)


def typed(rng, *, weights=(1, 1), days=7, skewed=False, noise="normal", bias=0.0):
    weather = rng.lognormal(size=days) if skewed else rng.normal(size=days)
    runs = weather + sum(weights) * getattr(rng, noise)(size=(3, days))
    return mcstudy.Sample(runs[0], runs[1:] + bias, valid=bias == 0)


def required(rng, scale, count):
    runs = rng.normal(size=(2, count))
    # The offset makes the results show whether 2.0 arrives as an int or as a float.
    offset = 0.25 if isinstance(scale, float) else 0.0
    return mcstudy.Sample(runs[0], scale * runs[1] + offset, valid=scale == 1)


def frozen(rng, shift=0.0):
    runs = NOISE.rvs(size=(3, 9), random_state=rng)
    return mcstudy.Sample(runs[0], runs[1:] + shift, valid=shift == 0)


def with_helper(real, simulated):
    return own_helper.two_sided(own_helper.score(real - simulated[0]))


def with_rng(real, simulated, rng, draws=9):
    gaps = real - simulated.mean(axis=0)
    means = (rng.choice([-1, 1], size=(draws, len(gaps))) * gaps).mean(axis=1)
    return (1 + np.sum(np.abs(means) >= abs(gaps.mean()))) / (draws + 1)


@numba.njit
def total_gap(real, simulated):
    total = 0.0
    for i in range(len(real)):
        total += real[i] - simulated[i]
    return total


def with_njit(real, simulated):
    return two_sided(total_gap(real, simulated[0]) / len(real))


def with_constant(real, simulated, power=1.0):
    return two_sided(np.mean(real - simulated[0]) / SPREAD**power)


def with_instance(real, simulated):
    return two_sided(SHRINKER.apply(np.mean(real - simulated[0])))


def fragile(real, simulated):
    if real[0] > 1:
        raise ValueError("too large")
    return np.nan if real[0] < -1 else two_sided(real[1] - simulated[0, 1])


def distance(real, simulated, cap=1.0):
    return np.mean(np.minimum(np.abs(np.sort(real) - np.sort(simulated)), cap))


distance.tail = "upper"


def gap(real, simulated):
    return np.mean(np.tanh(real - simulated))
