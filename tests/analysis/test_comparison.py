import numpy as np
import pytest
from scipy import stats

from mcstudy.analysis.calibration import Calibration
from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.measures import RATE
from mcstudy.analysis.values import Values
from tests.analysis.made_up import NOISE, MadeUp, R, cell, method, z_power, z_test

TWO = [cell("valid", d=0), cell("wrong", {"d": 0}, d=1)]


def ranked(study, cells=None, methods=None, **options):
    cells, methods = cells or study.cells, methods or study.methods
    return compare_methods(Values(study), cells, methods, measures=[RATE], **options).tests


def shifted(cells, methods=None, **shifts):
    """A z test for each keyword, which gives its shift in each cell."""
    places = {own.id: place for place, own in enumerate(cells)}
    methods = methods or [method(name) for name in shifts]
    return MadeUp(cells, methods, lambda own, test: z_test(shifts[test.id][places[own.id]]))


def places(ranking):
    return [(own.method.id, own.rank) for own in ranking.methods]


def test_ranks_are_by_the_lesser_of_raw_and_adjusted_power():
    study = shifted(
        TWO, timid=(-3, 0), exact=(0, 2), twin=(0, 2), bold=(1, 5), eager=(0.07, 2.02), weak=(0, 1)
    )
    (ranking,) = ranked(study)
    assert places(ranking) == [
        ("exact", 1),
        ("twin", 1),
        ("eager", 3),
        ("weak", 4),
        ("timid", 5),
        ("bold", None),
    ]
    usable = [own.power.usable for own in ranking.methods]
    assert usable == pytest.approx([z_power(x) for x in (2, 2, 1.95, 1, 0, 4)], abs=1e-3)
    assert [own.size.verdict for own in ranking.methods] == [*["holds"] * 4, "conservative", "liberal"]
    assert [own.tied for own in ranking.methods[3:]] == [False] * 3
    assert ranking.contested


def test_differences_are_from_the_baseline_and_ties_are_with_the_best():
    study = shifted(TWO, good=(0, 2), poor=(-0.5, 1))
    (ranking,) = ranked(study, baseline=study.methods[1])
    good, poor = ranking.methods
    gains = [gain.value for gain in (good.power.raw_gain, good.power.adjusted_gain, good.power.usable_gain)]
    assert gains == pytest.approx([z_power(2) - z_power(x) for x in (1, 1.5, 1)], abs=1e-3)
    assert (poor.power.raw_gain, poor.power.usable_gain) == (None, None)
    assert (good.tied, poor.tied, ranking.contested, ranking.ahead.keys()) == (True, False, False, {"good"})
    assert ranked(study, baseline=method("absent"))[0].baseline.id == "good"
    assert ranked(study, baseline=study.methods[0])[0].methods[1].power.raw_gain.low < -0.37


def test_a_lead_must_be_clear_among_all_the_rivals():
    def tied(rivals):
        other = np.random.default_rng(1).permutation(NOISE)
        shifts = {"best": (2.1, NOISE), **{f"rival{i}": (2, other) for i in range(rivals)}}
        methods = [method(name) for name in shifts]
        study = MadeUp(TWO, methods, lambda c, m: z_test(shifts[m.id][0] * (not c.valid), shifts[m.id][1]))
        return ranked(study)[0].contested

    assert (tied(1), tied(30)) == (False, True)


@pytest.mark.parametrize("methods", [2, 5])
def test_equal_methods_are_seldom_told_apart(methods):
    rng, studies, clear, behind = np.random.default_rng(0), 150, 0, 0
    tests = [method(f"m{i}") for i in range(methods)]
    for _ in range(studies):
        study = MadeUp(TWO, tests, lambda c, m: z_test(1.5 * c.parameters["d"], rng.normal(size=500)))
        (ranking,) = ranked(study)
        clear += len(ranking.ranked) > 1 and not ranking.contested
        behind += any(own.method.id == "m0" and not own.tied for own in ranking.ranked)
    assert clear <= stats.binom.isf(0.001, studies, 0.05)
    assert behind <= stats.binom.isf(0.001, studies, 0.025)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (2, 1, 0)])
