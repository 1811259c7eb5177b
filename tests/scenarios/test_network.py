import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.contract import Replications
from mcstudy.kernels.network import mean_times
from tests import simulators
from tests.support import cell, draw

FEEDBACK = [[0, 0.7, 0.3], [0, 0.1, 0.5], [0.2, 0, 0]]


def assert_mean(responses, expected):
    assert abs(responses.mean() - expected) < 4 * stats.sem(responses, axis=None)


@pytest.mark.parametrize(
    ("routing", "service_time", "servers"),
    [
        ([[0.5]], [0.45], [1]),
        (FEEDBACK, [0.7, 1.9, 2.8], [1, 2, 3]),
        (FEEDBACK, [30, 1.0, 200], [40, 1, 150]),
        (FEEDBACK, [1.5, 4, 1], [1, 2, 1]),  # overloaded, so that the rings must grow
    ],
)
def test_each_customers_time_is_simpys(routing, service_time, servers):
    key, warmup, k = Replications(3, 0, 1).key("network"), 60, 600

    def by_station(purpose):
        roles = [2**32 + 4 * station + purpose for station in range(len(routing))]
        return [simulators.stream(key, 7, role, 1, 3000, purpose == 2) for role in roles]

    arrivals = simulators.stream(key, 7, 0, 1, k + 2 * warmup).cumsum()
    works = np.array(by_station(1)) * np.array(service_time)[:, None]
    expected = simulators.network(arrivals, works, by_station(2), routing, servers)[warmup:-warmup]
    levels = {"routing": routing, "service_time": service_time, "servers": servers, "warmup": warmup, "k": k}
    times, stations = np.empty(k), cell("network", **levels)._layout("").for_kernel()
    mean_times(key, 7, 1, stations, warmup, k, np.empty((1, 2)), times)
    assert times == pytest.approx(expected, abs=1e-8)
    assert draw("network", 2, seed=3, start=6, n=2, **levels).simulated[1, 0, 1] == pytest.approx(
        expected.mean()
    )


def test_the_mean_time_is_jacksons():
    levels = {"routing": FEEDBACK, "service_time": [0.5, 1.5, 0.8], "servers": [1, 2, 1], "warmup": 1500}
    loads = np.linalg.solve(np.eye(3) - np.transpose(FEEDBACK), [1, 0, 0]) * [0.5, 0.75, 0.8]
    present = loads / (1 - loads)
    present[1] = 2 * loads[1] / (1 - loads[1] ** 2)
    assert cell("network", **levels).real_mean == pytest.approx(present.sum())
    assert_mean(draw("network", 40, k=2000, **levels).real, present.sum())


def test_each_station_has_its_own_family_as_pollaczek_and_khinchine_say():
    """Departures from an M/M/2 station are Poisson, so the second station is an M/G/1 queue."""
    families = {"service": [["exponential", "gamma"]], "service_cv": [1, 0.5]}
    found = draw("network", 10, service_time=[1, 0.7], servers=[2, 1], warmup=300, k=5000, **families).real
    assert_mean(found, 1 / (1 - 0.5**2) + 0.7 + 0.7**2 * 1.25 / (2 * 0.3))


@pytest.mark.parametrize("load", [0.3, 0.7])
def test_the_steady_mean_is_given_only_where_the_exact_one_is_within_a_thousandth(load):
    """In an M/M/1 queue, the number that an arrival finds is a Markov chain."""
    size, k = 150, 20
    step = np.zeros((size, size))
    for found in range(size - 1):
        step[found, 1 : found + 2] = stats.geom.pmf(np.arange(found + 1, 0, -1), load / (1 + load))
        step[found, 0] = 1 - step[found].sum()
    chances, exact = np.eye(size)[0], []
    for _ in range(400):
        exact.append(load * (1 + chances @ np.arange(size)))
        chances = chances @ step
    given = [cell("network", service_time=[load], warmup=warmup, k=k).real_mean for warmup in range(300)]
    assert given[0] is None
    assert given[-1] is not None
    for warmup, mean in enumerate(given):
        assert mean is None or mean == pytest.approx(np.mean(exact[warmup : warmup + k]), rel=1e-3)


def test_the_truth_is_known_only_for_a_settled_jackson_network():
    levels = {"service_time": [0.5, 0.5], "service_time_model": [0.5, 0.75]}
    assert cell("network", warmup=500, **levels).truth == pytest.approx(2 - 4)
    assert cell("network", warmup=500, **levels).holds("means") is False
    assert cell("network", **levels).truth is None
    assert cell("network", warmup=500, service="lognormal", **levels).truth is None


def test_cells_drawn_together_get_the_data_that_they_get_alone():
    levels = [{"s": 3}, {"service_time_model": [2, 0.5]}, {"routing_model": FEEDBACK}]
    cells = [cell("network", k=300, n=2, **each) for each in levels]
    for each, together in zip(levels, type(cells[0]).draw(cells, Replications(0, 0, 4)), strict=True):
        alone = draw("network", 1, start=3, k=300, n=2, **each)
        assert np.array_equal(together.real[3:], alone.real)
        assert np.array_equal(together.simulated[3:], alone.simulated)


@pytest.mark.parametrize(
    ("levels", "valid"),
    [
        ({"routing": FEEDBACK, "service_time": [1, 2, 3]}, True),
        ({"service_time": 0.5, "service_time_model": [0.5, 0.5]}, True),
        ({"service_time_model": [0.5, 0.6]}, False),
        ({"servers_model": [1, 2]}, False),
        ({"routing_model": [[0, 1], [0.1, 0]]}, False),
        ({"service_model": "gamma"}, True),
        ({"service_model": [["exponential", "lognormal"]]}, False),
        ({"service": "gamma", "service_cv": [2, 1], "service_model": [["gamma", "exponential"]]}, True),
        ({"routing": [[0.2, 0], [0, 1]], "service_time_model": [0.5, 9]}, True),  # nobody reaches station 2
    ],
    ids=str,
)
def test_a_model_is_valid_unless_a_difference_has_an_effect(levels, valid):
    made = cell("network", **levels)
    assert made.valid == valid
    assert made.reference().valid


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"routing": [[0, 1], [1, 0]]}, "station 1 or 2 can never leave"),
        ({"routing_model": [[0, 0.5], [0, 1]]}, "routing_model: a customer who reaches station 2 can never"),
        ({"routing": [[0.7, 0.2, 0.1]] * 3}, "can never leave"),  # the rows sum to 1 - 1e-16
        ({"routing": [[0.9999999]]}, "visits to stations, over the limit"),
        ({"routing": [[0.6, 0.6], [0, 0]]}, "row 1 must hold probabilities"),
        ({"routing": [[0, 1], [-0.1, 0]]}, "row 2 must hold probabilities"),
        ({"routing": [[0, 1]]}, "must be square"),
        ({"routing": FEEDBACK, "servers": [1, 2]}, "servers: it needs a value for each of the routing's 3"),
        ({"service_time": [1, 0]}, "service_time: must be above 0"),
        ({"service_cv": [1, 2]}, "has no effect"),
        ({"service": "gamma", "service_cv": [1, 0]}, "gamma needs at least"),
    ],
    ids=str,
)
def test_impossible_input_is_refused_with_its_key(levels, message):
    with pytest.raises(mcstudy.InputError, match=message):
        cell("network", **levels)


def test_a_warm_up_with_an_overloaded_station_gets_a_note():
    assert "no steady state" in cell("network", routing=[[0.5]], warmup=10).caveats()[0]
    assert cell("network", routing=[[0.5]]).caveats() == cell("network", warmup=10).caveats() == []
