import functools
import warnings

import numpy as np
import pytest
from scipy import stats

import mcstudy
from mcstudy.design.levels import levels_of
from mcstudy.design.references import references
from tests.functions.support import computed, grid_of, half, p_values, plain


def echo(rng, *, level, count=3):
    return mcstudy.Data(repr(level), rng.normal(size=count))


def any_two(first, second):
    return 0.5


@pytest.mark.parametrize(
    ("given", "arriving"),
    [
        ([2.0, 3, 2.5], ["2.0", "3", "2.5"]),
        ([[1.0, 2], [3, 4.0]], ["(1.0, 2)", "(3, 4.0)"]),
        ({"from": 0, "to": 1, "step": 0.5}, ["0.0", "0.5", "1.0"]),
        ({"from": 1, "to": 2}, ["1", "2"]),
        (np.array([1.0, 2.0]), ["1.0", "2.0"]),
    ],
)
def test_levels_arrive_as_written_while_a_count_may_be_a_whole_float(given, arriving):
    grid = grid_of({"use": echo, "level": given, "count": 20.0}, any_two)
    rows = [computed(grid, 1, cell=index)[0].rows[0] for index in range(len(grid.cells))]
    assert [(text, len(values)) for text, values in rows] == [(text, 20) for text in arriving]


def test_a_whole_float_changes_an_id_only_where_it_changes_the_data():
    def filled(rng, level):
        real = np.full(5, level)
        real[:] = level + rng.normal(size=5)
        return mcstudy.Sample(real, real, valid=True)

    def added(rng, level):
        return mcstudy.Sample(*(level + rng.normal(size=(2, 5))), valid=True)

    cells = grid_of([{"use": filled, "level": 2.0}, {"use": added, "level": 2.0}], half).cells
    assert [repr(cell.identity()) for cell in cells] == ["{'level': 2.0}", "{'level': 2}"]


def test_a_count_that_no_trial_uses_may_be_a_whole_float_too():
    def seldom(real, simulated, draws=9):
        return 1 / len(range(draws)) if real[0] > 2 else 0.5

    batch, outcome = computed(grid_of(plain, {"use": seldom, "draws": 20.0}), 200)
    assert outcome.p_value.tolist() == np.where(batch.real[:, 0] > 2, 0.05, 0.5).tolist()
    assert 0.05 in outcome.p_value


def sided(real, simulated, side="both"):
    return {"both": 0.5, "less": 0.25, "more": 0.75}[side]


@functools.wraps(sided)
def own_default(real, simulated, side="less"):
    return sided(real, simulated, side)


@functools.wraps(sided)
def hidden_default(*values, **keywords):
    return sided(*values, **{"side": "less"} | keywords)


@pytest.mark.parametrize(
    "function",
    [
        functools.update_wrapper(functools.partial(sided, side="less"), sided),
        functools.partial(sided, side="less"),
        own_default,
        hidden_default,
    ],
)
def test_a_wrappers_keyword_is_not_overwritten_by_the_wrapped_default(function):
    grid = grid_of(plain, [{"use": function, "label": "a"}, {"use": function, "label": "b", "side": "more"}])
    assert [computed(grid, 1, method=index)[1].p_value[0] for index in (0, 1)] == [0.25, 0.75]
    assert grid.methods[0].parameters().get("side", "less") == "less"


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        (np.arange(-0.3, 0.31, 0.1), [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]),
        (list(np.arange(0.7, 1.01, 0.1)), [0.7, 0.8, 0.9, 1]),
        (np.arange(-1, 1.001, 0.002), [k / 500 for k in range(-500, 501)]),
        (0.1 + 0.2, [0.3]),
        ([10**-16.5, 1e-20, 1 / 3, 1 + 1e-11], [10**-16.5, 1e-20, 1 / 3, 1 + 1e-11]),
    ],
)
def test_rounding_drift_is_removed_from_levels_and_nothing_else_is(given, meant):
    assert levels_of("x", given) == meant


def test_a_computed_alpha_is_the_level_that_exact_tests_reach():
    blocks = {"scenarios": [{"use": "queue"}], "methods": [{"use": "rank"}]}
    assert mcstudy.Design(**blocks, alpha=[1 - 0.9, 0.1, 1 - 5 / 6, 1e-20]).alpha == (1e-20, 0.1, 1 / 6)


