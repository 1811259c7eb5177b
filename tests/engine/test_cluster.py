import contextlib
import json
import os
import socket
import subprocess

import distributed
import pytest

import mcstudy
from tests.engine.processes import parts, started, wait_until
from tests.engine.test_runs import stored_rows, summary_bytes

DESIGN = """
replications = 1200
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
    remote = mcstudy.load(tmp_path / "remote")
    assert (summary_bytes(remote), stored_rows(remote)) == (summary_bytes(local), stored_rows(local))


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
    remote = mcstudy.run(SMALL, out=tmp_path / "remote", scheduler=client, progress=False)
    assert remote.summary == mcstudy.run(SMALL, out=tmp_path / "local", progress=False).summary
    assert client.status == "running"


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    with socket.socket() as closed:  # a port of ours on which nothing listens
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(mcstudy.InputError, match="cannot reach a Dask scheduler"):
            mcstudy.run(SMALL, out=tmp_path / "out", scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    assert not (tmp_path / "out").exists()
