import json
import math

import numpy as np
import pytest

import mcstudy
from mcstudy.design.catalog import names
from mcstudy.validation.assumptions import batch_count, dependence

X = np.array([3.0, 1.0, 4.0, 1.5, 9.0, 2.6, 5.3, 5.8, 9.7, 9.3, 2.3, 8.4])
Y = X + np.array([0.2, -0.7, 0.1, 0.8, -0.2, -0.8, 0.1, 0.9, 0.3, -0.4, 0.5, -0.9])


def warned(result, *phrases):
    return any(all(phrase in warning for phrase in phrases) for warning in result.warnings)


@pytest.mark.parametrize("n", [20, 1000])
def test_independent_rows_are_seldom_called_dependent(rng, n):
    alarms = np.mean([dependence(rng.normal(size=n)) is not None for _ in range(1500)])
    assert alarms < 0.012 + 3 * math.sqrt(0.012 / 1500)


def test_a_slow_drift_under_noise_is_found(rng, ar1):
    assert "long batches vary" in dependence(rng.normal(size=50_000) + 0.007 * ar1(0.999, 50_000))


def test_a_longer_memory_gets_fewer_batches(ar1):
    short, long = (np.median([batch_count([ar1(phi, 4000)]) for _ in range(21)]) for phi in (0.3, 0.99))
    assert (short, long) == (30, 10)


def test_a_named_method_is_not_batched_unasked_but_the_flag_is_named(validate, ar1):
    real, simulated = ar1(0.8, 4000), ar1(0.8, 4000)
    for options in ({"method": "paired_t"}, {"method": "welch"}, {"rows": "independent"}):
        result = validate(real, simulated, **options)
        assert result.to_dict()["batching"] is None
        assert warned(result, "do not trust", "--batch auto")
        assert "warnings about autocorrelation" in " ".join(str(result).split())
    assert not warned(validate(real, simulated, method="paired_t", batch="auto"), "autocorrelated")


def test_batches_that_are_too_short_are_named(validate, ar1, rng):
    assert warned(validate(ar1(0.95, 2000), ar1(0.95, 2000), batch=5), "still autocorrelated", "larger")
    trend = np.linspace(0, 9, 2000) + rng.normal(size=2000)
    assert warned(validate(trend, rng.normal(size=2000), batch="auto"), "still autocorrelated", "trend")
    assert warned(validate(trend, rng.normal(size=2000)), "drift", "trend")


def test_clean_data_get_no_warning(validate):
    assert validate(X, Y).warnings == []


def test_an_outlier_is_called_skewed_and_not_normal(validate):
    real = X + 30 * (np.arange(12) == 4)
    assert warned(validate(real, Y), "skewed", "The p-value and the interval")
    assert warned(validate(real, Y, method="permutation"), "skewed", "The interval is")
    assert warned(
        validate(np.c_[X[::-1], real], np.c_[Y, Y], rows="independent"), "'response 2' do not look normal"
    )


def test_an_unpaired_test_on_paired_data_is_named(validate, paired):
    real, simulated = paired(n=200, s=2)
    assert warned(validate(real, simulated, method="welch"), "correlated row by row", "misses")
    assert warned(validate(real[:150], simulated, method="batch_means"), "replicates are correlated")
    assert not warned(validate(real[::-1], simulated, method="welch"), "correlated row by row")


def test_known_limits_of_methods_are_named(validate):
    assert warned(validate(X, [Y, Y[::-1]], method="bootstrap"), "far more often")
    assert warned(validate(X, Y, method="stuart"), "fewer classes")


@pytest.mark.parametrize(
    ("real", "simulated", "options", "mend"),
    [
        (X[:2], Y[:2], {"method": "permutation"}, "more rows"),
        (99.0, Y, {}, "more replicates"),
        (X, Y + 9, {"method": "permutation", "parameters": {"b": 19}}, "--set b="),
    ],
)
def test_a_test_that_cannot_reject_gives_no_verdict(validate, real, simulated, options, mend):
    result = validate(real, simulated, **options)
    assert result.rejected is None and str(result).startswith("No verdict")
    assert warned(result, "can never reject", mend)


