import numpy as np
import pytest

from mcstudy.contract import Replications
from tests.support import cell, draw

DISTRIBUTIONS = ["normal", "gamma", "lognormal", "poisson", "uniform"]
FAMILIES = {
    "series": [{"distribution": name, "mean_model": m, "n": 37} for name in DISTRIBUTIONS for m in (10, 11)],
    "semi_markov": [{"inner_scale": a, "inner_scale_model": b, "n": 2} for a in (0.5, 1) for b in (0.5, 1)],
}


@pytest.mark.parametrize("use", FAMILIES)
def test_a_replicate_depends_on_neither_its_range_nor_other_cells_nor_s(use):
    cells = [cell(use, s=3, **levels) for levels in FAMILIES[use]]
    for levels, batch in zip(FAMILIES[use], type(cells[0]).draw(cells, Replications(0, 0, 9)), strict=True):
        alone = draw(use, 2, start=5, s=2, **levels)
        np.testing.assert_array_equal(alone.real, batch.real[5:7])
        np.testing.assert_array_equal(alone.simulated, batch.simulated[5:7, :2])
