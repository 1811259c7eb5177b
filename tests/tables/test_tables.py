import csv
import io
import re

import pytest

import mcstudy
from mcstudy.display.formats import MARKS
from mcstudy.display.labels import greek, method_labels
from mcstudy.store.manifest import MethodRecord
from tests.studies import AWKWARD, DESIGNS, emptied, row


def entries(table):
    return [cell for line in table.rows for cell in line[table.stub :] if re.match(r"\d\.\d+ \(", cell)]


@pytest.mark.parametrize("name", sorted(set(DESIGNS) - {"estimates", "drifting", "no truth"}))
@pytest.mark.parametrize("layout", [{}, {"rows": "method"}, {"columns": ["alpha", "estimand"]}])
def test_every_rate_appears_exactly_once(study, name, layout):
    summary = study(name).summary.to_pylist()
    expected = [f"{r['rate']:.3f} ({r['mcse']:.3f})" for r in summary if r["rate"] is not None]
    shown = entries(mcstudy.table(study(name), digits=3, **layout))
    assert sorted(cell.rstrip(MARKS) for cell in shown) == sorted(expected)


def test_a_factor_that_is_not_mentioned_joins_the_rows(study):
    table = mcstudy.table(study("crossed"), rows="method", columns="mu_y")
    assert table.header == [["method", "n", "mu_y = 0", "mu_y = 0.2", "mu_y = 0.4"]]
    wanted = row(study("crossed"), method="stuart", n=50, mu_y=0.4)
    assert table.rows[2][:2] == ["stuart", "50"]
    assert table.rows[2][4].startswith(f"{wanted['rate']:.3f}")
    assert [cell.endswith("*") for cell in table.rows[0][2:]] == [True, False, False]


def test_only_a_size_that_misses_its_level_is_marked(study):
    table = mcstudy.table(study("two"))
    marked = [(line[0], table.header[0][i]) for line in table.rows for i, c in enumerate(line) if "↑" in c]
    assert marked == [("gamma_pair", "kleijnen")]


def test_csv_has_unrounded_numbers_in_columns_of_their_own(study):
    lines = list(csv.DictReader(io.StringIO(mcstudy.table(study("awkward"), rows="method").csv())))
    wanted = row(study("awkward"), label=AWKWARD, tag="=1+1", shift=1.0)
    (line,) = [each for each in lines if each["tag"] == "'=1+1" and each["method"].endswith(AWKWARD)]
    for name in ("rate", "mcse", "ci_low", "undefined", "failed"):
        assert float(line[f"shift = 1, {name}"]) == wanted[name] > 0


def test_counts_of_missing_replications_show_only_where_there_are_any(study):
    assert {"undefined", "failed"} < set(mcstudy.table(study("awkward")).header[-1])
    assert "undefined" not in mcstudy.table(study("crossed")).text()


def test_parameters_that_follow_from_others_are_no_factors(study):
    assert mcstudy.table(study("twins")).header == [["rho", "kleijnen"]]
    assert "service_cv_model" not in mcstudy.table(study("ragged")).header[0]


def test_a_parameter_that_only_some_methods_have_can_be_placed(study):
    table = mcstudy.table(study("classes"), rows="classes", where={"alpha": 0.05})
    assert table.header == [["classes", "kleijnen", "stuart"]]
    assert [[cell == "–" for cell in line] for line in table.rows[:2]] == [
        [True, False, True],
        [False, True, False],
    ]


@pytest.mark.parametrize(
    ("name", "where", "count"),
    [
        ("crossed", {"n": 50.0}, 6),
        ("crossed", {"mu_y": "0.20"}, 4),
        ("crossed", {"mu_y": [0, 0.1 + 0.1], "method": "stuart"}, 4),
        ("crossed", {"sigma_y": 1, "estimand": "type I error"}, 4),
        ("two", {"q": 8}, 2),
        ("classes", {"classes": 4}, 4),
        ("classes", {"method": "stuart classes=8"}, 2),
        ("counts", {"edges": [2, 3], "method": "stuart"}, 2),
        ("counts", {"edges": "[2,3],[-3, 2, 3]", "method": "stuart"}, 4),
        ("awkward", {"tag": AWKWARD}, 4),
    ],
)
def test_filters_take_levels_however_they_are_spelled(study, name, where, count):
    assert len(entries(mcstudy.table(study(name), where=where))) == count


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rows": "muy"}, "Did you mean 'mu_y'.*Choose from: scenario, n, rho"),
        ({"where": {"mu_y": 7}}, "unknown level '7'. Choose from: 0, 0.3"),
        ({"where": {"mu_y": 0, "q": 2}}, "no cell and method has mu_y = 0 and q = 2"),
        ({"where": "n=100"}, "must map factors to levels"),
        ({"rows": "n", "columns": "n"}, "named twice"),
        ({"digits": 11}, "from 0 to 10"),
    ],
)
def test_a_wrong_request_says_what_would_do(study, options, message):
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.table(study("two"), **options)


def test_another_alpha_is_counted_from_the_p_values(study):
    where = {"n": 50, "mu_y": 0.2, "method": "kleijnen"}
    p_values = study("crossed").p_values(where=where)["p_value"].to_pylist()
    (entry,) = entries(mcstudy.table(study("crossed").folder, where=where, alpha=0.2))
    assert entry.startswith(f"{sum(p <= 0.2 for p in p_values) / 1000:.3f}")


def test_a_study_without_replications_shows_no_rate(study, tmp_path):
    table = mcstudy.table(emptied(study("crossed"), tmp_path / "empty"))
    assert {cell for line in table.rows for cell in line[table.stub :]} == {"n/a"}


def test_latex_has_greek_letters_and_keeps_a_title_of_the_users(study):
    table = mcstudy.table(study("crossed"))
    assert r"$\alpha$ = 0.05" in table.latex()
    table.title = "Mine"
    assert r"\caption{Mine}" in table.latex()
    assert r"$\mu$$_y$" in table.latex()


def test_labels_name_only_what_varies_and_never_coincide():
    levels = [("m", {"statistic": "T4", "b": 9}), ("m", {"statistic": "T6", "b": 9})]
    levels += [("f", {"u": "x", "v": "y z"}), ("f", {"u": "x y", "v": "z"}), ("k", {"transform": "log"})]
    labels = method_labels([MethodRecord(str(i), *each) for i, each in enumerate(levels)])
    assert list(labels.values()) == ["m T4", "m T6", "f u=x v=y z", "f u=x y v=z", "k"]
    assert list(map(greek, ["rho", "rho_model", "phi1", "rhombus"])) == ["ρ", "ρ (model)", "φ₁", "rhombus"]
