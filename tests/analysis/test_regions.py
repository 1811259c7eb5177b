import itertools

import numpy as np
from scipy import stats

from mcstudy.analysis.regions import breaches, regions
from mcstudy.analysis.sizes import simultaneous_z, size
from mcstudy.tables.regions import regions_text
from tests.analysis.made_up import cell

CELLS = [
    cell(repr(own), n=own[0], rho=own[1] / 10, law=own[2])
    for own in itertools.product((80, 5, 10, 20, 40), range(10), ("normal", "gamma", "t", "uniform"))
]


def described(rule):
    return regions_text(regions(CELLS, {own.id for own in CELLS if rule(**own.parameters)}))


def test_the_levels_that_cells_share_are_found():
    assert described(lambda n, rho, law: n <= 10 and rho >= 0.7) == (
        "in all 24 cells where rho is at least 0.7 and n is at most 10"
    )
    assert (
        described(lambda n, rho, law: law in ("gamma", "t"))
        == "in all 100 cells where law is one of gamma, t"
    )
    assert described(lambda n, rho, law: law == "t" or n == 5) == (
        "in all 50 cells where law = t, and in all 40 cells where n = 5"
    )
    assert described(lambda **_: True) == described(lambda **_: False) == ""


def test_scattered_cells_seldom_share_a_level():
    rng, studies = np.random.default_rng(0), 200
    named = sum(bool(regions(CELLS, {own.id for own in CELLS if rng.random() < 0.1})) for _ in range(studies))
    assert named <= stats.binom.isf(0.001, studies, 0.05)


def test_the_worst_cell_is_the_one_with_the_largest_proven_excess():
    counts = [(13, 100), (25, 100), (2000, 10_000), *[(50, 1000)] * 197]
    sizes = {c.id: size(*own, 0.05, simultaneous_z(200)) for c, own in zip(CELLS, counts, strict=True)}
    assert breaches(CELLS, sizes)[:2] == ([CELLS[2], CELLS[1]], 200)
