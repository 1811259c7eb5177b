"""Users' functions that misbehave on known data, and all that a study stores."""

import os
import time
import warnings

import pyarrow as pa
import pyarrow.parquet as pq

import mcstudy
from mcstudy.store.folder import part_paths


def normal(rng, *, n=8, shift=0.0):
    real, simulated = rng.normal(shift, size=n), rng.normal(size=n)
    return mcstudy.Sample(real, simulated, valid=shift == 0, truth=shift)


def steady(real, simulated):
    return abs(real[1]) % 1


def crashing(real, simulated):
    if real[0] > 1.8:
        os.abort()
    return steady(real, simulated)


def hanging(real, simulated):
    while real[0] > 2.1:
        time.sleep(1)
    return steady(real, simulated)


def estimating(real, simulated):
    if real[0] > 2:
        raise ValueError(f"{real[0]:.2f} is too large")
    if real[0] < -1:
        warnings.warn(f"{real[0]:.2f} is small", RuntimeWarning, stacklevel=1)
    gap = real - simulated[0]
    rare = {"largest": gap.max()} if real[1] > 1.5 else {}
    return {"estimate": gap.mean(), "se": gap.std(ddof=1) / len(gap) ** 0.5, **rare}


def everything(results):
    """The tables' bytes, the messages, and the rows of the parts in a fixed order."""
    folder = results.folder
    tables = [path.read_bytes() for path in sorted(folder.glob("*.parquet"))]
    status = mcstudy.status(folder)
    rows = pa.concat_tables(map(pq.read_table, part_paths(folder)), promote_options="default")
    rows = rows.sort_by([(name, "ascending") for name in ("cell_id", "method_id", "replicate")])
    return tables, status["failures"], status["warnings"], rows.select(sorted(rows.column_names))
