"""The queue's warm-up, lost customers, daily cycle and responses."""

import math

import ciw
import numpy as np
import pytest
from scipy import integrate, stats

import mcstudy
from mcstudy.contract import Replications
from tests import simulators
from tests.support import cell, draw

ALL = ("sojourn", "waiting", "abandoned", "blocked", "service_level", "quantile")
KEY = Replications(3, 0, 1).key("queue")


def assert_means(responses, expected):
    """Within 4 standard errors, over all subruns."""
    rows = responses.reshape(-1, np.size(expected))
    assert (np.abs(rows.mean(axis=0) - expected) <= 4 * stats.sem(rows) + 1e-12).all()


def customers(count, mean_service, patience, source=0):
    """The arrivals, service times and patience of replication 7 at seed 3."""
    gaps, work, waited = (
        simulators.stream(KEY, 7, role, 0, count) for role in (0, 1 + source, 2**32 + source)
    )
    return gaps.cumsum(), mean_service * work, patience * waited


SYSTEMS = [
    {"servers": 3, "rho": 0.95},
    {"servers": 3, "rho": 1.1, "patience": 4},
    {"servers": 2, "rho": 1.1, "capacity": 4},
    {"servers": 2, "rho": 0.9, "capacity": 0},
    {"servers": 40, "rho": 1.2, "patience": 20, "capacity": 6},
    {"servers": 3, "rho": 0.9, "shifts": [5, 0, 3, 4], "cycle": 30},
    {"servers": 3, "rho": 0.9, "shifts": [0, 6], "cycle": 0.7, "patience": 9, "capacity": 5},
    {"servers": 36, "rho": 1, "shifts": [30, 42], "cycle": 200, "arrival_profile": [1, 0, 5], "patience": 30},
]


@pytest.mark.parametrize("discipline", ["fifo", "spt", "lpt"])
@pytest.mark.parametrize("levels", SYSTEMS, ids=str)
def test_each_customers_wait_and_every_response_are_simpys(levels, discipline):
    warmup, k, cycle = 100, 500, levels.get("cycle", 1e9)
    arrivals, work, patience = customers(
        2 * warmup + k, levels["rho"] * levels["servers"], levels.get("patience", math.inf), source=1
    )
    if "arrival_profile" in levels:
        expected = np.cumsum([0, *levels["arrival_profile"] * 9]) * cycle / sum(levels["arrival_profile"])
        arrivals = np.interp(arrivals, expected, np.arange(28) * cycle / 3)
    shifts, capacity = levels.get("shifts", [levels["servers"]]), levels.get("capacity", math.inf)
    found = simulators.call_centre(
        arrivals, work, patience, shifts=shifts, cycle=cycle, capacity=capacity, discipline=discipline
    )
    waits, fates, work = (each[warmup:-warmup] for each in (*found, work))
    served = fates == simulators.SERVED
    shared = {"seed": 3, "start": 7, "warmup": warmup, "k": k, "discipline": discipline, **levels}
    series = draw("queue", 1, response="series", **shared).simulated
    assert series[0, 0] == pytest.approx(np.nan_to_num(waits), abs=1e-9)
    responses = draw("queue", 1, response=[ALL], target_wait=1.5, quantile=0.83, **shared).simulated
    assert responses[0, 0, 0] == pytest.approx(
        [
            np.nanmean(waits + work * served),
            np.nanmean(waits),
            np.mean(fates == simulators.GAVE_UP),
            np.mean(fates == simulators.BLOCKED),
            np.mean(served & (waits <= 1.5)),
            np.nanquantile(waits, 0.83),
        ],
        abs=1e-9,
    )


class ByCustomer(ciw.dists.Distribution):
    def __init__(self, values):
        self.values = values

    def sample(self, t=None, ind=None):
        return float(self.values[ind.id_number - 1])


def test_each_customers_wait_with_reneging_and_a_waiting_room_is_ciws():
    arrivals, work, patience = customers(400, 3.6, 5.0)
    simulation = ciw.Simulation(
        ciw.create_network(
            arrival_distributions=[ciw.dists.Sequential([*np.diff(arrivals, prepend=0), np.inf])],
            service_distributions=[ByCustomer(work)],
            reneging_time_distributions=[ByCustomer(patience)],
            number_of_servers=[3],
            queue_capacities=[3],
        )
    )
    simulation.simulate_until_max_time(1e6)
    records = sorted(simulation.get_all_records(), key=lambda record: record.id_number)
    assert {record.record_type for record in records} == {"service", "renege", "rejection"}
    found = draw(
        "queue", 1, seed=3, start=7, k=400, servers=3, rho=1.2, patience=5, capacity=3, response="series"
    )
    assert found.real[0] == pytest.approx(
        np.nan_to_num([record.waiting_time for record in records]), abs=1e-9
    )


