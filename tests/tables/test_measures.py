import csv
import functools
import io
import math

import pytest

import mcstudy
from tests.studies import emptied, measure


def lines(table):
    return list(csv.DictReader(io.StringIO(table.csv())))


def test_every_measure_of_a_study_without_rates_appears_once_with_its_error(study):
    table = mcstudy.table(study("estimates"), digits=5)
    measures = ["bias", "empirical_se", "rmse", "model_se", "coverage", "width", "steps"]
    assert list(dict.fromkeys(filter(None, table.header[0]))) == measures
    assert table.header[-1].count("missing") == 1
    shown = [cell.rstrip("†") for row in table.rows for cell in row if "(" in cell]
    wanted = [f"{r['value']:z.5f} ({r['mcse']:.5f})" for r in study("estimates").performance.to_pylist()]
    assert sorted(shown) == sorted(wanted)


def test_one_measure_has_the_methods_as_columns_and_no_alpha(study):
    table = mcstudy.table(study("mixed"), measure="bias", digits=4)
    assert (table.title, table.header) == ("mixed: bias on skewed", [["n", "mean", "wald", "z_test"]])
    wanted = measure(study("mixed"), "bias", method="z_test", n=20, mean=1.0)
    assert table.rows[2][:2] == ["20", "1"]
    assert table.rows[2][3] == f"{wanted['value']:.4f} ({wanted['mcse']:.4f})"


@pytest.mark.parametrize(
    ("name", "note"),
    [("estimates", "is 1."), ("mixed", "is the parameter mean."), ("drifting", "is each replication's own.")],
)
def test_a_table_of_bias_says_what_the_truth_is(study, name, note):
    assert f"The true value {note}" in mcstudy.table(study(name), measure="bias").notes


def test_a_table_of_rates_names_the_methods_that_only_estimate(study):
    table = mcstudy.table(study("mixed"))
    assert table.header[-1][-1] == "z_test"
    assert "undefined" not in table.text()
    assert "no p-values: wald" in table.notes[-1]


def test_a_first_look_has_what_the_study_has(study):
    assert "bias" in repr(study("estimates"))
    assert not any(word in repr(study("estimates")) for word in ("alpha", "n/a", "p-value", "power"))
    assert study("mixed")._repr_html_().count("<table>") == 2


def test_coverage_with_many_missing_has_the_bounds_that_they_allow(study):
    where = {"method": "middle", "n": 10, "law": "exponential"}
    found = measure(study("estimates"), "coverage", **where)
    covered = round(found["value"] * found["replications"])
    table = mcstudy.table(study("estimates"), measure="coverage", where=where)
    (line,) = lines(table)
    assert float(line["middle, bound_low"]) == covered / 200
    assert float(line["middle, bound_high"]) == (covered + 200 - found["replications"]) / 200
    assert table.rows[0][0].endswith("†")


def test_estimators_without_any_result_are_shown_as_such(study, tmp_path):
    table = mcstudy.table(emptied(study("estimates"), tmp_path / "empty"))
    assert table.title == "estimates: estimate on skewed"
    assert {cell for row in table.rows for cell in row[table.stub :]} == {"n/a"}


def test_factors_may_have_the_names_of_the_new_columns(study):
    rows = study("drifting").performance.to_pylist()
    (wanted,) = [r for r in rows if (r["value"], r["measure"], r["measure_"]) == (5, "b", "width")]
    table = mcstudy.table(study("drifting"), measure=["bias", "width"], where={"measure": "b"}, rows="value")
    assert float(lines(table)[0]["width, value"]) == wanted["value_"]


def test_an_infinite_or_constant_measure_is_shown_as_it_is(study):
    assert mcstudy.table(study("mixed"), measure="width").rows[0][-1] == "inf (n/a)"
    assert mcstudy.table(study("mixed"), measure="steps").rows[0][-1] == "3.000 (0.000)"


@pytest.mark.parametrize(
    ("name", "asked", "message"),
    [
        ("estimates", "covrage", "Did you mean 'coverage'"),
        ("estimates", 3, "a name or a function"),
        ("no truth", "bias", "needs the true value.*estimate, empirical_se"),
        ("crossed", "bias", "no performance measures"),
    ],
)
def test_a_measure_that_the_study_lacks_is_refused_with_the_cause(study, name, asked, message):
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.table(study(name), measure=asked)


@pytest.mark.parametrize(("name", "advice"), [("power", "ask for rate"), ("nonsense", "Choose from: rate, ")])
def test_a_refused_measure_points_to_the_rate(study, name, advice):
    with pytest.raises(mcstudy.InputError, match=advice):
        mcstudy.table(study("mixed"), measure=["bias", name])


def test_infinite_estimates_are_not_taken_for_missing_ones(run):
    def wild(real, simulated):
        return {"estimate": math.inf if real[0] > 1 else real.mean()}

    notes = " ".join(mcstudy.table(run({"use": "binormal"}, {"use": wild}, replications=50)).notes)
    assert "infinite" in notes
    assert "no replication" not in notes


def test_functions_of_one_name_can_be_named_as_the_refusal_says(study):
    def above(o, bound):
        return (o["estimate"] > bound).mean()

    measures = [functools.partial(above, bound=bound) for bound in (0, 1)]
    with pytest.raises(mcstudy.InputError, match="__name__"):
        mcstudy.table(study("mixed"), measure=measures)
    measures[0].__name__ = "positive"
    assert {"positive", "above"} <= set(mcstudy.table(study("mixed"), measure=measures).header[0])
