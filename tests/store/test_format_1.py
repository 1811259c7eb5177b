"""The studies in format-1/ were stored by the first release, and must never be written again.

They name a function whose file is not here, since opening results runs no code.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

import mcstudy

STORED = Path(__file__).with_name("format-1")
ROWS = [json.loads(line) for line in (STORED / "summary.jsonl").read_text().splitlines()]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "stored")


def known_columns(results):
    return results.summary.select(list(ROWS[0])).to_pylist()


@pytest.mark.parametrize("kept", ["p-values", "counts"])
def test_it_opens_whole_from_its_summary_and_from_its_parts(stored, kept):
    assert mcstudy.status(stored / kept)["state"] == "complete"
    assert known_columns(mcstudy.load(stored / kept)) == ROWS
    assert "own.py:fragile" in mcstudy.table(stored / kept).text()
    (stored / kept / "summary.parquet").unlink()
    assert known_columns(mcstudy.load(stored / kept)) == ROWS


def test_its_p_values_give_another_alpha_a_comparison_and_a_report(stored):
    folder = stored / "p-values"
    p_values = pq.read_table(folder / "replicates")["p_value"].to_numpy()
    assert (
        sum(mcstudy.load(folder, alpha=0.5).summary["rejections"].to_pylist()) == np.sum(p_values <= 0.5) > 0
    )
    assert mcstudy.compare(folder).powers.num_rows == 2 * 4
    assert "ValueError: too large" in mcstudy.report(folder).read_text("utf-8")


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
def test_its_seed_still_gives_its_p_values(stored, tmp_path):
    keys = json.loads((stored / "p-values" / "manifest.json").read_text())["design"]
    again = mcstudy.run(
        mcstudy.Design(**keys | {"methods": keys["methods"][:2]}), out=tmp_path / "new", progress=False
    )
    then = mcstudy.load(stored / "p-values").p_values(where={"method": ["permutation", "stuart"]})
    assert again.p_values()["p_value"].to_numpy() == pytest.approx(then["p_value"].to_numpy(), nan_ok=True)


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
@pytest.mark.parametrize("kept", ["p-values", "counts"])
@pytest.mark.parametrize("shards", [[], ["1/2", "2/2"]])
def test_it_extends_and_keeps_its_parts(stored, tmp_path, kept, shards):
    folder = stored / kept
    keys = json.loads((folder / "manifest.json").read_text())["design"]
    parts = {path: path.read_bytes() for path in folder.glob("replicates/*")}
    for more in (9, 18):  # the second time it is in today's format
        longer = mcstudy.Design(
            **keys | {"methods": keys["methods"][:2], "replications": keys["replications"] + more}
        )
        forecast = mcstudy.dry_run(longer, out=folder, progress=False)
        assert (forecast.p_values, forecast.stored) == (4 * 3 * 9, 4 * 3 * (longer.replications - 9))
        for shard in shards:
            mcstudy.run(longer, out=folder, shard=shard, progress=False)
        extended = mcstudy.merge(folder) if shards else mcstudy.run(longer, out=folder, progress=False)
    fresh = mcstudy.run(longer, out=tmp_path / "new", progress=False)
    assert extended.summary.drop_columns("method_id") == fresh.summary.drop_columns("method_id")
    assert set(extended.summary["method_id"].to_pylist()) < {row["method_id"] for row in ROWS}
    assert {path: path.read_bytes() for path in parts} == parts
    assert json.loads((folder / "manifest.json").read_text())["format"] == 3


def test_a_newer_format_is_refused_and_left_as_it_is(stored, cli):
    manifest = stored / "p-values" / "manifest.json"
    manifest.write_text(newer := '{"format": 999, "unheard_of": []}')
    for arguments in (["table"], ["status"], ["run", "kleijnen-vs-stuart", "--out"]):
        code, _, errors = cli(*arguments, manifest.parent)
        assert (code, "format 999" in errors, "Upgrade" in errors, manifest.read_text()) == (
            2,
            True,
            True,
            newer,
        )
