"""Clocks, a memory gauge, and what a benchmark reports."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import psutil

HERE = Path(__file__).parent
TINY_DESIGN = """
replications = 100
[[scenarios]]
use = "queue"
k = 10
s = 3
rho_model = [1, 1.2]
[[methods]]
use = "bootstrap"
"""


class Figure(NamedTuple):
    name: str
    value: float
    detail: str
    at_least: float | None = None
    at_most: float | None = None


class Cost(NamedTuple):
    seconds: float
    peak_bytes: int  # of the process and all its children together
    output: str


def median_figure(figures: Sequence[Figure]) -> Figure:
    """Of several measurements of one thing, the middle one."""
    return sorted(figures, key=lambda figure: figure.value)[len(figures) // 2]


def best_seconds(*calls: Callable[[], Any], repeats: int = 7) -> list[float]:
    """The least time of each call, after a first that compiles. They take turns, so that drift hits all alike."""
    best = [float("inf")] * len(calls)
    for repeat in range(repeats + 1):
        for index, call in enumerate(calls):
            began = time.perf_counter()
            call()
            if repeat:
                best[index] = min(best[index], time.perf_counter() - began)
    return best


def python(*arguments: object, watch: bool = False, stop: Callable[[], bool] | None = None) -> Cost:
    """Run Python to its end, or until `stop` says to kill it. With `watch`, sample its memory."""
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as errors:
        began, peak = time.perf_counter(), 0
        process = subprocess.Popen([sys.executable, *map(str, arguments)], stdout=out, stderr=errors)
        while watch and process.poll() is None:
            try:
                parent = psutil.Process(process.pid)
                peak = max(peak, sum(p.memory_info().rss for p in [parent, *parent.children(recursive=True)]))
            except psutil.NoSuchProcess:
                continue
            if stop and stop():
                process.kill()
            time.sleep(0.05)
        code = process.wait()
        seconds = time.perf_counter() - began
        out.seek(0)
        errors.seek(0)
        if code and not stop:
            raise RuntimeError(errors.read())
        return Cost(seconds, peak, out.read())


def command(*arguments: object, **options: Any) -> Cost:
    return python("-m", "mcstudy", *arguments, **options)


def fresh_run(design: Path, *flags: object, watch: bool = False) -> Cost:
    """The whole command, from an empty folder to Parquet, table and figure."""
    with tempfile.TemporaryDirectory() as out:
        return command("run", design, "--out", out, *flags, watch=watch)