def test_size_and_calibration_come_from_the_least_favourable_cell(order):
    cells = [cell("edge", d=0), cell("deep", d=-1.5), cell("wrong", {"d": -1.5}, d=1.5)]
    study = MadeUp([cells[i] for i in order], [method("z")], lambda own, _: z_test(own.parameters["d"]))
    (placed,) = ranked(study)[0].methods
    assert (placed.size.rate, placed.size.verdict) == (0.05, "holds")
    assert placed.power.adjusted.value == pytest.approx(z_power(1.5), abs=1e-3)
    calibration = Calibration(study, 0.05)
    assert calibration.size([cells[1]], study.methods[0]).verdict == "conservative"
    (alone,) = ranked(study, [study.cells[order.index(2)]])
    assert [own.id for own in alone.valid_cells] == ["edge"]


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_of_cells_that_never_reject_the_one_with_the_smaller_p_values_calibrates(names):
    cells = [cell(names[0], d=-5), cell(names[1], d=-6), cell("wrong", {"d": -6}, d=1)]
    study = MadeUp(cells, [method("z")], lambda own, _: z_test(own.parameters["d"]))
    assert Calibration(study, 0.05).cell(cells[2], study.methods[0]).id == names[0]
    study.has_p_values = False
    assert Calibration(study, 0.05).cell(cells[2], study.methods[0]).id == "a"


def test_a_cell_counts_for_the_size_if_it_is_liberal_or_calibrates_another():
    cells = [
        cell("0", a=0, b=0),
        cell("1", a=1, b=1),
        cell("01", {"b": 0}, a=0, b=1),
        cell("21", {"a": 1}, a=2, b=1),
    ]
    for used, shifts, deciding in ((3, (0, -1), ["0"]), (4, (0, -1), ["0", "1"]), (3, (1, 0.5), ["0", "1"])):
        study = shifted(cells[:used], z=(*shifts, 2, 2))
        assert [
            own.id for own in Calibration(study, 0.05).deciding(study.cells, study.methods[0])
        ] == deciding


def test_power_is_averaged_over_the_cells_that_can_be_calibrated():
    cells = [*TWO, cell("more", {"d": 0}, d=2), cell("lone", None, d=3)]
    (ranking,) = ranked(shifted(cells, z=(0, 1, 2, 3)))
    assert ranking.methods[0].power.raw.value == pytest.approx((z_power(1) + z_power(2)) / 2, abs=1e-3)
    assert [own.adjusted is None for own in ranking.powers.values()] == [False, False, True]
    (placed,) = ranked(shifted(cells[3:], z=(3,)))[0].methods
    assert (placed.rank, placed.size, placed.power.usable) == (None, None, None)
    assert placed.power.raw.value == pytest.approx(z_power(3), abs=1e-3)
    (placed,) = ranked(shifted(TWO[:1], z=(0,)))[0].methods
    assert (placed.rank, placed.tied, placed.power.raw) == (None, False, None)


def test_groups_are_by_scenario_level_and_the_methods_that_apply():
    cells = [
        cell(f"{scenario}{n}{d}", {"d": 0} if d else {}, scenario=scenario, methods=methods, n=n, k=1, d=d)
        for scenario, n, methods in (
            ("x", 5, [0, 1]),
            ("x", 6, [0, 1]),
            ("x", 9, [0, 1, 2]),
            ("y", 5, [0, 1, 3]),
        )
        for d in (0, 1)
    ]
    tests = [*map(method, "abc"), method("estimator", gives_rate=False)]
    study = MadeUp(cells, tests, lambda own, _: z_test(own.parameters["d"]))
    found = [(own.shared, len(own.cells), len(own.methods), len(own.powers)) for own in ranked(study)]
    assert found == [
        ({"scenario": "x", "n": [5, 6]}, 2, 2, 4),
        ({"scenario": "x", "n": 9}, 1, 3, 3),
        ({"scenario": "y"}, 1, 2, 2),
        ({}, 4, 2, 0),
    ]
    assert [own.shared.get("n") for own in ranked(study, by=["n"])] == [5, 6, 9, 5, None]
    assert len(ranked(study, methods=[tests[0], tests[2]])) == 3


def spread_study(**shifts):
    """The tests named "mean..." have a true null hypothesis where only the spread is wrong."""
    holds = [name.startswith("mean") for name in shifts]
    cells = [cell("valid", d=0), cell("mean", {"d": 0}, d=1), cell("spread", {"d": 0}, nulls=holds, d=2)]
    return shifted(cells, **shifts)


def test_a_cell_in_which_every_null_hypothesis_holds_gives_no_power():
    (ranking,) = ranked(spread_study(mean=(0, 2, 0), mean_fooled=(0, 1.9, 3)))
    assert places(ranking) == [("mean", 1), ("mean_fooled", 2)]
    nulls = [own.true_nulls for own in ranking.methods]
    assert [(len(own.cells), own.liberal) for own in nulls] == [(1, False), (1, True)]
    assert (nulls[0].highest, ranking.narrower, ranking.ahead) == (0.05, None, {})


