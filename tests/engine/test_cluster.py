import contextlib
import json
import os
import socket
import subprocess
import warnings

import distributed
import pytest

import mcstudy
from mcstudy.engine import cluster, remote
from tests.engine.own import crashing, estimating, everything, hanging, normal
from tests.engine.processes import parts, started, wait_until
from tests.engine.test_runs import stored_rows, summary_bytes

DESIGN = """
replications = 800
[[scenarios]]
use = "queue"
k = 4
s = 3
rho_model = [1.0, 1.2]
trace = "t.csv"
trace_kind = "gaps"
[[methods]]
use = "kleijnen"
[[methods]]
use = "mine.py:test"
"""
FUNCTION = """
import os, time
import helper
def test(real, simulated):
    time.sleep(float(os.environ.get("PAUSE", 0)))
    return helper.share(real.min(), real.max())
"""
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def test_a_real_cluster_that_loses_a_worker_gives_the_local_results(tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    files = {
        "d.toml": DESIGN,
        "mine.py": FUNCTION,
        "helper.py": "def share(a, b):\n    return a / b / 3\n",
        "t.csv": "gap\n1\n5\n2\n3\n9\n",
    }
    for name, text in files.items():
        (home / name).write_text(text)
    local = mcstudy.run(home / "d.toml", out=tmp_path / "local", workers=1, progress=False)
    quiet = {"module": "dask", "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with contextlib.ExitStack() as stack:
        card = tmp_path / "scheduler.json"
        stack.enter_context(
            started("scheduler", *LOCAL, "--port", 0, "--scheduler-file", card, cwd=tmp_path, **quiet)
        )
        address = json.loads(
            wait_until(lambda: card.exists() and card.read_text().endswith("}") and card.read_text())
        )["address"]
        workers = []
        for name in ("one", "two"):
            (tmp_path / name).mkdir()
            options = {"cwd": tmp_path / name, "env": {**os.environ, "PAUSE": "0.005"}, **quiet}
            workers.append(
                stack.enter_context(
                    started("worker", address, *LOCAL, "--nthreads", 1, "--no-nanny", **options)
                )
            )
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=180)
        run = stack.enter_context(
            started("run", "d.toml", "--out", tmp_path / "remote", "--scheduler", address, cwd=home)
        )
        wait_until(lambda: parts(tmp_path / "remote") or run.poll() is not None)
        assert run.poll() is None, run.communicate()
        workers[0].kill()
        errors = run.communicate(timeout=180)[1]
        assert run.returncode == 0, errors
    far = mcstudy.load(tmp_path / "remote")
    assert (summary_bytes(far), stored_rows(far)) == (summary_bytes(local), stored_rows(local))


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "n_workers": 1,
        "threads_per_worker": 1,
    }
    with distributed.LocalCluster(**options) as local, distributed.Client(local) as found:
        yield found


SMALL = mcstudy.Design(scenarios=[{"use": "binormal"}], methods=[{"use": "kleijnen"}])


def test_a_client_is_used_and_left_open(client, tmp_path):
    far = mcstudy.run(SMALL, out=tmp_path / "remote", scheduler=client, progress=False)
    assert far.summary == mcstudy.run(SMALL, out=tmp_path / "local", progress=False).summary
    assert client.status == "running"


@pytest.mark.parametrize("name", ["mcstudy", "Python", "numpy", "scipy", "numba"])
def test_a_worker_with_another_version_is_refused(client, tmp_path, monkeypatch, name):
    here = remote.versions() | {name: "0.1"}
    monkeypatch.setattr(remote, "versions", lambda: here)
    with pytest.raises(mcstudy.InputError, match=rf"^this is {name} 0\.1, but the worker at tcp://127[^;]*$"):
        mcstudy.run(SMALL, out=tmp_path, scheduler=client)


