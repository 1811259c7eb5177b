"""Several targets from one call, statistics as methods, and installed functions by name."""

import math
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import mcstudy
from mcstudy.store.manifest import read_manifest
from tests.functions.support import computed, grid_of
from tests.support import errors_away

NAMES = ("a", "b", "c")


def means(rng, *, n=16, shift=0.5):
    truth = {"a": shift, "b": 0.0, "c": 2 * shift}
    values = rng.normal(list(truth.values()), size=(n, 3))
    return mcstudy.Data(values, truth=truth, valid={name: mean == 0 for name, mean in truth.items()})


def z_tests(values):
    estimate, se = values.mean(axis=-2), values.shape[-2] ** -0.5
    p_value = 2 * stats.norm.sf(abs(estimate) / se)
    return {
        name: {"estimate": estimate[..., i], "se": se, "p_value": p_value[..., i]}
        for i, name in enumerate(NAMES)
    }


@mcstudy.vectorized
def many_means(rng, size, *, n=16, shift=0.5):
    truth = {"a": shift, "b": 0.0, "c": rng.normal(size=size)}
    centres = np.stack(np.broadcast_arrays(*truth.values()), axis=-1)[:, None]
    return mcstudy.Data(
        rng.normal(centres, size=(size, n, 3)), truth=truth, valid={"a": shift == 0, "b": True}
    )


def exact_power(mean, n=16):
    return stats.norm.sf(1.959964 - mean * n**0.5) + stats.norm.cdf(-1.959964 - mean * n**0.5)


def test_each_target_has_its_exact_power_its_truth_and_its_own_estimand(run):
    with warnings.catch_warnings(action="error"):
        results = run({"use": means, "shift": 0.3}, {"use": z_tests}, replications=1500, workers=2)
    rows = results.summary.to_pylist()
    assert [(row["target"], row["estimand"]) for row in rows] == [
        ("a", "power"),
        ("b", "type I error"),
        ("c", "power"),
    ]
    for row, mean in zip(rows, (0.3, 0, 0.6), strict=True):
        assert errors_away(row["rate"], exact_power(mean), 1500) < 4
    biases = [row for row in results.performance.to_pylist() if row["measure"] == "bias"]
    assert [abs(row["value"]) < 4 * row["mcse"] for row in biases] == [True] * 3
    assert [cell.reference for cell in read_manifest(results.folder).cells] == [None, {}, None]


def test_a_targets_valid_match_has_the_same_target(run):
    results = run({"use": means, "shift": [0, 0.5]}, {"use": z_tests}, replications=2)
    references = [cell.reference for cell in read_manifest(results.folder).cells]
    assert references[3:] == [{"shift": 0}, {}, {"shift": 0}]


def test_vectorized_functions_have_targets_whose_truth_may_vary(run):
    results = run({"use": many_means}, {"use": mcstudy.vectorized(z_tests)}, replications=20_000)
    a, b, c = results.summary.to_pylist()
    assert (errors_away(a["rate"], exact_power(0.5), 20_000) < 4, b["estimand"]) == (True, "type I error")
    assert c["estimand"] is None
    coverage = [row["value"] for row in results.performance.to_pylist() if row["measure"] == "coverage"]
    assert [errors_away(each, 0.95, 20_000) < 4 for each in coverage] == [True] * 3


def test_a_method_is_called_once_for_a_thousand_targets(run):
    calls = []

    def genes(rng):
        return mcstudy.Data(rng.random(1000), valid=dict.fromkeys(range(1000), True))

    def each(values):
        calls.append(values[0])
        return dict(enumerate(values))

    results = run({"use": genes}, {"use": each}, replications=6)
    assert (results.summary.num_rows, len(calls)) == (1000, 6)
    assert results.p_values(where={"target": "0"})["p_value"].to_pylist() == calls


def test_a_regressions_frame_gives_what_a_fit_for_each_coefficient_gives(run, tmp_path):
    def trial(rng):
        frame = pd.DataFrame(rng.normal(size=(30, 3)), columns=["y", "x1", "x2"])
        return mcstudy.Data(frame, truth={"x2": 0.0, "x1": 0.0}, valid=True)

    def ols(frame):
        fit = smf.ols("y ~ x1 + x2", frame).fit()
        return pd.DataFrame({"estimate": fit.params, "se": fit.bse, "p_value": fit.pvalues})

    design = mcstudy.Design(scenarios=[{"use": trial}], methods=[{"use": ols}], replications=3)
    results = mcstudy.run(design, out=tmp_path, workers=1, progress=False)
    assert results.summary["target"].to_pylist() == ["x2", "x1"]
    for row in results.summary.to_pylist():
        found = mcstudy.replay(tmp_path, cell=row["cell_id"], replicate=2, design=design)
        stored = results.p_values(where={"target": row["target"]})["p_value"][2].as_py()
        assert found.p_value == stored == pytest.approx(ols(*found.values)["p_value"][row["target"]])


