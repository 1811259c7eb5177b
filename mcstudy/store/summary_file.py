"""Write and read summary.parquet."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from mcstudy.store.folder import SUMMARY, file_digest, publish, scratch_file
from mcstudy.store.manifest import Manifest


def write_summary(folder: Path, manifest: Manifest, pieces: Iterator[pa.Table]) -> None:
    """Stream the summary to disk, and then mark the manifest as finished."""
    first = next(pieces)
    with scratch_file(folder) as scratch:
        with pq.ParquetWriter(scratch, first.schema) as writer:
            for piece in itertools.chain([first], pieces):
                writer.write_table(piece)
        manifest.summary = file_digest(scratch)
        publish(scratch, folder / SUMMARY)
    manifest.write(folder)


def has_summary(folder: Path, manifest: Manifest) -> bool:
    """Whether summary.parquet is whole, and is that of the manifest's design."""
    path = folder / SUMMARY
    return manifest.summary is not None and path.is_file() and file_digest(path) == manifest.summary


def read_summary(folder: Path) -> pa.Table:
    with pq.ParquetFile(folder / SUMMARY) as file:
        return file.read(use_threads=False)
