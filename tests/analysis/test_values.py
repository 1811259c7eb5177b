"""A measure that is one more entry among the definitions works everywhere."""

import csv

import numpy as np
import pytest

import mcstudy
from mcstudy.analysis.comparison import compare_methods
from mcstudy.analysis.influence import mean
from mcstudy.analysis.measures import DEFINITIONS, RATE, Measure, measure_named
from mcstudy.analysis.study import Study
from mcstudy.analysis.values import Values
from mcstudy.errors import InputError
from tests.analysis.made_up import NOISE, MadeUp, cell, method

ABSOLUTE = Measure(
    "mae", "Mean absolute error", lambda case: mean(abs(case.terms["bias"])), needs=("bias",), better="lower"
)


@pytest.fixture
def defined():
    DEFINITIONS.append(ABSOLUTE)
    yield
    DEFINITIONS.remove(ABSOLUTE)


def run(folder, **options):
    scenario = {"use": "binormal", "n": [5, 10], "mu_y": 0.5}
    methods = [{"use": "paired_t", "confidence": [0.8, 0.95]}]
    design = mcstudy.Design(scenarios=[scenario], methods=methods, replications=100, **options)
    return mcstudy.run(design, out=folder, workers=1, progress=False)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return run(tmp_path_factory.mktemp("values") / "study")


def test_the_rate_is_read_like_any_measure(results):
    values = Values(Study(results.folder))
    for row in results.summary.to_pylist():
        case = row["cell_id"], row["method_id"]
        assert values.of(RATE)[case] == (row["rate"], row["mcse"], 100)
        assert np.linalg.norm(values.rows(case[:1], case[1], [RATE])[0].shares) == pytest.approx(row["mcse"])


def test_a_new_measure_is_in_tables_figures_comparisons_and_reports(results, defined):
    where = {"n": 5, "confidence": 0.8}
    outputs = results.outputs(where=where)
    errors = abs(outputs["estimate"].to_numpy() - outputs["truth"].to_numpy())
    header, row = csv.reader(mcstudy.table(results, measure="mae", where=where).csv().splitlines())
    found = [float(text) for name, text in zip(header, row, strict=True) if name.endswith(("value", "mcse"))]
    assert found == pytest.approx([errors.mean(), errors.std() / 10])
    (ax,) = mcstudy.plot(results, measure="mae").axes
    assert ax.lines[0].get_ydata()[0] == pytest.approx(errors.mean())
    means = {
        row["measure"]: row["value"] for row in mcstudy.compare(results, where=where).performance.to_pylist()
    }
    assert (means["mae"], "mse" in means) == (pytest.approx(errors.mean()), False)
    page = mcstudy.report(results).read_text(encoding="utf-8")
    assert "Mean absolute error" in page
    assert "The mean of mae" in page


def test_with_counts_only_a_measure_from_sums_works_and_another_names_the_setting(tmp_path, defined):
    results = run(tmp_path / "counts", keep="counts")
    values = Values(Study(results.folder))
    roots = values.of(measure_named("rmse"))
    assert len(roots) == 4
    assert {case: own.value for case, own in values.of(measure_named("mse")).items()} == pytest.approx(
        {case: own.value**2 for case, own in roots.items()}
    )
    assert mcstudy.table(results, measure="mse").csv()
    assert "mae" not in repr(mcstudy.compare(results))
    with pytest.raises(InputError, match=r"mae.*keep"):
        mcstudy.table(results, measure="mae")


def test_a_methods_own_output_keeps_a_name_that_a_measure_has(defined):
    outputs = {"estimate": NOISE, "truth": 0 * NOISE, "mae": 0 * NOISE + 7}
    values = Values(MadeUp([cell("c")], [method("m")], outputs=lambda *_: outputs))
    (own,) = (measure for measure in values.measures([("c", "m")]) if measure.name == "mae")
    assert values.of(own)["c", "m"].value == 7


@pytest.mark.parametrize(("name", "order"), [("rmse", "bca"), ("bias", "abc"), ("empirical_se", "cba")])
def test_a_ranking_follows_its_measures_direction(name, order):
    errors = {"a": 3 * NOISE + 0.01, "b": NOISE + 0.5, "c": NOISE / 2 - 2}
    methods = [method(key) for key in errors]
    study = MadeUp(
        [cell("c")],
        methods,
        outputs=lambda _, own: {"estimate": errors[own.id], "truth": np.zeros(len(NOISE))},
    )
    (ranking,) = compare_methods(Values(study), study.cells, methods, measures=[measure_named(name)]).measures
    assert ("".join(own.method.id for own in ranking.ranked), ranking.contested) == (order, False)


@pytest.mark.parametrize("kind", ["power", "nested-loop", "zip"])
@pytest.mark.parametrize("levels", [[0.8], [0.8, 0.95]])
def test_the_guide_of_a_coverage_is_at_each_methods_confidence(results, kind, levels):
    figure = mcstudy.plot(results, kind=kind, measure="coverage", where={"confidence": levels})
    flat = [
        line
        for ax in figure.axes
        for line in ax.lines
        if list(line.get_xdata()) == [0, 1] and line.is_dashed()
    ]
    scale = 100 if kind == "zip" else 1
    assert sorted({line.get_ydata()[0] / scale for line in flat}) == pytest.approx(levels)
    labels = [text.get_text() for legend in figure.legends for text in legend.get_texts()]
    assert " or ".join(f"{100 * level:g}% coverage" for level in levels) in labels
