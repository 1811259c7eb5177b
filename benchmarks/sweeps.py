"""The two sweeps against the NumPy yardstick, on all cores."""

import re
import tempfile
from collections.abc import Iterator

import numpy as np

import mcstudy
from benchmarks.measure import HERE, Figure, command, fresh_run, python

# The yardstick's replications, and the target. Its start-up is not timed, and ours is.
_SWEEPS = {"queue": (600, 35), "pair": (30_000, 13)}


def figures() -> Iterator[Figure]:
    for name, (replications, target) in _SWEEPS.items():
        design = HERE / f"{name}-sweep.toml"
        printed = python(HERE / "numpy_study.py", name, replications).output
        theirs = np.array([row.split() for row in re.findall(r"\[(.*)\]", printed)], float).ravel()
        their_speed = float(printed.splitlines()[-1].split()[0])
        fresh_run(design, "--replications", 10)
        with tempfile.TemporaryDirectory() as out:
            seconds = command("run", design, "--out", out).seconds
            summary = mcstudy.load(out).summary
        ours, trials = summary["rate"].to_numpy(), summary["replications"][0].as_py()
        detail = f"{trials / seconds:,.0f} against {their_speed:,.1f} replications/s"
        yield Figure(
            f"{name} sweep, speed over the yardstick's",
            trials / seconds / their_speed,
            detail,
            at_least=target,
        )
        rounding = 0.001**2 / 12  # it prints three places
        variance = ours * (1 - ours) * (1 / trials + 1 / replications) + rounding
        z = np.abs(ours - theirs) / np.sqrt(variance)
        yield Figure(f"{name} sweep, largest |z| between their rates", z.max(), f"{len(z)} rates", at_most=4)
