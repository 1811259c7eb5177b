import warnings

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.functions.randomness import generator_of_block
from mcstudy.functions.scipy_tests import MOMENT_TESTS, RANK_TESTS, adapted
from tests.functions.support import computed, grid_of, in_pieces, notes, p_values, plain
from tests.support import apply, errors_away


@mcstudy.vectorized(block=16)
def pairs(rng, size, *, n=6):
    assert size == 16
    return mcstudy.Sample(rng.normal(size=(size, n)), rng.normal(size=(size, 1, n)), valid=True)


@mcstudy.vectorized(block=16)
def groups(rng, size):
    means = rng.normal(size=size)
    return mcstudy.Data([rng.normal(size=(size, n)) for n in (3, 4)], 2.0, valid=True, truth=means)


def plain_groups(rng):
    return mcstudy.Data([rng.normal(size=2 + rng.integers(2)) for _ in range(2)], 2.0)


def z_test(first, second):
    values = first[0] if isinstance(first, list) else first
    return stats.norm.cdf(values.sum(axis=-1) / np.sqrt(values.shape[-1]))


@pytest.mark.parametrize("scenario", [pairs, groups, plain, plain_groups, "binormal"])
def test_a_vectorized_method_gives_the_plain_ones_results_in_any_batches(scenario):
    grid = grid_of(scenario, mcstudy.vectorized(block=7)(z_test))
    expected = p_values(scenario, z_test, 40)
    assert len(set(expected)) == 40
    assert np.array_equal(in_pieces(grid, [1, 5, 17, 40]), expected)


@pytest.mark.parametrize(("block", "rows"), [(None, 2000), (500, 500)])
def test_a_method_gets_a_whole_batch_unless_it_names_a_block(block, rows):
    method = mcstudy.vectorized(block=block)(lambda real, simulated: {"rows": len(real)})
    assert set(computed(grid_of("binormal", method), 2000)[1].outputs["rows"]) == {rows}


def test_a_blocks_numbers_are_pinned_and_blocks_are_independent():
    firsts = np.array([generator_of_block(0, "function pairs", block).random() for block in range(2000)])
    assert stats.kstest(firsts, "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(firsts[1:], firsts[:-1])[0, 1]) < 4 / np.sqrt(2000)
    assert firsts[0] == 0.8516556855586446  # stored studies extend from this stream


def test_a_vectorized_methods_random_numbers_do_not_depend_on_the_batches():
    @mcstudy.vectorized(block=8)
    def uniform(real, simulated, rng):
        return rng.random(len(real))

    grid = grid_of(pairs, uniform)
    assert np.array_equal(in_pieces(grid, [1, 5, 17, 40]), in_pieces(grid, [40]))
    assert len(set(in_pieces(grid, [40]))) == 40


def test_exceptions_and_warnings_of_a_vectorized_method_fall_on_their_own_rows():
    @mcstudy.vectorized
    def fussy(real, simulated):
        assert real[:, 0].max() < 2
        if real[:, 0].min() < -2:
            warnings.warn("low", stacklevel=1)
        return {"estimate": real[:, 0], "reject": real[:, 0] > 0}

    batch, outcome = computed(grid_of(pairs, fussy), 300)
    first = batch.real[:, 0]
    assert sorted(outcome.failures) == np.flatnonzero(first >= 2).tolist() != []
    assert sorted(outcome.warned) == np.flatnonzero(first < -2).tolist() != []
    assert np.array_equal(outcome.outputs["estimate"], np.where(first < 2, first, np.nan), equal_nan=True)


def test_rows_that_affect_each_other_get_a_note_and_are_computed_alone():
    def pooled(real, simulated):
        return stats.norm.cdf(real.mean(axis=-1) / real.std())

    assert "a row's result depends on the other rows" in notes(pairs, mcstudy.vectorized(pooled))
    assert np.allclose(p_values(pairs, mcstudy.vectorized(pooled), 20), p_values(pairs, pooled, 20))


def test_a_vectorized_study_has_the_known_size_and_the_same_bits_on_any_workers(run):
    blocks = {"use": pairs}, {"use": "scipy.stats:ttest_rel", "alternative": "less"}
    one, two = (run(*blocks, replications=3000, workers=workers) for workers in (1, 2))
    assert one.p_values() == two.p_values()
    assert errors_away(one.summary["rate"][0].as_py(), 0.05, 3000) < 4


def test_a_vectorized_statistic_gives_the_p_values_of_t4():
    real, simulated = np.split(np.random.default_rng(0).normal(size=(10, 3, 8)), [1], axis=1)
    gap = mcstudy.vectorized(lambda x, y: (x - y).mean(axis=1))
    own, built_in = (apply("bootstrap", real[:, 0], simulated, statistic=each) for each in (gap, "T4"))
    assert np.array_equal(own.p_value, built_in.p_value)


def test_a_block_of_the_wrong_size_is_refused():
    wrong = mcstudy.vectorized(lambda rng, size: mcstudy.Sample(*rng.normal(size=(2, 5, size)), valid=True))
    with pytest.raises(mcstudy.InputError, match="first axis of both must have the length size = 1000"):
        grid_of(wrong, z_test)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*MOMENT_TESTS, *RANK_TESTS])
@pytest.mark.parametrize("n", [5, 16])
def test_scipys_tests_in_batches_give_the_p_values_of_single_calls(name, n):
    x, y = np.random.default_rng(n).normal(size=(2, 24, n))
    x[:4], y[:4] = x[:4].round(1), y[:4].round(1)
    y[4, 0], y[5, 0], x[6, 0] = x[4, 0], x[5, 1], np.nan  # a zero, a tie, a missing value
    test = getattr(stats, name)
    options = {"method": "asymptotic"} if name == "cramervonmises_2samp" and n > 5 else {}
    options |= {"alternative": "less"} if name in ("ks_2samp", "wilcoxon") and n == 5 else {}
    expected = [test(*pair, **options).pvalue for pair in zip(x, y, strict=True)]
    for _ in range(2):  # the second time, from memory
        assert np.allclose(
            adapted(test)(x, y, **options).pvalue, expected, rtol=1e-12, atol=0, equal_nan=True
        )


@pytest.mark.parametrize(
    ("name", "levels"),
    [
        ("wilcoxon", {"method": "approx"}),
        ("ttest_ind", {"equal_var": False}),
        ("spearmanr", {}),
        ("levene", {}),
    ],
)
def test_scipys_tests_work_by_name_on_the_first_replicate(name, levels):
    scenario = {"use": "queue", "k": 3, "n": 9, "s": 2}
    batch, outcome = computed(grid_of(scenario, {"use": f"scipy.stats:{name}", **levels}), 6)
    rows = zip(batch.real, batch.simulated[:, 0], strict=True)
    assert np.allclose(outcome.p_value, [getattr(stats, name)(x, y, **levels).pvalue for x, y in rows])


def test_scipys_tests_take_a_list_of_groups():
    def three(rng):
        return mcstudy.Data([rng.normal(size=3 + rng.integers(2)) for _ in range(3)])

    batch, outcome = computed(grid_of(three, stats.kruskal), 12)
    assert np.allclose(outcome.p_value, [stats.kruskal(*values).pvalue for (values,) in batch.rows])
