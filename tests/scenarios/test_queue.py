import numpy as np
import pytest
from scipy import optimize

import mcstudy
from mcstudy.contract import Replications
from tests.support import cell, draw, errors_away


def assert_mean(responses, expected):
    assert abs(responses.mean() - expected) < 4 * responses.std() / np.sqrt(responses.size)


@pytest.mark.parametrize(
    ("service", "cv"),
    [("exponential", 1), ("deterministic", 0), ("gamma", 0.5), ("lognormal", 1.5), ("weibull", 2)],
)
def test_long_subruns_wait_as_pollaczek_and_khinchine_say(service, cv):
    batch = draw("queue", 4, k=100_000, rho=0.6, response="waiting", service=service, service_cv=cv)
    assert_mean(batch.real, 0.6**2 * (1 + cv**2) / (2 * 0.4))


def test_the_models_sojourn_time_is_that_of_its_own_mm1_queue():
    assert_mean(draw("queue", 4, k=100_000, rho=0.5, rho_model=0.75).simulated, 0.75 / 0.25)


def test_rho_is_the_load_of_each_of_two_servers():
    assert_mean(draw("queue", 4, k=50_000, rho=0.5, servers=2).real, 1 / (1 - 0.5**2))


def test_gamma_arrivals_give_the_sojourn_time_of_a_gm1_queue():
    sigma = optimize.brentq(lambda z: (1 + (1 - z) / 0.7 / 4) ** -4 - z, 0, 0.99)
    assert_mean(
        draw("queue", 4, k=100_000, rho=0.7, arrivals="gamma", arrivals_cv=0.5).real, 0.7 / (1 - sigma)
    )


def test_a_smaller_s_is_a_prefix_and_another_load_rescales_the_same_draws():
    few, many = draw("queue", 5, k=1, s=2), draw("queue", 5, k=1, s=5, rho_model=2)
    assert np.array_equal(few.real, many.real)
    assert np.array_equal(2 * few.simulated, many.simulated[:, :2])


def test_cells_drawn_together_get_the_data_that_they_get_alone():
    levels = [
        {"s": 3, "rho_model": 0.8},
        {"discipline_model": "spt"},
        {"service_model": "gamma", "service_cv_model": 2},
    ]
    cells = [cell("queue", k=40, **each) for each in levels]
    for each, together in zip(levels, type(cells[0]).draw(cells, Replications(0, 0, 9)), strict=True):
        alone = draw("queue", 2, start=5, k=40, **each)
        assert np.array_equal(together.real[5:7], alone.real)
        assert np.array_equal(together.simulated[5:7], alone.simulated)


@pytest.mark.parametrize(
    ("levels", "valid"),
    [
        ({"rho": 0.5}, True),
        ({"rho_model": 1.01}, False),
        ({"service_model": "gamma"}, True),
        ({"service": "weibull", "service_model": "exponential"}, True),
        ({"service_model": "lognormal"}, False),
        ({"service": "gamma", "service_cv": 2}, True),
        ({"service": "gamma", "service_cv": 2, "service_model": "exponential"}, False),
        ({"discipline_model": "spt"}, False),
        ({"discipline_model": "spt", "service": "deterministic"}, True),
        ({"servers_model": 2}, False),
    ],
)
def test_a_model_is_valid_exactly_where_it_is_the_same_queue(levels, valid):
    made = cell("queue", **levels)
    assert made.valid == valid
    assert made.reference().valid


def test_a_fixed_trace_gives_every_replication_the_same_arrivals():
    first, second = (draw("queue", 3, k=20, service="deterministic", fixed_trace=j).real for j in (1, 2))
    assert (first == first[0]).all()
    assert not np.array_equal(first, second)


@pytest.fixture
def trace(tmp_path):
    gaps = np.random.default_rng(0).gamma(0.3, 50, 400)
    np.savetxt(tmp_path / "trace.csv", gaps, header="gap", comments="")
    return {"trace": str(tmp_path / "trace.csv"), "trace_kind": "gaps"}, gaps


def test_subruns_are_windows_of_the_trace_at_one_arrival_per_unit_time(trace):
    from tests.twins import waits

    levels, gaps = trace
    found = draw(
        "queue", 5, k=130, rho=0.8, service="deterministic", response="waiting", **levels
    ).real.ravel()
    windows = np.array(
        [waits(np.roll(gaps, -i)[:130] / gaps.mean(), np.full(130, 0.8)).mean() for i in range(400)]
    )
    assert np.isclose(found[:, None], windows, rtol=1e-10).any(axis=1).all()
    assert len(np.unique(found)) > 40


def test_the_permutation_test_holds_its_level_on_a_bursty_trace(run, trace):
    scenario = {"use": "queue", "k": 50, "s": 3, "rho": 0.7, **trace[0]}
    (row,) = run(scenario, {"use": "permutation", "b": 199}, replications=5000, alpha=0.1).summary.to_pylist()
    assert errors_away(row["rate"], 0.1, 5000) < 4


def test_a_trace_that_is_too_short_or_ambiguous_is_refused_with_its_key(trace):
    with pytest.raises(mcstudy.InputError, match=r"k: 401 .* 400 gaps"):
        cell("queue", k=401, **trace[0])
    with pytest.raises(mcstudy.InputError, match='trace_kind = "gaps"'):
        cell("queue", k=10, trace=trace[0]["trace"])
