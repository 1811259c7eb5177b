import math

import numba
import numpy as np
import pytest
import simpy

from mcstudy.contract import Replications
from mcstudy.errors import InputError, StudyWarning
from mcstudy.kernels.streams import open_stream
from mcstudy.kernels.variates import next_exponential, next_gamma
from tests.support import cell, draw


@numba.njit
def stream(key, role, subrun, shape):
    """The start of a stream of replication 0: exponentials, or gammas if there is a shape."""
    state, out = open_stream(key, 0, role, subrun), np.empty(60_000)
    for i in range(out.size):
        state, out[i] = next_gamma(state, shape) if shape else next_exponential(state)
    return out


def with_simpy(made, source, subrun):
    def level(name):
        return getattr(made, name + "_model" * bool(source))

    key, stages = Replications(0, 0, 1).key("time_shared"), level("overhead_stages")
    if stages > 8:
        factors = stream(key, 2 * source + 1, subrun, float(stages)) / stages
    else:
        factors = stream(key, 2 * source + 1, subrun, 0.0).reshape(-1, stages or 1).mean(axis=1)
    overheads = iter(level("overhead") * (factors if stages else np.ones(factors.size)))
    env = simpy.Environment()
    processor, finished, turns, enough = simpy.Resource(env), [(0.0, 0.0)], [], env.event()

    def terminal(trace):
        for think, service in trace.reshape(-1, 2) * [level("think_time"), level("service_time")]:
            yield env.timeout(think)
            sent = env.now
            whole, rest = divmod(service, level("quantum"))
            for piece in [level("quantum")] * int(whole) + [rest]:
                with processor.request() as turn:
                    yield turn
                    length = piece + next(overheads)
                    yield env.timeout(length)
                    turns.append((env.now, length))
            finished.append((env.now, env.now - sent))
            if len(finished) == 1 + made.warmup + made.k:
                enough.succeed()

    for number in range(level("terminals")):
        env.process(terminal(stream(key, 2 * number, subrun, 0.0)))
    env.run(enough)
    start, end = finished[made.warmup][0], finished[-1][0]
    busy = sum(length for time, length in turns if start < time <= end)
    return busy / (end - start), np.mean([response for _, response in finished[made.warmup + 1 :]])


@pytest.mark.parametrize(
    "levels",
    [
        {"overhead_stages_model": 0},
        {
            "k": 200,
            "warmup": 0,
            "terminals": 4,
            "think_time": 0.5,
            "overhead_stages": 20,
            "terminals_model": 1,
        },
        {"k": 200, "quantum_model": 5, "overhead_model": 0, "service_time_model": 2, "think_time_model": 30},
    ],
)
def test_it_agrees_with_an_event_simulation_on_the_same_trace(levels):
    batch, made = draw("time_shared", 1, n=2, **levels), cell("time_shared", **levels)
    for subrun in range(2):
        assert batch.real[0, subrun] == pytest.approx(with_simpy(made, 0, subrun), rel=1e-9)
        assert batch.simulated[0, 0, subrun] == pytest.approx(with_simpy(made, 1, subrun), rel=1e-9)


def test_without_overhead_it_meets_the_machine_repair_formulas():
    utilization = 1 - 1 / sum(math.perm(25, j) * (0.8 / 25) ** j for j in range(26))
    expected = utilization, 25 * 0.8 / utilization - 25
    subruns = draw("time_shared", 1, n=100, k=10_000, overhead=0).real[0]
    assert (abs(subruns.mean(axis=0) - expected) < 3 * subruns.std(axis=0) / 10).all()


def test_a_replicate_does_not_depend_on_its_range_or_on_other_cells():
    small = {"n": 3, "k": 20, "warmup": 5}
    cells = [cell("time_shared", quantum_model=1, **small), cell("time_shared", s=2, **small)]
    _, together = type(cells[0]).draw(cells, Replications(0, 0, 4))
    alone = draw("time_shared", 1, start=3, response="response_time", **small)
    assert np.array_equal(alone.real[0], together.real[3, :, 1])
    assert np.array_equal(alone.simulated[0, 0], together.simulated[3, 0, :, 1])
    assert len({together.real[3, 0, 1], *together.simulated[3, :, 0, 1]}) == 3


@pytest.mark.parametrize(
    ("levels", "valid"),
    [
        ({}, True),
        ({"overhead_stages_model": 0}, False),
        ({"overhead": 0}, True),
        ({"overhead": 0, "overhead_model": 0.015}, False),
        ({"quantum_model": 1}, False),
        ({"quantum_model": 1, "terminals": 1, "overhead": 0}, True),
    ],
)
def test_the_model_is_valid_where_it_is_the_same_computer(levels, valid):
    made = cell("time_shared", **levels)
    assert made.valid == valid and made.reference().valid


def test_a_model_that_agrees_exactly_is_valid_and_its_test_undefined(run):
    block = {"use": "time_shared", "overhead_stages": 0, "k": 20, "warmup": 0}
    with pytest.warns(StudyWarning, match="undefined"):
        (row,) = run(block, {"use": "hotelling"}, replications=10).summary.to_pylist()
    assert (row["estimand"], row["undefined"], row["rejections"]) == ("type I error", 10, 0)


def test_short_jobs_stay_exact_after_long_thought():
    levels = {"terminals": 1, "n": 1, "response": "response_time"}
    patient, hasty = (draw("time_shared", 1, think_time=time, **levels).real for time in (1e12, 1))
    assert patient == pytest.approx(hasty, rel=1e-12)


def test_an_endless_replicate_is_refused():
    with pytest.raises(InputError, match="quantum"):
        cell("time_shared", quantum=1e-9)
