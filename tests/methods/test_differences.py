"""paired_t, welch, batch_means, decimation and inspection."""

import numpy as np
import pytest
from scipy import signal, stats

from mcstudy.contract import Batch, Shape
from mcstudy.methods.batch_means import BatchMeans
from mcstudy.methods.decimation import Decimation
from mcstudy.methods.paired_t import PairedT
from mcstudy.methods.welch import Welch
from tests.support import apply

T_TESTS = ["paired_t", "welch", "batch_means", "decimation"]


def data(n=600, m=None, s=3, replicates=12, sd=1.0):
    rng = np.random.default_rng(1)
    return rng.normal(10, sd, (replicates, n)), rng.normal(10.02, 1.5 * sd, (replicates, s, m or n))


def assert_matches(method, x, y, expected):
    outcome = apply(method.use, x, y, **method.parameters())
    np.testing.assert_allclose(outcome.p_value, expected.pvalue, rtol=1e-9)
    np.testing.assert_allclose(outcome.value, expected.statistic, rtol=1e-9)
    estimate, error, df = method.difference(Batch(x, y))
    half = stats.t.ppf(0.975, df) * error
    np.testing.assert_allclose([estimate - half, estimate + half], expected.confidence_interval(), rtol=1e-8)


@pytest.mark.parametrize("n", [2, 30])
def test_paired_t_matches_scipy_on_the_first_replicate(n):
    x, y = data(n)
    assert_matches(PairedT(), x, y, stats.ttest_rel(x, y[:, 0], axis=1))


@pytest.mark.parametrize(("n", "m"), [(2, 2), (7, 40)])
def test_welch_matches_scipy(n, m):
    x, y = data(n, m)
    assert_matches(Welch(), x, y, stats.ttest_ind(x, y[:, 0], axis=1, equal_var=False))


def test_batch_means_is_welch_on_the_batches_of_all_series():
    x, y = data(103, 58)
    real = x[:, :100].reshape(12, 4, 25).mean(axis=2)
    simulated = y[:, :, :56].reshape(12, 12, 14).mean(axis=2)
    assert_matches(BatchMeans(batches=4), x, y, stats.ttest_ind(real, simulated, axis=1, equal_var=False))


def plain_degree(x, loss):
    frequency, power = signal.welch(x, 2, signal.windows.hann(256), detrend=False)  # in units of pi
    highest = frequency[np.argmax(np.cumsum(power) >= (1 - loss) * power.sum())]
    return int(1 / highest) if highest else 128


@pytest.mark.parametrize(
    ("sd", "loss", "sets"), [(1, 0.05, 10), (2.4, 0.05, 5), (3, 0.05, 5), (1e-4, 1e-8, 5), (1, 0.5, 2)]
)
def test_decimation_matches_a_plain_version(sd, loss, sets):
    x, y = data(1000, 300, sd=sd)
    degrees = [plain_degree(row, loss) for row in x]
    assert Decimation(loss=loss).degree(x).tolist() == degrees
    outcome = apply("decimation", x, y, loss=loss, sets=sets)
    for row, model, m, p_value in zip(x, y, degrees, outcome.p_value, strict=True):
        step = (m - 1) // (sets - 1)
        steps = range(1, m + 1) if m <= sets else [*(1 + j * step for j in range(sets - 1)), m]
        means = [row[::k].mean() for k in steps]
        expected = stats.ttest_ind(means, model.mean(axis=1), equal_var=False).pvalue if m > 1 else np.nan
        assert p_value == pytest.approx(expected, rel=1e-6, nan_ok=True)


def test_decimation_takes_the_steps_of_the_papers_example():
    x, y = data(3000, replicates=1)
    means = [x[0, ::k].mean() for k in (1, 15, 29, 43, 57, 71, 85, 99, 113, 128)]
    estimate = Decimation(sets=10).difference(Batch(x, y)).estimate
    assert estimate == pytest.approx(np.mean(means) - y.mean())


def test_decimation_is_undefined_for_white_noise_about_zero():
    x, y = data()
    assert np.isnan(apply("decimation", x - 10, y).p_value).all()


@pytest.mark.parametrize("use", T_TESTS)
def test_an_offset_or_an_extreme_unit_changes_nothing(use):
    x, y = (np.round(values * 1024) / 1024 for values in data())
    expected = apply(use, x, y).p_value
    for shift, unit in [(1e8, 1), (0, 1e200), (0, 1e-200)]:
        moved = apply(use, x * unit + shift, y * unit + shift).p_value
        np.testing.assert_allclose(moved, expected, rtol=1e-9)


@pytest.mark.parametrize("use", [*T_TESTS, "inspection", "rank", "ks", "homogeneity"])
def test_a_replicate_does_not_depend_on_its_batch(use):
    x, y = data(sd=2.4)
    together = apply(use, x, y)
    alone = [apply(use, x[[r]], y[[r]]) for r in range(len(x))]
    np.testing.assert_array_equal(together.p_value, [one.p_value[0] for one in alone])
    np.testing.assert_array_equal(together.value, [one.value[0] for one in alone])


@pytest.mark.parametrize("use", T_TESTS[1:])
@pytest.mark.parametrize("level", [0.1, 0.7])
def test_two_constant_samples_are_undefined(use, level):
    assert np.isnan(apply(use, np.full((1, 300), 0.1), np.full((1, 2, 301), level)).p_value).all()


def test_paired_t_passes_a_perfect_model_and_rejects_an_exact_shift():
    x = np.arange(5.0)
    assert apply("paired_t", [x, x], [[x], [x + 1]]).p_value.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("method", "shape", "reason"),
    [
        (PairedT(), Shape(1), "n >= 2"),
        (PairedT(), Shape(5, n_simulated=6), "as many"),
        (Welch(), Shape(5, n_simulated=1), "n >= 2"),
        (BatchMeans(), Shape(50, n_simulated=9), "n >= 10"),
        (Decimation(), Shape(255, 5), "n >= 256"),
        (Decimation(), Shape(256, 1), "s >= 2"),
    ],
)
def test_too_little_data_is_named(method, shape, reason):
    assert reason in method.misfit(shape)


@pytest.mark.parametrize("sign", [1, -1])
def test_inspection_passes_a_mean_within_the_range_ends_included(sign):
    means = np.array([0.94, 0.95, 1.0, 1.05, 1.06])
    simulated = np.stack([means - 0.5, means + 0.5], axis=1)[:, :, None]
    outcome = apply("inspection", sign * np.tile([0.5, 1.5], (5, 1)), sign * simulated)
    assert outcome.p_value.tolist() == [0, 1, 1, 1, 0]
    np.testing.assert_allclose(outcome.value, sign * (1 - means), atol=1e-15)


def test_inspection_is_undefined_at_a_real_mean_of_zero():
    assert np.isnan(apply("inspection", [[-1, 1]], [[[1, 2]]]).p_value).all()


def test_paired_batch_means_are_the_t_test_on_the_batches_of_the_differences():
    values = np.random.default_rng(0).gamma(2, size=(5, 4, 43))
    differences = (values[:, 0] - values[:, 1:].mean(axis=1))[:, :40].reshape(5, 5, 8).mean(axis=2)
    found = apply("batch_means", values[:, 0], values[:, 1:], paired=True, batches=5)
    assert found.p_value == pytest.approx(stats.ttest_1samp(differences, 0, axis=1).pvalue)
