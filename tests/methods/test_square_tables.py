import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import SquareTable

from mcstudy.contract import Batch, Replications
from mcstudy.design.grid import build_method
from tests.support import apply


def on_table(use, table):
    x, y = (np.repeat(index.ravel(), np.ravel(table)) for index in np.indices(np.shape(table)))
    outcome = apply(use, [x], [[y]], edges=list(np.arange(len(table) - 1) + 0.5))
    return outcome.value[0], outcome.df[0][0], outcome.p_value[0]


@pytest.mark.parametrize("classes", [2, 3, 10, 40, 70])
def test_regular_tables_agree_with_statsmodels(classes):
    table = np.random.default_rng(classes).integers(1, 12, (classes, classes))
    reference = SquareTable(table, shift_zeros=False)
    for use, expected in (("stuart", reference.homogeneity()), ("bowker", reference.symmetry())):
        assert on_table(use, table) == pytest.approx(
            (expected.statistic, expected.df, expected.pvalue), abs=1e-9
        )


SINGULAR = {
    "an empty class": ([[3, 0, 5], [0, 0, 0], [1, 0, 4]], 1),
    "a class that agrees perfectly": ([[9, 0, 0], [0, 2, 5], [0, 1, 4]], 1),
    "groups that never mix": ([[1, 4, 0, 0], [1, 1, 0, 0], [0, 0, 2, 1], [0, 0, 6, 2]], 2),
    "a class whose totals happen to be equal": ([[2, 3, 1], [2, 4, 6], [2, 1, 3]], 2),
}


def pseudo_inverse_statistic(table):
    table = np.array(table)
    d, v = table.sum(1) - table.sum(0), np.diag(table.sum(1) + table.sum(0)) - table - table.T
    return d @ np.linalg.pinv(v, 1e-10) @ d, np.linalg.matrix_rank(v)


@pytest.mark.parametrize("case", SINGULAR)
def test_stuart_takes_the_rank_as_degrees_of_freedom(case):
    table, rank = SINGULAR[case]
    statistic = pseudo_inverse_statistic(table)[0]
    assert on_table("stuart", table) == pytest.approx((statistic, rank, stats.chi2.sf(statistic, rank)))


def test_stuart_is_the_generalised_inverses_statistic_on_sparse_tables():
    rng = np.random.default_rng(0)
    for table in rng.integers(1, 5, (200, 7, 7)) * (rng.random((200, 7, 7)) < 0.12) + np.eye(7, dtype=int):
        assert on_table("stuart", table)[:2] == pytest.approx(pseudo_inverse_statistic(table), abs=1e-9)


@pytest.mark.parametrize("use", ["stuart", "bowker"])
def test_perfect_agreement_gives_p_one(use):
    assert on_table(use, [[4, 0], [0, 5]]) == (0, 0, 1)


def test_bowker_skips_empty_pairs():
    assert on_table("bowker", [[1, 4, 0], [1, 1, 2], [0, 0, 3]])[:2] == pytest.approx((9 / 5 + 2, 2))


@pytest.mark.parametrize("edges", ["pooled", "normal", "categories"])
def test_named_edges_are_the_quantiles_or_values_that_they_say(edges):
    x, y = np.random.default_rng(1).normal(size=(2, 6, 37))
    levels = {"classes": 5}
    if edges == "categories":
        x, y, levels = np.round(x), np.round(y), {}
    found = apply("stuart", x, y[:, None], edges=edges, **levels).p_value
    for r, pooled in enumerate(np.hstack([x, y])):
        fifths = np.arange(1, 5) / 5
        given = {
            "pooled": np.quantile(pooled, fifths),
            "normal": stats.norm.ppf(fifths),
            "categories": np.unique(pooled),
        }
        assert found[r] == pytest.approx(
            apply("stuart", [x[r]], [[y[r]]], edges=list(given[edges])).p_value[0]
        )


@pytest.mark.parametrize("use", ["stuart", "bowker", "homogeneity"])
@pytest.mark.parametrize("sign", [1, -1])
def test_pooled_edges_part_a_rare_value_from_a_common_one_on_either_side(use, sign):
    x, y = sign * np.repeat([0, 1], [30, 170]), sign * np.ones(200)
    statistic = 30 if use != "homogeneity" else stats.chi2_contingency([[30, 170], [0, 200]], False).statistic
    assert apply(use, [x], [[y]]).p_value[0] == pytest.approx(stats.chi2.sf(statistic, 1))


@pytest.mark.parametrize("use", ["stuart", "bowker"])
@pytest.mark.parametrize("edges", ["normal", "pooled"])
def test_cells_that_share_the_real_data_get_the_bits_that_they_get_alone(use, edges):
    (x, other), y = (
        np.random.default_rng(0).normal(size=(2, 11, 43)),
        np.random.default_rng(1).normal(size=(11, 1, 43)),
    )
    batches = [Batch(x, y), Batch(x, 2 * y), Batch(other, y)]
    (method,) = build_method({"use": use, "edges": edges})
    for batch, (shared,) in zip(
        batches, method.test_cells([method], batches, Replications(0, 0, 11)), strict=True
    ):
        alone = apply(use, batch.real[5:], batch.simulated[5:], edges=edges)
        assert np.array_equal(shared.p_value[5:], alone.p_value)


@pytest.mark.parametrize("use", ["stuart", "bowker"])
def test_small_and_large_tables_give_the_same_bits(use):
    """Categories are padded to the most in the batch, so a neighbour can move a table to the other kernel."""
    x, y = np.random.default_rng(0).integers(0, 12, (2, 3, 100)).astype(float)
    x[0] = np.arange(100)
    together, alone = (apply(use, x[first:], y[first:, None], edges="categories") for first in (0, 1))
    assert np.array_equal(together.p_value[1:], alone.p_value)
