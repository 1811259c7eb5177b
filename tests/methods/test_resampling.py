import math

import numpy as np
import pytest
from scipy import stats

from mcstudy.contract import Shape
from mcstudy.design.grid import build_method
from tests import twins
from tests.support import apply, draw, errors_away

STATISTICS = ["T1", "T2", "T3", "T4", "T5", "T6"]


def data(n, s, replications=2):
    values = np.random.default_rng([n, s]).gamma(3, size=(replications, s + 1, n))
    return values[:, 0], values[:, 1:]


@pytest.mark.parametrize(
    ("n", "s", "b", "resampling", "combine"),
    [
        (10, 1, 99, "conditional", "bonferroni"),
        (3, 2, 99, "conditional", "bonferroni"),  # many resamples are degenerate, or tie
        (10, 2, 19, "conditional", "single"),
        (10, 2, 19, "conditional", "last"),
        (25, 5, 300, "conditional", "bonferroni"),
        (7, 11, 299, "conditional", "bonferroni"),
        (10, 1, 99, "conditional", "majority"),
        (10, 2, 99, "conditional", "majority"),
        (10, 5, 99, "conditional", "majority"),
        (6, 10, 99, "unconditional", "majority"),
        (10, 3, 99, "unconditional", "bonferroni"),
    ],
)
def test_the_bootstrap_matches_its_naive_twin_on_the_same_stream(n, s, b, resampling, combine):
    x, y = data(n, s)
    y[1] *= 1.5
    key = twins.key(5, "bootstrap")
    expected = np.array(
        [
            twins.bootstrap(twins.words(key, r), x[r], y[r], b, resampling == "conditional", combine)
            for r in (0, 1)
        ]
    )
    for t in (3, 4) if s == 1 else range(6):
        found = apply(
            "bootstrap", x, y, seed=5, statistic=STATISTICS[t], b=b, resampling=resampling, combine=combine
        )
        assert found.p_value == pytest.approx(expected[:, t], rel=1e-12), STATISTICS[t]


@pytest.mark.parametrize(
    ("n", "s", "b"), [(4, 1, 16), (4, 2, 100), (3, 4, 1000), (10, 1, 99), (9, 3, 250), (300, 2, 20)]
)
def test_the_permutation_test_matches_enumeration_or_its_twin_on_the_same_stream(n, s, b):
    x, y = data(n, s)
    expected = np.array(
        [twins.permutation(twins.words(twins.key(5, "permutation"), r), x[r], y[r], b) for r in (0, 1)]
    )
    for t, statistic in enumerate(STATISTICS):
        found = apply("permutation", x, y, seed=5, statistic=statistic, b=b)
        assert found.p_value == pytest.approx(expected[:, t], rel=1e-12), statistic


def test_the_permutation_test_at_s_one_is_scipys_exact_paired_test():
    x, y = data(9, 1, 1)
    expected = stats.permutation_test(
        (x[0], y[0, 0]), lambda a, b: np.mean(a - b), permutation_type="samples"
    )
    assert apply("permutation", x, y).p_value[0] == pytest.approx(expected.pvalue)


def test_the_observed_statistics_are_the_papers_for_every_n():
    for n in [*range(3, 70), 127, 128, 129, 1000]:  # the sorting network differs with n
        x, y = data(n, 2, 1)
        found = [
            apply("bootstrap", x, y, statistic=name, b=1, combine="single").value[0] for name in STATISTICS
        ]
        assert found == pytest.approx(twins.statistics(x[0], y[0, 0]), rel=1e-8)


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
def test_the_permutation_tests_size_is_its_exact_level_throughout_the_papers_design(run):
    trials, b, alpha = 2000, 99, 0.1
    scenario = {"use": "queue", "k": [10, 1000], "s": [1, 2, 5, 10]}
    results = run(
        scenario,
        {"use": "permutation", "statistic": STATISTICS, "b": b},
        replications=trials,
        alpha=alpha,
        workers=2,
    )
    assert results.summary.num_rows == 48
    for row in results.summary.to_pylist():
        # At s = 1 a resample ties with the observation, or with its mirror image, with some chance.
        # T2 and T3 do not change when X and Y swap, so there they always tie.
        blind = row["s"] == 1 and row["statistic"] in ("T2", "T3")
        if blind:
            assert row["rejections"] == 0
        else:
            assert errors_away(row["rate"], math.floor(alpha * (b + 1)) / (b + 1), trials) < 4, row


