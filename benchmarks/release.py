"""This code against release 1.1.0, in processes that take turns: the speed, and whether the p-values are the same."""

import compileall
import contextlib
import itertools
import json
import os
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mcstudy
from benchmarks.measure import HERE, TINY_DESIGN, Figure

_COMMIT = "4746368"
_TURNS = 3
_NO_SLOWER = 0.95  # the rest is for the clock's noise
_SIX = ["T1", "T2", "T3", "T4", "T5", "T6"]
_KLEIJNEN, _STUART = {"use": "kleijnen"}, {"use": "stuart", "edges": "normal"}
_QUEUE, _SHORT = {"use": "queue"}, {"use": "queue", "k": 10, "s": 5}
_SWEEP = _SHORT | {"rho_model": [0.8, 0.9, 1.0, 1.1, 1.2]}
# The scenario, the method and the replications.
_STUDIES: dict[str, tuple[dict[str, Any], dict[str, Any], int]] = {
    "SPT": (_QUEUE | {"discipline": "spt"}, _KLEIJNEN, 400),
    "LPT": (_QUEUE | {"discipline": "lpt"}, _KLEIJNEN, 300),
    "Gamma service, cv = 0.5": (_QUEUE | {"service": "gamma", "service_cv": 0.5}, _KLEIJNEN, 1500),
    "Gamma service, cv = 2": (_QUEUE | {"service": "gamma", "service_cv": 2}, _KLEIJNEN, 800),
    "Weibull service": (_QUEUE | {"service": "weibull", "service_cv": 2}, _KLEIJNEN, 1000),
    "Lognormal service": (_QUEUE | {"service": "lognormal"}, _KLEIJNEN, 2000),
    "Permutation test of T4 in five cells": (_SWEEP, {"use": "permutation"}, 4000),
    "Permutation test of T1 to T6 in five cells": (_SWEEP, {"use": "permutation", "statistic": _SIX}, 300),
    "One cell: FIFO": (_QUEUE, _KLEIJNEN, 4000),
    "One cell: bootstrap of T1 to T6": (_SHORT, {"use": "bootstrap", "statistic": _SIX}, 6000),
    "One cell: bootstrap at s = 1": ({"use": "binormal"}, {"use": "bootstrap"}, 1000),
    "One cell: permutation test": (_SHORT, {"use": "permutation"}, 15_000),
    "One cell: Stuart on normal pairs": ({"use": "binormal"}, _STUART, 150_000),
    "One cell: Kleijnen on gamma pairs": ({"use": "gamma_pair"}, _KLEIJNEN, 50_000),
}


class _Version(NamedTuple):
    python: Path
    source: Path | None  # None if that Python has it installed

    def start(self, folder: Path, *arguments: object, **streams: Any) -> subprocess.Popen[str]:
        environment = {**os.environ, "PYTHONPATH": str(self.source or "")}
        command = [self.python, "-P", *map(str, arguments)]
        return subprocess.Popen(command, cwd=folder, env=environment, text=True, **streams)


def _find_release(path: Path | None, folder: Path) -> _Version:
    if path is None:
        path, archive = folder / "release", folder / "release.zip"
        if subprocess.run(["git", "archive", "-o", archive, _COMMIT], cwd=HERE.parent).returncode:
            sys.exit(f"git cannot find the release, commit {_COMMIT}. Give its folder with --release.")
        with zipfile.ZipFile(archive) as files:
            files.extractall(path)
        compileall.compile_dir(path / "mcstudy", quiet=1)
    path = path.absolute()
    for python in (path / "bin" / "python", path / "Scripts" / "python.exe"):
        if python.exists():
            return _Version(python, None)
    if not (path / "mcstudy").is_dir():
        sys.exit(f"{path} is neither a virtual environment nor a source folder of mcstudy.")
    return _Version(Path(sys.executable), path)


def _largest_difference(first: Path, second: Path) -> float:
    """Between two studies' p-values. It is infinite if they are undefined on different replications."""
    a, b = (
        np.nan_to_num(mcstudy.load(out).p_values()["p_value"].to_numpy(), nan=-1) for out in (first, second)
    )
    return float(np.where((a < 0) == (b < 0), np.abs(a - b), np.inf).max())


def _speed(name: str, seconds: list[float], target: float) -> Figure:
    """The median ratio of times that take turns, the release's first. The first turn compiles, and is left out."""
    old, new = np.reshape(seconds, (-1, 2))[1:].T
    detail = f"{np.median(new):.2f} against {np.median(old):.2f} s"
    return Figure(f"{name}, speed over 1.1.0's", float(np.median(old / new)), detail, target)


def _studies(versions: list[_Version], folder: Path) -> Iterator[Figure]:
    outs, largest = (folder / f"study-{number}" for number in itertools.count()), 0.0
    with contextlib.ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        timers = [stack.enter_context(each.start(folder, HERE / "timer.py", **pipes)) for each in versions]
        for name, (scenario, method, replications) in _STUDIES.items():
            design = {"scenarios": [scenario], "methods": [method], "replications": replications}
            seconds, written = [], []
            for timer in timers * (1 + _TURNS):
                written.append(next(outs))
                print(json.dumps([design, str(written[-1])]), file=timer.stdin, flush=True)
                seconds.append(float(timer.stdout.readline()))
            largest = max(largest, _largest_difference(*written[:2]))
            yield _speed(name, seconds, _NO_SLOWER)
    yield Figure("Largest difference from 1.1.0's p-values", largest, "in those studies", at_most=1e-9)


def _tiny_study(versions: list[_Version], folder: Path) -> Figure:
    (folder / "tiny.toml").write_text(TINY_DESIGN)
    numbers = itertools.count()

    def seconds(version: _Version) -> float:
        began = time.perf_counter()
        arguments = "-m", "mcstudy", "run", "tiny.toml", "--out", f"tiny-{next(numbers)}"
        with version.start(folder, *arguments, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
            errors = process.communicate()[1]
        if process.returncode:
            raise RuntimeError(errors)
        return time.perf_counter() - began

    return _speed("A tiny study's command", [seconds(version) for version in versions * (1 + _TURNS)], 1.6)


def figures(release: Path | None = None) -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        versions = [_find_release(release, folder), _Version(Path(sys.executable), HERE.parent)]
        yield from _studies(versions, folder)
        yield _tiny_study(versions, folder)
