import numpy as np
import pytest

from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.measures import measure_named
from mcstudy.analysis.values import Values
from tests.analysis.made_up import NOISE, MadeUp, R, cell, method

BIAS, RMSE, COVERAGE, STEPS = map(measure_named, ("bias", "rmse", "coverage", "steps"))
CELLS = [cell("small", sd=1), cell("large", sd=3)]


def estimates(errors, se=1.0):
    return {"estimate": 5 + errors, "se": 0 * errors + se, "truth": np.full(len(errors), 5.0)}


def compared(errors, methods=None, *, cells=CELLS, baseline=None, **options):
    """`errors` holds, by method, its outputs as a function of the cell's sd."""
    methods = methods or [method(name) for name in errors]
    study = MadeUp(cells, methods, outputs=lambda own, test: errors[test.id](own.parameters["sd"]), **options)
    base = next((own for own in methods if own.id == baseline), None)
    (ranking,) = compare_methods(Values(study), study.cells, study.methods, baseline=base).measures
    return ranking, {own.method.id: own for own in ranking.methods}


METHODS = {
    "noisy": lambda sd: estimates(2 * sd * NOISE, sd),
    "counter": lambda sd: {"steps": np.full(R, sd * 1.0)},
    "exact": lambda sd: estimates(sd * NOISE, sd),
    "rounded": lambda sd: estimates(sd * NOISE * (1 + 1e-14), sd),
    "biased": lambda sd: estimates(sd * NOISE - 0.2 * (sd - 1), 1.1 * sd),
    "test": lambda sd: {},
}


def test_methods_are_ranked_by_mean_rmse_and_their_faults_are_found():
    ranking, own = compared(METHODS)
    assert {name: (one.rank, one.tied) for name, one in own.items()} == {
        "exact": (1, True),
        "rounded": (1, True),
        "biased": (3, False),
        "noisy": (4, False),
        "counter": (None, False),
    }
    assert (ranking.measures[0], ranking.measures[-1], ranking.contested) == (BIAS, STEPS, True)
    assert [one.method.id for one in ranking.ranked[2:]] == ["biased", "noisy"]
    assert (own["noisy"].means[RMSE].value, own["counter"].means[STEPS].value) == pytest.approx(
        (4, 2), rel=1e-3
    )
    assert own["rounded"].means[RMSE].gain == (0, 0, 0)
    assert [name for name in own if own[name].faults.get(BIAS)] == ["biased"]
    assert [name for name in own if own[name].faults.get(COVERAGE)] == ["noisy"]
    assert (len(own["biased"].faults.get(BIAS).cells), own["biased"].faults.get(BIAS).worst.value) == (
        1,
        pytest.approx(-0.4),
    )
    assert not any(one.missing for one in own.values())


def test_the_worst_cell_is_named():
    _, own = compared({"off": lambda sd: estimates(NOISE - sd)})
    assert [
        (len(f.cells), f.cells[0].id) for f in (own["off"].faults.get(BIAS), own["off"].faults.get(COVERAGE))
    ] == [(2, "large")] * 2


def test_a_fault_must_be_clear_among_all_cells():
    slight = {"slight": lambda sd: estimates(NOISE + 2.4 / R**0.5, 0.965)}
    for count, found in ((1, True), (20, False)):
        own = compared(slight, cells=[cell(str(i), sd=i) for i in range(count)])[1]["slight"]
        assert (bool(own.faults.get(BIAS)), bool(own.faults.get(COVERAGE))) == (found, found)


def test_coverage_is_judged_at_the_methods_own_confidence():
    narrow = {"m": lambda sd: estimates(NOISE, 1.645 / 1.96)}
    found = [
        compared(narrow, [method("m", {"confidence": level})])[1]["m"] for level in (0.9, 0.93, 90.0, "high")
    ]
    assert [bool(own.faults.get(COVERAGE)) for own in found] == [
        False,
        True,
        False,
        False,
    ]  # no level, no verdict


def test_errors_allow_for_shared_random_numbers():
    other = np.random.default_rng(1).permutation(NOISE)
    errors = {
        "a": lambda sd: estimates(sd * NOISE),
        "b": lambda sd: estimates(sd * (NOISE if sd == 1 else other)),
    }
    _, own = compared(errors, baseline="b")
    assert [own[name].means[BIAS].mcse * R**0.5 for name in "ab"] == pytest.approx([2, 10**0.5 / 2], rel=0.02)
    assert own["a"].means[BIAS].gain.high * R**0.5 == pytest.approx(1.96 * 1.5 * 2**0.5, rel=0.02)
    assert own["b"].means[BIAS].gain is None
    _, own = compared(errors, baseline="b", has_p_values=False)
    assert own["b"].means[BIAS].mcse * R**0.5 == pytest.approx(2, rel=0.01)
    assert own["a"].means[RMSE].gain.high == pytest.approx(1.96 * 4 / (2 * R) ** 0.5, rel=0.01)


