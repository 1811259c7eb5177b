import re

import pyarrow.parquet as pq
import pytest

import mcstudy
from mcstudy.published.reproducing import PAPERS

QUICK = {"replications": 10, "workers": 1, "progress": False}


def test_the_command_shows_the_tables_and_writes_them_with_the_comparison(cli, tmp_path):
    code, out, err = cli("reproduce", "Kleijnen", "--replications", 10, "--workers", 1)
    folder = tmp_path / "results" / "reproduced"
    comparison = pq.read_table(folder / "comparison.parquet")
    assert code == 0
    assert {"paper", "table", "printed", "regenerated", "z", "agrees"} <= set(comparison.column_names)
    assert re.search(rf"Bettonvil \(2000\) +162 +{sum(comparison['agrees'].to_pylist())}\n", out)
    assert "left out" not in err
    assert {path.name for path in folder.iterdir()} == {
        "comparison.parquet",
        "kleijnen-cheng-bettonvil",
        "studies",
    }
    for text in (out, *(path.read_text() for path in folder.glob("kleijnen*/table-3.*"))):
        assert "0.622" in text
    assert len(list(folder.glob("kleijnen*/table-3.*"))) == 2


def test_a_paper_replaces_its_own_rows_and_keeps_those_of_the_others(tmp_path):
    first = mcstudy.reproduce("kleijnen", out=tmp_path, **QUICK)
    other = mcstudy.reproduce("moors", out=tmp_path, **QUICK)
    again = mcstudy.reproduce("kleijnen", out=tmp_path, **QUICK | {"replications": 20})
    stored = pq.read_table(tmp_path / "comparison.parquet").to_pylist()
    assert stored == other.comparison.to_pylist() + again.comparison.to_pylist()
    assert again.comparison != first.comparison
    assert mcstudy.reproduce("kleijnen", out=tmp_path, **QUICK).comparison == first.comparison
    assert (tmp_path / "moors-strijbosch" / "figure-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::mcstudy.errors.StudyWarning")
def test_without_a_paper_all_five_are_done(tmp_path):
    found = mcstudy.reproduce(out=tmp_path, **QUICK)
    assert all(list((tmp_path / paper).glob("*.md")) for paper in PAPERS)
    assert str(found).count("\n====") == found._repr_html_().count("<h3>") == 5
    assert pq.read_table(tmp_path / "comparison.parquet")["cell"].equals(found.comparison["cell"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["an"], "anagnostopoulos-dalakas-nikolaidou or andronov"),
        (["mors-strijbosch"], "Did you mean 'moors-strijbosch'"),
        ([""], "unknown paper"),
        (["moors", "--replications", 0], "replications"),
        (["moors", "--workers", 0], "workers"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(cli, tmp_path, arguments, message):
    code, out, err = cli("reproduce", *arguments)
    assert (code, out) == (2, "")
    assert message in err
    assert not list(tmp_path.iterdir())


def test_a_file_of_the_same_name_from_elsewhere_is_left_alone(tmp_path):
    (tmp_path / "comparison.parquet").write_text("mine")
    with pytest.raises(mcstudy.InputError, match="not written by reproduce"):
        mcstudy.reproduce("moors", out=tmp_path, **QUICK)
    assert (tmp_path / "comparison.parquet").read_text() == "mine"
