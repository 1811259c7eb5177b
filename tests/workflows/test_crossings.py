import numpy as np
import pytest
from scipy import special

from mcstudy.analysis.rates import rates
from mcstudy.workflows.crossings import Goal, between, scan


def crossings(curve, first, last, *, whole=False, landmarks=()):
    known = {}
    search = scan(known, Goal("x", 0.8, 0.05, first, last, whole), landmarks)
    try:
        while True:
            x = next(search)
            known[x] = rates(curve(x) * 10_000, 10_000)
    except StopIteration as finished:
        assert len(known) < 120
        return finished.value


Z = special.ndtri(0.8)


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_real_crossing_is_found_at_any_scale(scale):
    (found,) = crossings(lambda x: special.ndtr(x / scale - 2), 0, 1000 * scale)
    assert found.reached / scale == pytest.approx(2 + Z, abs=0.006)
    assert (found.surely - found.possibly) / scale == pytest.approx(2 * 1.96 * 0.004 / 0.28, abs=0.007)


@pytest.mark.parametrize(("first", "last"), [(1, 50), (0, 50), (-30, 50)])
def test_whole_numbers_rise_and_fall(first, last):
    assert crossings(lambda x: float(x >= 17), first, last, whole=True) == [("rising", 17, 17, 17)]
    assert crossings(lambda x: float(x <= 17), first, last, whole=True) == [("falling", 17, 17, 17)]


def test_zero_is_an_answer_like_any_other():
    assert crossings(lambda x: float(x >= 0), -7, 9, whole=True)[0].reached == 0


def test_a_narrow_valley_is_found_at_a_landmark():
    down, up = crossings(lambda x: special.ndtr(abs(x - 3.3) * 100 - 2), 0, 100, landmarks=[3.3, 500])
    assert (down.reached, up.reached) == pytest.approx(3.3 + np.array([-1, 1]) * (2 + Z) / 100, abs=1e-4)


def test_a_range_may_hold_no_crossing():
    assert crossings(lambda x: x / 2, 0, 1) == [("rising", None, None, None)]
    assert crossings(lambda x: 1 - x / 10, 0, 1) == [("falling", 1, 1, 1)]
    assert crossings(lambda x: np.nan, 0, 1) == [("rising", None, None, None)]


def test_midpoints_are_short():
    assert [between(*ends) for ends in ((0, 1), (0.8, 0.3), (0.61, 0.633), (2, 2))] == [
        0.5,
        0.6,
        0.62,
        None,
    ]