def test_a_narrower_ranking_leaves_out_the_cells_in_which_some_null_hypothesis_holds():
    (ranking,) = ranked(spread_study(mean=(0, 2, 0), both=(0, 1.5, 3), liberal=(1, 3, 3)))
    assert places(ranking)[:2] == [("both", 1), ("mean", 2)]
    assert places(ranking.narrower) == [("mean", 1), ("both", 2)]
    assert ranking.methods[0].true_nulls is None
    assert {name: list(cells) for name, cells in ranking.ahead.items()} == {"mean": ["mean"]}
    assert ranked(spread_study(mean=(0, 2, 0), liberal=(1, 3, 3)))[0].narrower is None
    assert ranked(spread_study(mean_fooled=(0, 1, 3), both=(0, 4, 1)))[0].ahead == {}


def test_a_method_with_nothing_to_detect_has_no_rank():
    cells = [cell("valid", nulls=[True, True], d=0), cell("spread", {"d": 0}, nulls=[True, False], d=2)]
    (ranking,) = ranked(shifted(cells, mean=(0, 0), both=(0, 2)))
    assert places(ranking) == [("both", 1), ("mean", None)]
    assert [own.id for own in ranking.methods[1].true_nulls.cells] == ["spread"]


def test_a_lead_in_one_cell_must_be_clear_among_all_cells():
    def ahead(cells):
        other = np.random.default_rng(1).permutation(NOISE)
        wrong = [cell(str(d), {"d": 0}, d=d) for d in range(1, cells + 1)]

        def p_values(own, test):
            if test.id == "best":
                return z_test({0: 0, 1: 2}.get(own.parameters["d"], 3))
            return z_test({0: 0, 1: 2.1}.get(own.parameters["d"], 1), other)

        return ranked(MadeUp([TWO[0], *wrong], [method("best"), method("rival")], p_values))[0].ahead

    assert (list(ahead(2)["rival"]), ahead(60)) == (["1"], {})


def test_methods_with_other_null_hypotheses_are_ranked_apart_and_then_where_all_are_false():
    tests = [method("two"), method("upper", own_null=True), method("tost", own_null=True, tests="tolerance")]
    cells = [
        cell(str(d), {"d": 0} if d else {}, nulls=[None, d <= 0, abs(d) >= 2], d=d) for d in (-2, -1, 0, 1, 2)
    ]
    shifts = {"two": lambda d: abs(d), "upper": lambda d: 1.5 * d, "tost": lambda d: 2 - abs(d)}
    found = ranked(MadeUp(cells, tests, lambda own, test: z_test(shifts[test.id](own.parameters["d"]))))
    assert [([c.id for c in own.cells], own.null_of, own.across_nulls) for own in found] == [
        (["-2", "-1", "1", "2"], None, False),
        (["1", "2"], tests[1], False),
        (["-1", "0", "1"], tests[2], False),
        (["1", "2"], None, True),
    ]
    assert {own.size.rate for ranking in found for own in ranking.methods} == {0.05}
    assert places(found[-1]) == [("upper", 1), ("two", 2)]
    study = MadeUp(cells, tests, lambda *_: z_test(0))
    assert ranked(study, methods=tests[1:2])[0].null_of is None


def test_many_missing_replications_bound_the_size_and_the_mean_power():
    def p_values(own, test):
        rejections, missing = {"valid": (100, 2000), "wrong": (1000, 1000), "more": (3000, 1)}[own.id]
        missing = missing if test.id == "gappy" else 1
        return np.repeat([0.01, np.nan, 0.5], [rejections, missing, R - rejections - missing])

    (ranking,) = ranked(
        MadeUp([*TWO, cell("more", {"d": 0}, d=2)], [method("gappy"), method("whole")], p_values)
    )
    gappy, whole = sorted(ranking.methods, key=lambda own: own.method.id)
    assert (gappy.size_bounds, whole.size_bounds, whole.power.bounds) == ((0.025, 0.525), None, None)
    assert gappy.power.bounds == pytest.approx((0.5, 0.5 + 1001 / 8000))
    assert (ranking.powers["wrong", "gappy"].bounds, ranking.powers["more", "gappy"].bounds) == (
        (0.25, 0.5),
        None,
    )


