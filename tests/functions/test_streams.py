import copy
import pickle

import numba
import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import mcstudy
from mcstudy.contract import Replications
from mcstudy.functions.randomness import generator_by_replication, generator_of_block, has_been_used
from tests.functions.support import computed, grid_of, half, in_pieces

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
