"""What a worker gets, what it does with it, and what it sends back."""

import contextlib
import functools
import itertools
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replicates, Scenario
from mcstudy.store.blocks import Block, Case, count

_CELL_VALUES = 2**18  # one cell's batch stays in the cache
_GROUP_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Group:
    """Cells of one family, which are drawn together, and the methods to apply to each."""

    cells: tuple[Scenario, ...]
    methods: tuple[tuple[Method, ...], ...]
    cases: tuple[Case, ...]

    @functools.cached_property
    def compiled(self) -> bool:
        return all(part.compiled for part in itertools.chain(self.cells, *self.methods))

    @property
    def batch_seconds(self) -> float:
        """Short, since a compiled call cannot be interrupted, yet well above Python's cost for each case."""
        return 0.03 + 0.001 * len(self.cases)

    def largest_batch(self) -> int:
        values = [cell.shape.values for cell in self.cells]
        return max(1, min(_CELL_VALUES // max(values), _GROUP_VALUES // sum(values)))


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


class Report(NamedTuple):
    """A block and its seconds for each segment that was begun. The last may end early."""

    number: int
    blocks: list[Block]
    seconds: list[float]


def run_job(job: Job, cancelled: threading.Event | None = None) -> Report:
    deadline = time.perf_counter() + job.seconds
    report = Report(job.number, [], [])
    for segment in job.segments:
        began = time.perf_counter()
        report.blocks.append(_run_segment(job, segment, deadline, cancelled or _NEVER))
        report.seconds.append(time.perf_counter() - began)
        if time.perf_counter() > deadline or (cancelled and cancelled.is_set()):
            break
    return report


_NEVER = threading.Event()


def _run_segment(job: Job, segment: Segment, deadline: float, cancelled: threading.Event) -> Block:
    group, start, stop, seconds_each = segment
    p_values = np.empty((len(group.cases), stop - start))
    errors: dict[tuple[int, int], str] = {}
    largest = group.largest_batch()
    size = group.batch_seconds / seconds_each if group.compiled else 1  # a user's code may take any time
    done = start
    while True:
        replicates = Replicates(job.seed, done, min(stop, done + max(1, min(int(size), largest))))
        began = time.perf_counter()
        for row, (batch, outcome) in enumerate(outcomes(group, replicates)):
            p_values[row, done - start : replicates.stop - start] = outcome.p_value
            for place, error in {**outcome.failures, **batch.failures}.items():
                p_values[row, done - start + place] = np.nan
                errors[row, done + place] = f"{type(error).__name__}: {error}"[:500]
        done, now = replicates.stop, time.perf_counter()
        if done == stop or now > deadline or cancelled.is_set():
            break
        size = len(replicates) * min(8.0, group.batch_seconds / max(now - began, 1e-6))
    p_values = p_values[:, : done - start]
    failed = np.bincount([row for row, _ in errors], minlength=len(group.cases)) if errors else 0
    counts = count(p_values, failed, job.alphas)
    return Block(group.cases, start, done, counts, errors, p_values if job.keep_p_values else None)


def outcomes(group: Group, replicates: Replicates) -> Iterator[tuple[Batch, Outcome]]:
    """The data and the outcome of each of the group's cases, in order."""
    batches = type(group.cells[0]).draw(group.cells, replicates)
    for batch, methods in zip(batches, group.methods, strict=True):
        found: dict[int, Outcome] = {}
        for kind in dict.fromkeys(map(type, methods)):
            alike = [method for method in methods if type(method) is kind]
            # A built-in's NaN is an undefined replicate, which is counted, and needs no warning.
            with np.errstate(all="ignore") if alike[0].compiled else contextlib.nullcontext():
                together = alike[0].test_together(alike, batch, replicates)
            found.update(zip(map(id, alike), together, strict=True))
        yield from ((batch, found[id(method)]) for method in methods)
