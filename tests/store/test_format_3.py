"""The studies in format-3/ have targets, a statistic with a tail, and samples. They must never be written again."""

import json
import platform
import shutil
from pathlib import Path

import pytest

import mcstudy

pytestmark = pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
STORED = Path(__file__).with_name("format-3")
METHODS = {"p-values": {"own.py:z_tests", "own.py:totals"}, "counts": {"own.py:z_tests"}}
kinds = pytest.mark.parametrize("kept", METHODS)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def assert_whole(results, kept):
    for name in ("summary", "performance"):
        rows = map(json.loads, (STORED / f"{name}.jsonl").read_text().splitlines())
        rows = [row for row in rows if row["method"] in METHODS[kept]]
        assert getattr(results, name).select(list(rows[0])).to_pylist() == [
            pytest.approx(row) for row in rows
        ]


def design_of(stored, kept):
    """Its design with more replications, and whether this Python gives functions the stored fingerprints."""
    keys = json.loads((stored / kept / "manifest.json").read_text())
    same_python = keys["versions"]["python"].split(".")[:2] == list(platform.python_version_tuple()[:2])
    return mcstudy.Design(**keys["design"] | {"replications": 150}, file=stored / "design.toml"), same_python


@kinds
def test_it_opens_whole_without_its_code_from_its_tables_and_from_its_parts(stored, kept):
    (stored / "own.py").unlink()
    assert_whole(mcstudy.load(stored / kept), kept)
    for table in (stored / kept).glob("*.parquet"):
        table.unlink()
    assert_whole(mcstudy.load(stored / kept), kept)


def test_its_targets_give_the_errors_of_a_family(stored):
    results, where = mcstudy.load(stored / "p-values", alpha=0.1), {"shift": 0, "method": "own.py:z_tests"}
    rejected = results.p_values(where=where)["p_value"].to_numpy().reshape(2, -1) <= 0.1
    (found,) = results.measure("fwer", where=where)["value"].to_pylist()
    assert found == pytest.approx(rejected.any(axis=0).mean())


@kinds
def test_it_extends_to_what_a_fresh_run_gives(stored, kept):
    design, same_python = design_of(stored, kept)
    options = {"workers": 1, "progress": False, "recompute": not same_python}
    if same_python:
        assert mcstudy.dry_run(design, out=stored / kept, **options).stored == 4 * len(METHODS[kept]) * 120
    extended, fresh = (mcstudy.run(design, out=stored / name, **options) for name in (kept, "fresh"))
    assert (extended.summary, extended.performance) == (fresh.summary, fresh.performance)
