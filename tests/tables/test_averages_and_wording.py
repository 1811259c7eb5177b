"""Averages, an author's wording, the worst cells, and what a screen gets of a long table."""

import csv
import io

import numpy as np
import pytest

import mcstudy
from mcstudy.display import formats
from mcstudy.display.text_table import TextTable
from tests.studies import measure, row


def records(table):
    return list(csv.DictReader(io.StringIO(table.csv())))


def test_an_average_keeps_type_i_errors_and_powers_apart(study):
    results = study("crossed")
    size, power = records(mcstudy.table(results, average=["n", "mu_y"]))
    assert (size["estimand"], power["estimand"]) == ("type I error", "power")
    for found, shifts in ((size, [0]), (power, [0.2, 0.4])):
        p_values = results.p_values(where={"mu_y": shifts, "method": "stuart"})["p_value"].to_numpy()
        means = (p_values.reshape(-1, 1000) <= 0.05).mean(axis=0)
        assert float(found["stuart, rate"]) == pytest.approx(means.mean())
        assert float(found["stuart, mcse"]) == pytest.approx(means.std() / 1000**0.5)


def test_a_note_says_where_averages_are_unlike(study):
    assert "not alike" not in mcstudy.table(study("crossed"), average="n").text()
    assert "not alike" not in mcstudy.table(study("classes"), average="classes").text()
    notes = " ".join(mcstudy.table(study("gap"), average="n").notes)
    assert "mu_y = -0.2 lacks n = 30" in notes


def test_a_function_is_averaged_like_any_measure(study):
    def error(outputs):
        return np.mean(outputs["estimate"] - outputs["truth"])

    table = mcstudy.table(
        study("estimates"), measure=["bias", error], average=["n", "law"], where={"method": "wald"}
    )
    (found,) = records(table)
    assert float(found["error, value"]) == pytest.approx(float(found["bias, value"]))
    assert float(found["error, mcse"]) == pytest.approx(float(found["bias, mcse"]), rel=0.2)


def test_errors_over_targets_have_a_row_for_each_family_and_alpha_and_a_verdict(study):
    table = mcstudy.table(study("targets"), measure="fwer")
    assert (table.header[0][:3], len(table.rows)) == (["alpha", "n", "b"], 8)
    assert "↑ Not controlled" in table.text()


def test_a_calibrating_cell_is_marked(study):
    table = mcstudy.table(study("tail"), where={"method": "mine.py:largest"}, average="n")
    assert [line[-1].endswith("=") for line in table.rows] == [True, False, False]


def test_a_table_for_a_paper(study, cli):
    results = study("estimates")
    flags = ["--measure", "empirical_se,coverage", "--where", "method=wald", "--percent", "--no-mcse"]
    labels = ["--label", "n=Size", "--label", "law=normal=N(0, s = 1)", "--label", "wald=Wald"]
    code, out, _ = cli("table", results.folder, *flags, *labels, "--format", "markdown")
    covered = measure(results, "coverage", method="wald", n=5, law="normal")["value"]
    assert code == 0
    assert "| Size | law | Empirical SE | Coverage (%) |" in out
    assert next(line for line in out.splitlines() if "| 5 | N(0, s = 1)" in line).endswith(
        f" {100 * covered:.1f} |"
    )
    assert "of Wald" in out
    assert "at most" in out


def test_twelve_columns_fit_one_float():
    header = [
        ["", *(m for m in ("bootstrap", "kleijnen", "t") for _ in range(4))],
        ["n", *["rho = 0.5"] * 12],
    ]
    latex = TextTable(header, [[str(n), *["0.123 (0.004)↑"] * 12] for n in range(9)]).latex()
    assert (latex.count(r"\begin{table}"), latex.count("(.004)"), latex.count("resizebox")) == (1, 108, 0)


def test_the_worst_cells_are_those_that_miss_beyond_luck(study):
    table = mcstudy.table(study("two"), worst=1)
    worst = row(study("two"), method="kleijnen", q=2)["rate"]
    assert [(line[0], line[-1]) for line in table.rows] == [("kleijnen", "yes"), ("stuart", "no")]
    assert table.rows[0][-3].startswith(f"{worst:.3f}")


def test_a_terminal_gets_a_summary_and_a_pipe_gets_all(study, monkeypatch):
    table = mcstudy.table(study("large"))
    assert len(repr(table).splitlines()) > 2000
    monkeypatch.setattr(formats, "screen_width", lambda: 100)
    assert len(repr(table).splitlines()) < 30
    assert all(flag in repr(table) for flag in ("--where", "--average", "--worst", "--out"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"average": "alpha"}, "no average over alpha"),
        ({"average": "n", "rows": "n"}, "n is averaged over"),
        ({"labels": {"muy": "Shift"}}, "Did you mean 'mu_y'"),
        ({"labels": {"kleijnen": "A", "stuart": "A"}}, "two levels of method"),
        ({"worst": 0}, "worst must be"),
    ],
)
def test_a_wrong_request_names_its_cause(study, options, message):
    with pytest.raises(mcstudy.InputError, match=message):
        mcstudy.table(study("crossed"), **options)


def test_a_rare_event_that_never_came_up_is_a_visible_bias_but_not_beyond_luck(tmp_path):
    @mcstudy.vectorized
    def draws(rng, size, *, chance=0.5):
        return mcstudy.Data(rng.random((size, 20)) < chance, truth=chance)

    @mcstudy.vectorized
    def share(hits):
        return {"estimate": hits.mean(-1), "se": np.full(len(hits), 0.1)}

    design = mcstudy.Design(scenarios=[{"use": draws, "chance": [0.5, 3e-7]}], methods=[{"use": share}])
    results = mcstudy.run(design, out=tmp_path, workers=1, progress=False)
    rows = mcstudy.table(results, measure="bias", worst=2).rows
    assert [row[-1] for row in rows] == ["no", "no"]
    assert any(float(row[-3].split()[0]) == pytest.approx(-3e-7) for row in rows)
    assert "at most 0," in mcstudy.table(results, measure="width", mcse=False).text()


def test_a_table_that_must_shrink_names_graphicx():
    rows = [["a rather long label of a row", *["-0.123 (0.004)"] * 12]] * 9
    latex = TextTable(["n", *"abcdefghijkl"], rows).latex()
    assert (latex.count(r"\begin{table}"), "graphicx" in latex.splitlines()[0]) == (1, True)
