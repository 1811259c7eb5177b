"""Trial replications of users' methods and statistics, which refuse a faulty one before any work."""

import contextlib
import itertools
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.columns import ESTIMATE_OUTPUTS
from mcstudy.contract import Batch, Method, Outcome, Replications, Scenario
from mcstudy.design.scenario_trials import TRIALS
from mcstudy.errors import InputError, unknown
from mcstudy.functions.function import BadReturn
from mcstudy.functions.isolation import isolated
from mcstudy.functions.objects import same
from mcstudy.functions.ragged import outcomes_on
from mcstudy.functions.returns import Returned
from mcstudy.functions.stray import SEEDERS, States, fixed_seed_note, global_states_after
from mcstudy.functions.whereabouts import Fault
from mcstudy.functions.wrapper import values_of
from mcstudy.methods._function import FunctionMethod
from mcstudy.parameters import Parameters

_SECONDS = 0.5  # checks beyond the first are made while a method has taken less
_MOST_FAULTS = 3
_ROWS_ALONE, _DECISIONS = 4, 256
_LIKE_P_VALUE = ("pvalue", "p", "pval", "p_val", "p-value", "p.value")

Describe = Callable[[Parameters], str]


class _Found(NamedTuple):
    changes: dict[str, Any]  # to a FunctionMethod's fields, and its binding's spelling
    notes: list[str]


def methods_by_trial(
    methods: list[Method],
    cells: Sequence[Scenario],
    fitting: Sequence[tuple[int, ...]],
    seed: int,
    timeout: float | None,
    describe: Describe,
) -> tuple[list[Method], tuple[str, ...]]:
    """The methods, once those with a user's code have met a cell of each kind and size; and notes on them."""
    tasks = {}
    for index, method in enumerate(methods):
        if not method.compiled:
            own = [cell for cell, applying in zip(cells, fitting, strict=True) if index in applying]
            _check_null(method, own)
            tasks[index] = method, list({(cell.use, cell.shape): cell for cell in own}.values())[:TRIALS]
    findings = isolated(_try_all, list(tasks.values()), seed, describe, timeout=timeout) if tasks else []
    tried = list(methods)
    for (index, (method, _)), (changes, _) in zip(tasks.items(), findings, strict=True):
        if isinstance(method, FunctionMethod):
            binding = method.binding.spelled(changes.pop("spelling"))
            tried[index] = method.model_copy(update={**changes, "binding": binding})
    return tried, tuple(note for found in findings for note in found.notes)


def _check_null(method: Method, cells: list[Scenario]) -> None:
    if isinstance(method, FunctionMethod) and method.has_own_null:
        known = dict.fromkeys(name for part in (*cells, method) for name in values_of(part))
        for name, needed in method.null_parameters().items():
            if needed and name not in known:
                raise InputError(f"{method.use}.null has an {unknown('parameter', name, known)}")


def _try_all(tasks: list[tuple[Method, list[Scenario]]], seed: int, describe: Describe) -> list[_Found]:
    findings, draws = [], _Draws(seed)
    for method, cells in tasks:
        try:
            findings.append(_Trials(method, cells, draws, describe).findings())
        except InputError as error:
            raise InputError(f"{describe(method)}: {error}") from error.__cause__
    return findings


class _Draws:
    """Keeps the data that were slow to draw, for the next method."""

    def __init__(self, seed: int) -> None:
        self.seed = seed
        self._kept: dict[tuple[int, Replications], Batch] = {}

    def batch(self, cell: Scenario, replications: Replications) -> Batch:
        if (key := (id(cell), replications)) in self._kept:
            return self._kept[key]
        began = time.perf_counter()
        batch = next(type(cell).draw([cell], replications))._replace(cell=cell)
        if time.perf_counter() - began > 0.05 and len(self._kept) < TRIALS:
            self._kept[key] = batch
        return batch


