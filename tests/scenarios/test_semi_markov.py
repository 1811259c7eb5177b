import math

import numpy as np
import pytest
from scipy import integrate, linalg, optimize, stats

from mcstudy.errors import InputError
from tests.support import cell, draw, errors_away

ONE_INPUT = {"input_transitions": [[1]], "input_means": [1]}
ALTERNATING = {"input_transitions": [[0, 1], [1, 0]], "input_family": "deterministic"}


def assert_mean(values, truth):
    assert abs(values.mean() - truth) < 4 * values.std(ddof=1) / math.sqrt(values.size)


def steady_state(generator):
    law = linalg.null_space(generator.T)[:, 0]
    return law / law.sum()


def test_a_markov_modulated_queue_has_the_mean_length_of_its_markov_chain():
    room, flips, arrive, serve = 6, np.array([0.2, 0.5]), [0.4, 1.6], [1.0, 1.2]
    rates = [a * np.eye(room, k=1) + b * np.eye(room, k=-1) for a, b in zip(arrive, serve, strict=True)]
    chain = linalg.block_diag(*rates) + np.kron([[0, flips[0]], [flips[1], 0]], np.eye(room))
    truth = steady_state(chain - np.diag(chain.sum(axis=1))) @ np.tile(np.arange(room), 2)
    batch = draw(
        "semi_markov",
        200,
        k=2000,
        s=1,
        input_transitions=[[0, 1], [1, 0]],
        input_means=1 / flips,
        inner_transitions=np.vstack([each / each.sum(axis=1, keepdims=True) for each in rates]),
        inner_means=np.array([1 / each.sum(axis=1) for each in rates]),
        switches="stay",
    )
    assert_mean(batch.real, truth)
    assert_mean(batch.simulated, truth)


def test_any_markov_system_with_switches_has_the_mean_output_of_its_chain():
    rng, inputs, states = np.random.default_rng(6), 2, 3
    p, inner, q = (
        rng.dirichlet(np.ones(shape[-1]) / 2, shape[:-1])
        for shape in [(inputs, inputs), (inputs, states, states), (inputs, inputs, states, states)]
    )
    stays, means, outputs = rng.uniform(1, 2, inputs), *rng.uniform(1, 4, (2, inputs, states))
    chain = np.einsum("a,ab,abij->aibj", 1 / stays, p, q).reshape(6, 6)
    chain += linalg.block_diag(*(inner / means[:, :, None]))
    truth = steady_state(chain - np.diag(chain.sum(axis=1))) @ outputs.ravel()
    matrices = {"inner_transitions": inner.reshape(-1, states), "switches": q.reshape(-1, states)}
    levels = {"input_transitions": p, "input_means": stays, "inner_means": means, "outputs": outputs}
    assert_mean(draw("semi_markov", 200, k=10_000, s=1, **matrices, **levels).real, truth)


def test_arrivals_to_a_gamma_m_1_queue_find_the_geometric_number():
    root = optimize.brentq(lambda z: (1 + (1 - z) / 0.7 / 4) ** -4 - z, 0, 0.999)
    arrivals = {"input_family": "gamma", "input_cv": 0.5, **ONE_INPUT}
    batch = draw("semi_markov", 200, k=10_000, s=1, states=60, inner_scale=0.7, observe="input", **arrivals)
    assert_mean(batch.real, root / (1 - root))


@pytest.mark.parametrize(
    ("levels", "expected"),
    [
        ({}, (0.5 * 2 + 1 * 1 + 0.5 * 2) / 4),
        ({"observe": "input"}, (2 + 2) / 2),
        ({"observe": "inner"}, (0 + 1 + 0) / 3),
        ({"observe": "both", "output_factor": "age"}, (0 + 1 + 2 * 0.5 + 0 + 2 * 0.5) / 5),
        ({"observe": "inner", "output_factor": "interval", "output_probability": [[0, 1, 1]]}, 2),
    ],
)
def test_a_run_without_chance_gives_what_a_pencil_does(levels, expected):
    # Inner states 0, 1, 2 last 1, 1 and 0.5; the input jumps and resets them; 0 and 2 last 1 and 0.5.
    inner = [[0, 1, 0], [0, 0, 1], [1, 0, 0], [0, 0, 1], [1, 0, 0], [1, 0, 0]]
    moves = {"inner_transitions": inner, "switches": [[1, 0, 0]] * 3, "inner_family": "deterministic"}
    batch = draw("semi_markov", 1, k=2, input_means=[2.5, 1.5], **ALTERNATING, **moves, **levels)
    assert batch.real[0, 0] == pytest.approx(expected)


