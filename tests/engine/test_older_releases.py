"""A study of release 1.0.0 whose ids would be other ones today."""

import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import mcstudy
from mcstudy.store.manifest import read_manifest

RELEASED = Path(__file__).parents[1] / "functions" / "released"
STORED = read_manifest(RELEASED / "stored")

pytestmark = pytest.mark.skipif(
    STORED.versions["python"].split(".")[:2] != [str(part) for part in sys.version_info[:2]],
    reason="fingerprints hold bytecode",
)


def run(folder, replications, out="stored"):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = mcstudy.run(
            folder / "design.toml", out=folder / out, replications=replications, workers=1, progress=False
        )
    return results, [str(note.message) for note in caught]


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """The folder, after two extensions, and the notes of each."""
    folder = shutil.copytree(RELEASED, tmp_path_factory.mktemp("released") / "copy")
    return folder, run(folder, 14)[1], run(folder, 16)[1]


def test_only_what_was_wrong_is_computed_again(extended):
    now = read_manifest(extended[0] / "stored")
    ids = {record.id for record in (*now.cells, *now.methods)}
    assert [cell.parameters["share"] for cell in STORED.cells if cell.id not in ids] == [0.7999999999999999]
    assert [method.name for method in STORED.methods if method.id not in ids] == ["mine.py:halved"]


def test_what_is_kept_equals_a_fresh_run(extended):
    kept, fresh = (mcstudy.load(extended[0] / "stored"), run(extended[0], 16, "fresh")[0])
    right = [
        row["scenario"] != "mine.py:lengths" and row["method"] == "mine.py:shortened"
        for row in kept.summary.to_pylist()
    ]
    assert sum(right) == 5
    assert np.array_equal(*(np.array(each.summary["rate"])[right] for each in (kept, fresh)))


@pytest.mark.parametrize(
    "words",
    [
        "above 1 by rounding error as failed",
        "of another length as failed",
        "may have compiled mine.py:median_log",
        "mine.py:halved is computed again",
        "share = 0.7999999999999999, shift = 0) is computed again",
    ],
)
def test_wrong_results_are_named(extended, words):
    assert sum(words in note for note in extended[1]) == 1


@pytest.mark.parametrize(("old", "new"), [("scale=2.0", "scale=3.0"), ('"upper"', '"lower"')])
def test_an_edit_that_the_release_overlooked_is_refused_afterwards(extended, tmp_path, old, new):
    folder = shutil.copytree(extended[0], tmp_path / "copy")
    (folder / "mine.py").write_text((folder / "mine.py").read_text().replace(old, new))
    with pytest.raises(mcstudy.InputError, match="--recompute"):
        run(folder, 18)
