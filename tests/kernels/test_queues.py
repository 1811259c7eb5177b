import ciw
import numba
import numpy as np
import pytest
import simpy

from mcstudy.kernels import queues, streams, variates
from tests import twins
from tests.support import draw


@numba.njit
def exponentials(key, replicate, role, subrun, count):
    out = np.empty(count)
    variates.fill_durations(streams.open_stream(key, replicate, role, subrun), variates.EXPONENTIAL, 0.0, out)
    return out


@pytest.mark.parametrize("response", ["sojourn", "waiting"])
@pytest.mark.parametrize(
    ("discipline", "servers"), [("fifo", 1), ("spt", 1), ("lpt", 1), ("fifo", 3), ("spt", 2)]
)
def test_the_scenario_matches_a_naive_queue_on_the_same_draws(discipline, servers, response):
    k, key = 150, twins.key(3, "queue")  # more than one chunk; 18 subruns are more than one set of lanes
    levels = {"discipline": discipline, "servers": servers, "response": response}
    batch = draw("queue", 3, seed=3, start=7, k=k, n=6, s=2, rho=0.9, rho_model=1.1, **levels)
    for r, i, source in np.ndindex(3, 6, 3):
        service = (1.1 if source else 0.9) * servers * exponentials(key, 7 + r, 1 + source, i, k)
        waits = twins.waits(exponentials(key, 7 + r, 0, i, k), service, discipline, servers)
        found = batch.simulated[r, source - 1, i] if source else batch.real[r, i]
        assert found == pytest.approx(np.mean(waits + service * (response == "sojourn")), rel=1e-11)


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
@pytest.mark.parametrize("discipline", queues.DISCIPLINES)
def test_each_customers_wait_is_simpys(discipline, servers):
    rng = np.random.default_rng(servers)
    gaps, service = rng.exponential(size=500), rng.exponential(servers, 500)
    gaps[rng.random(500) < 0.1] = 0  # arrivals in batches, as in recorded traces
    found = queues.waiting_times(gaps, service, queues.DISCIPLINES.index(discipline), servers)
    assert found == pytest.approx(simpy_waits(gaps, service, discipline, servers), abs=1e-9)


def test_each_customers_wait_with_three_servers_is_ciws():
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
    assert queues.waiting_times(gaps, service, queues.FIFO, 3) == pytest.approx(expected, abs=1e-9)