def test_switches_can_depend_on_the_state_entered():
    levels = {"switches": [[1, 0], [1, 0], [0, 1], [0, 1]], "inner_transitions": "stay"}
    batch = draw("semi_markov", 1, k=4, input_means=[3, 1], **ALTERNATING, **levels)
    assert batch.real[0, 0] == pytest.approx(0.25)


@pytest.mark.parametrize("fixed_trace", [0, 2])
def test_the_power_of_rank_matches_numerical_integration(run, fixed_trace):
    # With one state, and an output at each of k input jumps, a response is gamma with shape k.
    k, s, trials = 10, 19, 10_000
    levels = {"states": 1, "observe": "input", "output_cv": 1, "outputs": [[1.5]], "outputs_model": [[1]]}
    scenario = {"use": "semi_markov", "k": k, "s": s, "fixed_trace": fixed_trace, **levels}
    results = run(scenario, {"use": "rank", "tail": "upper"}, replications=trials, alpha=0.1, seed=7)
    power, _ = integrate.quad(
        lambda x: stats.gamma.pdf(x, k, scale=1.5) * stats.binom.cdf(1, s, stats.gamma.sf(x, k)), 0, 100
    )
    assert errors_away(results.summary["rate"][0].as_py(), power, trials) < 4


def test_a_fixed_trace_is_the_trace_of_that_replication():
    levels = {"n": 2, "s": 2, "inner_family": "deterministic"}
    fresh, fixed = draw("semi_markov", 4, **levels), draw("semi_markov", 4, fixed_trace=3, **levels)
    assert len(np.unique(fresh.real)) == 8
    assert (fixed.real == fresh.real[2]).all()
    assert (fixed.simulated == fresh.real[2]).all()


def test_a_subrun_without_output_fails_its_replication():
    trials = 4000
    batch = draw("semi_markov", trials, k=3, s=1, observe="input", output_probability=[[0.5]])
    assert errors_away(len(batch.failures) / trials, 1 - (7 / 8) ** 2, trials) < 4
    assert np.isfinite(batch.real).all()


@pytest.mark.parametrize(
    ("levels", "valid"),
    [
        (
            {"inner_means": [[3]], "inner_scale": 0.1, "inner_means_model": [[0.3]], "inner_scale_model": 1},
            True,
        ),
        ({"states": 2, "switches_model": [[0, 1], [0, 1]] * 4, "outputs_model": [[0, 1]]}, True),
        ({"inner_family_model": "gamma"}, True),
        ({"inner_scale_model": 0.9}, False),
        ({"states_model": 5}, False),
        ({"switches_model": "stay"}, False),
    ],
)
def test_a_model_is_valid_however_it_is_spelt(levels, valid):
    made = cell("semi_markov", **levels)
    assert made.valid is valid
    assert made.reference().valid


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"input_transitions": [[0.5, 0.4], [0, 1]]}, "input_transitions: row 1 must hold probabilities"),
        ({"input_transitions": [[1], [0, 1]]}, "input_transitions: give a list of rows of one length"),
        ({"input_means": [1, 2, 3]}, "input_means: give a mean for each of the 2 rows"),
        ({"switches_model": [[0, 1]] * 3}, "switches_model: it needs 2 or 4 or 8 rows of 2"),
        ({"inner_means": [[1, 2]]}, "inner_means: it needs a row for each"),
        ({"inner_means": [[0]]}, "inner_means: every mean must be positive"),
        ({"inner_scale": 1e-9}, "inner jumps"),
        ({"output_cv": 1}, "output_cv: 1 has no effect"),
        ({"observe": "input", "output_probability": [[2]]}, "output_probability: give numbers from 0 to 1"),
    ],
)
def test_impossible_parameters_are_named(levels, message):
    with pytest.raises(InputError, match=message):
        cell("semi_markov", **levels)
