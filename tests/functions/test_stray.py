import functools
import os
import random
import warnings

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.functions import call_tracker
from tests.functions.support import computed, grid_of, half, notes, plain

HELD, OLD, PYTHONS = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
FROZEN = stats.uniform()


@functools.cache
def lazily():
    return np.random.default_rng(2)


SOURCES = {
    "NumPy's global": lambda: np.random.random(),
    "scipy's default": lambda: FROZEN.rvs(),
    "random": lambda: random.random(),
    "held": lambda: HELD.random(),
    "held RandomState": lambda: OLD.random(),
    "held Random": lambda: PYTHONS.random(),
    "made on first use": lambda: lazily().random(),
    "fresh": lambda: np.random.default_rng().random(),
    "fresh Random": lambda: random.Random().random(),
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_rare_draws_from_elsewhere_are_named_in_just_their_replications(source, monkeypatch):
    monkeypatch.setattr(call_tracker, "in_worker", lambda: True)

    def seldom(real, simulated):
        return source() if real[0] > 2.3 else 0.5

    batch, outcome = computed(grid_of(plain, seldom), 400)
    assert sorted(outcome.warned) == np.flatnonzero(batch.real[:, 0] > 2.3).tolist() != []
    assert all("not from rng" in message for message in outcome.warned.values())


def test_a_run_says_that_a_scenario_draws_from_a_generator_that_is_a_level(run):
    def contaminated(rng, source):
        real = rng.normal(size=5)
        return mcstudy.Sample(
            real + (source.random() if real[0] > 2.3 else 0), rng.normal(size=5), valid=True
        )

    with pytest.warns(mcstudy.StudyWarning, match="contaminated draws from a generator that it keeps"):
        run({"use": contaminated, "source": mcstudy.Levels(mine=HELD)}, {"use": half}, replications=400)


def test_other_generators_may_be_seeded_from_rng_also_in_workers(run):
    def seeded(rng):
        np.random.seed(rng.integers(2**32))
        random.seed(int(rng.integers(2**32)))
        own = np.random.RandomState(rng.integers(2**32))
        return mcstudy.Sample(FROZEN.rvs(3), [random.random(), *own.random(2)], valid=True)

    def total(real, simulated):
        return (real.sum() + simulated.sum()) / 6

    with warnings.catch_warnings(action="error"):
        results = run({"use": seeded}, {"use": total}, replications=40)
    batch, outcome = computed(grid_of(seeded, total), 40)
    assert (results.p_values()["p_value"].to_pylist(), batch.warned) == (outcome.p_value.tolist(), {})


def reseeded(rng):
    np.random.seed(42)
    return mcstudy.Sample(*np.random.normal(size=(2, 5)), valid=True)


def shadowed(rng):
    rng = np.random.default_rng(42)
    return mcstudy.Sample(*rng.normal(size=(2, 5)), valid=True)


def by_keyword(rng):
    return mcstudy.Data(*FROZEN.rvs((2, 5), random_state=1))


@pytest.mark.parametrize("scenario", [reseeded, shadowed, by_keyword])
def test_a_scenario_with_a_seed_of_its_own_is_refused(scenario):
    with pytest.raises(
        mcstudy.InputError, match=r"all its replications are the same.*from its parameter rng"
    ):
        grid_of(scenario, half)


SEED = 42


def test_a_fixed_seed_for_a_part_of_the_numbers_gets_a_note():
    def partly(rng):
        np.random.seed(SEED)
        return mcstudy.Sample(rng.normal(size=5), np.random.normal(size=5), valid=True)

    assert "partly sets a fixed seed" in notes(partly, half)
    assert "sets a fixed seed" in notes(plain, lambda real, simulated: np.random.default_rng(0).random())
    assert notes(lambda rng: mcstudy.Data(1.0, 2.0), half) == ""


@pytest.mark.parametrize(
    "method",
    [
        lambda real, simulated, seed=1: np.random.RandomState(seed).random(),
        lambda real, simulated: stats.uniform.rvs(random_state=0),
    ],
)
def test_a_method_that_seeds_a_generator_and_takes_no_rng_gets_a_note(method):
    assert "sets a fixed seed" in notes(plain, method)
    assert notes(plain, lambda real, simulated, rng: stats.uniform.rvs(random_state=rng)) == ""


def test_a_source_that_leaves_no_sign_is_found_by_the_share_of_replications_that_is_repeated(run):
    def after_the_trials(rng):
        return mcstudy.Data(rng.bit_generator.state["state"]["counter"][3])

    def from_the_system(replication):
        return int.from_bytes(os.urandom(4)) / 2**32 if replication > 30 else 0.5

    with pytest.warns(mcstudy.StudyWarning, match="from_the_system draws from another source"):
        results = run({"use": after_the_trials}, {"use": from_the_system}, replications=200)
    assert results.summary["warned"].to_pylist() == [200 // 64]
