"""The default verdict, and the sentences that open the answer. Its error rates are those of series_t."""

import math

import numpy as np
import pytest
from scipy import stats

import mcstudy
from tests.support import apply

NOISE = stats.norm.ppf((np.random.default_rng(3).permutation(20) + 0.5) / 20)  # of mean 0
REAL = 10 + np.arange(20.0)
UNTIMED = {"skewness": "corrected", "autocorrelation": "positive"}


def words(result):
    return " ".join(str(result).split())


@pytest.mark.parametrize(("rows", "responses"), [(30, 1), (30, 3), (45, 1), (45, 2)])
def test_the_verdict_is_that_of_series_t_and_agrees_with_its_intervals(validate, rng, rows, responses):
    verdicts = set()
    for shift in np.linspace(0, 1.5, 12):
        real, simulated = shift + rng.normal(size=(30, responses)), rng.normal(size=(2, rows, responses))
        result = validate(real, simulated)
        studied = apply("series_t", real[None], simulated[None], paired=rows == 30, **UNTIMED)
        assert result.tests[0].p_value == studied.p_value[0]
        assert result.rejected == any(each.ci_low > 0 or each.ci_high < 0 for each in result.responses)
        verdicts.add(result.rejected)
    assert verdicts == {True, False}


def test_the_answer_says_where_independent_rows_would_change_the_verdict(validate):
    said = set()
    for shift in np.linspace(0.3, 0.8, 26):
        default, exact = (validate(REAL + NOISE + shift, REAL, rows=rows) for rows in (None, "independent"))
        assert ("`--rows independent`" in words(default)) == (default.rejected != exact.rejected)
        said.add(default.rejected != exact.rejected)
    assert said == {True, False}


def test_it_says_so_too_where_they_would_settle_the_tolerance(validate):
    default, exact = (validate(REAL + NOISE, REAL, rows=rows).responses[0] for rows in (None, "independent"))
    result = validate(REAL + NOISE, REAL, tolerance=(default.ci_high + exact.ci_high) / 2, details=True)
    assert ("would be found within the tolerance" in words(result)) == (default.ci_high > exact.ci_high)


def test_a_smooth_model_is_rejected_only_on_the_separate_question(validate, rng):
    result = validate(REAL + NOISE + 0.25, REAL + 0.05 * rng.normal(size=(20, 20)), details=True)
    assert [test.rejected for test in result.tests] == [False, True, False]
    assert "A separate question" in words(result)


def test_a_series_gets_no_test_that_assumes_independence(validate, ar1):
    real, simulated = ar1(0.8, 300), ar1(0.8, 300)
    assert [test.method for test in validate(real, simulated, rows="series").tests] == ["series_t"]
    assert "permutation" not in [test.method for test in validate(real, simulated).tests]
    assert "do not trust" in validate(REAL + NOISE, REAL, method="paired_t", rows="series").warnings[0]


def test_equally_long_samples_can_be_called_unpaired(validate):
    result = validate(REAL + NOISE, REAL, parameters={"paired": False}, rows="independent")
    assert result.tests[0].p_value == pytest.approx(
        stats.ttest_ind(REAL + NOISE, REAL, equal_var=False).pvalue
    )


def test_several_independent_samples_share_alpha(validate, rng):
    real, simulated = 1 + rng.normal(size=(12, 2)), rng.normal(size=(20, 2))
    each = stats.ttest_ind(real, simulated, equal_var=False).pvalue
    assert validate(real, simulated, rows="independent").tests[0].p_value == pytest.approx(2 * each.min())


@pytest.mark.parametrize(
    ("shift", "tolerance", "close_enough", "opening"),
    [
        (1, 3, True, "The model is close enough"),
        (1, "15%", True, "The model is close enough"),
        (3, 1, False, "The model is not close enough"),
        (0, 0.1, None, "There are too few data to tell"),
    ],
)
@pytest.mark.parametrize("method", [None, "tost"])
def test_with_a_tolerance_the_headline_is_about_equivalence(
    validate, method, shift, tolerance, close_enough, opening
):
    result = validate(REAL + NOISE + shift, REAL, tolerance=tolerance, method=method)
    assert result.close_enough is result.to_dict()["close_enough"] is close_enough
    assert str(result).startswith(opening)


def test_tost_with_a_tolerance_of_its_own_gets_a_headline_too(validate):
    result = validate(REAL + NOISE, REAL, method="tost", parameters={"tolerance": 1})
    assert result.rejected and str(result).startswith("The model is close enough")
    far = validate(REAL + NOISE + 5, REAL, method="tost", parameters={"relative_tolerance": 0.05})
    assert far.rejected is False and str(far).startswith("The model is not close enough")


def test_a_share_of_a_mean_of_zero_is_refused(validate):
    with pytest.raises(mcstudy.InputError, match="share of it means nothing"):
        validate([-1, 0, 1], [1, 2, 4], tolerance="5%")


