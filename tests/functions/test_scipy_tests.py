import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcstudy
from mcstudy.contract import Replications
from mcstudy.design import trials
from mcstudy.functions.scipy_tests import BatchedTest
from tests.functions.support import computed, grid_of

FORMS = {
    "masked": lambda x: np.ma.masked_greater(x, 0.8),
    "sometimes masked": lambda x: np.ma.masked_greater(x, 0.8) if x[0] > 0 else x,
    "float32": lambda x: x.round(1).astype(np.float32),
    "uint8": lambda x: (100 + 30 * x).astype(np.uint8),
    "int64": lambda x: (1000 * x).astype(np.int64),
    "huge int64": lambda x: 2**60 + (1000 * x).astype(np.int64),
    "series": pd.Series,
    "list": list,
}


@pytest.fixture
def brief_trials(monkeypatch):
    """Trials would look for a second for rows that affect each other, and finding any could only hide a fault."""
    monkeypatch.setattr(trials, "isolated", lambda function, *arguments, timeout: function(*arguments))
    monkeypatch.setattr(trials, "_GROWING_SECONDS", 0.01)


def direct(name, rows):
    """The p-values of single calls, and the rows that warn."""
    p_values, warned = [], []
    for row, values in enumerate(rows):
        with warnings.catch_warnings(record=True, action="always") as caught:
            p_values.append(float(getattr(stats, name)(*values).pvalue))
        warned += [row] if caught else []
    return pytest.approx(p_values, rel=1e-12, nan_ok=True), warned


@pytest.mark.usefixtures("brief_trials")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "samples"), [("ttest_ind", 2), ("wilcoxon", 2), ("wilcoxon", 1)])
def test_a_test_by_name_gives_what_a_direct_call_gives(form, name, samples):
    def scenario(rng):
        return mcstudy.Data(*map(FORMS[form], rng.normal(size=(samples, 30))), valid=True)

    batch, outcome = computed(grid_of(scenario, f"scipy.stats:{name}"), 12)
    assert not outcome.failures
    assert (outcome.p_value, sorted(outcome.warned)) == direct(name, batch.rows)


def test_the_masks_of_a_vectorized_scenario_reach_scipy():
    @mcstudy.vectorized(block=5)
    def scenario(rng, size):
        return mcstudy.Data(*np.ma.masked_greater(rng.normal(size=(2, size, 15)), 0.8), valid=True)

    batch, outcome = computed(grid_of(scenario, "scipy.stats:ttest_ind"), 12)
    assert np.ma.is_masked(batch.rows[0][0])
    assert outcome.p_value == direct("ttest_ind", batch.rows[:])[0]


def fives(rng):
    return mcstudy.Data(rng.normal(size=5), rng.normal(size=5), valid=True)


def test_remembered_p_values_hide_no_warning():
    grid = grid_of(fives, "scipy.stats:ks_2samp")
    for _ in range(2):
        batch, outcome = computed(grid, 150)
        assert (outcome.p_value, sorted(outcome.warned)) == direct("ks_2samp", batch.rows)


@pytest.mark.parametrize("scenario", [fives, "binormal"])
def test_a_plain_batch_takes_no_fast_path(scenario, monkeypatch):
    grid = grid_of(scenario, "scipy.stats:mannwhitneyu")
    batch, fast = computed(grid, 6)
    monkeypatch.setattr(BatchedTest, "__call__", None)
    slow = grid.methods[0].test(batch._replace(plain=True, cell=grid.cells[0]), Replications(0, 0, 6))
    assert not slow.failures
    assert np.allclose(slow[:2], fast[:2], rtol=1e-12)


def test_a_vectorized_method_of_a_user_gets_the_masks():
    def scenario(rng):
        return mcstudy.Data(FORMS["sometimes masked"](rng.normal(size=9)), valid=True)

    batch, outcome = computed(grid_of(scenario, mcstudy.vectorized(lambda x: {"top": x.max(axis=1)})), 20)
    assert outcome.outputs["top"].tolist() == [x.max() for (x,) in batch.rows]


def test_a_sample_with_a_list_of_masked_replicates_is_refused():
    def scenario(rng):
        return mcstudy.Sample(rng.normal(size=3), [np.ma.masked_equal([1, 2, -999], -999)], valid=True)

    with pytest.raises(mcstudy.InputError, match="missing values"):
        grid_of(scenario, "scipy.stats:ttest_ind")
