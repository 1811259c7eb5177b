"""The streams that a function draws from, and the check that it draws from no others."""

import copy
import functools
import os
import pickle
import random
import warnings

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import mcstudy
from mcstudy.contract import Replications
from mcstudy.functions import call_tracker
from mcstudy.functions.randomness import generator_by_replication, generator_of_block, has_been_used
from tests.functions.support import computed, grid_of, half, in_pieces, notes, plain

USES = {
    "spawn": lambda rng: rng.spawn(2)[1].random(),
    "grandchild": lambda rng: rng.spawn(1)[0].spawn(1)[0].random(),
    "qmc": lambda rng: qmc.LatinHypercube(1, seed=rng).random(1)[0, 0],
    "seed_seq": lambda rng: np.random.default_rng(rng.bit_generator.seed_seq).random(),
    "long state": lambda rng: np.random.Generator(np.random.MT19937(rng.bit_generator.seed_seq)).random(),
    "entropy": lambda rng: np.random.default_rng(rng.bit_generator.seed_seq.entropy).random(),
    "default_rng": lambda rng: np.random.default_rng(rng).random(),
    "legacy": lambda rng: np.random.RandomState(rng.bit_generator).rand(),
}
SOURCES = {
    "replication": lambda: generator_by_replication(3, "purpose"),
    "block": lambda: lambda block: generator_of_block(3, "purpose", block),
}


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_each_use_of_rng_is_uniform_independent_and_the_same_in_any_order(source, use):
    generator, count = source(), 300
    values = np.array([use(generator(number)) for number in range(count)])
    assert stats.kstest(values, "uniform").pvalue > 1e-4
    assert abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 4 / np.sqrt(count)
    assert [use(generator(7)), use(generator(7)), use(source()(7))] == [values[7]] * 3


def test_children_differ_by_seed_purpose_and_turn_and_from_their_parent():
    parents = [generator_by_replication(*name)(0) for name in ((0, "a"), (1, "a"), (0, "b"))]
    family = [each for rng in parents for each in (rng, *rng.spawn(2), *rng.spawn(1))]
    assert len({rng.random() for rng in family}) == 12


def test_spawning_and_jumping_leave_a_replications_own_numbers():
    generator = generator_by_replication(3, "purpose")
    for number, expected in enumerate(Replications(3, 0, 5).generators("purpose")):
        generator(number).integers(9, dtype=np.uint32)  # leaves half a word in the buffer
        rng = generator(number)
        rng.spawn(2)
        jumped = [np.random.Generator(each.bit_generator.jumped()).random() for each in (rng, expected)]
        assert jumped[0] == jumped[1]
        assert np.array_equal(rng.normal(size=5), expected.normal(size=5))


@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda rng: pickle.loads(pickle.dumps(rng))])
def test_a_copy_goes_on_as_the_original_does(source, clone):
    rng = source()(4)
    rng.spawn(1), rng.random()
    twin = clone(rng)
    assert (twin.random(), twin.spawn(1)[0].random()) == (rng.random(), rng.spawn(1)[0].random())


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_each_use_is_noticed(use):
    generator = generator_by_replication(0, "trial")
    for number in (1, 2):
        rng = generator(number)
        assert not has_been_used(rng)
        use(rng)
        assert has_been_used(rng)
        del rng


def test_a_generator_is_used_again_only_if_nothing_holds_it():
    generator = generator_by_replication(0, "purpose")
    lock = generator(0).bit_generator.lock
    assert generator(1).bit_generator.lock is lock
    kept = [generator(number).bit_generator for number in range(3)]
    expected = [rng.random() for rng in Replications(0, 0, 3).generators("purpose")]
    assert [np.random.Generator(bits).random() for bits in kept] == expected


def frozen(rng):
    distribution = stats.uniform()
    distribution.random_state = rng
    return distribution


@pytest.mark.parametrize(
    ("keep", "draw"),
    [
        (lambda rng: rng, lambda kept: kept.random()),
        (lambda rng: lambda: rng.random(), lambda kept: kept()),
        (frozen, lambda kept: kept.rvs()),
    ],
)
def test_data_that_keep_rng_keep_their_own_replications_stream(keep, draw):
    def keeper(rng):
        return mcstudy.Data(keep(rng), rng.random(), valid=True)

    batch, _ = computed(grid_of(keeper, half), 6)
    expected = [rng.random(2)[1] for rng in Replications(0, 0, 6).generators("function keeper")]
    assert [draw(kept) for kept, _ in batch.rows] == expected


def test_children_in_scenarios_and_methods_do_not_depend_on_the_batches():
    def children(rng):
        return mcstudy.Data(rng.spawn(1)[0].random(), valid=True)

    @mcstudy.vectorized(block=4)
    def blocks(rng, size):
        return mcstudy.Data(rng.spawn(1)[0].random(size), valid=True)

    def mixed(x, rng):
        return (x + rng.spawn(1)[0].random(np.shape(x))) / 2

    for scenario, method in ((children, mixed), (blocks, mcstudy.vectorized(block=4)(mixed))):
        grid = grid_of(scenario, method)
        whole = in_pieces(grid, [12])
        assert len(set(whole)) == 12
        assert np.array_equal(in_pieces(grid, [1, 5, 12]), whole)


def test_rng_and_its_children_can_be_passed_to_numba():
    draw, generator = numba.njit(lambda rng: rng.random()), generator_by_replication(0, "purpose")
    for number in range(3):
        assert draw(generator(number)) == generator(number).random()
        assert draw(generator(number).spawn(1)[0]) == generator(number).spawn(1)[0].random()


# Randomness that does not come from rng

HELD, OLD, PYTHONS = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
FROZEN = stats.uniform()


@functools.cache
def lazily():
    return np.random.default_rng(2)


STRAY_SOURCES = {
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


@pytest.mark.parametrize("source", STRAY_SOURCES.values(), ids=STRAY_SOURCES)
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
