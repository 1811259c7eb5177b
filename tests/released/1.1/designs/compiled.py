"""A user's functions for numba. Stored studies hold their fingerprints, so do not edit them."""

import math

import numba
import numpy as np

import mcstudy

CAP = 1.5


@numba.njit
def walks(rng, drift=0.0):
    real, simulated = np.empty(8), np.empty((1, 8))
    for i in range(8):
        real[i] = rng.normal() + drift
        simulated[0, i] = rng.exponential() - 1
    return mcstudy.Sample(real, simulated, valid=drift == 0)


@numba.njit
def two_groups(rng):
    x, y = np.empty(6), np.empty(6)
    for i in range(6):
        x[i], y[i] = rng.normal(), rng.random()
    return mcstudy.Data(x, y, valid=False, truth=-0.5)


@numba.njit
def z_test(x, y):
    return math.erfc(abs(x.mean() - y.mean()))


def capped(gap):
    return min(max(gap, -CAP), CAP)


def capped_gap(real, simulated):
    total = 0.0
    for i in range(len(real)):
        total += capped(real[i] - simulated[i])
    return total
