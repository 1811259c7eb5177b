import math

import numpy as np
import pytest
from scipy import integrate, stats

from tests.support import apply, errors_away


@pytest.mark.parametrize("s", [1, 9, 19, 24, 99])
@pytest.mark.parametrize(("tail", "sides"), [("upper", 1), ("lower", 1), ("two-sided", 2)])
def test_the_size_over_all_places_is_the_exact_one(s, tail, sides):
    places = np.array([np.roll(np.arange(s + 1.0), -r) for r in range(s + 1)])
    outcome = apply("rank", places[:, :1], places[:, 1:, None], tail=tail)
    assert outcome.value.tolist() == list(range(1, s + 2))
    for percent in (5, 10, 20):
        assert (outcome.p_value <= percent / 100).sum() == sides * ((s + 1) * percent // (100 * sides))


def test_ties_count_against_rejection():
    simulated = [[[1], [2], [2], [2], [3], [3], [3], [3], [3]]]
    found = {tail: apply("rank", [[2]], simulated, tail=tail) for tail in ("upper", "lower", "two-sided")}
    assert [outcome.p_value[0] for outcome in found.values()] == [0.9, 0.5, 1.0]
    assert found["upper"].value[0] == 3.5


@pytest.mark.parametrize("shift", [0, 1e8])
def test_runs_are_compared_by_their_means_whatever_the_rounding(shift):
    real, simulated = np.array([[0.1, 0.2, 0.6]]), np.array([[[0.3, 0.3, 0.3], [0, 0, 0.9], [0, 0, 0.901]]])
    assert apply("rank", real + shift, simulated + shift, tail="upper").p_value[0] == 1
    assert apply("rank", real + shift, simulated + shift, tail="lower").p_value[0] == 0.75


@pytest.mark.parametrize("tail", ["upper", "two-sided"])
def test_power_against_a_normal_shift_matches_numerical_integration(tail):
    trials, s, n, shift = 20_000, 39, 4, 0.75
    rng = np.random.default_rng(4)
    outcome = apply("rank", rng.normal(shift, size=(trials, n)), rng.normal(size=(trials, s, n)), tail=tail)

    def rejects(z):
        if tail == "upper":
            return stats.binom.cdf(3, s, stats.norm.sf(z))
        return stats.binom.cdf(1, s, stats.norm.sf(z)) + stats.binom.cdf(1, s, stats.norm.cdf(z))

    power, _ = integrate.quad(lambda z: rejects(z) * stats.norm.pdf(z - shift * math.sqrt(n)), -9, 12)
    assert errors_away(np.mean(outcome.p_value <= 0.1), power, trials) < 4
