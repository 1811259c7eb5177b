"""Functions whose factors have names that mcstudy might want for itself. Do not edit them.

Every factor changes the p-values, so that one which no longer reaches its function is noticed.
"""

import math

import numpy as np

import mcstudy


def scenario(
    rng,
    label="a",
    cell=1,
    truth=0.0,
    timeout=1.0,
    null_holds=True,
    warned=False,
    measure="mean",
    value=1.0,
    size=5,
    estimate=0.0,
    replicates=2,
    tolerance=0.0,
):
    runs = rng.normal(size=(1 + replicates, size))
    spread = value + cell + timeout + null_holds + 3 * warned + len(measure) + "ab".index(label)
    runs = runs * spread / 8 + (estimate + tolerance) * runs**2
    return mcstudy.Sample(runs[0], runs[1:] + truth, valid=truth == 0)


def method(
    real,
    simulated,
    label="a",
    cell=1,
    truth=0.0,
    timeout=1.0,
    null_holds=True,
    warned=False,
    measure="mean",
    value=1.0,
    size=5,
    estimate=0.0,
    replicates=2,
    tolerance=0.0,
):
    gap = getattr(np, measure)((real - simulated[0])[:size]) - truth - estimate
    spread = value + cell + timeout + null_holds + 3 * warned + replicates + "ab".index(label)
    return math.erfc(8 * max(abs(gap) - tolerance, 0) / spread)
