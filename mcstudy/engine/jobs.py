"""A job: what a worker gets, how it computes it, and what it sends back.

A job is a list of segments, each a range of replications for a group of cells that are drawn together. A
segment is computed in batches: draw the cells' data, apply their methods, and add the outcomes to one block of
results.

A case is one method in one cell. A family is the cells of a scenario that share work when drawn together.
"""

import contextlib
import functools
import itertools
import math
import threading
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario
from mcstudy.functions import call_tracker
from mcstudy.functions.batches import outcomes_on
from mcstudy.functions.data import own_objects_kept
from mcstudy.store.result_blocks import CaseKey, ResultBlock, RowMessages, count
from mcstudy.store.sums import confidence_of, sums_of_outputs

_JOB_OUTPUT_VALUES = 2**19  # keeps the estimates and other outputs in a job's result to about 4 MB
_NEVER = threading.Event()
_CELL_VALUES = 2**19  # in one cell's batch; with fewer, workers spend their time passing the GIL
_TURN_VALUES = 2**21  # in the batches that are tested together, which stay in the last-level cache
_GROUP_VALUES = 2**23  # in the batches of all of a group's cells, which is 64 MB
_LONGEST_MESSAGE = 500  # characters. An exception may quote all of its data
_LONGEST_BATCH = 0.5  # seconds, which Ctrl-C may have to wait
_MOST_GROWTH = 32.0  # from one batch to the next, since the time of a small one tells little

# glibc returns freed memory to the system unless it has once freed a larger block. Batches would then
# be faulted in anew, page by page, which takes longer than testing them. This block is never touched.
np.empty(_TURN_VALUES)


