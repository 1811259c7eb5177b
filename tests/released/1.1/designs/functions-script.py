"""A user's script, whose design holds objects. A stored study holds their fingerprints, so do not edit it."""

import functools
import sys

import forms
import numpy as np
from scipy import special, stats

import mcstudy
from mcstudy import Levels

OFFSETS = np.array([0.0, 0.25])
SETTINGS = {"before": OFFSETS, "after": OFFSETS}
SQUASH = special.expit


class Winsorizer:
    def __init__(self, limit):
        self.limit = limit

    def __call__(self, x):
        return np.clip(x, -self.limit, self.limit).mean()


def sample(rng, *, law):
    return mcstudy.Data(law.rvs(7, random_state=rng), truth=law.mean())


def transformed(rng, *, link, weights):
    return mcstudy.Data(weights[0] * link(rng.normal(size=7)) + weights[1], valid=False)


def midrange(x):
    return (x.min() + x.max()) / 2


def located(x, centre):
    return {"estimate": centre(x), "p_value": SQUASH(centre(x) + SETTINGS["after"][1])}


def jittered(x, rng):
    return SQUASH(x.mean() + rng.normal())


centres = Levels(
    function=midrange,
    installed=np.median,
    partial=functools.partial(np.quantile, q=0.25),
    anonymous=lambda x: x[0],
    instance=Winsorizer(0.5),
    bound=forms.Model(2.0).test,
)
design = mcstudy.Design(
    name="functions-script",
    seed=30,
    replications=7,
    scenarios=[
        {"use": sample, "law": Levels(normal=stats.norm(), skewed=stats.gamma(2.0))},
        {
            "use": transformed,
            "link": Levels(sine=np.sin, logistic=special.expit),
            "weights": Levels(first=forms.WEIGHTS, other=forms.OTHER_WEIGHTS, again=forms.WEIGHTS),
        },
    ],
    methods=[
        {"use": located, "centre": centres},
        {"use": Levels(random=jittered, closure=forms.scaled_by(0.5), decorated=forms.decorated)},
        {"use": functools.partial(forms.at_scale, scale=2.0), "label": "partial"},
        {"use": lambda x: {"estimate": x[-1], "se": x.std()}, "label": "last"},
        {"use": forms.Model(3.0).test, "label": "bound"},
    ],
)

if __name__ == "__main__":
    replications = int(sys.argv[2]) if sys.argv[2:] else None
    mcstudy.run(design, out=sys.argv[1], replications=replications, workers=1, progress=False)
