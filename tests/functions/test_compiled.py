import math
import pickle
import sys
import types

import numba
import numpy as np
import pytest

import mcstudy
from mcstudy.design.grid import build_method
from mcstudy.functions import call_tracker, statistic
from mcstudy.functions.function import STATISTIC, UserFunction
from mcstudy.functions.numba_scenarios import quick_call
from mcstudy.functions.statistic import Samples, UserStatistic
from tests.functions.support import computed, grid_of, half
from tests.support import apply


def gap(real, simulated):
    return real[0] - simulated[0]


COMPILED_GAP = numba.njit(gap)


def statistic_of(function):
    return UserStatistic(UserFunction(function.__name__, function, STATISTIC), ())


def test_numba_functions_are_scenarios_and_methods_with_the_numbers_of_plain_ones():
    def scenario(rng, *, n=4, shift=0.0):
        return mcstudy.Sample(rng.random(n), shift + rng.random(n), valid=shift == 0, truth=-shift)

    def method(real, simulated, rng, weight=0.5):
        return weight * real[0] * rng.random()

    found = [
        computed(grid_of({"use": wrap(scenario), "shift": 1}, wrap(method)), 5)
        for wrap in (numba.njit, lambda f: f)
    ]
    assert np.array_equal(found[0][1].p_value, found[1][1].p_value)
    assert found[0][0].truth.tolist() == [-1] * 5


def test_the_quick_call_of_a_numba_scenario_draws_the_same_numbers(monkeypatch):
    def scenario(rng, *, n=4):
        return mcstudy.Sample(
            rng.normal(0, 1, n), rng.integers(0, 9, n, np.int32) + rng.random(n), valid=True
        )

    monkeypatch.setattr("mcstudy.scenarios._function._CALLS_THAT_REPAY", 0)
    grid = grid_of(numba.njit(scenario), half)
    assert quick_call(grid.cells[0].function.call, np.random.default_rng(0), (4,)) is not None
    quick, plain = computed(grid, 30, 7)[0], computed(grid_of(scenario, half), 30, 7)[0]
    assert np.array_equal(quick.real, plain.real)
    assert np.array_equal(quick.simulated, plain.simulated)


def test_a_numba_scenario_returns_data_and_its_own_stray_randomness_is_named(monkeypatch):
    monkeypatch.setattr(call_tracker, "in_worker", lambda: True)

    @numba.njit
    def scenario(rng):
        value = rng.random()
        return mcstudy.Data(value, np.random.random() if value > 0.98 else 0.0, valid=True)

    batch, outcome = computed(grid_of(scenario, lambda value, other: value), 300)
    assert sorted(batch.warned) == np.flatnonzero(outcome.p_value > 0.98).tolist() != []


def test_the_tail_of_a_numba_statistic_reaches_workers_and_its_fingerprint():
    compiled = numba.njit(gap)
    before = statistic_of(compiled).fingerprints()
    compiled.tail = "upper"
    assert pickle.loads(pickle.dumps(statistic_of(compiled))).tail == "upper"
    assert statistic_of(compiled).fingerprints() != before


def hides_nan(real, simulated):
    return np.median(np.log(real + 40))


def overflows(real, simulated):
    return real[0] * len(real) ** 16


def raises_in_python(real, simulated):
    return math.log(real[0])


@pytest.mark.parametrize("function", [hides_nan, overflows])
def test_a_statistic_gives_pythons_values_where_numbas_would_differ(function):
    x = np.random.default_rng(1).normal(scale=20, size=(31, 16)).T
    own = statistic_of(function)
    assert np.array_equal(own.of_samples(Samples.of(x, x)), own.in_python(x, x), equal_nan=True)


def test_a_statistic_that_would_loop_for_ever_on_made_up_data_is_still_compiled():
    def halvings(real, simulated):
        value, count = real[0], 0
        while value != 1:
            value, count = value / 2, count + 1
        return count

    own = statistic_of(halvings)
    assert (own.slow_because(), own.looks_like_a_distance()) == (None, False)
    assert own.of_samples(Samples.of(*np.full((2, 1, 12), 8.0))) == [3]


def test_a_numba_statistic_takes_factors_and_calls_numba_helpers():
    @numba.njit(fastmath=True)
    def scaled(real, simulated, *, scale=2.0):
        return scale * COMPILED_GAP(real, simulated)

    own = UserStatistic(UserFunction("scaled", scaled, STATISTIC), [("scale", 3.5)])
    assert own.slow_because() is None
    assert own.of_samples(Samples.of(np.full((1, 12), 3.0), np.ones((1, 12)))) == [7]


def test_a_compiled_statistic_raises_where_python_does():
    own = statistic_of(raises_in_python)
    assert own.slow_because() is None
    with pytest.raises(ValueError, match=r"math domain|positive input"):
        own.of_samples(Samples.of(*-np.ones((2, 4, 12))))


def test_a_compiled_statistic_is_cached_and_a_damaged_cache_does_no_harm(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))

    def hits():
        loop, _ = statistic.compiled_loop(UserFunction("gap", gap, STATISTIC), ())
        assert loop(*Samples.of(np.full((1, 1), 3.0), np.ones((1, 1))), ()) == [2.0]
        return sum(loop.stats.cache_hits.values())

    assert [hits(), hits()] == [0, 1]
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(b"damaged")
    assert hits() == 0


def test_the_cache_of_a_statistic_does_not_name_the_module_that_first_used_it(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    module = types.ModuleType("an_earlier_script")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec("def first_gap(real, simulated): return real[0] - simulated[0]", vars(module))
    statistic.compiled_loop(UserFunction("first_gap", module.first_gap, STATISTIC), ())
    (file,) = tmp_path.rglob("*.nbc")
    assert b"an_earlier_script" not in file.read_bytes()


def test_a_statistic_runs_in_python_when_numba_is_switched_off(monkeypatch):
    data = np.random.default_rng(0).normal(size=(3, 6)), np.ones((3, 1, 6))
    expected = apply("permutation", *data, statistic=gap).p_value
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    assert "NUMBA_DISABLE_JIT" in build_method({"use": "permutation", "statistic": gap})[0].caveats()[0]
    assert np.array_equal(apply("permutation", *data, statistic=gap).p_value, expected)


@pytest.mark.parametrize("responses", [(), (2,)])
def test_samples_are_the_values_at_their_places(responses):
    rng = np.random.default_rng(0)
    (x, y), places = rng.normal(size=(2, 15, *responses)), rng.integers(3, size=(2, 2, 5, 4), dtype=np.int32)
    samples = Samples(x, y, 3, *places)
    expected = np.array(
        [
            [[values[3 * i + own[block, i, lane]] for i in range(5)] for block, lane in np.ndindex(2, 4)]
            for values, own in zip((x, y), places, strict=True)
        ]
    )
    assert np.array_equal(samples.arrays(), expected)
    assert np.array_equal(samples.only(np.array([1, 6])).arrays(), expected[:, [1, 6]])
    assert np.array_equal(Samples.of(*expected).arrays(), expected)
