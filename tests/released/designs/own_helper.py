"""A module that own.py imports. Stored studies hold its fingerprint, so do not edit it."""

import math

FLOOR = 1e-9


def two_sided(z):
    return math.erfc(abs(z) / math.sqrt(2))


def score(gaps):
    return gaps.mean() / max(gaps.std() / math.sqrt(len(gaps)), FLOOR)
