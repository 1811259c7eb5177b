"""Ways to call one scenario or method directly, and to compare rates."""

import math

import numpy as np

from mcstudy.contract import Batch, Replications
from mcstudy.design.grid import Block, build_method
from mcstudy.parameters import Context


def cell(use, **levels):
    (made,) = Block("scenario", 1, {"use": use, **levels}, Context()).expand()
    return made


def draw(use, replicates, *, seed=0, start=0, **levels):
    made = cell(use, **levels)
    return next(type(made).draw([made], Replications(seed, start, start + replicates)))


def apply(use, real, simulated, *, seed=0, **levels):
    """The outcome of a method on real (replicates, n) and simulated (replicates, s, n)."""
    (method,) = build_method({"use": use, **levels})
    batch = Batch(np.array(real, float), np.array(simulated, float))
    with np.errstate(all="ignore"):
        return method.test(batch, Replications(seed, 0, len(batch.real)))


def errors_away(rate, truth, trials):
    """How many Monte Carlo standard errors a rate lies from the truth."""
    return abs(rate - truth) / math.sqrt(truth * (1 - truth) / trials)
