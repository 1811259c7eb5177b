"""The studies in format-2/ were stored by the second release, and must never be written again."""

import json
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest

import mcstudy
from mcstudy.analysis.study import Study

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
STORED = Path(__file__).with_name("format-2")


def still_right(rows):
    """The rows without the error of empirical_se, for which that release assumed normal estimates."""
    return [row | {"mcse": None} if row.get("measure") == "empirical_se" else row for row in rows]


ROWS = {
    name: still_right(map(json.loads, (STORED / f"{name}.jsonl").read_text().splitlines()))
    for name in ("summary", "performance")
}


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def known_columns(results):
    return {
        name: still_right(getattr(results, name).select(list(rows[0])).to_pylist())
        for name, rows in ROWS.items()
    }


@pytest.mark.parametrize("kept", ["p-values", "counts"])
def test_it_opens_whole_without_its_code_from_its_tables_and_from_its_parts(stored, kept):
    (stored / "own.py").unlink()
    status = mcstudy.status(stored / kept)
    messages = [each["message"] for each in status["failures"] + status["warnings"]]
    assert (status["state"], messages) == ("complete", ["ValueError: too large", "RuntimeWarning: too small"])
    assert known_columns(mcstudy.load(stored / kept)) == ROWS
    assert "own.py:mean_gap" in mcstudy.table(stored / kept, measure="bias").text()
    for table in (stored / kept).glob("*.parquet"):
        table.unlink()
    assert known_columns(mcstudy.load(stored / kept)) == ROWS


def test_tost_keeps_its_own_null_hypothesis(stored):
    rows = mcstudy.load(stored / "counts", alpha=0.05).summary.to_pylist()
    found = [(row["null_holds"], row["estimand"]) for row in rows if row["method"] == "tost"]
    assert found[:2] == [(False, "power"), (True, "type I error")]


def test_its_outputs_give_its_measures_and_a_report(stored):
    study = Study(stored / "p-values")
    biases = [row for row in ROWS["performance"] if row["measure"] == "bias" and "mean_gap" in row["method"]]
    assert len(biases) == 4
    for row in biases:
        outputs = study.outputs(row["cell_id"], row["method_id"])
        assert np.nanmean(outputs["estimate"] - outputs["truth"]) == pytest.approx(row["value"])
    assert "RuntimeWarning: too small" in mcstudy.report(study.folder).read_text("utf-8")


@pytest.mark.parametrize("kept", ["p-values", "counts"])
def test_it_extends_to_what_a_fresh_run_gives(stored, kept):
    keys = json.loads((stored / kept / "manifest.json").read_text())
    design = mcstudy.Design(**keys["design"] | {"replications": 90}, file=stored / "design.toml")
    # A function's fingerprint is of its bytecode, which another version of Python changes.
    same_python = keys["versions"]["python"].split(".")[:2] == list(platform.python_version_tuple()[:2])
    options = {"workers": 1, "progress": False, "recompute": not same_python}
    if same_python:
        assert mcstudy.dry_run(design, out=stored / kept, **options).stored == 4 * 3 * 60
    extended, fresh = (mcstudy.run(design, out=stored / name, **options) for name in (kept, "fresh"))
    assert extended.summary == fresh.summary
    assert extended.performance["value"].to_numpy() == pytest.approx(fresh.performance["value"].to_numpy())
