import numpy as np
import pytest
from scipy import stats
from statsmodels.stats import multivariate

from mcstudy.errors import InputError
from mcstudy.methods.hotelling import simultaneous_intervals
from tests.support import apply, draw, errors_away


def hotelling(real, simulated):
    return apply("hotelling", real, simulated[:, None])


@pytest.fixture
def pairs():
    return np.random.default_rng(1).normal(size=(2, 6, 12, 3)) @ np.triu(np.ones((3, 3)))


def test_it_agrees_with_statsmodels(pairs):
    outcome = hotelling(*pairs)
    expected = [multivariate.test_mvmean(x - y) for x, y in zip(*pairs, strict=True)]
    assert outcome.value == pytest.approx([each.t2 for each in expected])
    assert outcome.p_value == pytest.approx([each.pvalue for each in expected])
    assert outcome.df == (3, 9)


def test_one_response_is_the_paired_t_test(pairs):
    x, y = pairs[..., 0]
    assert hotelling(x, y).p_value == pytest.approx(stats.ttest_rel(x, y, axis=1).pvalue)


@pytest.mark.parametrize(("scale", "offset"), [([1e-200, 1, 1e200], 0), (1, 1e8)])
def test_units_and_a_far_origin_do_not_matter(pairs, scale, offset):
    assert hotelling(*(pairs * scale + offset)).value == pytest.approx(hotelling(*pairs).value, rel=1e-6)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-30, 0), (1e30, 0), (1e-3, 1e8)])
@pytest.mark.parametrize("fault", ["equal", "constant", "collinear"])
def test_a_singular_covariance_is_undefined(pairs, fault, scale, offset):
    x, y = pairs
    if fault == "collinear":
        pairs[..., 2] = 300 * pairs[..., 0] - pairs[..., 1]
    else:
        y[..., 1] = x[..., 1] + 0.1 * (fault == "constant")
    assert np.isnan(hotelling(*(pairs * scale + offset)).p_value).all()


def test_nearly_collinear_responses_keep_their_digits(pairs):
    mixed = pairs @ np.array([[1, 0, 1], [0, 1, 1], [0, 0, 1e-5]])
    assert hotelling(*mixed).value == pytest.approx(hotelling(*pairs).value, rel=1e-8)


def test_a_replicate_does_not_depend_on_its_batch(pairs):
    assert hotelling(*pairs[:, 4:5]).p_value[0] == hotelling(*pairs).p_value[4]


def test_its_size_is_alpha_with_one_pair_to_spare():
    batch = draw("multinormal", 20_000, n=4, bias=[0, 0, 0])
    rate = np.mean(apply("hotelling", batch.real, batch.simulated).p_value <= 0.05)
    assert errors_away(rate, 0.05, 20_000) < 3


def test_it_needs_more_pairs_than_responses(run):
    with pytest.raises(InputError, match="n >= 3"):
        run({"use": "multinormal", "n": 2}, {"use": "hotelling"})
    with pytest.raises(InputError, match="at least 3 pairs"):
        simultaneous_intervals(np.eye(2), np.zeros((2, 2)), 0.05)


def test_intervals_agree_with_statsmodels(pairs):
    x, y = pairs[:, 0]
    moments = (x - y).mean(axis=0), np.cov((x - y).T)  # given raw data, statsmodels would divide by n
    low, high, mean = multivariate.confint_mvmean_fromstats(*moments, 12, np.eye(3), alpha=0.1, simult=True)
    assert np.array(simultaneous_intervals(x, y, 0.1)) == pytest.approx(np.array([mean, low, high]))


def test_the_interval_of_one_response_is_students(pairs):
    x, y = pairs[:, 0, :, 0]
    _, (low,), (high,) = simultaneous_intervals(x, y, 0.05)
    assert (low, high) == pytest.approx(tuple(stats.ttest_rel(x, y).confidence_interval()))
