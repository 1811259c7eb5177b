"""Plans for rows that depend on each other."""

import numpy as np
import pytest
from scipy.signal import lfilter

import mcstudy
from mcstudy.contract import Batch, Replications
from mcstudy.methods.series_t import SeriesT


def ar1(phi, *shape):
    noise = np.random.default_rng(shape).normal(size=(*shape[:-1], shape[-1] + 200))
    return lfilter([1], [1, -phi], noise)[..., 200:]


@pytest.mark.parametrize(("phi", "tolerance"), [(0, 0.5), (0.6, 0.7)])
def test_the_planned_rows_give_the_wanted_risk(phi, tolerance):
    pilot = {"real": ar1(phi, 100_000), "simulated": np.zeros(100_000)}
    planned = mcstudy.plan(pilot, tolerance=tolerance, risk=0.2, rows="series")
    assert planned.inflation == pytest.approx((1 + phi) / (1 - phi), rel=0.05)
    assert planned.covariance[0, 0] == pytest.approx(1 / (1 - phi) ** 2, rel=0.05)
    data = ar1(phi, 1000, planned.schedule["n"][0].as_py()) + tolerance
    p_values = SeriesT().test(Batch(data, 0 * data[:, None]), Replications(0, 0, 1000)).p_value
    # The plan is approximate, by up to 0.04 as the manual says. Three standard errors come on top.
    assert (p_values > 0.05).mean() == pytest.approx(0.2, abs=0.04 + 3 * np.sqrt(0.16 / 1000))
    assert "dependent rows" in str(planned) and planned.plot().axes[0].lines


def test_a_plan_for_independent_rows_warns_of_dependent_ones():
    pilot = {"real": ar1(0.6, 300), "simulated": np.zeros(300)}
    with pytest.warns(mcstudy.StudyWarning, match="--rows series"):
        planned = mcstudy.plan(pilot, tolerance=0.5)
    assert planned.covariance[0, 0] == pytest.approx(pilot["real"].var(ddof=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": 4, "rows": "series"}, "Give a pilot file"),
        ({"covariance": 4, "tolerance": "5%"}, "needs the real mean"),
        ({"covariance": 4, "per": "day"}, "need a pilot file"),
        ({"real": [1, 2, 4], "simulated": [1, 3, 3, 5]}, "a plan is for pairs"),
    ],
)
def test_what_cannot_be_planned_is_refused(options, message):
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.plan(**{"tolerance": 1} | options)
