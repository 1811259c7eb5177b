"""The two sweeps against the NumPy yardstick, on all cores."""

import re
import tempfile
from collections.abc import Iterator

import numpy as np

import mcstudy
from benchmarks.measure import HERE, Figure, command, fresh_run, median_figure, python

# The yardstick's replications, and the target. Its start-up is not timed, and ours is.
_SWEEPS = {"queue": (600, 46), "pair": (30_000, 16)}


def figures() -> Iterator[Figure]:
    for name in _SWEEPS:
        fresh_run(HERE / f"{name}-sweep.toml", "--replications", 10)
        speeds, agreements = zip(*(_side_by_side(name) for _ in range(3)), strict=True)
        yield median_figure(speeds)
        yield agreements[0]  # the seeds are fixed, so they are all the same


def _side_by_side(name: str) -> tuple[Figure, Figure]:
    replications, target = _SWEEPS[name]
    printed = python(HERE / "numpy_study.py", name, replications).output
    theirs = np.array([row.split() for row in re.findall(r"\[(.*)\]", printed)], float).ravel()
    their_speed = float(printed.splitlines()[-1].split()[0])
    with tempfile.TemporaryDirectory() as out:
        seconds = command("run", HERE / f"{name}-sweep.toml", "--out", out).seconds
        summary = mcstudy.load(out).summary
    ours, trials = summary["rate"].to_numpy(), summary["replications"][0].as_py()
    speed = trials / seconds
    detail = f"{speed:,.0f} against {their_speed:,.1f} replications/s"
    rounding = 0.001**2 / 12  # it prints three places
    z = np.abs(ours - theirs) / np.sqrt(ours * (1 - ours) * (1 / trials + 1 / replications) + rounding)
    return (
        Figure(f"{name} sweep, speed over the yardstick's", speed / their_speed, detail, at_least=target),
        Figure(f"{name} sweep, largest |z| between their rates", z.max(), f"{len(z)} rates", at_most=4),
    )
