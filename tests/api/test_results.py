import sys

import pytest

import mcstudy
from mcstudy.tables import replications
from tests.studies import AWKWARD, FORMULA, measure, row


def test_results_print_and_show_as_a_table(study):
    rate = f"{row(study('crossed'), method='stuart', n=50, mu_y=0.4)['rate']:.3f}"
    assert rate in repr(study("crossed"))
    assert f">{rate} (" in study("crossed")._repr_html_()
    large = study("large")._repr_html_()  # the range of the rates, and the factors that matter
    assert ("least and greatest" in large, large.count("<tr>") <= 10) == (True, True)


@pytest.mark.parametrize("package", ["pandas", "polars"])
def test_conversions_hold_the_summary_and_say_what_to_install(study, package, monkeypatch):
    pytest.importorskip(package)
    convert = getattr(study("two"), f"to_{package}")
    assert list(convert()["rate"]) == study("two").summary["rate"].to_pylist()
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"pip install {package}"):
        convert()


def test_p_values_stand_beside_their_parameters_and_add_up_to_the_summary(study):
    results = study("awkward")
    rows = results.p_values(where={"shift": 1}).to_pylist()
    own = [each for each in rows if (each["tag"], each["label"]) == (AWKWARD, FORMULA)]
    wanted = row(results, shift=1, tag=AWKWARD, label=FORMULA)
    assert len(rows) == 4 * 60
    assert [each["replicate"] for each in own] == list(range(60))
    assert sum(each["p_value"] is None for each in own) == wanted["undefined"] + wanted["failed"]
    assert sum(each["p_value"] <= 0.05 for each in own if each["p_value"] is not None) == wanted["rejections"]


def test_outputs_stand_beside_their_parameters_and_add_up_to_the_measures(study):
    results, levels = study("estimates"), {"n": 10, "law": "exponential"}
    table = results.outputs(where=levels)
    assert table.column_names[-8:] == [
        "replication",
        "p_value",
        "estimate",
        "se",
        "low",
        "high",
        "truth",
        "steps",
    ]
    rows = [each for each in table.to_pylist() if each["method"] == "middle"]
    assert [each["replication"] for each in rows] == list(range(200))
    assert {each[name] for each in rows for name in ("p_value", "se", "steps")} == {None}
    errors = [each["estimate"] - each["truth"] for each in rows if each["estimate"] is not None]
    bias = measure(results, "bias", method="middle", **levels)
    assert (len(errors), sum(errors) / len(errors)) == (bias["replications"], pytest.approx(bias["value"]))


def test_a_study_of_tests_alone_has_no_measures_and_only_p_values_as_outputs(study):
    assert study("single").performance.num_rows == 0
    assert study("single").outputs()["p_value"] == study("single").p_values()["p_value"]


def test_p_values_are_not_repeated_for_each_alpha(study):
    assert study("classes").p_values().num_rows == 4 * 200


def test_p_values_that_are_not_kept_or_too_many_are_refused(study, monkeypatch):
    with pytest.raises(mcstudy.InputError, match="keeps counts only"):
        study("counts").p_values()
    monkeypatch.setattr(replications, "_MOST_ROWS", 100)
    with pytest.raises(mcstudy.InputError, match="Narrow them with where"):
        study("crossed").p_values()
