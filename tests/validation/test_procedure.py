"""The choice of method and its numbers, against SciPy and formulas."""

import itertools
import json

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.design.catalog import names


def ends(response):
    return response.ci_low, response.ci_high


def words(result):
    return " ".join(str(result).split())


def test_the_exact_permutation_test_stands_beside_the_default(validate, paired):
    real, simulated = paired(n=6, s=2)
    result = validate(real, simulated, rows="independent")
    values = np.vstack([real, simulated])
    sums = np.array([values[list(rows), range(6)].sum() for rows in itertools.product(range(3), repeat=6)])
    assert result.tests[1] == validate(real, simulated).tests[1]
    assert result.tests[1].p_value == pytest.approx(
        2 * min(np.mean(sums >= sums[0]), np.mean(sums <= sums[0]))
    )
    reference = stats.ttest_rel(real, simulated.mean(axis=0))
    assert result.tests[0].p_value == pytest.approx(reference.pvalue)
    assert ends(result.responses[0]) == pytest.approx(tuple(reference.confidence_interval()))


def test_several_responses_get_normality_t_squared_and_the_response_that_is_off(validate, rng):
    real = rng.normal(size=(25, 2))
    d = rng.normal(size=(25, 2)) + np.array([0, 2])
    result = validate(real, real - d, rows="independent")
    t2 = 25 * d.mean(axis=0) @ np.linalg.solve(np.cov(d.T), d.mean(axis=0))
    (test,) = result.to_dict()["tests"]
    assert (test["method"], test["df"]) == ("hotelling", [2, 23])
    assert (test["value"], test["p_value"]) == pytest.approx((t2, stats.f.sf(t2 * 23 / 48, 2, 23)))
    assert "mean of response 2 is too low" in words(result)
    assert "mean of response 1" not in words(result)
    assert result.to_dict()["normality"][1]["p_value"] == pytest.approx(stats.shapiro(d[:, 0]).pvalue)
    assert validate(real, real - d, shift=[9, 7]).to_dict()["normality"][-1]["shift"] == [9, 7]


def test_a_series_is_batched_on_request(validate, ar1, rng):
    simulated = rng.normal(size=(2, 3007))
    real = simulated.mean(axis=0) + ar1(0.9, 3007)
    result = validate(real, simulated, batch="auto")
    size, count, left = (result.to_dict()["batching"][key][0] for key in ("size", "batches", "left_over"))
    assert 10 <= count <= 30 and size * count + left == 3007
    means = (real - simulated.mean(axis=0))[: size * count].reshape(count, size).mean(axis=1)
    assert result.tests[0].p_value == pytest.approx(stats.ttest_1samp(means, 0).pvalue)
    assert f"{left} left over" in words(result)
    assert result.to_dict()["responses"][0]["m"]["ci_low"] is None


def test_one_value_among_many_gets_the_rank_test_and_its_interval(validate):
    replicates = np.arange(1.0, 100.0)
    result = validate(98.5, replicates)
    assert (result.tests[0].method, result.tests[0].p_value) == ("rank", 0.04)
    assert ends(result.responses[0]) == (0.5, 96.5)
    assert validate([97.5], replicates[:, None]).rejected is False


def test_independent_samples_of_different_lengths_get_welch(validate, rng):
    real, simulated = rng.normal(size=20), 2 * rng.normal(size=33)
    result, reference = (
        validate(real, simulated, rows="independent"),
        stats.ttest_ind(real, simulated, equal_var=False),
    )
    assert result.tests[0].method == "welch"
    assert (result.tests[0].p_value, *result.tests[0].df) == pytest.approx((reference.pvalue, reference.df))
    assert ends(result.responses[0]) == pytest.approx(tuple(reference.confidence_interval()))


def test_batches_of_different_lengths_get_batch_means(validate, ar1):
    assert validate(ar1(0.9, 2000), ar1(0.9, 3000), batch="auto").tests[0].method == "batch_means"
    real, simulated = ar1(0.9, 2005), np.array([ar1(0.9, 3000), ar1(0.9, 3000)])
    result = validate(real, simulated, method="batch_means")
    x, y = real[:2000].reshape(10, -1).mean(axis=1), simulated.reshape(20, -1).mean(axis=1)
    reference = stats.ttest_ind(x, y, equal_var=False)
    assert result.tests[0].p_value == pytest.approx(reference.pvalue)
    assert ends(result.responses[0]) == pytest.approx(tuple(reference.confidence_interval()))
    assert result.to_dict()["batching"]["left_over"] == [5, 0]


