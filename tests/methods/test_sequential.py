"""`stop_after`, and resamples that cells share."""

import itertools
import math

import numpy as np
import pytest

import mcstudy
from mcstudy.contract import Replications
from mcstudy.design.grid import build_method
from mcstudy.engine.jobs import Group, outcomes
from tests import twins
from tests.support import apply, cell, draw, errors_away

STATISTICS = ["T1", "T2", "T3", "T4", "T5", "T6"]
METHODS = [
    ("permutation", {}),
    ("bootstrap", {}),
    ("bootstrap", {"combine": "majority"}),
    ("bootstrap", {"combine": "single", "resampling": "unconditional"}),
]


def data(n, s, replications):
    """From a valid model to a very wrong one."""
    values = np.random.default_rng([n, s]).gamma(9, size=(replications, s + 1, n))
    return values[:, 0] * np.linspace(1, 1.6, replications)[:, None], values[:, 1:]


@pytest.mark.parametrize(("use", "levels"), METHODS)
@pytest.mark.parametrize(("s", "stop_after"), [(1, 4), (2, 1), (3, 7)])
def test_it_is_besag_and_cliffords_test_on_the_same_stream(use, levels, s, stop_after):
    (x, y), b, expected = data(9, s, 4), 150, []
    for r in range(len(x)):
        stream = twins.words(twins.key(0, use), r)
        if use == "permutation":
            expected.append(twins.permutation(stream, x[r], y[r], b, stop_after))
        else:
            conditional, combine = "resampling" not in levels, levels.get("combine", "bonferroni")
            expected.append(twins.bootstrap(stream, x[r], y[r], b, conditional, combine, stop_after))
    for t in (3, 4) if (use, s) == ("bootstrap", 1) else range(6):
        found = apply(use, x, y, statistic=STATISTICS[t], b=b, stop_after=stop_after, **levels)
        assert found.p_value == pytest.approx(np.array(expected)[:, t], rel=1e-12), STATISTICS[t]


def mean_difference(real, simulated):
    return np.mean(real - simulated)


@pytest.mark.parametrize(("use", "levels"), METHODS)
@pytest.mark.parametrize("stop_after", [0, 1, 12])
def test_a_users_statistic_stops_where_the_built_in_one_does(use, levels, stop_after):
    x, y = data(10, 4, 30)
    own, built_in = (
        apply(use, x, y, statistic=each, b=300, stop_after=stop_after, **levels)
        for each in (mean_difference, "T4")
    )
    assert own.p_value.tolist() == built_in.p_value.tolist()
    assert own.value == pytest.approx(built_in.value)


@pytest.mark.parametrize(("statistic", "sides"), [("T6", 1), ("T4", 2)])
@pytest.mark.parametrize("stop_after", [1, 5])
def test_the_permutation_tests_size_is_its_exact_level(statistic, sides, stop_after):
    trials, batch = 20_000, draw("queue", 20_000, k=3, s=3)
    p_values = apply("permutation", *batch[:2], statistic=statistic, stop_after=stop_after).p_value
    for alpha in (0.01, 0.05, 0.3):
        level = sides * stop_after / math.ceil(sides * stop_after / alpha)  # the greatest h / L up to alpha
        assert errors_away(np.mean(p_values <= alpha), level, trials) < 4


def test_it_decides_as_the_full_test_does_if_it_waits_for_alpha_times_b_resamples():
    batch = draw("queue", 2000, k=10, s=3, rho_model=1.4)
    full, early = (
        apply("permutation", *batch[:2], statistic="T6", b=999, stop_after=h).p_value for h in (0, 50)
    )
    assert np.array_equal(full <= 0.05, early <= 0.05)
    assert 0.2 < np.mean(full != early) < 0.8


def test_a_list_of_all_arrangements_is_not_cut_short():
    x, y = data(8, 1, 20)
    assert np.array_equal(
        apply("permutation", x, y, stop_after=2).p_value, apply("permutation", x, y).p_value
    )


def test_zero_means_never_and_a_negative_number_is_refused():
    x, y = data(10, 3, 20)
    assert np.array_equal(apply("bootstrap", x, y, stop_after=0).p_value, apply("bootstrap", x, y).p_value)
    with pytest.raises(mcstudy.InputError, match="stop_after"):
        build_method({"use": "bootstrap", "stop_after": -1})


def first_few(real, simulated, stop_after=3):
    return np.mean(real[:stop_after] - simulated[:stop_after])


def test_a_statistic_keeps_a_parameter_of_its_own_that_is_named_stop_after():
    x, y = data(10, 3, 5)
    own = apply("permutation", x, y, statistic=first_few, stop_after=10)
    assert own.p_value.tolist() == apply("permutation", x, y).p_value.tolist()


def test_cells_and_statistics_that_share_resamples_get_the_bits_that_they_get_alone():
    cells = [cell("queue", k=5, rho_model=load, s=s) for load, s in itertools.product([1, 1.3, 3], [2, 4])]
    blocks = [
        {"use": use, "statistic": STATISTICS, "b": 200, "stop_after": [0, 3]} | more for use, more in METHODS
    ]
    methods = tuple(method for block in blocks for method in build_method(block))
    together = outcomes(Group(tuple(cells), (methods,) * len(cells), ()), Replications(0, 0, 11))
    for (each, method), (_, shared) in zip(itertools.product(cells, methods), together, strict=True):
        ((_, alone),) = outcomes(Group((each,), ((method,),), ()), Replications(0, 6, 11))
        assert np.array_equal(shared.p_value[6:], alone.p_value)
        assert np.array_equal(shared.value[6:], alone.value)
