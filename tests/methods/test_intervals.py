"""`confidence` and `replicates`, which the tests of means share."""

import numpy as np
import pytest
from scipy import stats

from tests.support import apply

RNG = np.random.default_rng(34)
X, Y = RNG.normal(size=(6, 20)), RNG.normal(size=(6, 3, 20))
METHODS = {"paired_t": {}, "hotelling": {}, "tost": {"tolerance": 1}, "welch": {}}


@pytest.mark.parametrize("use", METHODS)
@pytest.mark.parametrize("replicates", ["first", "mean"])
def test_the_interval_is_scipys(use, replicates):
    y = Y[:, 0] if replicates == "first" else Y.mean(axis=1)
    expected = (
        stats.ttest_ind(X, y, axis=1, equal_var=False) if use == "welch" else stats.ttest_rel(X, y, axis=1)
    )
    outcome = apply(use, X, Y, replicates=replicates, confidence=0.9, **METHODS[use])
    outputs = outcome.outputs
    assert [outputs["low"], outputs["high"]] == pytest.approx(np.array(expected.confidence_interval(0.9)))
    assert outputs["estimate"] / outputs["se"] == pytest.approx(expected.statistic)
    if use != "tost":
        assert outcome.p_value == pytest.approx(expected.pvalue)


@pytest.mark.parametrize("use", ["paired_t", "welch", "hotelling", "anova", "batch_means", "series_t"])
def test_only_a_design_that_asks_gets_outputs_and_its_p_values_stay(use):
    plain, asked = apply(use, X, Y), apply(use, X, Y, confidence=0.5)
    assert not plain.outputs
    assert np.array_equal(plain.p_value, asked.p_value)
    assert np.array_equal(asked.outputs["low"] * asked.outputs["high"] > 0, plain.p_value <= 0.5)
