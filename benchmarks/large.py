"""A study of 100 million p-values that is killed and resumed, and the parent's cost for each job."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import mcstudy
from benchmarks.measure import Figure, command, python
from mcstudy.engine import backlog, pools, runner

_DESIGN = """
replications = 1000000
[[scenarios]]
use = "binormal"
n = 10
mu_y = { from = 0, to = 0.99, step = 0.01 }
[[methods]]
use = "kleijnen"
"""


def _hundred_million() -> Figure:
    with tempfile.TemporaryDirectory() as folder:
        design, out = Path(folder) / "design.toml", Path(folder) / "out"
        design.write_text(_DESIGN)
        costs = [
            command(
                "run", design, "--out", out, watch=True, stop=lambda: len(list(out.glob("replicates/*"))) > 80
            ),
            command("run", design, "--out", out, watch=True),
            python("-c", f"import mcstudy; mcstudy.load({str(out)!r}, alpha=0.01)", watch=True),
        ]
        if (done := mcstudy.status(out)["p_values_done"]) != 10**8:
            raise RuntimeError(f"the study has {done:,} p-values")
        size = sum(path.stat().st_size for path in out.rglob("*")) / 1e6
    run, resumed, summarised = (f"{cost.seconds:.0f} s" for cost in costs)
    detail = f"killed after {run}, resumed in {resumed}, read at a new alpha in {summarised}; {size:.0f} MB on disk"
    return Figure(
        "100 million p-values, peak GB", max(cost.peak_bytes for cost in costs) / 1e9, detail, at_most=0.35
    )


def _parent_seconds(job_p_values: int, jobs: int) -> float:
    """The CPU time of this process, which does no computing here, for each job of ten cells."""
    cells = {"use": "binormal", "n": 3, "mu_y": list(range(10))}
    design = mcstudy.Design(scenarios=[cells], methods=[{"use": "kleijnen"}])
    with (
        mock.patch.object(backlog, "_JOB_P_VALUES", job_p_values),
        mock.patch.object(runner, "compiled_pool", lambda workers, _: pools.Processes(workers)),
        mock.patch.object(
            backlog.Backlog, "enter", autospec=True, side_effect=backlog.Backlog.enter
        ) as entered,
    ):
        for replications in (10, jobs * job_p_values // 10):  # the first pass starts the workers
            with tempfile.TemporaryDirectory() as out:
                entered.reset_mock()
                began = time.process_time()
                mcstudy.run(design, out=out, replications=replications, workers=2, progress=False)
                seconds = time.process_time() - began
    return seconds / entered.call_count


def figures() -> Iterator[Figure]:
    yield _hundred_million()
    small, full = _parent_seconds(100, 2000), _parent_seconds(200_000, 100)
    yield Figure(
        "The parent's ms for a job, local processes",
        1e3 * small,
        f"and {1e9 * (full - small) / 200_000:.0f} ns for each p-value",
    )
