"""Real processes are killed at random moments, and the finished study must equal an unbroken one."""

import os
import random
import resource
import signal
import time
from pathlib import Path

import pytest

import mcstudy
from tests.engine.processes import is_gone, parts, started, wait_until
from tests.engine.test_runs import stored_rows, summary_bytes

DESIGN = """
replications = 1500
[[scenarios]]
use = "queue"
k = 20
s = 3
rho_model = [1.0, 1.2]
[[methods]]
use = "bootstrap"
[[methods]]
use = "slow.py:test"
"""
# It takes as long as the environment says, so that a run lasts until it is killed on any machine.
FUNCTION = """
import os, time
from pathlib import Path
def test(real, simulated, rng):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    if "PAUSE" in os.environ:
        Path(f"pid-{os.getpid()}").touch()
    return rng.random() * real.min() / real.max()
"""
SLOWLY = {**os.environ, "PAUSE": "0.02"}


@pytest.fixture
def unbroken(tmp_path):
    (tmp_path / "d.toml").write_text(DESIGN)
    (tmp_path / "slow.py").write_text(FUNCTION)
    return mcstudy.run(tmp_path / "d.toml", out=tmp_path / "unbroken", workers=1, progress=False)


def assert_finishes_like(unbroken, folder):
    finished = mcstudy.run(folder.parent / "d.toml", out=folder, workers=1, progress=False)
    assert summary_bytes(finished) == summary_bytes(unbroken)
    assert stored_rows(finished) == stored_rows(unbroken)


def test_signals_at_random_moments_lose_no_stored_work_and_leave_no_worker(tmp_path, unbroken):
    folder, moments, done = tmp_path / "broken", random.Random(0), 0
    for number, workers in [(signal.SIGKILL, 2), (signal.SIGINT, 2), (signal.SIGTERM, 1)]:
        before = parts(folder)
        with started(
            "run", "d.toml", "--out", folder, "--workers", workers, cwd=tmp_path, env=SLOWLY
        ) as process:
            wait_until(lambda before=before: parts(folder) > before)
            time.sleep(moments.uniform(0, 1.2))
            assert mcstudy.status(folder)["state"] == "running"
            children = process.children(recursive=True)
            assert len(children) >= workers
            send = os.killpg if number == signal.SIGINT else os.kill  # Ctrl-C reaches the group
            send(process.pid, number)
            errors = process.communicate(timeout=60)[1]
            wait_until(lambda children=children: all(map(is_gone, children)), 30)
        if number != signal.SIGKILL:
            assert process.returncode == 128 + number
            assert "run the same command to resume" in errors
            assert "Traceback" not in errors
        status = mcstudy.status(folder)
        assert status["state"] == "incomplete"
        assert done < (done := status["p_values_done"]) < status["p_values"]
        with pytest.warns(mcstudy.StudyWarning, match="is unfinished"):
            assert sum(mcstudy.load(folder).summary["replications"].to_pylist()) == done
    assert_finishes_like(unbroken, folder)


def test_a_killed_workers_job_is_tried_again(tmp_path, unbroken):
    quicker = SLOWLY | {"PAUSE": "0.003"}
    with started("run", "d.toml", "--out", "broken", "--workers", 2, cwd=tmp_path, env=quicker) as process:
        wait_until(lambda: parts(tmp_path / "broken"))  # the trial replications are over
        busy = wait_until(
            lambda: [c for c in process.children(recursive=True) if (tmp_path / f"pid-{c.pid}").exists()]
        )
        for worker in busy:
            worker.kill()
        errors = process.communicate(timeout=180)[1]
    assert (process.returncode, "a worker died" in errors) == (0, True), errors
    assert stored_rows(mcstudy.load(tmp_path / "broken")) == stored_rows(unbroken)
    assert summary_bytes(mcstudy.load(tmp_path / "broken")) == summary_bytes(unbroken)


def test_a_disk_that_takes_no_more_ends_the_run_and_keeps_what_was_stored(tmp_path, unbroken):
    folder = tmp_path / "broken"
    mcstudy.run(tmp_path / "d.toml", out=folder, replications=100, workers=1, progress=False)
    before = parts(folder)

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    with started(
        "run", "d.toml", "--out", folder, "--workers", 1, cwd=tmp_path, env=environment, preexec_fn=no_room
    ) as process:
        errors = process.communicate(timeout=180)[1]
    assert (process.returncode, "make room" in errors, "Traceback" in errors) == (1, True, False), errors
    assert parts(folder) >= before
    assert not mcstudy.status(folder)["damaged"]
    assert_finishes_like(unbroken, folder)


TINY = """
replications = 50
[[scenarios]]
use = "binormal"
[[methods]]
use = "kleijnen"
[[methods]]
use = "slow.py:test"
"""


def test_first_runs_share_a_cold_cache_and_write_nothing_into_the_installation(tmp_path):
    (tmp_path / "d.toml").write_text(TINY)
    (tmp_path / "slow.py").write_text("def test(real, simulated):\n    return 0.5\n")
    cache = tmp_path / "cache"
    cold = {**os.environ, "NUMBA_CACHE_DIR": str(cache)}
    with (
        started("run", "d.toml", "--out", "a", "--workers", 3, cwd=tmp_path, env=cold) as first,
        started("run", "d.toml", "--out", "b", "--workers", 1, cwd=tmp_path, env=cold) as second,
    ):
        assert [(each.communicate(timeout=300)[1], each.returncode)[1] for each in (first, second)] == [0, 0]
    assert not list(Path(mcstudy.__file__).parent.rglob("*.nbi"))

    def cached():
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}

    def run_again(out, environment):
        with started("run", "d.toml", "--out", out, "--workers", 1, cwd=tmp_path, env=environment) as process:
            errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
        assert len({(tmp_path / name / "summary.parquet").read_bytes() for name in ("a", "b", out)}) == 1

    filled = cached()
    run_again("warm", cold)
    assert cached() == filled != {}  # nothing was compiled
    run_again("unwritable", cold | {"NUMBA_CACHE_DIR": str(tmp_path / "d.toml" / "cache")})


@pytest.mark.parametrize("pause", [0.5, 1.5])
def test_ctrl_c_while_a_kernel_compiles_ends_cleanly(tmp_path, pause):
    cold = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with started("run", "bootstrap-queue", cwd=tmp_path, env=cold) as process:
        assert any("computing" in line for line in process.stderr)
        time.sleep(pause)
        process.send_signal(signal.SIGINT)
        assert (process.stderr.read().startswith("Stopped."), process.wait(60)) == (True, 130)
