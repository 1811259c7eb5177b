"""The functions behind the studies in this folder."""

import math

import mcstudy


def two_means(rng, *, n=10, shift=0.0):
    rows = rng.normal([shift, 0.0], size=(n, 2))
    return mcstudy.Data(rows, truth={"a": shift, "b": 0.0}, valid={"a": shift == 0, "b": True})


def z_tests(rows):
    """Target a gets an interval of its own in most replications, and b none."""
    se = len(rows) ** -0.5
    found = {
        name: {"estimate": mean, "se": se, "p_value": math.erfc(abs(mean) / se / 2**0.5)}
        for name, mean in zip("ab", rows.mean(axis=0), strict=True)
    }
    if rows[0, 0] < 1.5:
        found["a"] |= {"low": rows[:, 0].min(), "high": rows[:, 0].max()}
    return found


def totals(rows):
    return dict(zip("ab", rows.sum(axis=0), strict=True))


totals.tail = "upper"
