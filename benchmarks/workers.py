"""Two workers against one, for the whole command."""

import tempfile
from collections.abc import Iterator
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
    one, two = (fresh_run(design, "--replications", replications, "--workers", n).seconds for n in (1, 2))
    return Figure(f"2 workers over 1, {name}", one / two, f"{two:.1f} against {one:.1f} s", 1.85)
