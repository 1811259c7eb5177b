"""One parent, with Dask's scheduler in its process, feeding 2,000 simulated workers.

They are task slots of four real Dask workers. Each sleeps for as long as its job is expected to take, and
returns made-up p-values, so everything but the computing is real.
"""

import asyncio
import pickle
import tempfile
import time
from collections.abc import Iterator
from unittest import mock

import distributed
import numpy as np

import mcstudy
from benchmarks.measure import Figure
from mcstudy.design.grid import expand
from mcstudy.engine import backlog, cluster, remote
from mcstudy.engine.jobs import JobResult
from mcstudy.store.result_blocks import ResultBlock, count

_PROCESSES, _WORKERS, _SECONDS = 4, 2000, 50


async def _simulated(_: str, scope: dict[str, bytes]) -> bytes | dict[str, str]:
    """Stands in for what workers evaluate. As a coroutine it needs no thread."""
    if not scope:
        return remote.versions()
    job = pickle.loads(pickle.loads(scope["arguments"])[3])
    blocks, seconds = [], []
    for group, start, stop, seconds_each, _ in job.segments:
        p_values = np.random.default_rng(start).random((len(group.cases), stop - start))
        blocks.append(
            ResultBlock(
                group.cases, start, stop, count(p_values, 0, job.alphas), {}, p_values, {}, {}, {}, {}
            )
        )
        seconds.append(seconds_each * (stop - start))
    await asyncio.sleep(sum(seconds))
    return pickle.dumps(JobResult(job.number, blocks, seconds, {}))


def figures() -> Iterator[Figure]:
    cells = {"use": "queue", "k": 500_000, "rho_model": [1 + step / 10 for step in range(10)]}
    design = mcstudy.Design(scenarios=[cells], methods=[{"use": "kleijnen"}])
    seconds_each = 1e-9 * sum(cell.cost() for cell in expand(design).cells)
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    busy: list[float] = []
    enter = backlog.Backlog.enter

    def noting(self: backlog.Backlog, result: JobResult) -> None:
        busy.append(sum(result.seconds))
        enter(self, result)

    with (
        mock.patch.object(cluster, "eval", _simulated, create=True),
        distributed.LocalCluster(
            n_workers=_PROCESSES, threads_per_worker=_WORKERS // _PROCESSES, memory_limit=0, **addresses
        ) as local,
        distributed.Client(local) as client,
        mock.patch.object(backlog.Backlog, "enter", noting),
        tempfile.TemporaryDirectory() as out,
    ):
        replications = int(_WORKERS * _SECONDS / seconds_each)
        began, cpu_began = time.perf_counter(), time.process_time()
        mcstudy.run(design, out=out, replications=replications, scheduler=client, progress=False)
        seconds, cpu = time.perf_counter() - began, time.process_time() - cpu_began
    yield Figure(
        "Workers that one parent's core could feed",
        sum(busy) / cpu,
        f"{_WORKERS:,} simulated workers were busy for {sum(busy) / _WORKERS / seconds:.0%} of {seconds:.0f} s; "
        f"{1e3 * cpu / len(busy):.1f} ms for each of {len(busy):,} jobs, with Dask's scheduler",
        at_least=_WORKERS,
    )
