"""`mcstudy benchmark` on two workers, as a user meets it: the first run, and the run after an edit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import Figure, python

_STATISTIC = """
import numpy as np

def root_gap(real, simulated):
    gap = real - simulated
    return np.mean(np.sign(gap) * np.sqrt(np.abs(gap)))
"""


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        file = Path(name) / "mine.py"
        command = ("-m", "mcstudy", "benchmark", "--statistic", f"{file}:root_gap", "--workers", 2, "--out")
        file.write_text(_STATISTIC)
        python(*command, Path(name) / "warm", "--replications", 8)
        whole = python(*command, Path(name) / "study")
        file.write_text(_STATISTIC.replace("np.abs(gap)", "np.abs(gap) + 1"))
        edited = python(*command, Path(name) / "study")
    yield Figure("The benchmark of a statistic, seconds", whole.seconds, "with a warm cache", at_most=60)
    yield Figure("The same after an edit, seconds", edited.seconds, "which includes compiling the statistic")
    yield Figure("Lines that it prints", len(whole.output.splitlines()), "one screen", at_most=24)
