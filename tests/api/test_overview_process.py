import sys

import pytest

from mcstudy.api import overview_process
from mcstudy.api.overview_process import OverviewProcess
from mcstudy.api.reporting import draw_overview


@pytest.fixture(autouse=True)
def as_in_a_fresh_command(monkeypatch):
    seen = type("Sys", (), {"modules": {}, "path": sys.path, "executable": sys.executable})
    monkeypatch.setattr(overview_process, "sys", seen)
    monkeypatch.setattr(overview_process.os, "sched_getaffinity", lambda _: {0, 1}, raising=False)


def test_the_second_process_draws_the_figure_that_this_one_would(run):
    results = run({"use": "binormal", "mu_y": [0, 1]}, {"use": "kleijnen"}, replications=20)
    with OverviewProcess() as overview:
        overview.begin(results.folder)
        assert overview.succeeded()
    theirs = (results.folder / "overview.png").read_bytes()
    draw_overview(results)
    assert (results.folder / "overview.png").read_bytes() == theirs


def test_a_failure_there_is_reported_and_an_unused_process_is_ended(tmp_path):
    with OverviewProcess() as overview:
        overview.begin(tmp_path)
        assert not overview.succeeded()
    with OverviewProcess() as unused:
        process = unused._process
    assert process.returncode is not None


def test_a_long_run_ends_it_and_leaves_the_figure_to_this_process(run, monkeypatch):
    monkeypatch.setattr(overview_process, "_LONG_RUN", 40)
    with OverviewProcess() as overview:
        process, blocks = overview._process, ({"use": "binormal", "mu_y": [0, 1]}, {"use": "kleijnen"})
        run(*blocks, replications=19)
        assert process.poll() is None
        results = run(*blocks, replications=20)
        assert process.poll() is not None
        overview.begin(results.folder)
        assert not overview.succeeded()
