"""Ways in which a user's function holds code and data. Stored studies hold the fingerprints: do not edit."""

import dataclasses
import functools

import forms_helper
import numpy as np
from forms_helper import two_sided
from scipy import special

import mcstudy

WEIGHTS, OTHER_WEIGHTS = [1.0, 0.5], [0.25, 2.0]
STAGES = {"first": WEIGHTS, "second": OTHER_WEIGHTS, "third": WEIGHTS}
LINK = np.tanh
TAIL = special.ndtr


@dataclasses.dataclass
class Model:
    scale: float

    def draw(self, rng, shift=0.0):
        return mcstudy.Data(rng.normal(shift, self.scale, 6), valid=shift == 0)

    def test(self, x):
        return two_sided(x.mean() / self.scale)


class Trimmed(Model):
    cut = 1

    @staticmethod
    def centre(x):
        return x.mean()

    @classmethod
    def trim(cls, x):
        return np.sort(x)[cls.cut : -cls.cut]

    @property
    def spread(self):
        return self.scale / 2

    def __call__(self, x):
        return two_sided(self.centre(self.trim(x)) / self.spread)


bound_scenario = Model(1.5).draw
bound_method = Model(0.5).test
instance = Trimmed(1.5)
HELD = Model(0.75).test
LOOKUP = {"scale": 0.4}.get


def halved(function):
    @functools.wraps(function)
    def wrapper(x):
        return function(x / 2)

    return wrapper


def scaled_by(scale):
    def test(x):
        return two_sided(scale * x.mean())

    return test


@functools.cache
def root(n):
    return n**0.5


def shared_scenario(rng):
    return mcstudy.Data(LINK(rng.normal(size=6)) * STAGES["third"][1] + WEIGHTS[0], valid=False)


def met_twice(x):
    return two_sided(sum(np.dot(weights, x[:2]) for weights in STAGES.values()) / 4)


def numpy_ufunc(x):
    return two_sided(LINK(x).sum())


def scipy_ufunc(x):
    return TAIL(x.mean())


def holds_bound_method(x):
    return HELD(x)


def holds_built_in_method(x):
    return two_sided(LOOKUP("scale") * x.sum())


@halved
def decorated(x):
    return two_sided(x.sum())


def cached(x):
    return two_sided(root(len(x)) * x.mean())


def helper_module(x):
    return forms_helper.two_sided(x[0])


def inner_import(x):
    from statistics import NormalDist

    return NormalDist().cdf(x[1])


def makes_instance(x):
    return Trimmed(2.5)(x)


closure = scaled_by(1.25)


def at_scale(x, scale=1.0):
    return two_sided(x.mean() / scale)


partial = functools.partial(at_scale, scale=3.0)
