"""A user's helper module. Stored studies hold its fingerprint, so do not edit it."""

import math

ROOT_TWO = math.sqrt(2)


def two_sided(z):
    return math.erfc(abs(z) / ROOT_TWO)
