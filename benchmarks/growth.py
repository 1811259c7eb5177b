"""How time and memory grow with ten times the work, and what small studies cost."""

import functools
import math
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mcstudy
from benchmarks.measure import HERE, TINY_DESIGN, Figure, best_seconds, fresh_run, python

_SIX = ["T1", "T2", "T3", "T4", "T5", "T6"]


def _run(scenario: dict[str, Any], method: dict[str, Any], replications: int) -> None:
    with tempfile.TemporaryDirectory() as out:
        design = mcstudy.Design(scenarios=[scenario], methods=[method], replications=replications)
        mcstudy.run(design, out=out, workers=1, progress=False)


def _queue(
    replications: int = 1000, cells: int = 1, b: int = 1000, statistic: Any = _SIX, **levels: Any
) -> None:
    loads = [0.5 + cell / 1000 for cell in range(cells)]  # so that the cells share no run
    _run(
        {"use": "queue", "s": 5, "rho": loads, **levels},
        {"use": "bootstrap", "statistic": statistic, "b": b},
        replications,
    )


def _tenfold() -> Iterator[Figure]:
    n_log_n = 11 * math.log(1000) / math.log(100)
    cases: list[tuple[str, str, int, dict[str, Any], float]] = [
        ("replications", "replications", 1000, {}, 11),
        ("cells", "cells", 20, {"replications": 100}, 11),
        ("k", "k", 100_000, {"replications": 16}, 11),
        ("k under SPT (k log k)", "k", 10_000, {"replications": 8, "discipline": "spt"}, 11 * 5 / 4),
        ("n", "n", 100, {"replications": 100, "statistic": _SIX[:5]}, 11),
        ("n with T6 (n log n)", "n", 100, {"replications": 200, "k": 10}, n_log_n),
        ("b", "b", 10_000, {"replications": 400, "k": 10}, 11),
    ]
    for name, key, level, fixed, target in cases:
        small, large = best_seconds(
            *(functools.partial(_queue, **fixed, **{key: x}) for x in (level, 10 * level)), repeats=1
        )
        yield Figure(
            f"Time for 10 times {name}",
            large / small,
            f"from {key} = {level:,}: {small:.2f} to {large:.2f} s",
            at_most=target,
        )


def _start_up() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        design = Path(folder) / "tiny.toml"
        design.write_text(TINY_DESIGN)
        own, imports = best_seconds(
            lambda: fresh_run(design), lambda: python("-c", "import numba, pyarrow, scipy.special")
        )
    yield Figure(
        "A tiny study's time over that of three imports",
        own / imports,
        f"{own:.2f} against {imports:.2f} s",
        at_most=3,
    )


def _small_cells() -> Figure:
    kleijnen, n = {"use": "kleijnen"}, 200
    many = {"use": "binormal", "n": n, "mu_y": {"from": 0, "to": 0.9999, "step": 0.0001}}
    few = {"use": "binormal", "n": n, "mu_y": {"from": 0, "to": 0.99, "step": 0.01}}
    spread, packed = best_seconds(
        lambda: _run(many, kleijnen, 1000), lambda: _run(few, kleijnen, 100_000), repeats=1
    )
    name = "10,000 cells of 1,000 replications, time over 100 cells of 100,000"
    return Figure(name, spread / packed, f"{spread:.1f} against {packed:.1f} s", at_most=2)


def figures() -> Iterator[Figure]:
    yield from _start_up()
    yield from _tenfold()
    yield _small_cells()
    design = HERE / "pair-sweep.toml"
    small, large = (
        fresh_run(design, "--replications", r, watch=True).peak_bytes / 1e6 for r in (20_000, 200_000)
    )
    yield Figure(
        "Peak memory for 10 times the replications",
        large / small,
        f"{small:.0f} to {large:.0f} MB",
        at_most=1.2,
    )