class _Trials:
    def __init__(self, method: Method, cells: list[Scenario], draws: _Draws, describe: Describe) -> None:
        self.method, self.cells, self.draws, self.describe = method, cells, draws, describe
        self.results: list[Returned] = []
        self.moved: list[States] = []
        self.notes: list[str] = []
        self.deadline = float("inf")

    def findings(self) -> _Found:
        self._try_each_cell()
        method = self.method
        if not isinstance(method, FunctionMethod):
            with contextlib.suppress(Fault):
                self.notes += method.caveats()
            return _Found({}, self.notes)
        kinds = [result.kind for result in self.results if _tells(result)]
        kind = next((kind for kind in ("p_value", "reject", "estimates") if kind in kinds), "p_value")
        self._note_keys(kind)
        if kind == "p_value" and self.results and self._gives_decisions():
            self.notes.append(
                f"{method.use} gives only 0 and 1, and they are read as p-values, so that 0 rejects. If they are "
                'decisions, return {"reject": decision}.'
            )
        ends = self.moved[:2]
        seeds_without_rng = method.function.names & SEEDERS and not method.function.takes_rng
        if seeds_without_rng or (len(ends) == 2 and ends[0] and ends[0] == ends[1]):
            self.notes.append(fixed_seed_note(method.use))
        row_by_row = bool(method.function.block and self.results) and self._rows_interact()
        if row_by_row:
            self.notes.append(
                f"{method.use} is vectorized, but a row's result depends on the other rows. So it is called on one "
                "row at a time, which is slow. Look for a missing axis, or for a choice that is made for all rows."
            )
        return _Found(
            {"spelling": method.binding.spelling, "kind": kind, "row_by_row": row_by_row}, self.notes
        )

    def _try_each_cell(self) -> None:
        """A wrong kind of result is refused at once, and an exception only if no trial escapes it."""
        errors: list[BaseException] = []
        faults = 0
        for number, cell in enumerate(itertools.islice(itertools.cycle(self.cells), TRIALS)):
            enough = number >= len(self.cells) and not (len(self.moved) == 1 and self.moved[0])
            if any(map(_tells, self.results)) and (enough or time.perf_counter() > self.deadline):
                return
            if self.results and number > 3 and time.perf_counter() > self.deadline + 10 * _SECONDS:
                return
            place = number // len(self.cells)
            replications = Replications(self.draws.seed, place, place + 1)
            batch = self.draws.batch(cell, replications)
            error = batch.failures.get(0) or self._try_once(cell, batch, replications)
            if isinstance(error, BadReturn) and not batch.failures:
                raise InputError(f"{error}. This was on a trial replication of {self.describe(cell)}.")
            if (faults := faults + isinstance(error, Fault)) == _MOST_FAULTS:
                return
            if error and not batch.failures:
                errors.append(error)
        if errors and not self.results:
            raise InputError(
                f"every trial replication raised an exception, first {type(errors[0]).__name__}: {errors[0]}"
            ) from errors[0]

    def _try_once(self, cell: Scenario, batch: Batch, replications: Replications) -> BaseException | None:
        method, found = self.method, []
        if isinstance(method, FunctionMethod) and not self.results:
            unbound = method
            settled = method.binding.settled(
                lambda b: _steady(unbound.bound(b).first_result(batch, replications))
            )
            method = method.bound(settled or method.binding.spelled(method.binding.spellings()[-1]))
        moved = global_states_after(lambda: found.append(_result(method, cell, batch, replications)))
        if isinstance(found[0], BaseException):
            return found[0]
        if not self.results:
            began = time.perf_counter()
            again = _result(method, cell, batch, replications)
            if not (isinstance(again, Fault) or same(_steady(found[0]), _steady(again), to_rounding=True)):
                raise InputError(
                    "it gave two results for the same data. A method must draw its random numbers from a "
                    "parameter named rng, and a statistic must draw none."
                )
            self.method, self.deadline = method, began + _SECONDS
        self.results.append(found[0])
        self.moved.append(moved)
        return None

    def _note_keys(self, kind: str) -> None:
        keys = {key for result in self.results for key in result.outputs}
        if kind == "p_value" and "reject" in keys:
            self.notes.append(
                f"{self.method.use} returns both p_value and reject. The rate follows p_value, and the share "
                "of rejections is the measure reject."
            )
        for key in sorted(keys):
            if kind == "estimates" and key.lower() in (*_LIKE_P_VALUE, "p_value"):
                self.notes.append(f"{self.method.use} gives no rate. If {key} is a p-value, call it p_value.")

    def _growing_batches(self, cell: Scenario, most: int) -> tuple[Replications, Batch, Outcome]:
        """As many replications as there is time for, and at least two."""
        size, deadline = 2, time.perf_counter() + 2 * _SECONDS
        while True:
            replications = Replications(self.draws.seed, 0, min(size, most))
            batch = self.draws.batch(cell, replications)
            outcome = outcomes_on(cell, [self.method], batch, replications)[0]
            faulty = any(isinstance(e, Fault) for e in (*batch.failures.values(), *outcome.failures.values()))
            if size >= most or faulty or time.perf_counter() > deadline:
                return replications, batch, outcome
            size *= 4

    def _gives_decisions(self) -> bool:
        """Whether it gives both 0 and 1, and nothing else. A discrete test may give 1 for long, but never 0."""
        seen = {float(x) for result in self.results for x in np.ravel(result.p_value) if not np.isnan(x)}
        if not seen or not seen <= {0.0, 1.0}:
            return False
        if time.perf_counter() < self.deadline + _SECONDS:
            for cell in self.cells[:2]:
                p_values = self._growing_batches(cell, _DECISIONS)[2].p_value
                seen.update(p_values[~np.isnan(p_values)].tolist())
                if len(seen) > 1:
                    break
        return seen == {0.0, 1.0} or (seen <= {0.0, 1.0} and all(result.is_whole for result in self.results))

    def _rows_interact(self) -> bool:
        """Whether some rows give other results alone than among many."""
        for number, cell in enumerate(self.cells):
            if number and time.perf_counter() > self.deadline + 4 * _SECONDS:
                break
            most = max(2, min(self.method.block_size, 2**22 // cell.shape.values))
            replications, batch, together = self._growing_batches(cell, most)
            for row in range(min(_ROWS_ALONE, len(replications))):
                others = dict.fromkeys(set(range(len(replications))) - {row}, ValueError())
                alone = outcomes_on(
                    cell, [self.method], batch._replace(failures=others | dict(batch.failures)), replications
                )[0]
                pairs = [(alone.p_value, together.p_value)]
                pairs += [
                    (x, together.outputs[key])
                    for key, x in alone.outputs.items()
                    if key in ESTIMATE_OUTPUTS and key in together.outputs
                ]
                if not all(
                    np.isclose(a[row], b[row], rtol=1e-6, atol=1e-10, equal_nan=True) for a, b in pairs
                ):
                    return True
        return False


def _result(
    method: Method, cell: Scenario, batch: Batch, replications: Replications
) -> Returned | BaseException:
    if isinstance(method, FunctionMethod):
        _, calls = next(method.calls(batch, replications))
        return calls.failures.get(0) or Returned.of(calls.results[0])
    outcome = outcomes_on(cell, [method], batch, replications)[0]
    return outcome.failures.get(0) or Returned("p_value", outcome.p_value, outcome.value, {})


def _steady(result: Returned | BaseException | None) -> Any:
    return result.steady if isinstance(result, Returned) else result and type(result).__name__


def _tells(result: Returned) -> bool:
    """Whether it shows what the method returns. A bare NaN or an empty dict may only mean "no result"."""
    return bool(result.outputs) or not np.isnan(result.p_value).all()
