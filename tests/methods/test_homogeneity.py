import numpy as np
import pytest
from scipy import stats

from tests.support import apply


@pytest.mark.parametrize("edges", ["pooled", "normal", "categories", [-50.0, -0.5, 0.0, 1.0, 50.0]], ids=str)
@pytest.mark.parametrize("decimals", [0, 1])
def test_matches_scipy_on_the_classes_that_are_not_empty(edges, decimals):
    rng = np.random.default_rng(3)
    x, y = rng.normal(size=(10, 80)).round(decimals), rng.normal(0.2, size=(10, 131)).round(decimals)
    outcome = apply("homogeneity", x, y[:, None], edges=edges)
    for r, pooled in enumerate(np.hstack([x, y])):
        deciles = np.arange(1, 10) / 10
        cuts = {
            "pooled": np.quantile(pooled, deciles),
            "normal": stats.norm.ppf(deciles),
            "categories": np.unique(pooled),
        }.get(str(edges), edges)
        table = np.array([np.bincount(np.searchsorted(cuts, v), minlength=99) for v in (x[r], y[r])])
        expected = stats.chi2_contingency(table[:, table.any(axis=0)], correction=False)
        assert (outcome.value[r], outcome.p_value[r], outcome.df[0][r]) == pytest.approx(expected[:3])


def test_one_class_leaves_nothing_to_tell_apart():
    assert apply("homogeneity", np.ones((1, 5)), np.ones((1, 1, 9))).p_value.tolist() == [1]
