"""Write and read summary.parquet and performance.parquet."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.store.folder import PERFORMANCE, SUMMARY, file_digest, publish, scratch_file
from mcstudy.store.manifest import Manifest


def write_summary(
    folder: Path, manifest: Manifest, summary: Iterator[pa.Table], performance: Iterator[pa.Table]
) -> None:
    """Stream both tables to disk, and then mark the manifest as finished."""
    manifest.summary = _write(folder / SUMMARY, next(summary), summary)
    first = next(performance)
    if first.num_rows:
        manifest.performance = _write(folder / PERFORMANCE, first, performance)
    elif _is_ours(folder / PERFORMANCE):  # an earlier design's measures must not pass for this one's
        (folder / PERFORMANCE).unlink()
    manifest.write(folder)


def _write(path: Path, first: pa.Table, rest: Iterator[pa.Table]) -> str:
    """Returns the file's digest."""
    with scratch_file(path.parent) as scratch:
        with pq.ParquetWriter(scratch, first.schema) as writer:
            for piece in itertools.chain([first], rest):
                writer.write_table(piece)
        digest = file_digest(scratch)
        publish(scratch, path)
    return digest


def _is_ours(path: Path) -> bool:
    try:
        return {"measure", "mcse", "cell_id", "method_id"} <= set(pq.read_schema(path.absolute()).names)
    except (OSError, pa.ArrowInvalid):
        return False


def has_summary(folder: Path, manifest: Manifest) -> bool:
    """Whether the tables are whole, and are those of the manifest's design."""
    if manifest.summary is None:
        return False
    digests = {folder / SUMMARY: manifest.summary, folder / PERFORMANCE: manifest.performance}
    return all(path.is_file() and file_digest(path) == digest for path, digest in digests.items() if digest)


def read_table(path: Path) -> pa.Table:
    with pq.ParquetFile(path.absolute()) as file:
        return file.read(use_threads=False)
