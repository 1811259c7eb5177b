import itertools

import ciw
import numba
import numpy as np
import pytest
import simpy

from mcstudy.kernels import disciplines, streams, variates
from mcstudy.scenarios._durations import kernel_form
from tests import twins
from tests.support import draw


@numba.njit
def durations(key, replication, role, subrun, family, shape, count):
    out = np.empty(count)
    variates.fill_durations(streams.open_stream(key, replication, role, subrun), family, shape, out)
    return out


@numba.njit
def total_wait(gaps, service, discipline, servers):
    arrival = np.full(len(gaps) + 1, np.inf)
    for i in range(len(gaps)):
        arrival[i] = gaps[i] + (arrival[i - 1] if i else 0.0)
    return disciplines.total_wait(
        arrival, service, discipline, np.empty(servers + 2), np.empty(len(gaps) + 2)
    )


def assert_matches_the_twin(
    k, rho, discipline="fifo", servers=1, response="sojourn", family="exponential", cv=1
):
    """18 subruns are two full sets of lanes and a short one, and three runs are a pair and one more."""
    key, form = twins.key(3, "queue"), kernel_form(family, float(cv))
    levels = {"discipline": discipline, "servers": servers, "response": response}
    levels |= {"service": family, "service_cv": cv, "arrivals": family, "arrivals_cv": cv}
    batch = draw("queue", 3, seed=3, start=7, k=k, n=6, s=2, rho=rho, rho_model=1.2 * rho, **levels)
    for r, i, source in np.ndindex(3, 6, 3):
        service = (1.2 * rho if source else rho) * servers * durations(key, 7 + r, 1 + source, i, *form, k)
        waits = twins.waits(durations(key, 7 + r, 0, i, *form, k), service, discipline, servers)
        found = batch.simulated[r, source - 1, i] if source else batch.real[r, i]
        assert found == pytest.approx(np.mean(waits + service * (response == "sojourn")), rel=1e-11)


@pytest.mark.parametrize("response", ["sojourn", "waiting"])
@pytest.mark.parametrize(
    ("discipline", "servers"),
    [("fifo", 1), ("spt", 1), ("lpt", 1), ("fifo", 2), ("fifo", 3), ("fifo", 8), ("spt", 2)],
)
def test_the_scenario_matches_a_naive_queue_on_the_same_draws(discipline, servers, response):
    assert_matches_the_twin(150, 0.9, discipline, servers, response)  # more than one chunk of customers


@pytest.mark.parametrize("servers", [128, 129])
def test_the_most_servers_in_lanes_and_the_fewest_in_a_heap_match_it(servers):
    assert_matches_the_twin(170, 5, servers=servers, response="waiting")


@pytest.mark.parametrize(
    ("family", "cv"), [*itertools.product(["gamma", "lognormal", "weibull"], [0.3, 2.5]), ("gamma", 10)]
)
def test_every_family_in_lanes_matches_it(family, cv):
    assert_matches_the_twin(133, 0.9, family=family, cv=cv)


@pytest.mark.parametrize("levels", [{}, {"servers": 3}, {"service": "gamma", "service_cv": 2}])
def test_a_replication_has_the_same_bits_in_any_lane_and_any_batch(levels):
    together = draw("queue", 21, n=1, k=3000, **levels)
    for start, size in ((0, 1), (3, 5), (10, 11)):
        apart = draw("queue", size, start=start, n=1, k=3000, **levels)
        assert np.array_equal(apart.real, together.real[start : start + size])
        assert np.array_equal(apart.simulated, together.simulated[start : start + size])


def simpy_waits(gaps, service, discipline, servers):
    environment, waits = simpy.Environment(), np.empty(len(gaps))
    resource = simpy.PriorityResource(environment, servers)

    def customer(i, arrival):
        yield environment.timeout(arrival)
        with resource.request(
            priority={"fifo": 0, "spt": service[i], "lpt": -service[i]}[discipline]
        ) as turn:
            yield turn
            waits[i] = environment.now - arrival
            yield environment.timeout(service[i])

    for i, arrival in enumerate(np.cumsum(gaps)):
        environment.process(customer(i, arrival))
    environment.run()
    return waits


@pytest.mark.parametrize("servers", [1, 2, 7])
@pytest.mark.parametrize("discipline", disciplines.DISCIPLINES)
def test_the_total_wait_is_simpys(discipline, servers):
    rng = np.random.default_rng(servers)
    gaps, service = rng.exponential(size=500), rng.exponential(servers, 500)
    gaps[rng.random(500) < 0.1] = 0  # arrivals in batches, as in recorded traces
    found = total_wait(gaps, service, disciplines.DISCIPLINES.index(discipline), servers)
    assert found == pytest.approx(simpy_waits(gaps, service, discipline, servers).sum(), rel=1e-12)


def test_the_total_wait_with_three_servers_is_ciws():
    gaps, service = np.random.default_rng(0).exponential([[1], [2.8]], (2, 300))
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Sequential([*gaps, np.inf])],
        service_distributions=[ciw.dists.Sequential(list(service))],
        number_of_servers=[3],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_customers(300)
    expected = [
        record.waiting_time for record in sorted(simulation.get_all_records(), key=lambda r: r.id_number)
    ]
    assert total_wait(gaps, service, disciplines.FIFO, 3) == pytest.approx(sum(expected), rel=1e-12)
