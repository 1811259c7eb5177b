"""Release 1.0.0 made the study in stored/ from these functions. Change neither."""

import functools

import numba
import numpy as np
from scipy import special

import mcstudy


def pair(rng, *, share=0.5, shift=0.0):
    n = int(10 * share)
    return mcstudy.Sample(rng.normal(size=n), rng.normal(shift, size=n), valid=shift == 0)


def lengths(rng):
    return pair(rng, share=0.5 if rng.random() < 0.7 else 0.6)


def z(real, simulated, scale=1.0, first=None):
    gap = (real - simulated[0])[:first]
    return 2 * special.ndtr(-abs(gap.sum()) / np.sqrt(2 * len(gap)) / scale)


halved = functools.update_wrapper(functools.partial(z, scale=2.0), z)
shortened = functools.update_wrapper(functools.partial(z, first=3), z)


def with_helper(real, simulated):
    p = halved(real, simulated)
    return 1 + 2e-16 if p > 0.9 else p


@numba.njit
def distance(real, simulated):
    return np.abs(real - simulated).mean()


distance.tail = "upper"


def median_log(real, simulated):
    return np.median(np.log(real + 2.5) - np.log(simulated + 2.5))
