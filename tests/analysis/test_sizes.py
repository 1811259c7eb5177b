import numpy as np
import pytest
from scipy import stats

from mcstudy.analysis.rates import missing_bounds, rates
from mcstudy.analysis.sizes import (
    Size,
    deciding_replications,
    simultaneous_z,
    single_alpha,
    size,
    study_sizes,
    tolerance_band,
    worst,
)
from mcstudy.analysis.sizes import _sizes as sizes
from mcstudy.analysis.sizes import _upper_tail as upper_tail
from mcstudy.columns import Z95
from tests.analysis.made_up import MadeUp, cell, method


def verdicts(trials, alpha, z=Z95):
    """For each count of rejections."""
    counts = np.arange(trials + 1)
    return np.array([s.verdict for s in sizes(counts, 0 * counts + trials, 0 * counts, alpha, z)])


def chance(verdict, truth, trials, alpha, z=Z95):
    return stats.binom.pmf(np.arange(trials + 1), trials, truth)[verdicts(trials, alpha, z) == verdict].sum()


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
def test_a_size_on_bradleys_wide_margin_holds_at_most_one_time_in_twenty(alpha):
    for truth in (0.5 * alpha, 1.5 * alpha):
        risks = [chance("holds", truth, n, alpha) for n in (*range(1, 60), *range(60, 3000, 147))]
        assert 0.04 < max(risks) <= 0.05


@pytest.mark.parametrize("cells", [1, 100])
def test_a_size_on_the_narrow_margin_is_seldom_called_a_miss_in_any_cell(cells):
    for verdict, truth in (("liberal", 0.055), ("conservative", 0.045)):
        risks = [chance(verdict, truth, n, 0.05, simultaneous_z(cells)) for n in (1, 2, 10, 50, 999, 5000)]
        assert 0.02 < cells * max(risks) <= 0.025


@pytest.mark.parametrize("cells", [1, 12, 5000])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.1, 0.5, 0.7, 0.95])
def test_the_needed_replications_decide_every_count_and_are_not_wasteful(alpha, cells):
    z = simultaneous_z(cells)
    enough = deciding_replications(alpha, z)
    assert all("undecided" not in verdicts(n, alpha, z) for n in (enough, enough + 1, enough + 7))
    if alpha <= 0.1:
        assert "undecided" in verdicts(int(0.75 * enough), alpha, z)


def test_only_an_undecided_size_names_replications_and_allows_for_missing_ones():
    assert size(5, 100, 0.05)[3:] == ("undecided", 2100)
    assert size(5, 100, 0.05, missing=100).needed == 4200
    assert size(100, 2000, 0.05)[3:] == ("holds", None)
    assert size(1300, 20_000, 0.05).verdict == "liberal"  # though it is shown to be below 1.5 alpha too


@pytest.mark.parametrize("trials", [1, 10, 200, 2000])
def test_misses_lie_outside_the_tolerance_band(trials):
    low, high = tolerance_band(0.05, trials)
    found, observed = verdicts(trials, 0.05), np.arange(trials + 1) / trials
    assert np.array_equal(found == "conservative", observed < low)
    assert np.array_equal(found == "liberal", observed > high)


def test_the_worst_size_decides():
    listed = [
        Size(0.09, 0, 1, "liberal"),
        Size(0.08, 0, 1, "liberal"),
        Size(0.07, 0, 1, "undecided", 4000),
        Size(0.06, 0, 1, "undecided", 4000),
        Size(0.01, 0, 1, "conservative"),
        Size(0.02, 0, 1, "conservative"),
        Size(0.052, 0, 1, "holds"),
        Size(0.048, 0, 1, "holds"),
    ]
    assert [worst(reversed(listed[first:])) for first in range(len(listed))] == listed
    assert worst([listed[2], Size(0.06, 0, 1, "undecided", 9000)]) == Size(0.07, 0, 1, "undecided", 9000)
    assert worst([]) is None


