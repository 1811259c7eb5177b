"""Reading a study that was merged from many shards, against the same study from one run."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import mcstudy
from benchmarks.measure import Figure

_SHARDS = 1000
_DESIGN = mcstudy.Design(
    scenarios=[{"use": "binormal", "n": 6, "mu_y": [i / 100 for i in range(50)]}],
    methods=[{"use": "paired_t"}, {"use": "welch"}],
    replications=20_000,
)


def figures() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        single, merged = Path(scratch, "single"), Path(scratch, "merged")
        mcstudy.run(_DESIGN, out=single, progress=False)
        for number in range(1, _SHARDS + 1):
            mcstudy.run(_DESIGN, out=merged, shard=(number, _SHARDS), workers=1, progress=False)
        began = time.process_time()
        mcstudy.merge(merged)
        merging = time.process_time() - began
        one, many = (min(_seconds_to_read(folder) for _ in range(3)) for folder in (single, merged))
    detail = f"{many:.2f} against {one:.2f} CPU s; the merge took {merging:.1f}"
    yield Figure(
        f"compare on {_SHARDS:,} merged shards, time over one run's", many / one, detail, at_most=1.25
    )


def _seconds_to_read(folder: Path) -> float:
    began = time.process_time()
    mcstudy.compare(mcstudy.load(folder), progress=False)
    return time.process_time() - began