def drawn_from(rng, *, law, shift=0.0):
    return mcstudy.Sample(
        law.rvs(6, random_state=rng), shift + law.rvs(6, random_state=rng), valid=shift == 0
    )


def oracle(real, simulated, cell, summary):
    return float(cell["law"].cdf(summary(real)))


def test_named_objects_reach_functions_resume_and_are_noticed_when_they_change(run, tmp_path):
    def attempt(df, **options):
        scenario = {"use": drawn_from, "law": mcstudy.Levels(normal=stats.norm(), heavy=stats.t(df))}
        method = {"use": oracle, "summary": mcstudy.Levels(first=lambda x: x[0]), "label": "mine"}
        return run(scenario, method, out=tmp_path, replications=50, **options)

    results = attempt(3)
    assert results.summary.select(["law", "method", "summary"]).to_pydict() == {
        "law": ["normal", "heavy"],
        "method": ["mine"] * 2,
        "summary": ["first"] * 2,
    }
    assert attempt(3).summary == results.summary
    with pytest.raises(mcstudy.InputError, match="has changed: the level heavy of law"):
        attempt(4)


def test_a_method_gets_the_cells_parameters_unless_cell_is_a_factor():
    def reads(real, simulated, cell):
        return cell["n"] / 100

    def factor(real, simulated, cell):
        return cell

    assert p_values({"use": "binormal", "n": 7}, reads, 1) == [0.07]
    assert p_values(plain, reads, 1) == [0.12]
    assert p_values(plain, {"use": factor, "cell": 0.3}, 1) == [0.3]


def test_labels_and_levels_name_lambdas_statistics_and_built_ins():
    gaps = mcstudy.Levels(first=lambda x, y: x[0] - y[0], mean="T4")
    methods = [
        {"use": mcstudy.Levels(low=lambda x, y: 0.1, high=lambda x, y: 0.9)},
        {"use": "permutation", "statistic": gaps, "b": 99},
        {"use": "paired_t", "label": "Student"},
    ]
    found = [
        (method.name, method.parameters().get("statistic")) for method in grid_of(plain, methods).methods
    ]
    assert found == [
        ("low", None),
        ("high", None),
        ("permutation", "first"),
        ("permutation", "T4"),
        ("Student", None),
    ]


def test_a_label_changes_no_random_number():
    first = lambda real, simulated: stats.norm.cdf(real[0])  # noqa: E731
    assert np.array_equal(p_values(plain, first, 3), p_values({"use": plain, "label": "other"}, first, 3))


def test_the_valid_match_of_a_cell_keeps_its_named_level():
    scenario = {"use": drawn_from, "law": mcstudy.Levels(heavy=stats.t(3)), "shift": 1}
    (match,) = references(grid_of(scenario, half).cells)
    assert match.parameters() == {"law": "heavy", "shift": 0.0}


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"use": drawn_from, "law": stats.norm()}, r"mcstudy\.Levels\(name=object\)"),
        ({"use": "binormal", "n": mcstudy.Levels(few=5)}, "Levels is for your own functions"),
        ([{"use": plain, "label": "binormal"}, {"use": "binormal"}], "another scenario is called binormal"),
        ({"use": plain, "label": ["a", "b"]}, "label: must be text"),
        ({"use": lambda rng, sizes: list(sizes), "sizes": [4, 5]}, r"write sizes = \[\[\.\.\.\]\]"),
        (
            [{"use": drawn_from, "law": mcstudy.Levels(t=stats.t(df))} for df in (3, 4)],
            "two different levels are called t",
        ),
    ],
)
def test_a_level_that_cannot_be_used_is_refused_with_the_mend(scenario, message):
    with pytest.raises(mcstudy.InputError, match=message):
        grid_of(scenario, half)


@pytest.mark.parametrize("levels", [[1, True], [False, 0], [1, 1.0], [(0, 1), (False, True)]])
def test_equal_levels_are_the_first_and_a_warning_says_if_they_differ(levels):
    with pytest.warns(mcstudy.StudyWarning, match="x: .* are one level"):
        assert repr(levels_of("x", levels, as_written=True)) == repr(levels[:1])
    with warnings.catch_warnings(action="error"):
        assert levels_of("x", [1, 2, 1], as_written=True) == levels_of("x", [1, 2, 1.0]) == [1, 2]