@pytest.mark.parametrize("patience", ["none", 3000])
def test_a_line_may_outgrow_its_first_array(patience):
    arrivals, work, waited = customers(2500, 5.0, math.inf if patience == "none" else patience)
    waits, _ = simulators.call_centre(arrivals, work, waited, shifts=[1], cycle=1e9, discipline="lpt")
    found = draw(
        "queue", 1, seed=3, start=7, k=2500, rho=5, patience=patience, discipline="lpt", response="series"
    )
    assert found.real[0] == pytest.approx(waits, abs=1e-8)


@pytest.mark.parametrize("levels", [{}, {"servers": 4, "service": "gamma", "service_cv": 2}])
def test_a_warm_up_drops_the_first_customers_of_the_same_subrun(levels):
    first, both = (draw("queue", 3, k=k, **levels).simulated for k in (300, 500))
    assert draw("queue", 3, warmup=300, k=200, **levels).simulated == pytest.approx(
        (5 * both - 3 * first) / 2
    )


def test_short_subruns_after_a_warm_up_wait_as_pollaczek_and_khinchine_say():
    levels = {"service": "gamma", "service_cv": 0.5, "response": "waiting"}
    assert_means(draw("queue", 500, rho=0.8, warmup=400, k=5, **levels).real, 0.8**2 * 1.25 / 0.4)


@pytest.mark.parametrize("discipline", ["spt", "lpt"])
def test_short_subruns_after_a_warm_up_wait_as_phipps_says_of_priorities(discipline):
    def wait(length):
        shorter = 0.7 * stats.gamma.cdf(length, 2)  # the load of the shorter jobs
        return 0.7**2 / (1 - (shorter if discipline == "spt" else 0.7 - shorter)) ** 2

    expected = integrate.quad(lambda length: math.exp(-length) * wait(length), 0, 50)[0]
    found = draw("queue", 1000, rho=0.7, warmup=400, k=5, discipline=discipline, response="waiting")
    assert_means(found.real, expected)


def test_the_share_blocked_is_erlangs_b_for_any_service_family():
    levels = {"servers": 5, "rho": 0.8, "service": "lognormal", "warmup": 200, "k": 5000}
    found = draw("queue", 10, capacity=0, response=[["abandoned", "blocked"]], **levels).real
    assert_means(found, [0, stats.poisson.pmf(5, 4) / stats.poisson.cdf(5, 4)])


def birth_and_death(servers, mean_service, patience, places):
    """The steady-state chance of each number in the system, and the length of the line then."""
    present = np.arange(servers + places + 1)
    line = np.maximum(present - servers, 0)
    leaving = np.minimum(present, servers) / mean_service + line / patience
    chances = np.cumprod([1, *(1 / leaving[1:])])
    return chances / chances.sum(), line


def test_the_wait_its_quantile_and_the_service_level_follow_erlangs_c():
    chances, line = birth_and_death(5, 4.0, math.inf, 300)
    delayed, rate = chances[5:].sum(), 5 / 4 - 1
    levels = {"servers": 5, "rho": 0.8, "warmup": 500, "k": 50_000, "target_wait": 2}
    found = draw("queue", 4, response=[["waiting", "service_level", "quantile"]], **levels).real
    assert_means(found, [chances @ line, 1 - delayed * math.exp(-2 * rate), math.log(delayed / 0.1) / rate])
    assert cell("queue", servers=5, rho=0.8, warmup=500).real_mean == pytest.approx(chances @ line + 4)


