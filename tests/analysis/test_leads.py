import numpy as np
import pytest

from mcstudy.analysis import leads
from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.measures import measure_named
from mcstudy.analysis.values import Values
from mcstudy.tables.ranking_notes import fewer_cells_notes, lead_notes
from tests.analysis.made_up import NOISE, MadeUp, R, cell, method, z_power, z_test
from tests.analysis.test_comparison import TWO, ranked, shifted
from tests.analysis.test_measure_comparison import BIAS, CELLS, compared, estimates


def pair(first, second, cells=TWO):
    """The ranking of two tests, each a function of the shift."""
    tests = {"first": first, "second": second}
    return ranked(MadeUp(cells, [*map(method, tests)], lambda c, m: tests[m.id](2 * c.parameters["d"])))[0]


def test_a_test_gains_nothing_by_giving_up():
    def gives_up(shift):
        return np.where((z_test(shift) > 0.05) & (z_test(shift) < 0.07), np.nan, z_test(shift))

    ranking = pair(gives_up, z_test)
    rival = ranking.methods[1]
    assert ([own.rank for own in ranking.methods], rival.doubt, ranking.wins) == ([1, 1], True, {})
    assert rival.recheck.common.value == pytest.approx(0, abs=1e-12)
    assert ranking.methods[0].lost == np.isnan([gives_up(0), gives_up(2)]).sum()


@pytest.mark.parametrize(("share", "survives"), [(0.01, True), (0.3, False)])
def test_a_lead_on_common_replications_must_also_survive_the_bounds(share, survives):
    lost = np.arange(R) < share * R
    rival = pair(z_test, lambda shift: np.where(lost, np.nan, z_test(0.75 * shift))).methods[1]
    first, second = z_test(2) <= 0.05, z_test(1.5) <= 0.05
    assert (rival.rank, rival.tied) == (2, not survives)
    assert rival.recheck.common.value == pytest.approx(first[~lost].mean() - second[~lost].mean(), abs=0.02)
    assert rival.recheck.least == pytest.approx(first.mean() - (second | lost).mean(), abs=0.02)


def test_an_estimator_gains_nothing_by_giving_up():
    errors = {"whole": NOISE, "gives up": np.where(abs(NOISE) > 2.06, np.nan, NOISE)}
    methods = {name: lambda sd, own=own: estimates(sd * own) for name, own in errors.items()}
    ranking, own = compared(methods)
    assert (own["whole"].rank, own["whole"].doubt, own["whole"].recheck.common) == (1, True, (0, 0, 0))
    assert (own["gives up"].lost, ranking.wins) == (2 * np.sum(abs(NOISE) > 2.06), {})
    assert compared(methods, has_p_values=False)[0].contested


def test_a_few_rare_events_make_neither_a_lead_nor_a_bias():
    def events(count):
        return lambda _: estimates((np.arange(R) < count) - 4 / R)

    ranking, own = compared({"none": events(0), "three": events(3), "one": events(1)}, cells=CELLS[:1])
    assert ([each.tied for each in ranking.methods], own["one"].faults.get(BIAS)) == ([True] * 3, None)
    assert own["none"].faults[BIAS].is_constant
    ranking, own = compared({"none": events(0), "many": events(40)}, cells=CELLS[:1])
    assert (own["many"].unproven, own["many"].faults[BIAS].is_constant) == (True, False)


@pytest.mark.parametrize("has_p_values", [True, False])
@pytest.mark.parametrize(("elsewhere", "is_real"), [(1.0, False), (0.5, True)])
def test_a_cell_whose_error_never_varied_earns_no_lead(elsewhere, is_real, has_p_values):
    methods = {
        "crude": lambda sd: estimates(np.full(R, -0.01) if sd == 3 else elsewhere * NOISE),
        "steady": lambda _: estimates(NOISE),
    }
    ranking, own = compared(methods, has_p_values=has_p_values)
    assert (own["crude"].rank, ranking.contested, own["steady"].unproven) == (1, not is_real, not is_real)
    assert ranking.wins == ({"crude": [CELLS[0].id]} if is_real else {})
    notes = " ".join(lead_notes(ranking, {name: name for name in methods}))
    assert ("never varied" in notes, "beyond Monte Carlo error" in notes) == (not is_real, is_real)


def test_a_width_that_is_fixed_in_advance_may_lead():
    def outputs(_, own):
        return estimates(NOISE) | {"low": NOISE + 3, "high": NOISE + 7 + (own.id == "wide")}

    study = MadeUp(CELLS, [method("narrow"), method("wide")], outputs=outputs)
    found = compare_methods(Values(study), study.cells, study.methods, measures=[measure_named("width")])
    assert (found.measures[0].ranked[0].method.id, found.measures[0].contested) == ("narrow", False)


def test_a_mean_power_that_lacks_a_whole_cell_has_bounds_and_says_so():
    cells = [TWO[0], cell("hard", {"d": 0}, d=0.5), cell("easy", {"d": 0}, d=2)]
    ranking = pair(z_test, lambda shift: z_test(shift) + (np.nan if shift == 1 else 0), cells)
    patchy = ranking.methods[1]
    assert (patchy.rank, patchy.has_many_missing) == (None, True)
    assert patchy.power.bounds == pytest.approx((z_power(4) / 2, z_power(4) / 2 + 0.5), abs=1e-3)
    assert "mean of power is over 1 cell" in " ".join(
        fewer_cells_notes(ranking, {"first": "a", "second": "b"})
    )


def test_clear_biases_of_opposite_sign_do_not_cancel_in_a_ranking():
    biases = {"both ways": {1: 1, 3: -1}, "slight": {1: 0.2, 3: 0.2}}
    study = MadeUp(
        CELLS,
        [*map(method, biases)],
        outputs=lambda c, m: estimates(NOISE + biases[m.id][c.parameters["sd"]]),
    )
    (ranking,) = compare_methods(Values(study), study.cells, study.methods, measures=[BIAS]).measures
    assert ([own.method.id for own in ranking.ranked], ranking.contested) == (["slight", "both ways"], False)


def test_a_measure_without_a_direction_has_differences_and_no_ranks():
    study = MadeUp(CELLS, [*map(method, "ab")], outputs=lambda _, m: {"steps": NOISE + 2 * (m.id == "b")})
    found = compare_methods(Values(study), study.cells, study.methods, measures=[measure_named("steps")])
    (ranking,) = found.measures
    assert (found.tests, ranking.ranked, ranking.gain(ranking.methods[1]).value) == ([], [], pytest.approx(2))


def test_each_method_wins_where_it_is_best_whatever_the_size_of_a_step(monkeypatch):
    cells = [TWO[0], *(cell(str(d), {"d": 0}, d=d) for d in (1, 2, 3))]
    study = shifted(cells, a=(0, 2.5, 1, 2), b=(0, 1, 2, 2), liberal=(1, 5, 5, 5))
    (whole,) = ranked(study)
    monkeypatch.setattr(leads, "_CHUNK_VALUES", 1)
    (stepwise,) = ranked(study)
    assert whole.wins == stepwise.wins == {"a": ["1"], "b": ["2"]}
    assert whole.powers == stepwise.powers
    assert stepwise.gain(stepwise.methods[1]) == pytest.approx(whole.gain(whole.methods[1]))
    assert whole.gain(whole.methods[1]).value == pytest.approx((z_power(2) - z_power(2.5)) / 3, abs=1e-3)


def test_progress_rises():
    study, told = shifted(TWO, a=(0, 1), b=(0, 2)), []
    compare_methods(Values(study), study.cells, study.methods, progress=told.append)
    assert 0 < told[0] < told[-1] < 1
