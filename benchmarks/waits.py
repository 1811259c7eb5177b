"""What a user waits for: first runs, which compile, and Ctrl-C."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

from benchmarks.measure import HERE, Figure, command

_SLOW = "import time\ndef test(real, simulated):\n    time.sleep(0.05)\n    return 0.5\n"
_USES_SLOW = '[[scenarios]]\nuse = "binormal"\n[[methods]]\nuse = "slow.py:test"\n'


def _first_run(*arguments: str) -> float:
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        return command(*arguments, "--out", Path(folder) / "out").seconds


def _seconds_to_stop(design: Path, out: Path) -> float:
    arguments = [sys.executable, "-m", "mcstudy", "run", design, "--out", out, "--replications", "1000000"]
    with subprocess.Popen(
        arguments, stderr=subprocess.DEVNULL, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and len(list(out.glob("replicates/*"))) < 2:
            time.sleep(0.05)
        began = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if process.wait() != 130:
            raise RuntimeError(f"the run of {design} ended with {process.returncode}")
        return time.perf_counter() - began


def figures() -> Iterator[Figure]:
    cold = "with an empty cache"
    for name, arguments in (
        ("kleijnen-vs-stuart", ["kleijnen-vs-stuart"]),
        ("queue-sweep.toml --replications 100", [str(HERE / "queue-sweep.toml"), "--replications", "100"]),
    ):
        yield Figure(f"Seconds for `run {name}`", _first_run("run", *arguments), cold, at_most=15)
    yield Figure("Seconds for `reproduce`", _first_run("reproduce"), cold, at_most=180)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "slow.py").write_text(_SLOW)
        (folder / "slow.toml").write_text(_USES_SLOW)
        threads = _seconds_to_stop(HERE / "queue-sweep.toml", folder / "threads")
        processes = _seconds_to_stop(folder / "slow.toml", folder / "processes")
    detail = f"{threads:.2f} s with threads, {processes:.2f} s with processes"
    yield Figure("Seconds from Ctrl-C to the end", max(threads, processes), detail, at_most=2)