@pytest.mark.parametrize("statistic", ["T1", "T4", "T5", "T6"])
def test_over_all_arrangements_of_any_data_a_p_value_is_at_most_alpha_at_most_that_often(statistic):
    values = np.random.default_rng(2).gamma(1, size=(3, 4))
    arranged = np.array(
        [
            [np.roll(c, shift) for c, shift in zip(values.T, shifts, strict=True)]
            for shifts in np.ndindex(3, 3, 3, 3)
        ]
    )
    p_values = apply(
        "permutation", arranged[:, :, 0], arranged[:, :, 1:].transpose(0, 2, 1), statistic=statistic
    ).p_value
    assert all(np.mean(p_values <= alpha) <= alpha + 1e-12 for alpha in p_values)
    assert p_values.min() <= 2 / 81


@pytest.mark.parametrize("use", ["bootstrap", "permutation"])
@pytest.mark.parametrize("statistic", ["T1", "T2", "T3", "T4", "T6"])
def test_ties_survive_a_change_of_unit_and_of_origin(use, statistic):
    values = np.random.default_rng(0).integers(0, 4, (40, 4, 8)).astype(float)

    def p_values(changed):
        return apply(use, changed[:, 0], changed[:, 1:], statistic=statistic, b=200).p_value

    for changed in (values * 0.1, values * 1e-12, values * 1e9, values * 0.1 + 1e8):
        assert p_values(changed) == pytest.approx(p_values(values), nan_ok=True)


@pytest.mark.parametrize(
    ("use", "levels"),
    [
        ("kleijnen", {}),
        ("stuart", {}),
        *(("bootstrap", {"statistic": name}) for name in STATISTICS if name != "T5"),
    ],
)
def test_statistics_stay_accurate_when_1e8_is_added(use, levels):
    x, y = (np.round(values * 2**20) / 2**20 for values in data(50, 3, 20))  # so that the sum is exact
    plain, shifted = apply(use, x, y, **levels), apply(use, x + 1e8, y + 1e8, **levels)
    assert shifted.value == pytest.approx(plain.value, rel=1e-9)
    assert shifted.p_value == pytest.approx(plain.p_value, rel=1e-9)


@pytest.mark.parametrize("use", ["bootstrap", "permutation"])
def test_t5_is_undefined_where_a_zero_can_be_its_denominator(use):
    batch = draw("queue", 200, k=3, n=4, s=3, rho=3, response="waiting")
    has_zero = (batch.real == 0).any(axis=1) | (batch.simulated == 0).any(axis=(1, 2))
    assert 0 < has_zero.sum() < 200
    assert np.array_equal(np.isnan(apply(use, *batch[:2], statistic="T5").p_value), has_zero)
    assert not np.isnan(apply(use, *batch[:2], statistic="T4").p_value).any()


@pytest.mark.parametrize("use", ["bootstrap", "permutation"])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_identical_data_give_p_one(use, statistic):
    x = np.arange(1.0, 9.0)
    assert apply(use, [x], [[x, x, x]], statistic=statistic).p_value == [1]


def test_a_p_value_that_equals_alpha_is_not_rounded_above_it():
    x, y = data(10, 10, 1)
    assert apply("bootstrap", x + 100, y, b=199).p_value[0] == 0.1


@pytest.mark.parametrize("s", [1, 2])
@pytest.mark.parametrize("statistic", ["T1", "T2", "T3", "T4", "T5", "T6"])
def test_an_enumerated_tests_least_p_value_is_the_one_that_its_warning_rests_on(statistic, s):
    rng = np.random.default_rng(0)
    real, simulated = 50 + rng.normal(size=(300, 5)), rng.gamma(9, size=(300, s, 5))
    (method,) = build_method({"use": "permutation", "statistic": statistic})
    least = apply("permutation", real, simulated, statistic=statistic).p_value.min()
    assert least == method.smallest_p(Shape(5, s))
