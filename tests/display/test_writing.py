import os
from pathlib import Path

import pytest

import mcstudy
from mcstudy.api.reporting import draw_overview
from mcstudy.display.writing import write
from mcstudy.store import folder


@pytest.fixture
def held(monkeypatch):
    """Make the next renames fail, as on Windows while a reader holds the file."""

    def hold(times):
        refusals = iter(range(times))

        def replace(source, target):
            if next(refusals, None) is not None:
                raise PermissionError(13, "Access is denied")
            os.replace(source, target)  # noqa: PTH105

        monkeypatch.setattr(Path, "replace", replace)
        monkeypatch.setattr(folder.time, "sleep", lambda seconds: None)

    return hold


def test_a_file_that_is_held_for_a_moment_is_written(tmp_path, held):
    path = write(tmp_path / "a.txt", b"old")
    held(3)
    assert write(path, b"new").read_bytes() == b"new"


def test_a_file_that_stays_held_is_left_whole_and_nothing_lies_beside_it(tmp_path, held):
    path = write(tmp_path / "a.txt", b"old")
    held(10**6)
    with pytest.raises(mcstudy.InputError, match="Close any program that has it open"):
        write(path, b"new")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"old"]


def test_a_held_overview_does_not_fail_the_run(study, held):
    results = study("single")
    held(10**6)
    with pytest.warns(mcstudy.StudyWarning, match="cannot write.*Access is denied"):
        draw_overview(results)


@pytest.mark.skipif(os.name == "nt", reason="links need privileges there")
def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link.txt").symlink_to(write(tmp_path / "a.txt", b"old"))
    write(tmp_path / "link.txt", b"new")
    assert (tmp_path / "a.txt").read_bytes() == b"new"


def test_python_chooses_a_tables_format_and_file(study, tmp_path):
    table = mcstudy.table(study("single"), out=tmp_path / "t.md")
    assert (tmp_path / "t.md").read_text(encoding="utf-8") == table.markdown() + "\n"
    assert table.save(tmp_path / "t.dat", format="csv").read_text(encoding="utf-8") == table.csv() + "\n"
    assert str(mcstudy.table(study("single"), format="latex")) == table.latex()
