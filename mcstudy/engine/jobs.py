"""What a worker gets, what it does with it, and what it sends back."""

import threading
import time
from typing import NamedTuple

from mcstudy.contract import Replications
from mcstudy.engine.gathering import Gathered
from mcstudy.engine.outcomes import Group, outcomes
from mcstudy.store.result_blocks import ResultBlock


class Segment(NamedTuple):
    group: Group
    start: int
    stop: int
    seconds_each: float  # the expected time of a replicate


class Job(NamedTuple):
    number: int
    seed: int
    alphas: tuple[float, ...]
    keep_p_values: bool
    seconds: float  # past this the worker hands back what it has, however wrong the estimate was
    segments: tuple[Segment, ...]


class JobResult(NamedTuple):
    """A block and its seconds for each segment that was begun. The last may end early."""

    number: int
    blocks: list[ResultBlock]
    seconds: list[float]


def run_job(job: Job, cancelled: threading.Event | None = None) -> JobResult:
    deadline = time.perf_counter() + job.seconds
    report = JobResult(job.number, [], [])
    for segment in job.segments:
        began = time.perf_counter()
        report.blocks.append(_run_segment(job, segment, deadline, cancelled or _NEVER))
        report.seconds.append(time.perf_counter() - began)
        if time.perf_counter() > deadline or (cancelled and cancelled.is_set()):
            break
    return report


_NEVER = threading.Event()


def _run_segment(job: Job, segment: Segment, deadline: float, cancelled: threading.Event) -> ResultBlock:
    group, start, stop, seconds_each = segment
    gathered = Gathered(group, start, stop)
    largest = group.largest_batch()
    size = group.batch_seconds / seconds_each if group.compiled else 1  # a user's code may take any time
    done = start
    while True:
        replications = Replications(job.seed, done, min(stop, done + max(1, min(int(size), largest))))
        began = time.perf_counter()
        for row, (batch, outcome) in enumerate(outcomes(group, replications)):
            gathered.add(row, replications, batch, outcome)
        done, now = replications.stop, time.perf_counter()
        if done == stop or now > deadline or cancelled.is_set():
            break
        size = len(replications) * min(8.0, group.batch_seconds / max(now - began, 1e-6))
    return gathered.block(done, job.alphas, keep=job.keep_p_values)
