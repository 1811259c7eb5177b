import numpy as np
import pytest
from scipy import stats

from mcstudy.methods._classes import chi_square_outcome


def test_the_chi_square_tail_is_scipys_on_both_sides_of_each_limit():
    statistics = [0, 1e-300, *np.geomspace(1e-6, 1e5, 300), 1400, 1401]
    df, statistic = (x.ravel() for x in np.meshgrid([*range(1, 50), 199.0, 200, 201, 4950], statistics))
    found = chi_square_outcome(statistic, df, np.empty(0, int)).p_value
    assert found == pytest.approx(stats.chi2.sf(statistic, df), rel=1e-11, abs=1e-300)
    assert found.max() == 1