def test_the_bounds_of_a_size_are_those_of_the_highest_rate():
    counts = {"a": (200, 400), "b": (0, 2000)}
    cells = [cell("a", n=1), cell("b", n=2)]
    study = MadeUp(
        cells, [method("z")], lambda c, _: np.repeat([0, np.nan, 1], [*counts[c.id], R - sum(counts[c.id])])
    )
    assert Calibration(study, 0.05).highest_bounds(cells, study.methods[0]) == (0.05, 0.5)


def test_a_mean_is_over_the_cells_with_p_values_and_a_test_that_lacks_one_has_no_rank():
    cells = [*TWO, cell("partial", {"d": 0}, d=2), cell("empty", {"d": 0}, d=3)]
    (ranking,) = ranked(shifted(cells, gappy=(0, 3, np.nan, np.nan), whole=(0, 1, 2, np.nan)))
    whole, gappy = ranking.methods
    assert (len(ranking.cells), places(ranking)) == (2, [("whole", 1), ("gappy", None)])
    assert (gappy.scored, gappy.power.usable, gappy.power.raw_gain) == (1, None, None)
    assert (gappy.power.raw.value, whole.power.raw.value) == pytest.approx(
        (z_power(3), (z_power(1) + z_power(2)) / 2), abs=1e-3
    )


@pytest.mark.parametrize(("replications", "fewest"), [(199, 199), (200, None)])
def test_calibration_takes_ten_expected_rejections(replications, fewest):
    study = MadeUp(TWO, [method("z")], lambda own, _: z_test(0)[: replications if own.valid else 50])
    assert Calibration(study, 0.05).too_few(study.manifest.cases()) == fewest


def test_the_fewest_p_values_of_any_calibrating_cell_count():
    cells = [cell(f"{n}{d}", {"d": 0} if d else {}, n=n, d=d) for n in (50, 500) for d in (0, 1)]
    study = MadeUp(cells, [method("z")], lambda own, _: z_test(0)[: own.parameters["n"]])
    assert Calibration(study, 0.05).too_few(study.manifest.cases()) == 50


def test_the_highest_rate_under_a_true_null_hypothesis_counts():
    cells = [cell(str(d), {"d": 0}, nulls=[True], d=d) for d in (1, 2)]
    nulls = ranked(shifted(cells, mean=(0, 1)))[0].methods[0].true_nulls
    assert (nulls.highest, nulls.liberal) == (pytest.approx(z_power(1), abs=1e-3), True)


def test_a_cell_without_a_rate_could_have_any():
    cells = [cell(str(missing), None, missing=missing) for missing in (R // 2, R)]
    study = MadeUp(
        cells, [method("z")], lambda c, _: np.where(np.arange(R) < c.parameters["missing"], np.nan, 0)
    )
    assert Calibration(study, 0.05).mean_bounds(cells, study.methods[0]) == (0.25, 1.0)
    assert Calibration(study, 0.05).mean_bounds(cells[1:], study.methods[0]) is None


def test_two_groups_get_a_joint_ranking_and_are_named_only_by_what_parts_them():
    cells = [cell("a", methods=[0, 1], n=1, k=1), cell("b", n=2, k=1), cell("c", n=2, k=2)]
    found = ranked(MadeUp(cells, [*map(method, "xyz")], lambda *_: z_test(0)))
    assert [own.shared for own in found] == [{"scenario": "mine", "n": 1}, {"scenario": "mine", "n": 2}, {}]


@pytest.mark.parametrize(("errors", "tied"), [(2.1, [False, True]), (2.32, [False, False])])
def test_the_allowance_is_for_the_number_of_rivals(errors, tied):
    """One rival takes 1.96 standard errors, two take 2.24, and three 2.39."""
    disagreeing = 1000
    surplus = round(errors * disagreeing**0.5 / 2)

    def p_values(own, test):
        if own.valid:
            return np.repeat([0.01, 0.9], [200, R - 200])
        first, second = (0.001, 0.95) if test.id == "best" else (0.95, 0.001)
        return np.repeat([first, second, 0.95], [500 + surplus, 500 - surplus, R - disagreeing])

    found = [
        ranked(MadeUp(TWO, [*map(method, names)], p_values))[0] for names in (["best", "a"], ["best", *"ab"])
    ]
    assert [own.contested for own in found] == tied


def test_two_methods_can_tie_and_a_method_without_power_comes_last():
    study = shifted(TWO, broken=(0, np.nan), bold=(1, 2), one=(0, 2), other=(0, 2))
    (ranking,) = ranked(study)
    assert ([own.method.id for own in ranking.methods], ranking.contested) == (
        ["one", "other", "bold", "broken"],
        True,
    )