@pytest.mark.parametrize(
    "answer",
    [
        {"c": 0.3, "a": 0.1},
        pd.Series({"a": 0.1, "other": 0.9, "c": 0.3}),
        {"a": {"p_value": 0.1}, "b": None, "c": {"p_value": 0.3}},
        pl.DataFrame({"target": ["c", "a"], "p_value": [0.3, 0.1]}),
        pd.DataFrame({"p_value": [0.1, None, 0.3]}, index=NAMES),
    ],
)
def test_answers_go_by_name_and_a_target_without_one_is_undefined(answer):
    grid = grid_of(means, lambda values: answer)
    found = [computed(grid, 1, cell=cell)[1].p_value[0] for cell in range(3)]
    assert np.array_equal(found, [0.1, np.nan, 0.3], equal_nan=True)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (0.5, r"targets \(a, b, c\)"),
        ({"estimate": 1.0}, "its names are estimate"),
        (pd.DataFrame({"p_value": [0.1, 0.2]}, index=["a", "a"]), "repeated"),
        ({"a": 1.5}, r"\[0, 1\]"),
    ],
)
def test_an_answer_that_is_not_by_target_is_refused(answer, cause):
    with pytest.raises(mcstudy.InputError, match=cause):
        grid_of(means, lambda values: answer)


def test_a_plain_factor_may_be_called_target_unless_there_are_targets(run):
    def plain(rng, target=1):
        return mcstudy.Data(rng.random(), valid=True)

    results = run({"use": plain, "target": [1, 2]}, {"use": lambda value: value}, replications=2)
    assert (results.summary["target"].to_pylist(), read_manifest(results.folder).targets) == ([1, 2], None)
    with pytest.raises(mcstudy.InputError, match=r"target: .*Rename"):
        grid_of([{"use": plain}, {"use": means}], z_tests)


def normal(rng, *, shift=0.0):
    return mcstudy.Data(rng.normal(shift, size=25), valid=shift == 0)


def total(x):
    return x.sum()


total.tail = "upper"


def test_a_method_with_a_tail_stores_its_statistic_and_one_without_gets_a_hint():
    grid = grid_of(normal, total)
    batch, outcome = computed(grid, 5)
    assert grid.methods[0].calibrated_tail == "upper"
    assert outcome.outputs["statistic"].tolist() == [x.sum() for (x,) in batch.rows]
    with pytest.raises(mcstudy.InputError, match="attribute tail"):
        grid_of(normal, lambda x: 5 + x.sum() ** 2)


def test_a_p_value_that_has_a_tail_gets_a_note_and_a_bounded_statistic_none(run):
    def p_value(x):
        return math.erfc(abs(x.sum()) / math.sqrt(2 * len(x)))

    def share(x):
        return (x > 0).mean()

    p_value.tail = share.tail = "upper"
    with pytest.warns(mcstudy.StudyWarning) as notes:
        run({"use": normal, "shift": [0, 1]}, [{"use": p_value}, {"use": share}], replications=300)
    assert [
        str(own.message).split()[0] for own in notes if "delete its attribute tail" in str(own.message)
    ] == ["p_value"]


@pytest.mark.parametrize("setting", [{"keep": "counts"}, {"target_mcse": 0.01}])
def test_a_tail_needs_all_replications(run, setting):
    with pytest.raises(mcstudy.InputError, match=f"tail.*Drop {next(iter(setting))}"):
        run({"use": normal}, {"use": total}, **setting)


@pytest.mark.parametrize(
    ("use", "levels"),
    [
        ("scipy.stats:ttest_1samp", {"popmean": 0.1}),
        ("scipy.stats:shapiro", {}),
        ("scipy.stats:normaltest", {}),
        ("scipy.stats:jarque_bera", {}),
        ("scipy.stats:skewtest", {"alternative": "less"}),
        ("scipy.stats:kstest", {"cdf": "norm", "method": "asymp"}),
        ("scipy.stats:cramervonmises", {"cdf": "norm"}),
        ("scipy.stats:quantile_test", {"q": 0.2}),
        ("scipy.stats:wilcoxon", {}),
        ("statsmodels.stats.oneway:anova_oneway", None),
    ],
)
def test_an_installed_function_with_a_p_value_works_by_name(use, levels):
    def groups(rng):
        return mcstudy.Data(list(rng.normal(size=(3, 10))))

    grid = grid_of(groups if levels is None else normal, {"use": use, **(levels or {})})
    batch, outcome = computed(grid, 3)
    module, _, name = use.partition(":")
    function = getattr(pytest.importorskip(module), name)
    assert outcome.p_value == pytest.approx([function(*row, **(levels or {})).pvalue for row in batch.rows])


def test_an_installed_functions_parameter_may_have_the_name_of_a_column():
    use = "statsmodels.stats.rates:test_poisson"
    grid = grid_of(lambda rng: mcstudy.Data(rng.poisson(9), 3), {"use": use, "value": 2, "method": "score"})
    batch, outcome = computed(grid, 1)
    function = pytest.importorskip("statsmodels.stats.rates").test_poisson
    assert outcome.p_value[0] == function(*batch.rows[0], value=2, method="score").pvalue
    assert grid.methods[0].parameters()["method_"] == "score"