@pytest.mark.parametrize(
    ("servers", "rho", "k"), [(1, 0.3, 10), (10, 0.3, 10), (30, 0.6, 1000), (100, 0.8, 1000)]
)
def test_a_mean_wait_is_called_known_only_within_a_thousandth_of_the_exact_one(servers, rho, k):
    levels = {"servers": servers, "rho": rho, "k": k, "response": "waiting"}
    made = next(each for w in range(1, 3000, 5) if (each := cell("queue", warmup=w, **levels)).real_mean)
    present = np.arange(servers + 80)
    leaving = np.minimum(present, servers) / (rho * servers)
    until_next_arrival = np.linalg.inv(np.diag(1 + leaving) - np.diag(leaving[1:], -1))
    found, waits = (present == 0).astype(float), []
    for _ in range(made.warmup + k):
        waits.append(found @ np.maximum(present - servers + 1, 0) * rho)
        found = np.append(0, found[:-1]) @ until_next_arrival
    assert made.real_mean == pytest.approx(np.mean(waits[-k:]), rel=1e-3)


@pytest.mark.parametrize("capacity", ["none", 3])
def test_abandonment_follows_erlangs_a(capacity):
    chances, line = birth_and_death(5, 5.5, 3.0, 200 if capacity == "none" else capacity)
    levels = {"servers": 5, "rho": 1.1, "patience": 3, "capacity": capacity, "warmup": 200, "k": 10_000}
    found = draw("queue", 10, response=[["abandoned", "waiting", "service_level"]], **levels).real
    blocked, waiting = chances[-1], chances @ line
    assert_means(found, [waiting / 3, waiting / (1 - blocked), chances[:5].sum()])


def test_in_a_slow_cycle_each_period_loses_its_own_erlang_share():
    levels = {"arrival_profile": [1, 3], "shifts": [2, 4], "rho": 1, "capacity": 0, "k": 100_000}
    lost = [stats.poisson.pmf(c, load) / stats.poisson.cdf(c, load) for c, load in ((2, 1.5), (4, 4.5))]
    assert_means(draw("queue", 2, response="blocked", **levels).real, np.dot([0.25, 0.75], lost))


def test_cells_drawn_together_get_the_data_that_they_get_alone():
    shared = {
        "k": 70_000,
        "n": 2,
        "servers": 2,
    }  # quantiles of so many waits are taken a few subruns at a time
    levels = [{}, {"patience_model": 2, "s": 2}, {"response": "quantile", "shifts": [1, 3], "patience": 5}]
    cells = [cell("queue", **shared, **each) for each in levels]
    for each, together in zip(levels, type(cells[0]).draw(cells, Replications(0, 0, 3)), strict=True):
        alone = draw("queue", 1, start=2, **shared, **each)
        assert np.array_equal(together.real[2:], alone.real)
        assert np.array_equal(together.simulated[2:], alone.simulated)


@pytest.mark.parametrize(
    ("levels", "valid"),
    [
        ({"patience": 2, "capacity": 3, "arrival_profile": [1, 2], "shifts": [1, 2]}, True),
        ({"patience": 2, "patience_model": "none"}, False),
        ({"patience": 2, "patience_model": None}, False),
        ({"capacity": 2, "capacity_model": "none"}, False),
        ({"arrival_profile": [1, 2], "arrival_profile_model": "none"}, False),
        ({"shifts": [2, 4], "shifts_model": "none"}, False),
        ({"shifts": [2, 4], "shifts_model": [2, 4, 2, 4]}, False),
        ({"shifts": [2, 4], "shifts_model": [2, 2, 4, 4]}, True),
        ({"shifts": [3, 3], "shifts_model": "none"}, True),
        ({"arrival_profile": [7, 7], "arrival_profile_model": "none"}, True),
        ({"arrival_profile": [1, 2], "arrival_profile_model": [0.1, 0.2]}, True),
        ({"capacity": 0, "patience": 2, "patience_model": 9, "discipline_model": "spt"}, True),
        ({"capacity": 1, "discipline_model": "spt"}, True),
        ({"capacity": 2, "discipline_model": "spt"}, False),
        ({"k": 10, "capacity": 9, "capacity_model": "none"}, True),
        ({"k": 10, "capacity": 8, "capacity_model": "none"}, False),
        ({"k": 10, "warmup": 1, "capacity": 9, "capacity_model": "none"}, False),
        ({"k": 2, "warmup": 1, "discipline_model": "spt"}, False),
        ({"k": 5, "servers": 5, "patience_model": 1}, True),
        ({"arrivals": "deterministic", "service": "deterministic", "rho": 0.9, "patience_model": 1}, True),
        ({"response": "abandoned", "rho_model": 2}, True),
        ({"response": "abandoned", "capacity_model": 2}, True),
        ({"k": 1, "warmup": 1, "discipline_model": "spt"}, False),
        ({"k": 5, "warmup": 5, "capacity_model": 9}, True),
        ({"k": 5, "warmup": 5, "capacity_model": 9, "discipline": "lpt"}, False),
        ({"shifts": [2, 4], "rho": 0.1, "servers": 3, "rho_model": 0.3, "servers_model": 1}, True),
    ],
    ids=str,
)
def test_a_model_is_valid_unless_a_difference_has_an_effect(levels, valid):
    made = cell("queue", **levels)
    assert made.valid == valid
    assert made.reference().valid
    assert valid or made.identity() != made.reference().identity()


