"""The work that is left, cut lazily into jobs whose size follows the measured speed.

Each scenario and method guesses its own cost. The first jobs follow those guesses, and later ones correct them
by the times that workers report. A long run goes over its cells in rounds, so that it soon shows all of them
roughly. A replication does not depend on its job, so no result depends on any of this.
"""

import itertools
import math
import statistics
import threading
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from mcstudy.design.definition import Design, alphas_of
from mcstudy.design.grid import Grid
from mcstudy.engine.jobs import Group, Job, JobResult, Segment, block_end
from mcstudy.store.inventory import Span
from mcstudy.store.manifest import Manifest

# The most cells, cases and values per replication in a group. More would share more draws, but take more memory.
_GROUP_CELLS, _GROUP_CASES, _GROUP_VALUES = 64, 512, 2**23
_JOB_P_VALUES = 2**18  # keeps a job's result to about 2 MB
_PARENT_SECONDS = 0.004  # a little more than what a job on a cluster costs the parent
_NEIGHBOURS = 64  # the most waiting items that learn a measured speed, so that entering a result stays quick
# What a case costs in a segment, however few its replications: Python's share, the checks around a user's
# function, and the exact sums of each output.
_CASE_SECONDS, _CHECKS_SECONDS, _OUTPUT_SECONDS = 5e-5, 1e-3, 5e-4
_RECENT_TIMINGS = 15  # few enough to follow a change in speed
_ENOUGH_TIMINGS = 7  # for a median that the first, slow jobs do not decide
# The shares of each cell's work at which rounds end. Readers pay for each round too, so they are few.
_ROUND_ENDS = (1 / 16, 1 / 4, 1 / 2)
_LONG_SECONDS = 10.0  # nobody looks into a shorter run
_ROUND_GROUP_SECONDS = 1e-3  # what a further round costs for each group, besides its cases
_ROUNDS_SHARE = 0.1  # the most that all further rounds may add to a run's time


@dataclass
class Work:
    """A group's replications `start` to `stop - 1`."""

    group: Group
    start: int
    stop: int
    cost: float  # the group's own guess of the seconds in a replication
    kind: Hashable  # work of one kind is off from its guess by about the same factor
    seconds_each: float | None = None  # as measured
    outputs: int | None = None  # about how many a replication gave, once it has been measured
    span: Span = (0, 0)  # all that the group lacked when the run began


