import numpy as np
import pytest
from scipy import stats

from mcstudy.analysis.estimates import combination, difference, share_interval
from mcstudy.analysis.power import (
    adjusted_powers,
    discrepancy,
    raw_power,
    size_power_curve,
    stacked,
)
from tests.analysis.made_up import mean_of, z_power, z_test
from tests.support import errors_away

Z = stats.norm.isf(0.05)


def adjusted_power(null, p_values, alpha):
    return adjusted_powers(*stacked([null, p_values])[:, None], alpha).row(0)


def test_adjusting_tied_p_values_randomises_at_the_critical_value():
    null, wrong = (
        np.repeat([0.01, 0.2, 1.0], [2, 10, 88]),
        np.repeat([0.01, 0.2, 1.0, np.nan], [30, 40, 30, 7]),
    )
    assert adjusted_power(null, wrong, 0.05).value == pytest.approx(0.3 + 0.3 * 0.4)
    assert adjusted_power(null, wrong, 0.02).value == pytest.approx(0.3)
    assert adjusted_power(np.ones(50), np.ones(50), 0.05).value == pytest.approx(0.05)
    assert adjusted_power(np.full(3, np.nan), wrong, 0.05) is None


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("shared", [False, True])
def test_intervals_cover_known_powers_and_differences(shared, discrete):
    """Two one-sided z tests on correlated data, one of them liberal, in cells that may share their draws."""
    rng, studies, shifts, covered = np.random.default_rng(0), 600, np.array([[1.5], [1.2]]), []

    def p_values(z):
        p = stats.norm.sf(z + np.array([[0], [0.4]]))
        return np.ceil(p * 50) / 50 if discrete else p

    edges = stats.norm.isf(np.arange(51) / 50) - np.array([[0], [0.4]])
    raw = stats.norm.sf((edges[:, 2] if discrete else Z - np.array([0, 0.4])) - shifts[:, 0])
    adjusted = stats.norm.sf(Z - shifts[:, 0])
    if discrete:
        adjusted = [
            np.interp(0.05, stats.norm.sf(e), stats.norm.sf(e - d))
            for e, d in zip(edges, shifts[:, 0], strict=True)
        ]
    for _ in range(studies):
        noise = np.linalg.cholesky([[1, 0.8], [0.8, 1]]) @ rng.normal(size=(2, 2, 2000))
        null, wrong = p_values(noise[0]), p_values(noise[0 if shared else 1] + shifts)
        first, second = (adjusted_power(null[i], wrong[i], 0.05) for i in (0, 1))
        intervals = [
            first.interval(),
            difference(first, second).interval(-1),
            difference(*(raw_power(p, 0.05) for p in wrong)).interval(-1),
        ]
        truths = [adjusted[0], adjusted[0] - adjusted[1], raw[0] - raw[1]]
        covered.append([low <= truth <= high for (low, high), truth in zip(intervals, truths, strict=True)])
    assert all(errors_away(rate, 0.95, studies) < 4 for rate in np.mean(covered, axis=0)), np.mean(
        covered, axis=0
    )


def test_a_raw_power_counts_alpha_itself_and_leaves_out_what_is_missing():
    found = raw_power(np.array([0.01, 0.05, 0.3, 0.9, np.nan]), 0.05)
    assert (found.value, found.mcse) == (0.5, 0.25)
    assert raw_power(np.array([np.nan]), 0.05) is None
    assert adjusted_power(np.array([0.5]), np.array([np.nan]), 0.05) is None


def test_the_error_of_adjusted_power_includes_that_of_the_calibration():
    """By the delta method, for independent cells."""
    power, slope = z_power(1.5), stats.norm.pdf(Z - 1.5) / stats.norm.pdf(Z)
    found = adjusted_power(z_test(0), np.concatenate([np.full(4000, np.nan), z_test(1.5)]), 0.05)
    assert found.mcse == pytest.approx(
        ((power * (1 - power) + slope**2 * 0.05 * 0.95) / 4000) ** 0.5, rel=0.02
    )


def test_curves_of_size_and_power():
    curve = size_power_curve(z_test(0.4), z_test(1.9), [0, 0.05, 1])
    assert curve == pytest.approx([0.01, z_power(1.5), 1], abs=0.01)
    assert np.isnan(size_power_curve(z_test(0), np.array([np.nan]), [0.05])).all()
    assert discrepancy(np.array([0.01, 0.05, 0.5, 0.7, np.nan]), [0.05, 0.6]) == pytest.approx([0.45, 0.15])


def test_estimates_add_replication_by_replication():
    short, long = mean_of(np.array([0.0, 1.0])), mean_of(np.array([0.0, 1.0, 1.0, 0.0]))
    total = combination([(2, short), (1, long)])
    assert (total.value, total.shares.tolist()) == (1.5, [-0.625, 0.625, 0.125, -0.125])
    assert difference(long, long).mcse == 0


def test_an_interval_has_a_width_even_if_all_replications_agree():
    assert mean_of(np.ones(100)).interval() == pytest.approx((1 - 1.96 * 2**0.5 / 100, 1), abs=1e-5)
    assert mean_of(np.zeros(100)).interval()[0] == 0


def test_the_size_power_curve_randomises_on_ties_and_ends_at_one():
    null, wrong = np.repeat([0.1, 0.5], 50), np.repeat([0.1, 0.5, 0.9], [60, 20, 20])
    assert size_power_curve(null, wrong, [0.25, 0.75, 1]) == pytest.approx([0.3, 0.7, 1])


@pytest.mark.parametrize(
    ("alpha", "trials", "step"), [(0.2, 400, 0.04), (0.05, 20, 0.045), (0.95, 20, 0.045)]
)
def test_the_slope_is_taken_over_two_standard_errors_of_the_size_within_its_range(alpha, trials, step):
    null = (np.arange(trials) + 0.5) / trials
    wrong = ((np.arange(10_000) + 0.5) / 10_000) ** 3
    lower, power, upper = size_power_curve(null, wrong, [alpha - step, alpha, alpha + step])
    found = adjusted_power(null, np.concatenate([np.full(trials, np.nan), wrong]), alpha)
    variance = (
        power * (1 - power) / 10_000 + ((upper - lower) / (2 * step)) ** 2 * alpha * (1 - alpha) / trials
    )
    assert found.mcse == pytest.approx(variance**0.5)


def test_the_interval_covers_where_a_sign_tests_curve_has_a_corner_near_alpha():
    rng, studies, signs = np.random.default_rng(0), 500, np.arange(10, -1, -1)
    truth = np.interp(0.05, *(stats.binom.sf(signs, 10, chance) for chance in (0.5, 0.9)))
    null, wrong = (-1.0 * rng.binomial(10, chance, (studies, 4000)) for chance in (0.5, 0.9))
    found = adjusted_powers(null, wrong, 0.05)
    low, high = share_interval(found.values, found.mcse, 4000)
    assert errors_away(np.mean((low <= truth) & (truth <= high)), 0.95, studies) < 4
