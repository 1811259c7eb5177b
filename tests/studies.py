"""Small studies of every shape that tables and figures must cope with."""

import shutil

import pytest

import mcstudy

AWKWARD, FORMULA = "a_b & <c> 50% $x$", "=1+1"
AWKWARD_CODE = """
import math
import warnings
import numpy as np
import mcstudy

def world(rng, *, shift=0.0, tag="a"):
    return mcstudy.Sample(rng.normal(size=8), shift + rng.normal(size=(1, 8)), valid=shift == 0)

def flaky(real, simulated, *, label="x"):
    if real[0] > 1.3:
        raise ValueError("<b>too large</b>")
    return math.nan if real[0] < -1.3 else math.erfc(abs((real - simulated[0]).mean()) * 2**0.5)

def skewed(rng, *, n=10, mean=1.0, law="exponential"):
    values = rng.exponential(mean, n) if law == "exponential" else rng.normal(mean, 1, n)
    return mcstudy.Data(values, truth=mean)

def drifting(rng, *, value=10, measure="a"):
    mean = 100 * rng.normal()
    return mcstudy.Data(rng.normal(mean, 1, value), valid=True, truth=mean)

def unknown(rng, *, n=10):
    return mcstudy.Data(rng.normal(size=n))

def wald(values):
    return {"estimate": values.mean(), "se": values.std(ddof=1) / len(values) ** 0.5, "steps": 3}

def middle(values):
    if values[0] > 2:
        warnings.warn("<i>large</i> first value")
        return {"estimate": math.nan, "low": math.nan, "high": math.nan}
    low, estimate, high = np.quantile(values, [0.2, 0.5, 0.8])
    return {"estimate": estimate, "low": low, "high": high}

def effects(rng, *, n=20, b=0.0):
    truth = {"x1": b, "x2": 0.0, "x3": 0.0}
    data = rng.normal(size=(n, 3)) + list(truth.values())
    return mcstudy.Data(data, truth=truth, valid={name: own == 0 for name, own in truth.items()})

def each_mean(data):
    return {name: {**wald(own), "p_value": math.erfc(abs(own.sum()) / (2 * len(own)) ** 0.5)}
            for name, own in zip(["x1", "x2", "x3"], data.T)}

def shifted(rng, *, n=10, shift=0.0):
    return mcstudy.Data(rng.normal(size=n) + shift, valid=shift == 0)

def largest(values):
    return values.max()
largest.tail = "upper"

def z_test(values):
    z = (values.mean() - 1) * len(values) ** 0.5
    return {"p_value": math.erfc(abs(z) / 2**0.5), "estimate": values.mean(), "low": -math.inf, "high": values.max()}
"""
BOTH = [{"use": "kleijnen"}, {"use": "stuart", "classes": 4}]
ESTIMATORS = [{"use": "mine.py:wald", "label": "wald"}, {"use": "mine.py:middle", "label": "middle"}]
DESIGNS = {
    "estimates": {
        "scenarios": [
            {"use": "mine.py:skewed", "label": "skewed", "n": [5, 10, 40], "law": ["exponential", "normal"]}
        ],
        "methods": ESTIMATORS,
    },
    "mixed": {
        "scenarios": [{"use": "mine.py:skewed", "label": "skewed", "n": [5, 20], "mean": [1.0, 2.0]}],
        "methods": [ESTIMATORS[0], {"use": "mine.py:z_test", "label": "z_test"}],
        "alpha": [0.05, 0.1],
        "replications": 50,
    },
    "drifting": {
        "scenarios": [{"use": "mine.py:drifting", "value": [5, 10], "measure": ["a", "b"]}],
        "methods": ESTIMATORS[:1],
        "replications": 50,
    },
    "targets": {
        "scenarios": [{"use": "mine.py:effects", "n": [10, 20], "b": [0.0, 0.5]}],
        "methods": [{"use": "mine.py:each_mean"}],
        "alpha": [0.05, 0.1],
    },
    "tail": {
        "scenarios": [{"use": "mine.py:shifted", "n": [10, 20], "shift": [0.0, 0.5, 1.0]}],
        "methods": [{"use": "mine.py:largest"}, {"use": "mine.py:z_test"}],
    },
    "no truth": {"scenarios": [{"use": "mine.py:unknown"}], "methods": ESTIMATORS[:1], "replications": 20},
    "nulls": {
        "scenarios": [{"use": "binormal", "n": 40, "mu_y": [0.0, 0.5], "sigma_y": [1.0, 2.0]}],
        "methods": [{"use": "paired_t"}, {"use": "tost", "tolerance": 0.5}],
    },
    "crossed": {
        "scenarios": [{"use": "binormal", "n": [50, 100], "mu_y": [0.0, 0.2, 0.4]}],
        "methods": BOTH,
        "replications": 1000,
    },
    "two": {
        "scenarios": [
            {"use": "binormal", "n": 100, "mu_y": [0.0, 0.3]},
            {"use": "gamma_pair", "n": 100, "p": 2, "q": [2, 8]},
        ],
        "methods": BOTH,
        "replications": 2000,
    },
    "ragged": {
        "scenarios": [
            {"use": "queue", "rho": 1.0, "rho_model": [0.8, 1.0, 1.2], "k": 10, "s": [1, 3]},
            {"use": "queue", "rho": 0.5, "k": 5, "s": 3, "service_model": ["exponential", "deterministic"]},
        ],
        "methods": [{"use": "kleijnen"}, {"use": "bootstrap", "statistic": ["T2", "T4"], "b": 199}],
        "replications": 50,
    },
    "twins": {"scenarios": [{"use": "queue", "rho": [0.5, 0.8], "k": 10}], "methods": BOTH[:1]},
    "single": {"scenarios": [{"use": "binormal", "n": 30}], "methods": BOTH[:1]},
    "classes": {
        "scenarios": [{"use": "binormal", "n": 100, "mu_y": 0.3}],
        "methods": [{"use": "kleijnen"}, {"use": "stuart", "classes": [2, 4, 8]}],
        "alpha": [0.05, 0.1],
    },
    "counts": {
        "scenarios": [{"use": "binormal", "n": 100, "mu_y": [0.0, 0.5]}],
        "methods": [{"use": "kleijnen"}, {"use": "stuart", "edges": [[2, 3], [-3, 2, 3]]}],
        "keep": "counts",
    },
    "awkward": {
        "name": AWKWARD,
        "description": "<script>alert(1)</script>",
        "scenarios": [{"use": "mine.py:world", "shift": [0.0, 1.0], "tag": [AWKWARD, FORMULA]}],
        "methods": [{"use": "mine.py:flaky", "label": [AWKWARD, FORMULA]}],
        "replications": 60,
    },
    "crowded": {
        "scenarios": [{"use": "binormal", "n": [60, 80], "mu_y": [0.0, 0.3]}],
        "methods": [BOTH[0], {"use": "stuart", "classes": [2, 3, 4, 5, 6], "edges": ["pooled", "normal"]}],
        "alpha": [0.01, 0.025, 0.05, 0.1],
        "replications": 20,
    },
    "listed": {
        "scenarios": [
            {"use": "binormal", "n": n, "rho": rho, "mu_y": mu}
            for n, rho, mu in [(20, 0.5, 0.0), (10, 0.0, 0.0), (30, 0.2, 0.3), (40, 2**-0.5, 0.1)]
        ],
        "methods": [{"use": "kleijnen", "transform": "log"}, {"use": "paired_t"}],
        "replications": 50,
    },
    "gap": {
        "scenarios": [
            {"use": "binormal", "n": 20, "mu_y": [-0.4, -0.2, 0.2, 0.4]},
            {"use": "binormal", "n": 30, "mu_y": [-0.4, 0.4]},
        ],
        "methods": [BOTH[0], {"use": "paired_t"}],
        "replications": 50,
    },
    "tied": {
        "scenarios": [
            {"use": "binormal", "n": n, "rho": rho, "mu_y": [0.0, 0.2, 0.4]}
            for n, rho in [(20, 0.0), (30, 0.5)]
        ],
        "methods": BOTH[:1],
        "replications": 50,
    },
    "sizes": {
        "scenarios": [{"use": "gamma_pair", "n": [20, 40, 80], "p": p, "q": p} for p in (1, 50)],
        "methods": [BOTH[0], {"use": "paired_t"}],
    },
    "variances": {
        "scenarios": [
            {
                "use": "queue",
                "k": 5,
                "rho": 1.0,
                "rho_model": [0.6, 0.8, 1.0, 1.2],
                "service_model": "gamma",
                "service_cv_model": [0.5, 1.0, 2.0],
            }
        ],
        "methods": [BOTH[0], {"use": "paired_t"}],
        "replications": 10,
    },
    "large": {
        "scenarios": [
            {
                "use": "binormal",
                "n": {"from": 5, "to": 24, "step": 1},
                "rho": [0.0, 0.2, 0.4, 0.6, 0.8],
                "mu_y": {"from": 0.0, "to": 0.95, "step": 0.05},
            }
        ],
        "methods": BOTH[:1],
        "replications": 10,
    },
}


def row(results, **levels):
    """The one row of the summary that has these levels."""
    (found,) = [r for r in results.summary.to_pylist() if all(r[k] == v for k, v in levels.items())]
    return found


def measure(results, name, **levels):
    """The one row of the performance table that has this measure and these levels."""
    rows = results.performance.to_pylist()
    (found,) = [r for r in rows if r["measure"] == name and all(r[k] == v for k, v in levels.items())]
    return found


def emptied(results, folder):
    """A copy as it was before any replication had been stored."""
    folder.mkdir()
    shutil.copy(results.folder / "manifest.json", folder)
    with pytest.warns(mcstudy.StudyWarning, match="unfinished"):
        return mcstudy.load(folder)


def needs(program):
    return pytest.mark.skipif(shutil.which(program) is None, reason=f"{program} is not installed")