@pytest.mark.parametrize("method", names("method"))
def test_every_method_gives_an_answer_and_says_if_it_ignores_replicates(validate, paired, method):
    real, simulated = paired(n=300, s=3)
    result = validate(real, simulated, method=method, tolerance=1)
    moved = validate(real, simulated + np.array([[0], [9], [9]]), method=method, tolerance=1)
    ignores = (result.tests, result.responses[0].difference) == (moved.tests, moved.responses[0].difference)
    assert ignores == any("only the first" in warning for warning in result.warnings)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["tests"][0]["method"] == method
    assert "nan" not in words(result).split()


@pytest.mark.filterwarnings("ignore:own_data draws nothing")
def test_the_p_value_is_the_one_that_a_study_computes(validate, paired, run):
    real, simulated = paired(n=20, s=3)

    def own_data(rng):
        return mcstudy.Sample(real, simulated, valid=True)

    p_value = validate(real, simulated, method="permutation", seed=5).tests[0].p_value
    levels = [p_value - 1e-9, p_value]
    results = run({"use": own_data}, {"use": "permutation"}, seed=5, replications=1, alpha=levels)
    assert results.summary["rejections"].to_pylist() == [0, 1]
    assert len({validate(real, simulated, seed=seed).tests[1].p_value for seed in range(4)}) > 1


def test_own_functions_serve_as_method_and_statistic(validate, paired):
    real, simulated = paired()

    def signed_rank(real, simulated, *, offset=0.0):
        return stats.wilcoxon(real + offset, simulated[0]).pvalue

    def gap(real, simulated, *, scale=1.0):
        return scale * np.mean(real - simulated)

    own, permuted = validate(
        real,
        simulated,
        method=[signed_rank, "permutation"],
        parameters={"offset": 1, "statistic": gap, "scale": 2},
    ).tests
    assert own.p_value == stats.wilcoxon(real + 1, simulated[0]).pvalue
    assert permuted.value == pytest.approx(2 * np.mean(real - simulated))
    with pytest.raises(mcstudy.InputError, match="ZeroDivisionError"):
        validate(real, simulated, method=lambda real, simulated: 1 / 0)


def test_m_is_the_mean_over_replicates_and_the_sum_of_its_terms(validate, paired):
    real, simulated = paired(s=3)
    m = validate(real, simulated).responses[0].m
    assert m.value == pytest.approx(np.mean((simulated - real) ** 2) / real.var())
    assert m.value == pytest.approx(m.mean_term + m.spread_term + m.correlation_term)


@pytest.mark.parametrize(("tolerance", "expected"), [(1.2, "inside"), (1.0, "undecided"), (0.8, "outside")])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_interval_is_held_against_the_tolerance(validate, paired, tolerance, expected, sign):
    real, _ = paired(n=6)
    result = validate(real, real + sign * np.array([0.9, 1.1, 1.0, 1.0, 1.05, 0.95]), tolerance=tolerance)
    assert result.responses[0].against_tolerance == expected
    assert ("is close enough" in words(result)) == (expected == "inside")


def test_not_rejected_is_not_called_valid(validate, paired):
    real, simulated = paired()
    text = words(validate(real, simulated - (simulated - real).mean()))
    assert "not rejected" in text and "no proof" in text and "valid" not in text


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e8), (1e140, 0), (1e-170, 0)])
def test_origin_and_unit_change_no_verdict(validate, ar1, scale, offset):
    real, simulated = ar1(0.8, 1000), ar1(0.8, 1000)
    plain, moved = validate(real, simulated), validate(real * scale + offset, simulated * scale + offset)
    assert moved.tests[0].p_value == pytest.approx(plain.tests[0].p_value, rel=1e-6)
    assert np.divide(ends(moved.responses[0]), scale) == pytest.approx(ends(plain.responses[0]), rel=1e-6)
    assert moved.warnings == plain.warnings
