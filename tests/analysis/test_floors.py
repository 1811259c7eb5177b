import numpy as np
import pytest
from scipy import stats

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.floors import floor_note, floor_of, resamples_needed
from mcstudy.analysis.values import Values
from tests.analysis.made_up import NOISE, MadeUp, cell, method


def resampled(z, b, added=1):
    """The p-values of a test that compares z with b standard normal resamples."""
    return (added + np.random.default_rng(1).binomial(b, stats.norm.sf(z))) / (b + added)


def made_up(b, scale):
    cells = [cell("valid", d=0), cell("wrong", {"d": 0}, d=2)]
    study = MadeUp(
        cells, [method("test", {"b": b})], lambda c, _: resampled(scale * (NOISE + c.parameters["d"]), b)
    )
    return Calibration(study, 0.05), study.cells[1], study.methods[0]


def powers(calibration, own, test):
    return [each.row(0) for each in calibration.power_rows([own], test)]


def test_adjusted_power_on_the_floor_is_flagged_and_the_b_that_is_named_mends_it():
    calibration, *case = made_up(99, 2)
    assert np.isnan(calibration.adjusted_power("wrong", "test")[0].value)
    b = resamples_needed(calibration.floor(*case), 99)
    (note,) = calibration.cautions([case], {"test": "mine"})
    assert f"b to about {b:,}" in note
    calibration, *case = made_up(b, 2)
    found = powers(calibration, *case)[1]
    assert abs(found.value - stats.norm.sf(1.645 - 2)) < 4 * found.mcse
    assert calibration.cautions([case], {}) == []


@pytest.mark.parametrize(("tied", "rank"), [(0.07, None), (0.04, 1)])
def test_no_rank_rests_on_adjusted_power_at_the_floor(tied, rank):
    """So few replications do not show a size of 0.07 to be liberal, so only the floor can bar the test."""
    uniform = (np.arange(200) + 0.5) / 200

    def p_values(own, _):
        p = uniform if own.valid else uniform / 10
        return np.where(p < tied, 0.01, np.where(p < tied + 0.005, 0.05, np.maximum(p, 0.06)))

    cells = [cell("valid", d=0), cell("wrong", {"d": 0}, d=2)]
    study = MadeUp(cells, [method("test", {"b": 99})], p_values)
    (own,) = compare_methods(Values(study), study.cells, study.methods).tests[0].methods
    assert (own.verdict, own.rank) == ("undecided", rank)


def test_a_test_that_can_never_reject_is_flagged_and_keeps_its_usable_power_of_0():
    calibration, *case = made_up(9, 1)
    assert min(own.value for own in powers(calibration, *case)) == 0
    assert resamples_needed(calibration.floor(*case), 9) >= 19


@pytest.mark.parametrize("added", [0, 1])
def test_a_users_count_of_resamples_is_found_by_its_value(added):
    floor = floor_of(resampled(2 * NOISE, 200, added), 0.05)
    assert "Raise draws" in floor_note("mine", {"lags": 3, "draws": 200}, [floor], 0.05)
    assert "raise b" in floor_note("mine", {}, [floor], 0.05)


def test_a_floor_that_an_exact_test_could_have_is_none():
    assert floor_of(np.repeat([0.05, 0.1, 1], [58, 50, 892]), 0.05) is None
    assert floor_of(np.repeat([0.0, 1], [58, 942]), 0.05) is None
    assert "tail" in floor_note("decides", {}, [floor_of(np.repeat([0.0, 1], [150, 850]), 0.05)], 0.05)