def test_so_is_one_that_joins_late_or_lacks_mcstudy(client, tmp_path, monkeypatch):
    here = remote.versions() | {"numpy": "0.1"}
    monkeypatch.setattr(remote, "versions", lambda: here)
    monkeypatch.setattr(client, "run", lambda *_, **__: {})  # no worker is there at the first check
    with pytest.raises(mcstudy.RunError, match=r"numpy 0\.1, but a worker that joined late has"):
        mcstudy.run(SMALL, out=tmp_path, scheduler=client)
    monkeypatch.setattr(cluster, "_WORK", cluster._WORK.replace("remote", "absent"))
    with pytest.raises(mcstudy.RunError, match="joined late has none, or an older one"):
        mcstudy.run(SMALL, out=tmp_path, scheduler=client)


@pytest.mark.filterwarnings("ignore::mcstudy.StudyWarning")
def test_crashes_timeouts_outputs_and_warnings_are_those_of_a_local_run(client, tmp_path):
    design = mcstudy.Design(
        scenarios=[{"use": normal}],
        methods=[{"use": crashing}, {"use": hanging}, {"use": estimating}],
        replications=120,
        timeout=1,
    )
    far = mcstudy.run(design, out=tmp_path / "far", scheduler=client, progress=False)
    near = mcstudy.run(design, out=tmp_path / "near", workers=1, progress=False)
    assert all(far.summary["failed"].to_pylist())
    assert everything(far) == everything(near)


@pytest.fixture
def empty():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **options) as local,
        distributed.Client(local) as found,
    ):
        yield found


def test_a_run_says_for_how_long_it_has_had_no_workers_and_goes_on_when_one_comes(
    empty, tmp_path, monkeypatch
):
    monkeypatch.setattr(cluster, "_FIRST_NOTE_SECONDS", 0.1)
    notes = []

    def on_note(message, *_):
        notes.append(str(message))
        if "has had no workers for" in notes[-1]:
            empty.cluster.scale(1)

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = on_note
        results = mcstudy.run(SMALL, out=tmp_path, scheduler=empty, progress=False)
    assert (results.summary["replications"].to_pylist(), "no workers yet" in notes[0]) == ([1000], True)


def test_it_says_so_too_if_the_last_worker_leaves_with_a_result(empty, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_FIRST_NOTE_SECONDS", 0.1)
    empty.cluster.scale(1)
    empty.wait_for_workers(1)
    gather, notes = cluster.ClusterPool._gather, []

    def after_the_worker_has_gone(pool, futures):
        if not notes:
            empty.cluster.scale(0)
            wait_until(lambda: not empty.nthreads())
        return gather(pool, futures)

    def on_note(message, *_):
        if "has had no workers for" in str(message):
            notes.append(message)
            empty.cluster.scale(1)

    monkeypatch.setattr(cluster.ClusterPool, "_gather", after_the_worker_has_gone)
    with warnings.catch_warnings(action="always"):
        warnings.showwarning = on_note
        results = mcstudy.run(SMALL, out=tmp_path, scheduler=empty, progress=False)
    assert (results.summary["replications"].to_pylist(), bool(notes)) == ([1000], True)


def test_enough_is_queued_for_an_adaptive_cluster_to_grow(empty, tmp_path, monkeypatch):
    empty.cluster.scale(1)
    empty.wait_for_workers(1)
    targets = []

    def held(job):
        if not targets:
            wait_until(lambda: len(empty.cluster.scheduler.tasks) > 2, 20)
            targets.append(empty.sync(empty.scheduler.adaptive_target))
        raise ZeroDivisionError

    monkeypatch.setattr(remote, "run_job", held)  # this cluster's worker is a thread
    with pytest.raises(ZeroDivisionError):
        mcstudy.run(SMALL, out=tmp_path, replications=10**9, scheduler=empty, progress=False)
    assert targets[0] > 1


def test_an_encrypted_address_without_certificates_is_a_clear_error(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(mcstudy.InputError, match="needs certificates"):
            mcstudy.run(SMALL, out=tmp_path, scheduler=f"tls://127.0.0.1:{closed.getsockname()[1]}")


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:  # a port of ours on which nothing listens
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(mcstudy.InputError, match="cannot reach a Dask scheduler"):
            mcstudy.run(SMALL, out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert not (tmp_path / "out").exists()