def test_a_studys_verdicts_allow_for_each_methods_valid_cells_and_missing_replications():
    cells = [cell("whole", n=1), cell("half", n=2), cell("empty", n=3), cell("wrong", {"n": 1}, n=4)]
    cells.append(cell("further", methods=[1], n=5))

    def p_values(own, _):
        missing = {"half": 100, "empty": 200}.get(own.id, 0)
        return np.repeat([0.01, np.nan, 0.5], [(200 - missing) // 20, missing, (200 - missing) * 19 // 20])

    found = study_sizes(MadeUp(cells, [method("a"), method("b")], p_values))
    assert {key[0] for key in found} == {"whole", "half", "further"}
    assert found["half", "a", 0.05] == pytest.approx(
        size(5, 100, 0.05, stats.norm.isf(0.025 / 2), missing=100)
    )
    assert found["whole", "b", 0.05] == pytest.approx(size(10, 200, 0.05, stats.norm.isf(0.025 / 3)))


def test_each_verdict_is_that_of_scipys_exact_tests():
    for trials, alpha in ((3, 0.7), (30, 0.8), (60, 0.05), (600, 0.05)):
        k = np.arange(trials + 1)
        low, high = (stats.binom(trials, min(1, alpha * times)) for times in (0.5, 1.5))
        holds = (low.sf(k - 1) <= 0.05) & ((high.cdf(k) <= 0.05) | (1.5 * alpha >= 1))
        liberal = stats.binom.sf(k - 1, trials, 1.1 * alpha) < 0.025
        conservative = stats.binom.cdf(k, trials, 0.9 * alpha) < 0.025
        expected = np.select(
            [liberal, conservative, holds], ["liberal", "conservative", "holds"], "undecided"
        )
        assert verdicts(trials, alpha).tolist() == expected.tolist()
    assert size(0, 1, 0.99).verdict == "undecided"
    assert size(5, 100, 0.05, simultaneous_z(3)).needed == 2600


def test_the_single_alpha():
    assert [single_alpha(listed) for listed in ([0.1], [0.01, 0.05, 0.1], [0.1, 0.01])] == [0.1, 0.05, 0.01]


@pytest.mark.parametrize("rejections", [0, 1, 17, 40])
def test_rates_have_wilsons_interval(rejections):
    found, interval = rates(rejections, 40), stats.binomtest(rejections, 40).proportion_ci(method="wilson")
    rate = rejections / 40
    assert found == pytest.approx((rate, (rate * (1 - rate) / 40) ** 0.5, *interval))


def test_many_missing_replications_give_bounds():
    assert missing_bounds(30, 600, 400) == (0.03, 0.43)
    assert missing_bounds(47, 94, 6) == (0.47, 0.53)
    assert missing_bounds(47, 95, 5) is None
    assert missing_bounds(100, 1998, 2) is None
    assert missing_bounds(0, 0, 10) is None
    # Few as a share, but more than the interval allows for, on either side.
    assert missing_bounds(1000, 99_000, 1000) == (0.01, 0.02)
    assert missing_bounds(98_000, 99_000, 1000) == (0.98, 0.99)


def test_a_rate_needs_one_trial():
    assert rates([0, 1], [0, 1]).rate == pytest.approx([np.nan, 1], nan_ok=True)


@pytest.mark.parametrize("most", [1, 40, 5000, 400_000, 10**9])
@pytest.mark.parametrize("rate", [0.0, 0.0005, 0.055, 0.975, 1.0])
def test_tails_are_binomial_whether_summed_or_not(most, rate):
    trials = np.repeat([most, most // 2 + 1], 41)
    counts = np.round(trials * rate + np.tile(np.arange(-20, 21), 2) * most**0.5 / 20)
    counts = np.clip(counts, 0, trials).astype(int)
    expected = stats.binom.sf(counts - 1, trials, rate)
    assert upper_tail(counts, trials, rate) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("rate", [0.0005, 0.055, 0.975])
def test_the_summed_tail_is_right_at_every_count_however_far_out(rate):
    counts = np.arange(20_001)
    expected = stats.binom.sf(counts - 1, 20_000, rate)
    assert upper_tail(counts, 0 * counts + 20_000, rate) == pytest.approx(expected, rel=1e-8, abs=1e-30)
