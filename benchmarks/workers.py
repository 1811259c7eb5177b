"""Two workers against one, for the whole command."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import mcstudy
from benchmarks.measure import HERE, Figure, fresh_run, median_figure

_BOOTSTRAP = '[[methods]]\nuse = "bootstrap"\nstatistic = ["T1", "T2", "T3", "T4", "T5", "T6"]\n'
_DESIGNS = {
    "the queue sweep": (HERE / "queue-sweep.toml").read_text(),
    "a single cell": f'[[scenarios]]\nuse = "queue"\ns = 5\n{_BOOTSTRAP}',
    "very unequal cells": f'[[scenarios]]\nuse = "queue"\nk = [10, 100, 1000, 200000]\ns = 5\n{_BOOTSTRAP}',
}
_SECONDS = 24  # on one worker


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        design = Path(folder) / "design.toml"
        for name, text in _DESIGNS.items():
            design.write_text(text)
            fresh_run(design, "--replications", 2)
            forecast = mcstudy.dry_run(design, out=folder, replications=10_000, workers=1, progress=False)
            replications = round(10_000 * _SECONDS / forecast.seconds)
            yield median_figure([_two_over_one(name, design, replications) for _ in range(3)])


def _two_over_one(name: str, design: Path, replications: int) -> Figure:
    """Two separate commands share nothing, so they show what the machine allows."""

    def seconds(count: int, workers: int) -> float:
        return fresh_run(design, "--replications", count, "--workers", workers).seconds

    one, two = seconds(replications, 1), seconds(replications, 2)
    with ThreadPoolExecutor(2) as threads:
        apart = max(threads.map(seconds, [replications // 2] * 2, [1, 1]))
    detail = f"{two:.1f} against {one:.1f} s; two separate commands, with half each, take {apart:.1f} s"
    return Figure(f"2 workers over 1, {name}", one / two, detail, 1.85)