@pytest.mark.parametrize(
    ("levels", "holds", "truth"),
    [
        ({}, True, 0),
        ({"rho_model": 1.1}, False, None),
        ({"rho_model": 1.1, "discipline": "spt"}, None, None),
        ({"rho_model": 1.1, "servers_model": 2}, None, None),
        ({"rho_model": 1.1, "patience": 1}, None, None),
        ({"k": 1, "rho": 0.5, "rho_model": 0.75}, False, -0.25),
        ({"k": 1, "service_model": "lognormal"}, True, 0),
        ({"rho": 0.5, "rho_model": 0.75, "warmup": 500}, False, 1 - 3),
        ({"rho": 0.5, "rho_model": 0.95, "warmup": 500}, False, None),
        ({"rho": 0.5, "rho_model": 0.75, "warmup": 500, "fixed_trace": 1}, False, None),
        ({"response": "abandoned", "patience": 1, "patience_model": "none"}, False, None),
    ],
    ids=str,
)
def test_a_cell_says_what_is_known_of_its_means(levels, holds, truth):
    made = cell("queue", **levels)
    assert (made.holds("means"), made.truth) == (holds, pytest.approx(truth))


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        ({"shifts": [0, 0]}, "shifts: at least one period"),
        ({"arrival_profile": [0]}, "arrival_profile: at least one period"),
        ({"arrival_profile": [1, -1]}, "arrival_profile: must be at least 0"),
        ({"patience": 0}, 'patience: must be above 0. Write "none"'),
        ({"capacity_model": "inf"}, 'capacity_model: the only text that it takes is "none"'),
        ({"cycle": 50}, "cycle: 50 has no effect"),
        ({"shifts": [1, 2], "cycle": 1e-15}, "cycle: it is too short"),
        ({"target_wait": 2}, "target_wait: 2 has no effect"),
        ({"response": "series", "n": 5}, "n: 5 has no effect"),
        ({"response": [["waiting", "waiting"]]}, "each only once"),
        ({"response": [["waiting", "series"]]}, "response: unknown value 'series'"),
        ({"service": "recorded"}, "needs a service_file"),
    ],
    ids=str,
)
def test_impossible_input_is_refused_with_its_key(levels, message):
    with pytest.raises(mcstudy.InputError, match=message):
        cell("queue", **levels)


def test_a_subrun_in_which_nobody_joins_fails():
    batch = draw("queue", 40, rho=2, capacity=0, warmup=5, k=1, n=1)
    assert 0 < len(batch.failures) < 40
    assert np.isfinite(batch.real).all()


def test_a_warm_up_without_a_steady_state_gets_a_note(run):
    with pytest.warns(mcstudy.StudyWarning, match="no steady state"):
        run(
            {"use": "queue", "warmup": 10, "k": 10, "rho": 0.5, "rho_model": 1},
            {"use": "paired_t"},
            replications=5,
        )
    assert cell("queue", rho=1).caveats() == cell("queue", rho=1, warmup=10, patience=5).caveats() == []


def test_servers_that_only_scale_the_models_service_times_get_a_note():
    for levels in ({"shifts": [4, 8], "servers_model": 5}, {"shifts_model": [4, 8]}):
        (note,) = cell("queue", **levels).caveats()
        assert "`shifts_model` is not `servers_model`" in note
    assert cell("queue", shifts=[4, 8], shifts_model=[4, 7]).caveats() == []


@pytest.mark.parametrize("use", ["queue", "semi_markov"])
def test_every_parameter_is_in_one_group(use):
    kind = type(cell(use))
    grouped = [name for names in kind.groups.values() for name in names]
    assert sorted(grouped) == sorted(name for name in kind.model_fields if not name.endswith("_model"))
