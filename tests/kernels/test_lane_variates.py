import numba
import numpy as np

from mcstudy.kernels import lane_variates, lanes


@numba.njit
def exp_and_log(values):
    out = np.empty((2, values.size))
    for i in range(0, values.size, lanes.WIDTH):
        lanes.store(out, 0, i, lane_variates.exp(lanes.load(values, 0, i)))
        lanes.store(out, 1, i, lane_variates.log(lanes.load(values, 0, i)))
    return out


def test_exp_is_numpys_down_to_where_it_underflows():
    x = np.concatenate([np.linspace(-760, 709, 80_000), [-np.inf, -1e9, -1e-300, 0, 1e-20, 1, -745, -745.2]])
    np.testing.assert_allclose(exp_and_log(x[None])[0], np.exp(x), rtol=7e-16, atol=5e-324)


def test_log_is_numpys_also_near_one():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 80_000), 1 + np.arange(-40, 40) * 2.0**-52])
    x = np.concatenate([x, np.linspace(0.5, 2, 8000)])
    np.testing.assert_allclose(exp_and_log(x[None])[1], np.log(x), rtol=7e-16)
    assert (exp_and_log(np.zeros((1, 8)))[1] == -np.inf).all()
