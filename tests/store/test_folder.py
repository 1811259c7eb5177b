import errno
import fcntl
import json
import os
from pathlib import Path

import pytest

import mcstudy
from mcstudy.store import folder
from tests.engine.test_runs import METHODS, PAIRS, summary_bytes


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, 524])
def test_a_file_system_without_locks_is_noted_and_stops_nothing(run, monkeypatch, tmp_path, code):
    expected = run(PAIRS, METHODS[0], replications=20)

    def no_locks(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", no_locks)
    for replications in (10, 20):
        with pytest.warns(mcstudy.StudyWarning, match="has no locks"):
            found = run(PAIRS, METHODS[0], replications=replications, out=tmp_path / "shared")
    assert summary_bytes(found) == summary_bytes(expected)
    assert mcstudy.status(found.folder)["state"] == "complete"


def test_stray_files_are_ignored_and_kept(run, tmp_path):
    parts = tmp_path / "study" / "replicates"
    parts.mkdir(parents=True)
    (parts / ".DS_Store").write_text("stray")
    run(PAIRS, METHODS[0], replications=10, out=parts.parent)
    name = next(parts.glob("part-*")).name
    strays = [f"._{name}", "Thumbs.db", f"{name}.bak", name.replace(".parquet", " (1).parquet"), "part-notes"]
    for stray in strays:
        (parts / stray).write_text("stray")
    (parts / ".ipynb_checkpoints").mkdir()
    found = run(PAIRS, METHODS[0], replications=20, out=parts.parent)
    assert summary_bytes(found) == summary_bytes(run(PAIRS, METHODS[0], replications=20))
    assert (mcstudy.status(parts.parent)["damaged"], found.p_values().num_rows) == ([], 40)
    assert all((parts / stray).exists() for stray in strays)


def test_a_replace_that_windows_refuses_is_tried_again_for_a_while(run, monkeypatch):
    usual, refusals = Path.replace, [3]

    def held(source, target):
        refusals[0] -= 1
        if refusals[0] >= 0:
            raise PermissionError(errno.EACCES, "the file is in use")
        return usual(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(folder, "_REPLACE_PAUSES", [0] * 5)
    assert mcstudy.status(run(PAIRS, METHODS[0], replications=5).folder)["state"] == "complete"
    refusals[0] = 100
    with pytest.raises(mcstudy.RunError, match=r"the file is in use.*close any program"):
        run(PAIRS, METHODS[0], replications=5)


def test_extending_under_other_libraries_is_noted_and_recorded(run):
    study = run(PAIRS, METHODS[0], replications=5).folder
    stored = json.loads((study / "manifest.json").read_text())
    old = stored["versions"] | {"scipy": "1.0.0"}
    (study / "manifest.json").write_text(json.dumps(stored | {"versions": old}))
    run(PAIRS, METHODS[0], replications=5, out=study)  # it computes nothing
    assert json.loads((study / "manifest.json").read_text())["versions"] == old
    with pytest.warns(mcstudy.StudyWarning, match=r"different versions: scipy 1\.0\.0 and"):
        run(PAIRS, METHODS[0], replications=9, out=study)
    now = json.loads((study / "manifest.json").read_text())
    assert (now["earlier_versions"], now["versions"]) == ([old], stored["versions"])
