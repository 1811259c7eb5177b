import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from tests.support import apply, errors_away


@pytest.mark.parametrize("transform", ["none", "log"])
@pytest.mark.parametrize("n", [3, 10, 200])
def test_it_is_statsmodels_f_test_of_both_coefficients(n, transform):
    x, y = np.random.default_rng(n).gamma(2, size=(2, 5, n))
    outcome = apply("kleijnen", x, y[:, None], transform=transform)
    x, y = (np.log(x), np.log(y)) if transform == "log" else (x, y)
    for r in range(5):
        expected = sm.OLS(x[r] - y[r], sm.add_constant(x[r] + y[r])).fit().f_test(np.eye(2))
        assert (outcome.value[r], outcome.p_value[r]) == pytest.approx(
            (expected.fvalue, expected.pvalue), rel=1e-8
        )
    assert outcome.df == (2, n - 2)


def test_its_power_on_normal_pairs_is_the_noncentral_fs(run):
    n, rho, trials = 20, 0.6, 40_000
    results = run(
        {"use": "binormal", "n": n, "rho": rho, "mu_y": [0, 0.2, 0.5]},
        {"use": "kleijnen"},
        replications=trials,
    )
    critical = stats.f.isf(0.05, 2, n - 2)
    for row in results.summary.to_pylist():  # D is independent of Q, so the noncentrality is fixed
        noncentrality = n * row["mu_y"] ** 2 / (2 - 2 * rho)
        truth = stats.ncf.sf(critical, 2, n - 2, noncentrality) if noncentrality else 0.05
        assert errors_away(row["rate"], truth, trials) < 4


def test_degenerate_data_give_a_defined_answer_or_none():
    x = np.arange(1.0, 7.0)
    simulated = np.array([x, x + 1, 2 * x, 7 - x])[:, None]
    assert apply("kleijnen", [x] * 4, simulated).p_value == pytest.approx([1, 0, 0, np.nan], nan_ok=True)
    assert np.isnan(apply("kleijnen", [x - 1, -x], [[x], [-x]], transform="log").p_value).all()


@pytest.mark.parametrize("unit", [1e-120, 1e120])
def test_the_unit_does_not_matter(unit):
    x, y = np.random.default_rng(0).gamma(2, size=(2, 5, 6))
    expected = apply("kleijnen", x, y[:, None]).p_value
    assert apply("kleijnen", unit * x, unit * y[:, None]).p_value == pytest.approx(expected)
