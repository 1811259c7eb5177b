import json

import pytest

import mcstudy

GAP = "def gap(real, simulated):\n    return (real - simulated).mean()\n"
ONE_RESPONSE = "def halves(real, simulated):\n    return 0.5 if real[0] > 0 else 0.01\n"


def test_the_command_prints_one_screen_draws_a_figure_and_keeps_the_rankings(cli, tmp_path):
    (tmp_path / "mine.py").write_text(GAP)
    code, out, errors = cli("benchmark", "--statistic", "mine.py:gap", "--replications", 20, "--workers", 1)
    assert (code, "left out" in errors, len(out.splitlines()) <= 24) == (0, False, True)
    assert (out.count("Your permutation mine.py:gap:"), "bootstrap mine" in out) == (1, False)
    # So few replications show no size to hold, so each own size and each rival has a mark.
    assert [sum(map(row.count, "?↑↓")) for row in out.splitlines()[3:15]] == [2] * 12
    assert "20 replications" in out
    assert "compiled" in errors.splitlines()[0]
    assert (tmp_path / "results/benchmark/scorecard.png").read_bytes().startswith(b"\x89PNG")
    arguments = "compare", "results/benchmark", "permutation", "--baseline", "permutation T4", "--json"
    rows = json.loads(cli(*arguments)[1])["ranking"]
    with_t4 = {row["cells"] for row in rows if row["method"] == "permutation T4"}
    own = {row["cells"]: row["difference"] for row in rows if "gap" in row["method"]}
    assert (len(own), {own[cells] for cells in with_t4} - {None}) == (13, {0})


def test_a_test_of_one_response_is_scored_where_it_applies_and_an_edit_keeps_the_rivals(tmp_path, capsys):
    def scored(source):
        file.write_text(source)
        with pytest.warns(mcstudy.StudyWarning, match="with 3 responses it raises"):
            found = mcstudy.benchmark(
                method=f"{file}:halves", out=tmp_path / "study", replications=4, workers=1
            )
        return found, int(capsys.readouterr().err.split("computing ")[1].split()[0].replace(",", ""))

    file = tmp_path / "mine.py"
    found, everything = scored(ONE_RESPONSE)
    rows = found.scorecard.to_pylist()
    assert [row["cells"] for row in rows if row["result"] == "left out"] == [
        "3 normal outputs",
        "3 queue outputs",
    ]
    ranked = {(row["cells"], row["method"]): row["size"] for row in found.ranking.to_pylist()}
    assert all(row["size"] == ranked.get((row["cells"], row["method"])) for row in rows)
    assert everything > 20 * scored(ONE_RESPONSE.replace("0.5", "0.6"))[1] > 0
