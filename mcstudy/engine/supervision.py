"""A job in a worker process, tried again until each call that crashes or hangs is known and left out."""

import contextlib
import itertools
import math
import pickle
import threading
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mcstudy.contract import Batch, Replications
from mcstudy.design.definition import label
from mcstudy.engine.jobs import Job, JobResult, block_end, run_job
from mcstudy.errors import StudyWarning
from mcstudy.functions.call_tracker import TrackedCall
from mcstudy.functions.function import Binding, FunctionAdapter, binding_of
from mcstudy.functions.isolation import Attempts, Died, Watchdog, waiting_note

_FIRST_NOTES = 4  # enough to show a pattern, without a line for each slow replication


def run_supervised(pickled_job: bytes, watchdog: Watchdog) -> JobResult:
    """The job's result from a worker process. Calls that crash or hang are recorded in it as failures."""
    attempts, last = Attempts(watchdog), None
    while True:
        try:
            result = attempts.run(_run_up_to, _Pickled(pickled_job, last is not None), last)
        except Died as death:
            last = death.call or last
        else:
            deaths = sum(_passed(result, call) for call in attempts.unexplained)
            return result._replace(deaths=deaths, retried=last is not None)


def _run_up_to(job: Job, call: TrackedCall | None) -> JobResult:
    """A job that is tried again ends just after the fatal call.

    Ending later would risk all its work on the next such call. Ending sooner, for lack of time, would
    leave this one to be found again by another job.
    """
    if call is None:
        result = run_job(job)
        return result._replace(side_effects=job.reports_side_effects and _has_side_effects(job))
    *before, segment = job.segments[: call.segment + 1]
    stop = block_end(segment.group, max(segment.start + 1, call.replication + call.size))
    segments = *before, segment._replace(stop=min(stop, segment.stop))
    return run_job(job._replace(segments=segments, seconds=math.inf))


def _has_side_effects(job: Job) -> bool:
    groups = [segment.group for segment in job.segments]
    parts = [part for group in groups for part in itertools.chain(group.cells, *group.methods)]
    functions = {binding.function for binding in map(binding_of, parts) if binding}
    return any(function.has_side_effects() for function in functions)


def _passed(result: JobResult, call: TrackedCall | None) -> bool:
    """Whether the result reaches past a call in which a worker died, so that the call was not to blame."""
    if call is None:
        return True
    return call.segment < len(result.blocks) and call.replication < result.blocks[call.segment].stop


class _Pickled(NamedTuple):
    """Arrives in a worker process as the object itself. Nothing on the way loads a user's code."""

    data: bytes
    after_death: bool

    def __reduce__(self) -> tuple[Any, ...]:
        return _with_kernels_loaded if self.after_death else pickle.loads, (self.data,)


def _with_kernels_loaded(data: bytes) -> Job:
    """A worker unpickles a job before it forks, so kernels that are loaded here outlast the next crash."""
    job, first = pickle.loads(data), Replications(0, 0, 1)
    group = job.segments[0].group
    cell, methods = group.cells[0], [method for method in group.methods[0] if method.compiled]
    with contextlib.suppress(Exception), np.errstate(all="ignore"):  # it only saves time
        if cell.compiled:
            batch = next(type(cell).draw([cell], first))
        else:
            n, s, responses, n_simulated = cell.shape
            rng, last = np.random.default_rng(0), (responses,) if responses > 1 else ()
            batch = Batch(rng.random((1, n, *last)), rng.random((1, s, n_simulated or n, *last)))
        for method in methods:
            method.test(batch, first)
    for method in group.methods[0]:
        if (binding := binding_of(method)) and not isinstance(method, FunctionAdapter):
            _compile_statistic(binding)
    return job


def _compile_statistic(binding: Binding) -> None:
    """Compile a user's statistic without calling it."""
    from mcstudy.functions.statistic import compiled_loop

    if not binding.function.block:
        compiled_loop(binding.function, binding.positional)


class WaitingNotes:
    """Says which replication a run waits for: the first few times, and then only when the wait is longer."""

    def __init__(self) -> None:
        self._said, self._longest = 0, 0.0
        self._lock = threading.Lock()

    def about(self, job: Job) -> Callable[[TrackedCall, float], None]:
        return lambda call, seconds: self._say(job, call, seconds)

    def _say(self, job: Job, call: TrackedCall, seconds: float) -> None:
        with self._lock:
            if self._said >= _FIRST_NOTES and seconds < 2 * self._longest:
                return
            self._said, self._longest = self._said + 1, max(seconds, self._longest)
        group = job.segments[call.segment].group
        cells = [cell for cell, methods in zip(group.cells, group.methods, strict=True) for _ in methods]
        which = f"replication {call.replication}"
        if call.size > 1:
            which = f"replications {call.replication} to {call.replication + call.size - 1}"
        what = f"{which} of {call.name}, in the cell {label(cells[call.row])}"
        warnings.warn(waiting_note(what, seconds, job.timeout), StudyWarning, stacklevel=2)