def test_a_lead_must_be_clear_among_all_the_rivals():
    other = np.random.default_rng(1).permutation(NOISE)
    for rivals, contested in ((1, False), (20, True)):
        errors = {str(i): lambda sd: estimates(1.04 * other) for i in range(rivals)}
        ranking, _ = compared(errors | {"best": lambda sd: estimates(NOISE)}, cells=CELLS[:1])
        assert (ranking.baseline.id, ranking.contested) == ("best", contested)


@pytest.mark.parametrize("known", [True, False])
def test_shares_give_the_stored_monte_carlo_errors(known):
    outputs = estimates(3 * NOISE + 1, 2.5 + NOISE[::-1] / 3) | (
        {} if known else {"truth": np.full(R, np.nan)}
    )
    study = MadeUp(CELLS[:1], [method("m")], outputs=lambda *_: outputs)
    values, case = Values(study), ("small", "m")
    stored = values.measures([case])
    assert len(stored) == (6 if known else 4)
    for own, found in zip(stored, values.rows(["small"], "m", stored), strict=True):
        measure = values.of(own)[case]
        assert (found.value[0], np.linalg.norm(found.shares)) == (
            measure.value,
            pytest.approx(measure.mcse, rel=0.01),
        )


def test_a_method_that_lacks_a_cell_or_many_replications_is_flagged():
    def gappy(share):
        return lambda sd: estimates(np.where(np.arange(R) < share * R * sd / 3, np.nan, NOISE))

    errors = {
        "half": gappy(0.5),
        "few": gappy(0.002),
        "absent": lambda sd: estimates(NOISE / 9) if sd == 1 else {},
    }
    errors["blind"] = lambda sd: {"estimate": np.where(np.arange(R) < 0.06 * R, np.nan, NOISE)}
    errors["rare"] = lambda sd: estimates(NOISE) | {"note": np.where(NOISE > 2, 1.0, np.nan)}
    _, own = compared(errors)
    half = own["half"].missing
    assert (half.cell.id, half.share, half.bounds.get(COVERAGE).high - half.bounds.get(COVERAGE).low) == (
        "large",
        0.5,
        pytest.approx(0.5),
    )
    assert (
        own["few"].lost,
        own["few"].has_many_missing,
        own["rare"].missing,
        own["blind"].missing.bounds.get(COVERAGE),
    ) == (
        11,
        False,
        None,
        None,
    )
    assert (own["absent"].rank, own["absent"].missing.share, own["absent"].means[RMSE].gain) == (
        None,
        1,
        None,
    )


def test_an_infinite_error_is_last():
    _, own = compared(
        {"wild": lambda sd: estimates(np.where(NOISE > 3, 1e200, NOISE)), "tame": METHODS["exact"]}
    )
    assert [(name, one.rank, one.tied) for name, one in own.items()] == [
        ("tame", 1, True),
        ("wild", 2, False),
    ]
    assert own["wild"].means[RMSE].gain is None


def test_a_study_without_outputs_has_no_ranking():
    study = MadeUp(CELLS, [method("test")])
    assert compare_methods(Values(study), study.cells, study.methods).measures == []


def test_a_baseline_without_measures_gives_way_to_the_best():
    ranking, _ = compared({name: METHODS[name] for name in ("test", "noisy", "exact")}, baseline="test")
    assert ranking.baseline.id == "exact"


def test_the_scarcest_standard_measure_or_else_the_commonest_output_tells_what_is_missing():
    some = np.where(np.arange(R) < R / 4, np.nan, 1.0)
    errors = {
        "no se": lambda sd: {"estimate": NOISE, "se": some},
        "extras": lambda sd: {"a": NOISE, "b": some},
    }
    _, own = compared(errors)
    assert (own["no se"].missing.share, own["extras"].missing) == (0.25, None)


@pytest.mark.parametrize(("errors", "tied"), [(2.1, [False, True]), (2.32, [False, False])])
def test_the_allowance_is_for_the_number_of_rivals(errors, tied):
    other = np.random.default_rng(1).permutation(NOISE)
    error = np.std(NOISE**2 - other**2) / 2 / R**0.5
    tail = 3 * np.max(NOISE**2 - other**2) / 2 / R  # three more of the leader's worst
    best, rival = (
        (lambda sd: estimates(NOISE)),
        (lambda sd: estimates((1 + (errors * error + tail) * 1.02) * other)),
    )
    found = [
        compared({"best": best} | dict.fromkeys(names, rival), cells=CELLS[:1])[0] for names in ("a", "ab")
    ]
    assert [own.contested for own in found] == tied
