import numpy as np
import pytest

from mcstudy.contract import Replications
from mcstudy.errors import InputError
from tests.support import cell, draw

COVARIANCE = [[4.0, -1.0], [-1.0, 0.5]]


@pytest.mark.parametrize("rho", [0, 0.8])
def test_differences_have_the_given_moments(rho):
    batch = draw("multinormal", 2000, n=20, s=2, bias=[1, -2], covariance=COVARIANCE, rho=rho)
    x, y = batch.real.reshape(-1, 2), batch.simulated[:, 1].reshape(-1, 2)
    variances = np.diag(COVARIANCE)
    assert (abs((y - x).mean(axis=0) - [1, -2]) < 4 * np.sqrt(variances / len(x))).all()
    errors = np.sqrt((np.outer(variances, variances) + np.square(COVARIANCE)) / len(x))
    assert (abs(np.cov((y - x).T) - COVARIANCE) < 4 * errors).all()
    assert abs(np.corrcoef(x[:, 1], y[:, 1])[0, 1] - rho) < 4 * (1 - rho**2) / np.sqrt(len(x))


def test_a_replicate_does_not_depend_on_its_range_or_on_other_cells():
    cells = [cell("multinormal", rho=0.1), cell("multinormal", covariance=COVARIANCE, bias=[1, 0])]
    _, together = type(cells[0]).draw(cells, Replications(0, 0, 9))
    alone = draw("multinormal", 1, start=7, covariance=COVARIANCE, bias=[1, 0], s=3)
    assert np.array_equal(alone.real[0], together.real[7])
    assert np.array_equal(alone.simulated[0, 0], together.simulated[7, 0])


def test_bias_or_covariance_sets_the_number_of_responses():
    assert draw("multinormal", 2, bias=[0, 0, 1]).simulated.shape == (2, 1, 15, 3)
    assert draw("multinormal", 2, covariance=[[2]]).simulated.shape == (2, 1, 15)


def test_the_model_is_valid_without_bias():
    biased = cell("multinormal", bias=[0, 1], covariance=COVARIANCE)
    assert not biased.valid and biased.reference().valid
    assert biased.reference() == cell("multinormal", covariance=COVARIANCE)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"covariance": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"covariance": [[1e-20, 1], [1, 1e20]]}, "positive definite"),
        ({"covariance": [[1, 0], [0]]}, "square"),
        ({"covariance": [[0]]}, "must be positive"),
        ({"covariance": COVARIANCE, "bias": [1]}, "2 rows"),
    ],
)
def test_a_bad_covariance_is_refused(levels, message):
    with pytest.raises(InputError, match=message):
        cell("multinormal", **levels)


@pytest.mark.parametrize(
    ("bias", "holds", "truth"), [([0, 0], True, 0), ([0, 1], False, None), ([2], False, -2)]
)
def test_the_truth_is_the_real_mean_less_the_models(bias, holds, truth):
    made = cell("multinormal", bias=bias)
    assert (made.holds("means"), made.truth) == (holds, truth)
