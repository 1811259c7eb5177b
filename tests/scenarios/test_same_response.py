"""A model is valid where its response cannot differ from the real one. Each claim is checked by simulation."""

import numpy as np
import pytest
from scipy import stats

from tests.support import cell, draw

AT_ONCE = {"response": "service_level", "discipline_model": "spt", "rho": 0.8, "k": 30}
STEADY = {"arrivals": "deterministic", "service": "deterministic", "rho": 0.5, "rho_model": 0.9, "k": 30}
IMPATIENT = {
    "rho": 2.0,
    "patience": 2.0,
    "patience_model": 2.0,
    "servers_model": 2,
    "rho_model": 1.0,
    "k": 30,
}
QUEUES = [
    (AT_ONCE, True),
    (
        AT_ONCE | {"discipline_model": "lpt", "warmup": 9, "service": "lognormal", "arrival_profile": [1, 3]},
        True,
    ),
    (AT_ONCE | {"response": [["service_level", "blocked"]]}, True),
    (AT_ONCE | {"target_wait": 1}, False),
    (AT_ONCE | {"capacity": 3, "rho": 1.5}, False),
    (AT_ONCE | {"patience": 4, "rho": 1.5, "discipline": "lpt", "k": 200}, False),
    (AT_ONCE | {"servers": 2, "k": 4, "rho": 2}, True),
    (AT_ONCE | {"k": 2, "patience": 0.1, "capacity_model": 0}, True),
    (AT_ONCE | {"k": 3, "rho": 2, "capacity_model": 0}, False),
    ({"response": "waiting", "servers": 5, "k": 5, "rho_model": 2}, True),
    ({"response": "waiting", "servers": 5, "k": 6, "rho_model": 2}, False),
    ({"response": "sojourn", "servers": 5, "k": 5, "servers_model": 10, "rho_model": 0.5}, True),
    ({"response": "sojourn", "servers": 5, "k": 5, "servers_model": 10}, False),
    (STEADY | {"response": "service_level"}, True),
    (STEADY | {"response": "sojourn"}, False),
    (STEADY | {"response": "service_level", "arrivals": "exponential", "target_wait": 30}, True),
    ({"response": "quantile", "quantile": 0.1, "servers": 3, "k": 21, "rho_model": 3}, True),
    ({"response": "quantile", "quantile": 0.2, "servers": 3, "k": 21, "rho_model": 3}, False),
    (IMPATIENT, True),
    (IMPATIENT | {"response": "waiting"}, False),
    (IMPATIENT | {"patience": 4.0, "patience_model": 4.0}, False),
]
SWAPPED = {"service_time": [0.3, 0.9], "service_time_model": [0.9, 0.3], "k": 20, "warmup": 5}
BRANCHES = {"routing": [[0, 0.3, 0.7], [0, 0, 0], [0, 0, 0]], "service_time": [0.2, 2, 0.5], "k": 20}
REPEATS = {
    "routing": [[0.4]],
    "service_time": 0.6,
    "routing_model": [[0.0]],
    "service_time_model": 1.0,
    "k": 20,
}
CONSTANT = {"service": "deterministic", "service_time": [0.9, 0.2, 0.6], "k": 20}
NETWORKS = [
    (SWAPPED, True),
    (SWAPPED | {"service": "gamma", "service_cv": 2, "servers": 30}, True),
    (SWAPPED | {"service": [["deterministic", "exponential"]]}, False),
    (CONSTANT | {"service_time_model": [0.4, 0.4, 0.9]}, True),
    (CONSTANT | {"service_time_model": [0.6, 0.6, 0.5]}, False),
    (
        CONSTANT | {"servers": [1, 1, 2], "service_time_model": [0.6, 0.9, 0.2], "servers_model": [2, 1, 1]},
        True,
    ),
    (
        BRANCHES
        | {"routing_model": [[0, 0.7, 0.3], [0, 0, 0], [0, 0, 0]], "service_time_model": [0.2, 0.5, 2]},
        True,
    ),
    (BRANCHES | {"service_time_model": [0.2, 0.5, 2]}, False),
    (REPEATS, True),
    (REPEATS | {"service": "deterministic"}, False),
]
BUSY = {"response": "utilization", "k": 20, "warmup": 5, "terminals": 4, "think_time": 4.0}
COMPUTERS = [
    (BUSY | {"overhead": 0, "quantum_model": 5.0}, True),
    (BUSY | {"overhead": 0.05, "quantum_model": 5.0}, False),
    (
        BUSY
        | {"think_time_model": 8.0, "service_time_model": 1.6, "quantum_model": 0.2, "overhead_model": 0.03},
        True,
    ),
    (BUSY | {"response": "response_time", "terminals": 1, "think_time_model": 1.0}, True),
    (BUSY | {"response": "response_time", "think_time_model": 1.0}, False),
]
CASES = [
    (use, *case)
    for use, cases in (("queue", QUEUES), ("network", NETWORKS), ("time_shared", COMPUTERS))
    for case in cases
]


@pytest.mark.parametrize(("use", "levels", "valid"), CASES)
def test_a_model_is_valid_just_where_simulation_finds_no_difference(use, levels, valid):
    assert cell(use, **levels).valid is valid
    batch = draw(use, 5000, n=1, **levels)
    real, model = (np.round(each.reshape(5000, -1)[:, 0], 9) for each in (batch.real, batch.simulated))
    p_values = [stats.ks_2samp(real, model, method="asymp").pvalue]
    if np.ptp(real - model):
        p_values.append(stats.ttest_rel(real, model).pvalue)
    assert (min(p_values) > 1e-4) == valid  # about four standard errors
