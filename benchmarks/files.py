"""A million rows in each of two files, joined and aggregated by `validate`."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import csv

from benchmarks.measure import Figure, command

ROWS, SECONDS, BYTES = 1_000_000, 15, 1e9


def write_logs(folder: Path) -> tuple[Path, Path]:
    """A year of calls, with date and time in two columns. The model's log is shuffled, and lacks some."""
    rng = np.random.default_rng(17)
    times = pa.array(np.sort(rng.integers(0, 365 * 86_400, ROWS)) + 1_704_067_200, pa.timestamp("s"))
    columns = {"id": np.arange(ROWS), "date": times.cast(pa.date32()), "time": times.cast(pa.time32("s"))}
    waits = rng.exponential(60, ROWS)
    real = pa.table(columns | {"wait": waits.round(2)})
    model = pa.table(columns | {"wait": (waits * rng.lognormal(0, 0.2, ROWS)).round(2)})
    paths = folder / "real.csv", folder / "model.csv"
    for table, path in zip((real, model.take(rng.permutation(ROWS)[100:])), paths, strict=True):
        csv.write_csv(table, path)
    return paths


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        files = write_logs(Path(folder))
        for name, flags in {
            "by day": ["--per", "day"],
            "by hour, as a quantile": ["--per", "hour", "--aggregate", "0.9"],
            "joined by id, then by day": ["--on", "id", "--per", "day"],
        }.items():
            cost = command("validate", *files, "--real", "wait", *flags, watch=True)
            name = f"a million rows {name}"
            yield Figure(
                f"{name}: time over {SECONDS} s", cost.seconds / SECONDS, f"{cost.seconds:.1f} s", at_most=1
            )
            yield Figure(
                f"{name}: memory over 1 GB",
                cost.peak_bytes / BYTES,
                f"{cost.peak_bytes / 1e6:.0f} MB",
                at_most=1,
            )
