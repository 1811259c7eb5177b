import numpy as np
import pytest
from scipy import stats

from tests.support import apply


@pytest.mark.parametrize("s", [1, 2, 5])
@pytest.mark.parametrize("transform", ["none", "log"])
def test_it_is_the_contrast_of_a_linear_model(s, transform):
    n = 7
    data = np.random.default_rng(33).gamma(4, size=(s + 1, n))
    values = (np.log(data) if transform == "log" else data).ravel()
    design = np.hstack([np.repeat(np.eye(s + 1), n, axis=0), np.tile(np.eye(n)[:, 1:], (s + 1, 1))])
    fitted, (squares,), *_ = np.linalg.lstsq(design, values)
    contrast, df = np.r_[1, [-1 / s] * s, [0] * (n - 1)], len(values) - design.shape[1]
    t = contrast @ fitted / np.sqrt(squares / df * contrast @ np.linalg.inv(design.T @ design) @ contrast)
    outcome = apply("anova", data[:1], data[None, 1:], transform=transform)
    found = outcome.value[0], outcome.df[0][0], outcome.p_value[0]
    assert found == pytest.approx((t, df, 2 * stats.t.sf(abs(t), df)))


def test_a_value_without_a_logarithm_leaves_it_undefined():
    assert np.isnan(apply("anova", [[1, 2, 3]], [[[1, 2, 4], [2, 0, 1]]], transform="log").p_value[0])
