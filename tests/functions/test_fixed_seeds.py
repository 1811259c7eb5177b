import numpy as np
import pytest
from scipy import stats

from tests.functions.support import notes, plain

SEED = 7


def draw(seed=1):
    return np.random.default_rng(seed).random()


def reassigned(real, simulated, rng, seed=1):
    seed += rng.integers(2**32)
    return np.random.default_rng(seed).random()


@pytest.mark.parametrize(
    "method",
    [
        lambda real, simulated: np.random.default_rng(SEED).random(),
        lambda real, simulated: np.random.default_rng(seed=3).random(),
        lambda real, simulated, seed=1: np.random.RandomState(seed).random(),
        lambda real, simulated: stats.uniform.rvs(random_state=0),
    ],
)
def test_a_fixed_seed_gets_a_note_however_it_is_written(method):
    assert "sets a fixed seed" in notes(plain, method)


@pytest.mark.parametrize(
    "method",
    [
        lambda real, simulated, rng: draw(rng.integers(2**32)),
        lambda real, simulated, rng: stats.uniform.rvs(0, 1, random_state=rng),
        reassigned,
    ],
)
def test_a_seed_from_rng_gets_none(method):
    assert "fixed seed" not in notes(plain, method)