@dataclass(frozen=True, eq=False)
class Group:
    """Cells of one family, which are drawn together, and the methods to apply to each."""

    cells: tuple[Scenario, ...]
    methods: tuple[tuple[Method, ...], ...]
    cases: tuple[CaseKey, ...]
    # Whether to work as a user's own loop would: one replication at a time, and no fast path.
    plain: bool = False

    @functools.cached_property
    def compiled(self) -> bool:
        return all(part.compiled for part in itertools.chain(self.cells, *self.methods))

    @functools.cached_property
    def shares_resamples(self) -> bool:
        return any(method.shares_resamples for method in itertools.chain(*self.methods))

    @functools.cached_property
    def block_size(self) -> int:
        """The replications that a vectorized function takes in one call, or 1 if there is none."""
        return max(part.block_size for part in itertools.chain(self.cells, *self.methods))

    @functools.cached_property
    def confidences(self) -> list[float]:
        """For each case, the level of its method's intervals."""
        methods = {id(method): method for own in self.methods for method in own}
        by_id = {key: confidence_of(method.parameters()) for key, method in methods.items()}
        return [by_id[id(method)] for own in self.methods for method in own]

    @property
    def batch_seconds(self) -> float:
        """How long a batch should take: not long, since a compiled call cannot be interrupted.

        It is still well above Python's cost for each case, which is up to a millisecond.
        """
        return min(_LONGEST_BATCH, 0.03 + 0.008 * len(self.cases))

    def largest_batch(self) -> int:
        """The most replications to draw at once."""
        if self.plain:
            return self.block_size
        values = [cell.shape.values for cell in (self.cells[:1] if self.cells[0].targets else self.cells)]
        # The checks around a batch of a user's function take about 1 ms, which a vectorized one would feel.
        room = _CELL_VALUES if self.block_size == 1 else 2 * _CELL_VALUES
        most = min(room // max(*values, len(self.cells[0].targets)), _GROUP_VALUES // sum(values))
        return max(self.block_size, most)


class Segment(NamedTuple):
    """A group's replications `start` to `stop - 1`."""

    group: Group
    start: int
    stop: int
    seconds_each: float  # the expected time of a replication
    outputs: int | None = None  # in a replication. None until the group has run, and has been timed


class Job(NamedTuple):
    """The segments that a worker computes in one go, with the design's settings that it needs."""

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


def run_job(job: Job, cancelled: threading.Event = _NEVER) -> JobResult:
    """The job's results. It stops early, after a whole batch, if its time or room runs out or it is cancelled."""
    deadline = time.perf_counter() + job.seconds
    room, blocks, seconds = _JOB_OUTPUT_VALUES, [], []
    call_tracker.take_seconds()
    for index, segment in enumerate(job.segments):
        began = time.perf_counter()
        buffer = _ResultBuffer(segment.group, segment.start, segment.stop)
        size = _bounded(segment.group, segment.stop) if job.at_once else _first_batch(segment)
        done = segment.start
        while True:
            stop = min(segment.stop, block_end(segment.group, done + size))
            batch_seconds = _run_batch(index, segment.group, Replications(job.seed, done, stop), buffer)
            size, done = _next_batch(segment.group, stop - done, batch_seconds), stop
            over = time.perf_counter() > deadline or buffer.output_values > room or cancelled.is_set()
            if over or done == segment.stop:
                break
            if buffer.output_values:  # the next batch must not go far past the room
                fitting = room * (done - segment.start) // buffer.output_values
                size = min(size, segment.start + fitting + 1 - done)
        blocks.append(buffer.block(done, job.alphas, keep=job.keep_p_values, sampled=job.sampled))
        seconds.append(time.perf_counter() - began)
        room -= buffer.output_values
        if over:
            break
    return JobResult(job.number, blocks, seconds, call_tracker.take_seconds())


def block_end(group: Group, stop: int) -> int:
    """The first end of a vectorized function's block from `stop` on. Ending elsewhere wastes time."""
    return math.ceil(stop / group.block_size) * group.block_size


def _first_batch(segment: Segment) -> int:
    if not segment.group.compiled and segment.outputs is None:  # a user's code may take any time
        return 1
    in_time = segment.group.batch_seconds / segment.seconds_each
    return _bounded(segment.group, min(in_time, _JOB_OUTPUT_VALUES / (segment.outputs or 1)))


def _next_batch(group: Group, size: int, seconds: float) -> int:
    """The size that should take `batch_seconds`, given that `size` replications took `seconds`."""
    return _bounded(group, size * min(_MOST_GROWTH, group.batch_seconds / max(seconds, 1e-6)))


def _bounded(group: Group, size: float) -> int:
    return max(1, min(int(size), group.largest_batch()))


def outcomes(group: Group, replications: Replications) -> Iterator[tuple[Batch, Outcome]]:
    """The data and the outcome of each of the group's cases, in order."""
    return _of_targets(group, replications) if group.cells[0].targets else _of_cells(group, replications)


def _of_targets(group: Group, replications: Replications) -> Iterator[tuple[Batch, Outcome]]:
    """The cells are the targets of one draw, so each method is called once, and each cell gets its share."""
    methods = {id(method): method for own in group.methods for method in own}
    once = Group(group.cells[:1], (tuple(methods.values()),), (), group.plain)
    found = dict(zip(methods, _of_cells(once, replications), strict=True))
    places = {target: place for place, target in enumerate(group.cells[0].targets)}
    for cell, own in zip(group.cells, group.methods, strict=True):
        share = np.s_[:, places[str(cell.target)]]
        for batch, outcome in (found[id(method)] for method in own):
            outputs = {name: values[share] for name, values in outcome.outputs.items()}
            yield (
                batch._replace(truth=np.asarray(batch.truth)[share]),
                outcome._replace(p_value=outcome.p_value[share], value=outcome.value[share], outputs=outputs),
            )


def _of_cells(group: Group, replications: Replications) -> Iterator[tuple[Batch, Outcome]]:
    if group.plain:
        yield from _plain_outcomes(group, replications)
        return
    for neighbours in _in_turns(group, replications):
        found = _test(neighbours, replications)
        for place, (_, batch, methods) in enumerate(neighbours):
            yield from ((batch, found[place, id(method)]) for method in methods)
        neighbours.clear()  # so that the next turn's data take their place in the cache


def _plain_outcomes(group: Group, replications: Replications) -> Iterator[tuple[Batch, Outcome]]:
    """The outcomes as a user's own loop would give them.

    A method gets the scenario's own objects where a copy could differ. The next then gets a new draw.
    """
    for cell, methods in zip(group.cells, group.methods, strict=True):
        batch = None
        for method in methods:
            with own_objects_kept() as uncopied:
                batch = batch or next(type(cell).draw([cell], replications))._replace(plain=True)
                (outcome,) = _test([_CellBatch(cell, batch, (method,))], replications).values()
            yield batch, outcome
            batch = None if uncopied else batch


class _CellBatch(NamedTuple):
    cell: Scenario
    batch: Batch
    methods: tuple[Method, ...]


def _in_turns(group: Group, replications: Replications) -> Iterator[list[_CellBatch]]:
    """The cells with their data, in lists that are tested together.

    A list has one cell, so that its data are tested while in the cache, unless the methods share resamples.
    """
    batches = type(group.cells[0]).draw(group.cells, replications)
    room = _TURN_VALUES if group.compiled and group.shares_resamples else 0
    neighbours, values = [], 0
    for cell, batch, methods in zip(group.cells, batches, group.methods, strict=True):
        neighbours.append(_CellBatch(cell, batch, methods))
        size = batch.real.size + batch.simulated.size
        values += size
        if values + size > room:
            yield neighbours
            neighbours, values = [], 0
    if neighbours:
        yield neighbours


def _test(neighbours: list[_CellBatch], replications: Replications) -> dict[tuple[int, int], Outcome]:
    """The outcomes, by the cell's place and the method's id. Like methods meet like cells in one call."""
    calls: dict[Hashable, tuple[list[Method], list[int]]] = {}
    for place, (_, batch, methods) in enumerate(neighbours):
        by_class = defaultdict(list)
        for method in methods:
            by_class[type(method)].append(method)
        for alike in by_class.values():
            key = batch.real.shape, batch.simulated.shape, *map(id, alike)
            calls.setdefault(key, (alike, []))[1].append(place)
    found = {}
    for alike, places in calls.values():
        drawn = [neighbours[place] for place in places]
        # A built-in's NaN is an undefined replication, which is counted, and needs no warning.
        with np.errstate(all="ignore") if alike[0].compiled else contextlib.nullcontext():
            if len(drawn) > 1:
                by_cell = alike[0].test_cells(alike, [each.batch for each in drawn], replications)
            else:
                by_cell = [outcomes_on(each.cell, alike, each.batch, replications) for each in drawn]
        for place, together in zip(places, by_cell, strict=True):
            for method, outcome in zip(alike, together, strict=True):
                found[place, id(method)] = outcome
    return found


class _ResultBuffer:
    """Room for replications `start` to `stop - 1` of each of a group's cases, which are its rows."""

    def __init__(self, group: Group, start: int, stop: int) -> None:
        self._group, self._start = group, start
        self._cells = [
            cell for cell, methods in zip(group.cells, group.methods, strict=True) for _ in methods
        ]
        self._p_values = np.empty((len(group.cases), stop - start))
        self._outputs: dict[int, list[tuple[slice, dict[str, np.ndarray]]]] = {}  # by row and batch
        self.output_values = 0
        self._errors: RowMessages = {}
        self._warnings: RowMessages = {}

    def add(self, row: int, replications: Replications, batch: Batch, outcome: Outcome) -> None:
        first = replications.start - self._start
        places = slice(first, first + len(replications))
        self._p_values[row, places] = outcome.p_value
        failures = {**outcome.failures, **batch.failures}
        if outcome.outputs:
            truth = self._cells[row].truth if batch.truth is None else batch.truth
            outputs = {
                name: np.array(np.broadcast_to(values, len(replications)), float)
                for name, values in {**outcome.outputs, "truth": truth}.items()
                if values is not None
            }
            for values in outputs.values():
                values[list(failures)] = np.nan
            self._outputs.setdefault(row, []).append((places, outputs))
            self.output_values += len(outputs) * len(replications)
        for place, error in failures.items():
            self._p_values[row, first + place] = np.nan
            self._errors[row, replications.start + place] = _message(error)
        for place, message in {**outcome.warned, **batch.warned}.items():
            self._warnings[row, replications.start + place] = message[:_LONGEST_MESSAGE]

    def block(self, stop: int, alphas: Sequence[float], *, keep: bool, sampled: range) -> ResultBlock:
        """The results up to `stop`. Without `keep` it holds their counts and sums, and the `sampled` few."""
        cases, size = self._group.cases, stop - self._start
        p_values = self._p_values[:, :size]
        outputs = {row: _joined(batches, size) for row, batches in self._outputs.items()}
        failed = np.bincount([row for row, _ in self._errors], minlength=len(cases)) if self._errors else 0
        block = ResultBlock(
            cases,
            self._start,
            stop,
            count(p_values, failed, alphas),
            self._errors,
            p_values,
            self._warnings,
            {(row, name): values for row, own in outputs.items() for name, values in own.items()},
            {row: sums_of_outputs(own, self._group.confidences[row]) for row, own in outputs.items()},
            {},
        )
        if keep:
            return block
        samples = {} if self._group.compiled else block.by_replication(sampled)
        return block._replace(p_values=None, outputs={}, samples=samples)


def _run_batch(segment: int, group: Group, replications: Replications, buffer: _ResultBuffer) -> float:
    """Add one batch's outcomes to the buffer, and return the seconds that it took.

    `outcomes` calls a user's code for a cell only when that cell's turn has come, so each call's row can be
    noted.
    """
    began = time.perf_counter()
    call_tracker.locate(segment, 0)
    for row, (batch, outcome) in enumerate(outcomes(group, replications)):
        buffer.add(row, replications, batch, outcome)
        call_tracker.locate(segment, row + 1)
    return time.perf_counter() - began


def _message(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"[:_LONGEST_MESSAGE]


def _joined(batches: list[tuple[slice, dict[str, np.ndarray]]], size: int) -> dict[str, np.ndarray]:
    """Each output's values over all batches.

    The truth is stored only beside another output, so that it does not depend on where batches end.
    """
    whole: dict[str, np.ndarray] = defaultdict(lambda: np.full(size, np.nan))
    for places, outputs in batches:
        for name, values in outputs.items():
            whole[name][places] = values
    if "truth" in whole:
        idle = np.all([np.isnan(values) for name, values in whole.items() if name != "truth"], axis=0)
        whole["truth"] = np.where(idle, np.nan, whole["truth"])
    return dict(whole)