def test_identical_and_constant_data_are_named(validate):
    same = validate(X, [X, X, X], tolerance=1)
    assert same.tests[0].p_value == 1 and warned(same, "identical")
    assert same.responses[0].against_tolerance == "undecided"
    shifted = validate(X, X + 0.1)
    assert shifted.rejected and shifted.responses[0].ci_low is None and warned(shifted, "all -0.1")
    constant = validate(np.ones(12), Y)
    assert constant.responses[0].m is None and warned(constant, "real values are all 1")


@pytest.mark.parametrize(
    ("real", "simulated", "options", "cause"),
    [
        (X - 4, Y, {"parameters": {"statistic": "T5"}}, "T5 divides .* value 3 of the real data is 0"),
        (X, Y - Y[1], {"method": "kleijnen", "parameters": {"transform": "log"}}, "value 2 of simulated"),
        (np.c_[X, Y], np.c_[Y, Y], {"rows": "independent"}, "differences of 'response 2' are all 0"),
        (np.c_[X, 2 * X], np.c_[Y, 2 * Y], {"rows": "independent"}, "follow from those of the others"),
        (X.reshape(3, 4), Y.reshape(3, 4), {"rows": "independent"}, "n >= 5. 4 responses take more rows"),
        (X[:2], Y[:2], {"method": "kleijnen"}, "n >= 3"),
        (X, Y[:7], {"method": "permutation"}, "12 real and 7 simulated"),
        (np.c_[X, Y], np.c_[Y, X], {"method": "ks"}, "one at a time"),
        ([-1, 1], [1, 2], {"method": "inspection"}, "real mean is 0"),
        (np.ones(256), np.ones((2, 256)), {"method": "decimation"}, "real values are all 1"),
        ([1, -1] * 128, np.ones((2, 256)), {"method": "decimation"}, "varies too fast"),
        (1.0, 2.0, {}, "many replicates"),
    ],
)
def test_what_cannot_be_tested_has_a_cause(validate, real, simulated, options, cause):
    with pytest.raises(mcstudy.InputError, match=cause):
        validate(real, simulated, **options)


@pytest.mark.parametrize("method", [None, *names("method")])
def test_degenerate_data_give_an_answer_or_an_input_error(validate, method):
    long = np.tile(X, 25)
    cases = [
        *[(X, X), (X, X + 1), (X, 2 * X), (X[:2], Y[:2]), (X[:1], Y[:1]), (X[:1], Y), (X, Y[:1]), (X, 0 * X)],
        *[(0 * X, 0 * X), (0 * X, 0 * X + 1), (0 * X, Y), (0 * X, np.zeros(20)), (X * 1e-300, Y * 1e140)],
        *[(long, [long, long]), (0 * long, [0 * long, 0 * long + 1]), (np.c_[X, X], np.c_[X, X])],
    ]
    answers = 0
    for real, simulated in cases:
        try:
            result = validate(real, simulated, method=method, tolerance=[1] * np.ndim(real))
        except mcstudy.InputError:
            continue
        answers += 1
        json.dumps(result.to_dict(), allow_nan=False)
        assert not {"nan", "inf", "-inf", "None"} & set(str(result).split())
    assert answers


@pytest.mark.parametrize(
    ("rows", "options", "mend"),
    [
        (12, {"method": "permutation", "parameters": {"statistic": "T2"}}, "Give more replicates"),
        (12, {"method": "rank"}, "Give more replicates"),
        (12, {"method": "permutation", "parameters": {"b": 9}}, "Raise the resamples"),
        (2, {"method": "permutation"}, "Collect more rows"),
        (2, {"method": "ks"}, "Collect more rows"),
    ],
)
def test_a_test_that_cannot_reject_names_what_would_help(validate, rows, options, mend):
    assert mend in validate(X[:rows], Y[:rows], **options).warnings[-1]


def test_a_remedy_is_not_one_that_fails_too(validate):
    with pytest.raises(mcstudy.InputError, match="Use `--set statistic=T4`"):
        validate([1.0] * 9, [2.0] * 9, method="permutation", parameters={"statistic": "T1"})
    with pytest.raises(mcstudy.InputError, match="one at a time, or leave out `--method`"):
        validate(X.reshape(3, 4), Y.reshape(3, 4), method="paired_t")
    assert len(validate(X.reshape(3, 4), Y.reshape(3, 4)).responses) == 4