def missing_work(
    grid: Grid, manifest: Manifest, missing: Sequence[list[Span]], plain: bool = False
) -> list[Work]:
    """Gather the cases that lack the same replications, and whose cells share draws, into groups."""
    families: dict[tuple[Span, Hashable], dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    lacking = iter(missing)
    for index, (cell, fitting) in enumerate(zip(grid.cells, grid.fitting, strict=True)):
        family = type(cell), cell.family
        for method in fitting:
            for span in next(lacking):
                families[span, family][index].append(method)
    work = []
    for ((start, stop), _), members in families.items():
        for chunk in _chunks(grid, members):
            group = Group(
                tuple(grid.cells[index] for index in chunk),
                tuple(tuple(grid.methods[method] for method in members[index]) for index in chunk),
                tuple(
                    (manifest.cells[i].id, manifest.methods[method].id)
                    for i in chunk
                    for method in members[i]
                ),
            )
            if plain and not group.compiled:
                group = replace(group, plain=True)
            cost = sum(
                cell.cost() + sum(method.cost(cell.shape) for method in methods)
                for cell, methods in zip(group.cells, group.methods, strict=True)
            )
            kind = group.cells[0].use, *members[chunk[0]]
            work.append(Work(group, start, stop, 1e-9 * cost, kind, span=(start, stop)))
    return work


def _chunks(grid: Grid, members: dict[int, list[int]]) -> Iterator[list[int]]:
    """The cells of one family, split into lists that are small enough for a group.

    Cells that have targets stay together however many they are, since one call gives them all.
    """
    if getattr(grid.cells[next(iter(members))], "targets", ()):
        yield list(members)
        return
    chunk: list[int] = []
    cases = values = 0
    for index, methods in members.items():
        size = grid.cells[index].shape.values
        if chunk and (
            len(chunk) == _GROUP_CELLS or cases + len(methods) > _GROUP_CASES or values + size > _GROUP_VALUES
        ):
            yield chunk
            chunk, cases, values = [], 0, 0
        chunk.append(index)
        cases, values = cases + len(methods), values + size
    yield chunk


def job_seconds(workers: int) -> float:
    """How long a job should take. It grows with the workers, so that the parent gets about as many each second."""
    return min(20.0, max(0.4, workers / 50))


def job_count(work: Sequence[Work], seconds: float, workers: int) -> int:
    """About how many jobs some work makes, if it takes one worker `seconds`."""
    p_values = sum(len(item.group.cases) * (item.stop - item.start) for item in work)
    blocks = sum(math.ceil((item.stop - item.start) / item.group.block_size) for item in work)
    return min(blocks, math.ceil(max(seconds / job_seconds(workers), p_values / _JOB_P_VALUES)))


class Backlog:
    """Hands out jobs, and takes back what they left undone.

    joblib takes jobs in one thread while results are entered in another, hence the lock.
    """

    def __init__(
        self, work: Sequence[Work], design: Design, workers: Callable[[], int], sampled: range = range(0)
    ) -> None:
        self._design, self._workers, self._sampled = design, workers, sampled
        self._waiting = deque(work)
        self._out: dict[int, list[Work]] = {}
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._speeds = _SpeedRatios()
        self._cases: Counter[Hashable] = Counter()
        self._case_seconds = {item.kind: _case_seconds(item) for item in work}
        self._groups, self._compiled = len(work), all(item.group.compiled for item in work)
        self._left: dict[Hashable, float] = defaultdict(float)  # the guessed seconds not yet reported
        for item in work:
            self._left[item.kind] += item.cost * (item.stop - item.start)
            self._cases[item.kind] += len(item.group.cases)
        self._all, self._total = dict(self._left), sum(self._left.values())

    def __bool__(self) -> bool:
        return bool(self._waiting or self._out)

    def _seconds_each(self, item: Work) -> float:
        return max(1e-9, item.seconds_each or item.cost * self._speeds.factor(item.kind))

    def _fixed_seconds(self, item: Work) -> float:
        """What a segment of this work costs, however few replications it has."""
        return len(item.group.cases) * self._case_seconds[item.kind]

    def _least_size(self, item: Work) -> int:
        """The replications that repay a segment's fixed cost.

        Measured times include that cost, so by them alone short segments would lead to ever shorter ones.
        Only a built-in's own guess can be relied on instead.
        """
        return math.ceil(self._fixed_seconds(item) / item.cost) if item.group.compiled else 1

    def _seconds_left(self) -> float:
        return sum(max(0.0, left) * self._speeds.factor(kind) for kind, left in self._left.items())

    def _round_ends(self) -> tuple[float, ...]:
        """Those of the rounds that the whole run is long enough to afford, by its speed so far."""
        seconds = sum(guess * self._speeds.factor(kind) for kind, guess in self._all.items())
        is_known = self._compiled or self._speeds.has_enough  # a user's function has no guess of its own
        if not is_known or seconds < _LONG_SECONDS * self._workers():
            return ()
        # The parent and the readers pay for a case about as much again as a worker does.
        of_cases = 2 * sum(cases * self._case_seconds[kind] for kind, cases in self._cases.items())
        return _ROUND_ENDS[: int(_ROUNDS_SHARE * seconds / (of_cases + _ROUND_GROUP_SECONDS * self._groups))]

    def outlook(self) -> tuple[float, float | None]:
        """The fraction that is done, and the seconds left, once enough has been timed to tell."""
        with self._lock:
            seconds = self._seconds_left() / self._workers() if self._speeds.has_enough else None
            return 1 - sum(self._left.values()) / self._total, seconds

    def jobs(self, most: int) -> Iterator[Job]:
        """Jobs until none is left, or until `most` are out."""
        while True:
            with self._lock:
                if not self._waiting or len(self._out) >= most:
                    return
                job = self._next_job()
            yield job

    def _next_job(self) -> Job:
        workers = self._workers()
        longest, shortest = job_seconds(workers), max(0.02, workers * _PARENT_SECONDS)
        # Jobs shrink towards the end, so that the workers finish together, but not so far that they wait.
        seconds = min(longest, max(shortest, self._seconds_left() / (8 * workers if workers > 1 else 2)))
        room, items, segments, round_ends = _JOB_P_VALUES, [], [], self._round_ends()
        while self._waiting and seconds > 0 and room > 0:
            item = self._waiting[0]
            each, cases = self._seconds_each(item), len(item.group.cases)
            share = max(seconds, item.group.batch_seconds / 8)  # less would be mostly Python's
            round_end = _end_of_round(item, round_ends)
            size = max(self._least_size(item), min(math.ceil(share / each), round_end - item.start))
            size = min(size, math.ceil(_JOB_P_VALUES / cases))
            size = min(item.stop, block_end(item.group, item.start + size)) - item.start
            items.append(replace(item, stop=item.start + size, seconds_each=each))
            segments.append(Segment(item.group, item.start, item.start + size, each, item.outputs))
            seconds, room = seconds - each * size - self._fixed_seconds(item), room - size * cases
            item.start += size
            if item.start == item.stop:
                self._waiting.popleft()
            elif item.start >= round_end:
                self._waiting.rotate(-1)
        self._out[number := next(self._numbers)] = items
        design, keep = self._design, self._design.keep == "p_values"
        return Job(
            number,
            design.seed,
            alphas_of(design),
            keep,
            2.5 * longest,
            tuple(segments),
            design.timeout,
            sampled=self._sampled,
        )

    def enter(self, result: JobResult) -> None:
        """Learn from a result, and take back what its worker did not reach."""
        with self._lock:
            items = self._out.pop(result.number)
            for item, block, seconds in zip(items, result.blocks, result.seconds, strict=False):
                size = block.stop - block.start
                self._left[item.kind] -= item.cost * size
                self._speeds.add(item.kind, seconds, item.cost * size)
                item.start, item.seconds_each = block.stop, seconds / size
                item.outputs = sum(map(len, block.sums.values()))
                self._case_seconds[item.kind] = _case_seconds(item)
                for other in itertools.islice(self._waiting, min(_NEIGHBOURS, 4 * self._workers())):
                    if other.group is item.group:
                        other.seconds_each, other.outputs = item.seconds_each, item.outputs
            self._waiting.extendleft(item for item in reversed(items) if item.start < item.stop)


def _case_seconds(item: Work) -> float:
    """The fixed cost of one of its cases, with the outputs that it has given so far."""
    checks = 0.0 if item.group.compiled else _CHECKS_SECONDS
    return _CASE_SECONDS + checks + _OUTPUT_SECONDS * (item.outputs or 0) / len(item.group.cases)


def _end_of_round(item: Work, shares: Sequence[float]) -> int:
    """The replication at which this work must let all the rest have its turn."""
    first, last = item.span
    ends = (block_end(item.group, first + math.ceil(share * (last - first))) for share in shares)
    return min([item.stop, *(end for end in ends if end > item.start)])


class _SpeedRatios:
    """Measured over guessed time, by kind of work.

    It takes medians of recent ratios, so that a job which had to compile or load a kernel misleads no one.
    """

    def __init__(self) -> None:
        self._ratios: dict[Hashable, deque[float]] = {}
        self._factors: dict[Hashable, float] = {}

    def add(self, kind: Hashable, measured: float, guessed: float) -> None:
        for key in (kind, None):  # None stands for all kinds
            ratios = self._ratios.setdefault(key, deque(maxlen=_RECENT_TIMINGS))
            ratios.append(measured / guessed)
            self._factors[key] = statistics.median_low(ratios)

    def factor(self, kind: Hashable) -> float:
        """Work of a kind that has not been timed is taken to be like the rest."""
        return self._factors.get(kind) or self._factors.get(None, 1.0)

    @property
    def has_enough(self) -> bool:
        return len(self._ratios.get(None, ())) >= _ENOUGH_TIMINGS
