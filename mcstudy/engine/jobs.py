"""What a worker gets, what it does with it, and what it sends back."""

import math
import threading
import time
from typing import NamedTuple

from mcstudy.contract import Replications
from mcstudy.engine.gathering import Gathered
from mcstudy.engine.outcomes import Group, outcomes
from mcstudy.functions import whereabouts
from mcstudy.store.result_blocks import ResultBlock

_JOB_OUTPUT_VALUES = 2**19
_NEVER = threading.Event()


class Segment(NamedTuple):
    group: Group
    start: int
    stop: int
    seconds_each: float  # the expected time of a replication


class Job(NamedTuple):
    number: int
    seed: int
    alphas: tuple[float, ...]
    keep_p_values: bool
    seconds: float  # past this the worker hands back what it has, however wrong the estimate was
    segments: tuple[Segment, ...]
    timeout: float | None = None
    reports_side_effects: bool = False
    sampled: range = range(0)  # the replications of users' functions that are kept even among counts
    at_once: bool = False  # whether to begin with a whole batch, and not with a replication to time

    @property
    def compiled(self) -> bool:
        return all(segment.group.compiled for segment in self.segments)


class JobResult(NamedTuple):
    """A block and its seconds for each segment that was begun. The last may end early."""

    number: int
    blocks: list[ResultBlock]
    seconds: list[float]
    function_seconds: dict[str, float]  # in users' functions, by the name of the scenario or method
    deaths: int = 0  # of worker processes, for which no replication was to blame
    retried: bool = False  # because a call crashed or hung
    side_effects: bool = False  # whether a function changed its variables, if the job asked


def block_end(group: Group, stop: int) -> int:
    """The first end of a vectorized function's block from `stop` on. Ending elsewhere wastes time."""
    return math.ceil(stop / group.block_size) * group.block_size


def run_job(job: Job, cancelled: threading.Event = _NEVER) -> JobResult:
    deadline = time.perf_counter() + job.seconds
    room, blocks, seconds = _JOB_OUTPUT_VALUES, [], []
    whereabouts.take_seconds()
    for index, segment in enumerate(job.segments):
        began = time.perf_counter()
        gathered = Gathered(segment.group, segment.start, segment.stop)
        size = _bounded(segment.group, segment.stop) if job.at_once else _first_batch(segment)
        done = segment.start
        while True:
            stop = min(segment.stop, block_end(segment.group, done + size))
            batch_seconds = _run_batch(index, segment.group, Replications(job.seed, done, stop), gathered)
            size, done = _next_batch(segment.group, stop - done, batch_seconds), stop
            over = time.perf_counter() > deadline or gathered.output_values > room or cancelled.is_set()
            if over or done == segment.stop:
                break
            if gathered.output_values:  # the next batch must not go far past the room
                fitting = room * (done - segment.start) // gathered.output_values
                size = min(size, segment.start + fitting + 1 - done)
        blocks.append(gathered.block(done, job.alphas, keep=job.keep_p_values, sampled=job.sampled))
        seconds.append(time.perf_counter() - began)
        room -= gathered.output_values
        if over:
            break
    return JobResult(job.number, blocks, seconds, whereabouts.take_seconds())


def _first_batch(segment: Segment) -> int:
    if not segment.group.compiled:  # a user's code may take any time
        return 1
    return _bounded(segment.group, segment.group.batch_seconds / segment.seconds_each)


def _next_batch(group: Group, size: int, seconds: float) -> int:
    return _bounded(group, size * min(8.0, group.batch_seconds / max(seconds, 1e-6)))


def _bounded(group: Group, size: float) -> int:
    return max(1, min(int(size), group.largest_batch()))


def _run_batch(segment: int, group: Group, replications: Replications, gathered: Gathered) -> float:
    """Returns its seconds. `outcomes` calls a user's code for a cell only when that cell's turn has come."""
    began = time.perf_counter()
    whereabouts.locate(segment, 0)
    for row, (batch, outcome) in enumerate(outcomes(group, replications)):
        gathered.add(row, replications, batch, outcome)
        whereabouts.locate(segment, row + 1)
    return time.perf_counter() - began
