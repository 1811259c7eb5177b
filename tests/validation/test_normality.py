import numpy as np
import pytest
from scipy import optimize, stats

from mcstudy.errors import InputError
from mcstudy.validation.normality import normality_tests
from tests.support import errors_away


def of(differences, **options):
    differences = np.asarray(differences, float)
    return normality_tests(differences, np.zeros_like(differences), **options)


@pytest.fixture
def skewed():
    return np.random.default_rng(2).gamma(3, size=(40, 2)) @ [[1, 0.5], [0, 1]] - 1


def test_one_response_agrees_with_scipy(skewed):
    values = skewed[:, 0] + 2
    box_cox, shapiro = of(skewed[:, 0], shift=2)
    exponent = stats.boxcox(values)[1]
    ratio = 2 * (stats.boxcox_llf(exponent, values) - stats.boxcox_llf(1, values))
    assert (*box_cox.exponents, box_cox.value) == pytest.approx((exponent, ratio), abs=1e-5)
    assert box_cox.p_value == pytest.approx(stats.chi2.sf(ratio, 1))
    assert (shapiro.value, shapiro.p_value) == pytest.approx(tuple(stats.shapiro(values)))


def test_the_joint_test_maximises_the_papers_likelihood(skewed):
    values = skewed + np.array([2, 3])

    def loss(exponents):
        covariance = np.cov(((values**exponents - 1) / exponents).T)
        return 20 * np.log(np.linalg.det(covariance)) - (exponents - 1) @ np.log(values).sum(axis=0)

    best = optimize.minimize(loss, [1, 1], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-10})
    joint = of(skewed, shift=[2, 3])[-1]
    assert joint.exponents == pytest.approx(best.x, abs=1e-4)
    assert joint.value == pytest.approx(2 * (loss(np.ones(2)) - best.fun))
    assert (joint.response, joint.df, joint.shift) == (None, 2, (2, 3))


@pytest.mark.parametrize(("scale", "offset"), [(1e-150, 0), (1e150, 0), (1, 1e8)])
def test_the_default_shift_ignores_units_and_origin(skewed, scale, offset):
    moved = [test.p_value for test in of(skewed * scale + offset)]
    assert moved == pytest.approx([test.p_value for test in of(skewed)], rel=1e-4)


def test_a_huge_shift_does_not_overflow(skewed):
    assert of(skewed, shift=1e12)[-1].value == pytest.approx(of(skewed, shift=1e6)[-1].value, rel=1e-4)
    assert "out of all proportion" in of(skewed, shift=1e300)[0].note


def test_box_cox_has_about_its_nominal_size():
    samples = np.random.default_rng(3).normal(size=(500, 200))
    assert errors_away(np.mean([of(sample)[0].p_value <= 0.1 for sample in samples]), 0.1, 500) < 3


@pytest.mark.parametrize(
    ("differences", "note"),
    [([1], "at least 3"), ([1, 2], "at least 3"), ([0] * 9, "constant"), ([0.3, 0.1 + 0.2] * 4, "constant")],
)
def test_tiny_and_constant_samples_are_undefined_with_a_reason(differences, note):
    assert [(test.p_value, note in test.note) for test in of(differences)] == [(None, True)] * 2


def test_only_the_joint_test_is_lost_to_collinear_responses(skewed):
    *single, joint = of(skewed[:, [0, 0]])
    assert all(test.p_value for test in single)
    assert joint.p_value is None and "singular" in joint.note


def test_a_million_rows_with_an_outlier_get_an_answer():
    values = np.random.default_rng(4).exponential(size=1_000_000)
    values[1] = 1e6
    box_cox, shapiro = of(values)
    assert box_cox.p_value < 1e-9 and np.isfinite(box_cox.value)
    assert shapiro.p_value < 1e-9 and "5,000 evenly spaced" in shapiro.note


@pytest.mark.parametrize(
    ("shift", "message"), [(0, "shift above"), ([5, 5, 5], "each of the 2"), (np.nan, "finite")]
)
def test_a_bad_shift_is_refused(skewed, shift, message):
    with pytest.raises(InputError, match=message):
        of(skewed, shift=shift)
