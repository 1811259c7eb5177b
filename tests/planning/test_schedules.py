import numpy as np
import pytest
from scipy import optimize, stats

from mcstudy.planning.schedules import distances, fewest_pairs, tolerance_text, user_risk


@pytest.mark.parametrize(("responses", "n"), [(1, 2), (2, 15), (10, 11), (3, 100_000)])
@pytest.mark.parametrize("alpha", [1e-4, 0.05, 0.9])
def test_the_risk_is_the_noncentral_f(responses, n, alpha):
    noncentrality, df = np.geomspace(1e-3, 500, 30), (responses, n - responses)
    expected = stats.ncf.cdf(stats.f.isf(alpha, *df), *df, noncentrality)
    assert user_risk(noncentrality, responses, n, alpha) == pytest.approx(expected, abs=1e-8)


def test_a_huge_noncentrality_meets_the_closed_form_for_two_degrees_of_freedom():
    noncentrality, alpha = np.geomspace(1, 1e14, 60), 1e-10
    expected = (1 - alpha) * np.exp(-noncentrality * alpha / 2)
    assert user_risk(noncentrality, 2, 4, alpha) == pytest.approx(expected, abs=1e-7)


def test_the_risk_falls_from_one_minus_alpha_to_zero_without_gaps():
    risks = user_risk([*np.linspace(0, 5000, 501), 1e200], 2, 15, 0.05)
    assert risks[0] == pytest.approx(0.95) and risks[-1] == 0
    assert (np.diff(risks) <= 0).all()


def test_the_worst_case_is_the_least_distance_on_a_face_of_the_tolerances():
    covariance, tolerance = np.array([[1, 1.8], [1.8, 4]]), np.array([1, 3])

    def distance(*mean):
        return mean @ np.linalg.solve(covariance, mean)

    faces = [lambda t: distance(1, t), lambda t: distance(t, 3)]
    worst = min(optimize.minimize_scalar(face).fun for face in faces)
    assert distances(covariance, tolerance) == pytest.approx((distance(1, 3), worst))


@pytest.mark.parametrize("distance", [1e-5, 0.6, 5])
def test_the_fewest_pairs_just_meet_the_risk(distance):
    n = fewest_pairs(0.1, distance, 3, 0.05)
    assert user_risk(n * distance, 3, n, 0.05) <= 0.1 < user_risk((n - 1) * distance, 3, n - 1, 0.05)


def test_a_small_tolerance_is_written_without_an_exponent():
    assert tolerance_text((1.45e-6, 3.0, 1e-30)) == "[0.00000145, 3, 1e-30]"
