import numpy as np
import pytest
from scipy import signal, stats

from mcstudy.contract import Batch, Replications, Shape
from mcstudy.design.grid import build_method
from mcstudy.kernels.blocks import optimal_lengths
from tests.support import apply, errors_away


def autoregressive(seed, count, n, phi):
    noise = np.random.default_rng(seed).normal(size=(count, n + 200))
    return signal.lfilter([1], [1, -phi], noise)[:, 200:]


def on_differences(differences, **levels):
    return apply("block_bootstrap", differences, np.zeros_like(differences)[:, None], **levels)


def test_the_p_value_is_that_of_a_naive_bootstrap():
    d, length, b = autoregressive(0, 1, 50, 0.5)[0] + 0.4, 7, 40_000
    blocks = np.array([np.roll(d, -i)[:length].mean() for i in range(50)])
    t = d.mean() / np.sqrt(blocks.var() * length / (50 - length))
    resampled = stats.ttest_1samp(np.random.default_rng(1).choice(blocks, (b, 7)), d.mean(), axis=1).statistic
    found = on_differences(d[None], block_length=length, b=b)
    assert found.value[0] == pytest.approx(t, rel=1e-10)
    assert errors_away(found.p_value[0], np.mean(np.abs(resampled) >= abs(t)), b / 2) < 4


def test_with_blocks_of_one_the_statistic_is_students():
    d = autoregressive(1, 5, 30, 0)
    assert on_differences(d, block_length=1).value == pytest.approx(stats.ttest_1samp(d, 0, axis=1).statistic)


def test_the_estimated_length_is_the_known_optimum_of_a_moving_average():
    covariances = np.zeros((1, 1000))
    covariances[0, :3] = 1, 0.5, 0.2
    spectrum, moment = 1 + 2 * (0.5 + 0.2), 2 * (0.5 + 2 * 0.2)
    assert optimal_lengths(covariances)[0] == pytest.approx(
        (2 * moment**2 / (4 / 3 * spectrum**2) * 1000) ** (1 / 3)
    )


def test_the_chosen_length_grows_with_the_dependence():
    (method,) = build_method({"use": "block_bootstrap"})
    chosen = [np.median(method.lengths(autoregressive(2, 20, 640, phi))) for phi in (0, 0.8, 0.999)]
    assert 10 == chosen[0] < chosen[1] < chosen[2] <= 160


@pytest.mark.parametrize(("n", "phi"), [(100, 0), (300, 0.9)])
def test_it_holds_its_level_on_a_long_series(n, phi):
    p_values = on_differences(autoregressive(3, 2000, n, phi), b=99).p_value
    assert errors_away(np.mean(p_values <= 0.05), 0.05, 2000) < 4


def test_a_short_series_gets_blocks_though_its_dependence_is_not_significant():
    (method,) = build_method({"use": "block_bootstrap"})
    assert [method.lengths(autoregressive(8, 50, n, 0)).min() for n in (8, 20, 27, 28)] == [2, 3, 3, 4]
    p_values = on_differences(autoregressive(8, 2000, 20, 0.5), b=99).p_value
    assert np.mean(p_values <= 0.05) < 0.09  # about 0.07; without the least length it is 0.12


def test_the_interval_leaves_out_zero_just_where_the_test_rejects():
    found = on_differences(autoregressive(4, 300, 100, 0.3) + 0.25, b=999, confidence=0.9)
    rejects = found.p_value <= 0.1
    assert 0.2 < rejects.mean() < 0.8
    assert np.array_equal(rejects, (found.outputs["low"] > 0) | (found.outputs["high"] < 0))


def test_a_replication_does_not_depend_on_its_batch():
    (method,) = build_method({"use": "block_bootstrap", "b": 40_000})  # more than are held at once
    x, y = autoregressive(5, 9, 90, 0.7), autoregressive(6, 18, 90, 0.7).reshape(9, 2, 90)
    together = method.test(Batch(x, y), Replications(0, 0, 9))
    alone = method.test(Batch(x[7:8], y[7:8]), Replications(0, 7, 8))
    assert (together.p_value[7], together.value[7]) == (alone.p_value[0], alone.value[0])


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_does_not_matter(unit):
    d = autoregressive(7, 10, 80, 0.5)
    assert np.array_equal(on_differences(d).p_value, on_differences(d * unit).p_value)


def test_constant_differences_are_rejected_unless_they_are_zero():
    assert on_differences(np.array([[0.0] * 30, [0.1] * 30]), b=99).p_value.tolist() == [1, 0.01]


def test_it_needs_two_blocks_of_a_given_length():
    (method,) = build_method({"use": "block_bootstrap", "block_length": 20})
    assert "n >= 40" in method.misfit(Shape(39))
    assert method.misfit(Shape(40)) is None