def test_the_detectable_error_has_the_power_that_it_claims(validate):
    result = validate(REAL + NOISE, REAL, rows="independent")
    error = result.responses[0].detectable_error
    power = stats.nct.sf(stats.t.isf(0.025, 19), 19, error / stats.sem(NOISE))
    assert power == pytest.approx(0.8, abs=0.005)
    assert f"could have detected an error of about {error:.3g}" in words(result)


@pytest.mark.parametrize(("shift", "tolerance"), [(0, 0.3), (0.2, 0.4), (0.5, 0.3)])
def test_the_further_rows_settle_the_tolerance_as_often_as_claimed(validate, rng, shift, tolerance):
    """Rounding up adds at most a tenth to the rows, and so about 0.04 to the share."""
    more = (
        validate(REAL + NOISE + shift, REAL, rows="independent", tolerance=tolerance).responses[0].more_rows
    )
    d = shift + NOISE.std(ddof=1) * rng.normal(size=(4000, 20 + more))
    low, high = stats.ttest_1samp(d, 0, axis=1).confidence_interval()
    settled = np.mean(((low > -tolerance) & (high < tolerance)) | (low > tolerance))
    slack = 3 * math.sqrt(0.8 * 0.2 / 4000)
    assert 0.8 - slack < settled < 0.84 + slack


def test_an_error_at_the_tolerance_can_never_be_settled(validate):
    result = validate(REAL + NOISE + 1, REAL, tolerance=1)
    assert result.responses[0].more_rows is None and "No practical number" in words(result)


@pytest.mark.parametrize(("n", "phi"), [(15, 0), (100, 0.7)])
def test_the_defaults_detectable_error_is_about_right(validate, ar1, n, phi):
    """It varies much from sample to sample, so the typical one is tried."""
    results = (validate(ar1(phi, n), np.zeros(n), rows="series") for _ in range(101))
    error = np.median([result.responses[0].detectable_error for result in results])
    d = error + np.array([ar1(phi, n) for _ in range(1000)])
    assert 0.7 < np.mean(apply("series_t", d, 0 * d[:, None]).p_value <= 0.05) < 0.9


def test_only_rows_with_a_time_can_be_better_than_independent_ones(validate, rng):
    def width(real, rows):
        (each,) = validate(real, REAL, rows=rows, parameters={}).responses
        return each.ci_high - each.ci_low

    alternating = REAL + NOISE / 10 + (-1) ** np.arange(20)
    assert width(alternating, "series") < 0.7 * width(alternating, "independent")
    for real in alternating, *(REAL + rng.normal(size=(8, 20))):
        assert width(real, None) > 0.99 * width(real, "independent")  # Hall's transformation moves the ends


@pytest.mark.parametrize("options", [{}, {"seed": 5, "alpha": 0.1}, {"batch": 2}])
def test_the_block_bootstrap_rejects_just_outside_its_own_interval(validate, ar1, options):
    real, simulated = ar1(0.5, 60), np.array([ar1(0.5, 60), ar1(0.5, 60)])
    options = options | {"method": "block_bootstrap", "parameters": {"b": 99}, "details": True}
    result = validate(real, simulated, **options)
    assert "The interval is that of block_bootstrap" in words(result)
    for end, outwards in (result.responses[0].ci_low, -1e-6), (result.responses[0].ci_high, 1e-6):
        assert validate(real - (end + outwards), simulated, **options).rejected
        assert not validate(real - (end - outwards), simulated, **options).rejected


def test_a_statistic_that_is_set_decides(validate, ar1):
    real, simulated, parameters = 10 + 5 * NOISE, 10 + NOISE / 5, {"statistic": "T6", "b": 999}
    simulated = np.array([simulated, simulated[::-1], np.roll(simulated, 7)])
    chosen = validate(real, simulated, parameters=parameters)
    assert chosen.tests == validate(real, simulated, parameters=parameters, method="permutation").tests
    assert chosen.rejected and not validate(real, simulated, parameters={"b": 999}).rejected
    dependent = validate(ar1(0.9, 60), ar1(0.9, 60), parameters=parameters)
    assert "Leave out `--set statistic`" in dependent.warnings[0]


@pytest.mark.parametrize("rows", [None, "independent", "series"])
def test_saying_that_pairs_are_paired_changes_nothing(validate, rows):
    said, unsaid = (
        validate(REAL + NOISE, REAL, rows=rows, parameters=each) for each in ({"paired": True}, {})
    )
    assert said.tests == unsaid.tests


@pytest.mark.parametrize("method", [None, "paired_t"])
def test_automatic_batches_take_few_rows_whose_differences_do_not_vary(validate, method):
    result = validate(REAL, REAL, batch="auto", method=method)
    assert result.rejected is False and "identical" in result.warnings[0]


def test_the_detectable_error_is_not_claimed_for_a_test_without_the_interval(validate):
    assert "not this test" in words(validate(REAL + NOISE, REAL, method="ks"))
    assert "not this test" not in words(validate(REAL + NOISE, REAL))
