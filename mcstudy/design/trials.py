"""Trial replications of users' functions, which refuse a faulty one before any work.

A scenario's trials find its shape, validity and truth. A method's trials find which numbers of responses it can take,
what kind of result it gives, and whether a vectorized one keeps its rows apart. All run in a worker process, where a
crash does no harm.
"""

import contextlib
import functools
import itertools
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, get_args

import numpy as np

from mcstudy.columns import ESTIMATE_OUTPUTS
from mcstudy.contract import TARGET, Batch, DataShape, Method, Outcome, Replications, Scenario, Shape
from mcstudy.design.definition import Design, label
from mcstudy.errors import BadReturn, InputError, unknown
from mcstudy.functions.batches import outcomes_on
from mcstudy.functions.call_tracker import Fault
from mcstudy.functions.calling import call_once_each
from mcstudy.functions.data import same
from mcstudy.functions.function import EMPTY, ArgumentCoercion, Binding
from mcstudy.functions.isolation import isolated
from mcstudy.functions.randomness import (
    ADVICE,
    SEEDERS,
    States,
    fixed_seed_note,
    generator_by_replication,
    global_states_after,
    has_been_used,
)
from mcstudy.functions.returns import Kind, MethodResult, ScenarioResult, not_finite
from mcstudy.methods._function import FunctionMethod, null_arguments
from mcstudy.parameters import describe
from mcstudy.scenarios._function import FunctionScenario, drawn_from
from mcstudy.store.result_blocks import agree

_TRIALS = 20  # a function that raises in this many trial replications in a row is refused
_MOST_SCENARIO_FAULTS, _MOST_METHOD_FAULTS = 8, 3  # crashes and timeouts take long
_CELLS_AT_ONCE = 200  # in one request to a worker, all of which are tried again after a crash
_CHECK_SECONDS = 0.5  # checks beyond the first are made while a method has taken less
_INTERACTION_SECONDS = 4 * _CHECK_SECONDS  # more for the check that rows stay apart, which guards the results
_PATIENCE_SECONDS = 10 * _CHECK_SECONDS  # more for a method that has so far returned only NaN or nothing
_LEAST_PATIENCE = 4  # trials that such a method gets, however slow it is
_GROWING_SECONDS = 2 * _CHECK_SECONDS  # for a check that needs many replications
_GROWTH = 4  # of such a check's batch, so that the earlier batches cost little beside the last
_MOST_VALUES = 2**22  # in that batch, which is then 32 MB
_DRAWS = 2  # of a scenario: the fewest that show whether its shape and validity vary
_DRAWS_WITH_TRUTH, _DRAWS_IF_RAGGED = 3, 6  # more where the truth might vary, or the lengths do
_ROWS_ALONE = 4  # that a vectorized method gets singly. A missing axis shows in almost any row
_DECISIONS = 256  # replications, in which a test at 5% all but surely rejects once
_DECISION_CELLS = 2  # in which they are drawn, since a test may always or never reject in one
_TYPED_DECIMALS, _ROUNDING = 6, 1e-12  # nobody types more decimals, and a float is that near to them
_LONGEST_REASON = 200  # characters of an exception's message, in a note
_SLOW_DRAW_SECONDS = 0.05  # data that took longer are worth their memory
_LIKE_P_VALUE = ("pvalue", "p", "pval", "p_val", "p-value", "p.value")
_TAIL_HINT = ' If it is a statistic, give the function the attribute tail = "upper", "lower" or "both".'

Refusals = dict[tuple[int, Shape], str]  # why the method with this index cannot take cells of this shape


def scenarios_by_trial(bindings: Sequence[Binding]) -> list[FunctionScenario]:
    """A cell for each binding, or for each of its targets, with the shape, validity and truth that its trials show."""
    found: list[_ScenarioFindings] = []
    for start in range(0, len(bindings), _CELLS_AT_ONCE):
        found += isolated(
            _try_scenarios, bindings[start : start + _CELLS_AT_ONCE], timeout=bindings[0].function.timeout
        )
    cells = []
    for binding, (coercion, shape, valid, truths, targets, notes) in zip(bindings, found, strict=True):
        if targets and TARGET in binding.function.defaults:
            raise InputError(
                f"{TARGET}: {binding.function.name} names targets, which take this column. Rename it."
            )
        first = FunctionScenario(
            binding=binding.with_coercion(coercion),
            found_shape=shape,
            found_valid=valid,
            found_truth=truths[0],
            found_targets=targets,
            notes=notes,
        )
        others = enumerate(truths[1:], 1)
        cells += [
            first,
            *(first.model_copy(update={"place": n, "found_truth": truth}) for n, truth in others),
        ]
    return cells


def refusals_by_trial(methods: Sequence[Method], cells: Sequence[Scenario], design: Design) -> Refusals:
    """The reasons to leave users' functions out of some cells, where cells differ in their number of responses.

    Nothing in a function says whether it was written for (n,) or for (n, responses) arrays, so it is tried on
    both. If it works with one number of responses and always raises with another, it is left out of those cells.
    """
    samples = [cell for cell in cells if not isinstance(cell.shape, DataShape)]
    if len({cell.shape.responses for cell in samples}) < 2:
        return {}
    groups: dict[int, dict[int, list[Scenario]]] = defaultdict(lambda: defaultdict(list))
    for (index, method), cell in itertools.product(enumerate(methods), samples):
        if not (method.compiled or method.misfit(cell.shape)):
            groups[index][cell.shape.responses].append(cell)
    mixed = {index: list(own.values()) for index, own in groups.items() if len(own) > 1}
    tasks = [(methods[index], [group[:_TRIALS] for group in own]) for index, own in mixed.items()]
    found = isolated(_try_responses, tasks, design.seed, timeout=design.timeout) if tasks else []
    return {
        (index, cell.shape): reason
        for (index, own), reasons in zip(mixed.items(), found, strict=True)
        if not all(reasons)
        for group, reason in zip(own, reasons, strict=True)
        if reason
        for cell in group
    }


def methods_by_trial(
    methods: list[Method],
    cells: Sequence[Scenario],
    fitting: Sequence[tuple[int, ...]],
    design: Design,
) -> tuple[list[Method], tuple[str, ...]]:
    """The methods, with what trials found out about those that hold a user's code, and notes for the user.

    Each is tried on a cell of each scenario and shape that it applies to.
    """
    tasks = {}
    for index, method in enumerate(methods):
        if not method.compiled:
            own = [cell for cell, applying in zip(cells, fitting, strict=True) if index in applying]
            _check_null(method, own)
            tasks[index] = (
                method,
                list({(cell.use, cell.shape, bool(cell.targets)): cell for cell in own}.values())[:_TRIALS],
            )
    findings = (
        isolated(_try_methods, list(tasks.values()), design.seed, timeout=design.timeout) if tasks else []
    )
    tried = list(methods)
    for (index, (method, _)), (changes, _) in zip(tasks.items(), findings, strict=True):
        if isinstance(method, FunctionMethod):
            binding = method.binding.with_coercion(changes.pop("coercion"))
            tried[index] = method.model_copy(update={**changes, "binding": binding})
    return tried, tuple(note for found in findings for note in found.notes)


class _ScenarioFindings(NamedTuple):
    coercion: ArgumentCoercion
    shape: Shape
    valid: Any  # as in `ScenarioResult`
    truths: list[float | None]  # one, or one for each target. None if it is unknown or varies
    targets: tuple[str, ...]
    notes: tuple[str, ...]


class _Trial(NamedTuple):
    drawn: ScenarioResult  # a whole block, if the function is vectorized
    used_rng: bool
    moved: States  # where it left the global generators that it used


def _try_scenarios(bindings: Sequence[Binding]) -> list[_ScenarioFindings]:
    return [_ScenarioTrials(binding).findings() for binding in bindings]


class _ScenarioTrials:
    def __init__(self, binding: Binding) -> None:
        self.binding, self.function = binding, binding.function
        self.generator = generator_by_replication(0, "trial")
        self.errors: dict[int, BaseException] = {}

    def findings(self) -> _ScenarioFindings:
        """What the trials show, from two calls, or a few more where the lengths vary or the truth might."""
        working = self._working()
        trials = [next(working, None) or self._refuse()]
        for trial in working:
            trials.append(trial)
            shapes = {self._first(each).shape for each in trials}
            usual = _DRAWS if trial.drawn.truth is None else _DRAWS_WITH_TRUTH
            if len(trials) >= (_DRAWS_IF_RAGGED if len(shapes) > 1 else usual):
                break
        name, rows = self.function.name, list(map(self._first, trials))
        if len({(row.valid, row.is_sample, row.targets) for row in rows}) > 1:
            what = "valid and the targets" if rows[0].targets else "valid"
            raise InputError(f"{name}: {what} must be the same in every replication of a cell.")
        shapes = {row.shape for row in rows}
        if all(row.is_sample for row in rows) and all(n == s > (m or n) for n, s, _, m in shapes):
            raise InputError(
                f"{name}: real has shape {rows[0].values[0].shape} and simulated {rows[0].values[1].shape}, but "
                "they must be (n,) and (s, m), with a row for each replicate. Transpose simulated."
            )
        # Unequal lengths keep paired methods out. Of the others, the longest let most methods in.
        shape = max(
            shapes, key=lambda x: (x.n_simulated is not None, min(x.n, x.n_simulated or x.n), x[:3], x.values)
        )
        valid, targets = rows[0].valid, rows[0].targets
        seen = np.concatenate(
            [np.array(each.drawn.truth, float).reshape(-1, len(targets) or 1) for each in trials]
        )
        truths = [float(own[0]) if np.isfinite(own[0]) and (own == own[0]).all() else None for own in seen.T]
        return _ScenarioFindings(
            self.binding.coercion, shape, valid, truths, targets, self._seed_notes(trials)
        )

    def _working(self) -> Iterator[_Trial]:
        """The trials that raise nothing. The first settles the coercion of the levels, and is repeated."""
        is_first = True
        for number in range(_TRIALS):
            if sum(isinstance(error, Fault) for error in self.errors.values()) >= (
                _MOST_SCENARIO_FAULTS if is_first else 1
            ):
                return
            binding = (
                self.binding.with_working_coercion(functools.partial(self._data, number))
                if is_first
                else self.binding
            )
            if binding and (trial := self._draw(number, binding)):
                again = self._data(number, binding) if is_first else trial.drawn
                if not (
                    same(trial.drawn, again, to_rounding=True) or isinstance(self.errors.get(number), Fault)
                ):
                    raise InputError(f"{self.function.name} is not reproducible. {ADVICE}")
                self.binding, is_first = binding, False
                yield trial
            elif is_first and isinstance(error := self.errors[number], BadReturn):
                raise InputError(f"{self.function.name}: {error}.")

    def _data(self, number: int, binding: Binding) -> ScenarioResult | None:
        trial = self._draw(number, binding)
        return trial.drawn if trial else None

    def _draw(self, number: int, binding: Binding) -> _Trial | None:
        def work(_: int) -> _Trial:
            rng, drawn = self.generator(number), []
            moved = global_states_after(lambda: drawn.append(drawn_from(binding, rng)))
            trial = _Trial(drawn[0], has_been_used(rng), moved)
            is_one_sample = trial.drawn.is_sample and not self.function.block
            if is_one_sample and not all(np.isfinite(array).all() for array in trial.drawn.values):
                raise not_finite()
            return trial

        name = describe(self.function.name, binding.arguments)
        calls = call_once_each(name, work, [number], 0, self.function.block or 1)
        self.errors |= calls.failures
        return calls.results.get(number)

    def _first(self, trial: _Trial) -> ScenarioResult:
        return trial.drawn.row(0) if self.function.block else trial.drawn

    def _refuse(self) -> Any:
        error, hint = list(self.errors.values())[-1], ""
        single = [
            name
            for name, level in self.binding.levels.items()
            if self.function.defaults[name] is EMPTY and isinstance(level, int | float)
        ]
        if (
            single
            and isinstance(error, TypeError)
            and any(x in str(error) for x in ("iterable", "len()", "subscript"))
        ):
            hint = (
                f". Each item of a list is a level. For one level that is a list, write {single[0]} = [[...]]"
            )
        raise InputError(f"{self.function.name} raised {type(error).__name__}: {error}{hint}") from error

    def _seed_notes(self, trials: list[_Trial]) -> tuple[str, ...]:
        """Notes on a function that seems to ignore `rng` or to set a fixed seed."""
        if len(trials) < 2:
            return ()
        (one, other), name = trials[:2], self.function.name
        if not (one.used_rng or other.used_rng) and same(one.drawn.values, other.drawn.values, unknown=False):
            message = f"{name} draws nothing from rng, so all its replications are the same"
            if one.moved or self.function.names & SEEDERS:
                raise InputError(f"{message}: it seeds a generator of its own. {ADVICE}")
            return (f"{message}. {ADVICE}",) if _looks_random(one.drawn.values) else ()
        if any(other.moved.get(key) == end for key, end in one.moved.items()):
            return (fixed_seed_note(name),)
        pairs = zip(one.drawn.values, other.drawn.values, strict=False)
        if self.function.names & SEEDERS and any(_looks_random(a) and same(a, b) for a, b in pairs):
            return (fixed_seed_note(name),)
        return ()


def _looks_random(value: Any) -> bool:
    """Whether it holds numbers with more decimals than anybody would type."""
    if isinstance(value, list | tuple):
        return any(map(_looks_random, value))
    return (
        isinstance(value, np.ndarray)
        and value.dtype.kind == "f"
        and bool((abs(value - value.round(_TYPED_DECIMALS)) > _ROUNDING).any())
    )


def _try_responses(tasks: list[tuple[Method, list[list[Scenario]]]], seed: int) -> list[list[str | None]]:
    return [[_refusal(method, cells, seed) for cells in groups] for method, groups in tasks]


def _refusal(method: Method, cells: list[Scenario], seed: int) -> str | None:
    """Why the method cannot take these cells' number of responses; None unless it raises in every trial."""
    errors = []
    for number, cell in zip(range(_TRIALS), itertools.cycle(cells)):
        replications = Replications(seed, number, number + 1)
        batch = next(type(cell).draw([cell], replications))._replace(plain=True)
        if batch.failures:
            continue
        if (error := outcomes_on(cell, [method], batch, replications)[0].failures.get(0)) is None:
            return None
        errors.append(error)
    if not errors:
        return None
    count, message = cells[0].shape.responses, str(errors[0]).partition("\n")[0][:_LONGEST_REASON].rstrip(".")
    responses = "one response" if count == 1 else f"{count} responses"
    return f"with {responses} it raises {type(errors[0]).__name__}: {message}"


class _MethodFindings(NamedTuple):
    changes: dict[str, Any]  # to a FunctionMethod's fields, and its binding's coercion
    notes: list[str]


def _check_null(method: Method, cells: list[Scenario]) -> None:
    if isinstance(method, FunctionMethod) and method.has_own_null:
        known = dict.fromkeys(name for cell in cells for name in null_arguments(cell, method))
        for name, needed in method.null_parameters().items():
            if needed and name not in known:
                raise InputError(f"{method.use}.null has an {unknown('parameter', name, known)}")


def _try_methods(tasks: list[tuple[Method, list[Scenario]]], seed: int) -> list[_MethodFindings]:
    findings, draws = [], _Draws(seed)
    for method, cells in tasks:
        try:
            findings.append(_MethodTrials(method, cells, draws).findings())
        except InputError as error:
            raise InputError(f"{label(method)}: {error}") from error.__cause__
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
        if time.perf_counter() - began > _SLOW_DRAW_SECONDS and len(self._kept) < _TRIALS:
            self._kept[key] = batch
        return batch


class _MethodTrials:
    def __init__(self, method: Method, cells: list[Scenario], draws: _Draws) -> None:
        self.method, self.cells, self.draws = method, cells, draws
        self.results: list[MethodResult] = []
        self.moved: list[States] = []
        self.notes: list[str] = []
        self.deadline = float("inf")

    def findings(self) -> _MethodFindings:
        self._try_each_cell()
        method = self.method
        if not isinstance(method, FunctionMethod):
            with contextlib.suppress(Fault):
                self.notes += method.caveats()
            return _MethodFindings({}, self.notes)
        kinds = [result.kind for result in self.results if _is_informative(result)]
        kind = next((kind for kind in get_args(Kind) if kind in kinds), "p_value")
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
        return _MethodFindings(
            {"coercion": method.binding.coercion, "kind": kind, "row_by_row": row_by_row}, self.notes
        )

    def _try_each_cell(self) -> None:
        """A wrong kind of result is refused at once, and an exception only if no trial escapes it."""
        errors: list[BaseException] = []
        faults = 0
        for number, cell in enumerate(itertools.islice(itertools.cycle(self.cells), _TRIALS)):
            enough = number >= len(self.cells) and not (len(self.moved) == 1 and self.moved[0])
            if any(map(_is_informative, self.results)) and (enough or time.perf_counter() > self.deadline):
                return
            if (
                self.results
                and number >= _LEAST_PATIENCE
                and time.perf_counter() > self.deadline + _PATIENCE_SECONDS
            ):
                return
            place = number // len(self.cells)
            replications = Replications(self.draws.seed, place, place + 1)
            batch = self.draws.batch(cell, replications)
            error = batch.failures.get(0) or self._try_once(cell, batch, replications)
            if isinstance(error, BadReturn) and not batch.failures:
                hint = _TAIL_HINT if "[0, 1]" in str(error) else ""
                raise InputError(f"{error}. This was on a trial replication of {label(cell)}.{hint}")
            if (faults := faults + isinstance(error, Fault)) == _MOST_METHOD_FAULTS:
                return
            if error and not batch.failures:
                errors.append(error)
        if errors and not self.results:
            raise InputError(
                f"every trial replication raised an exception, first {type(errors[0]).__name__}: {errors[0]}"
            ) from errors[0]

    def _try_once(self, cell: Scenario, batch: Batch, replications: Replications) -> BaseException | None:
        """Try the method on one replication, twice if it is the first to work. Returns what it raised, or None."""
        method, found = self.method, []
        if isinstance(method, FunctionMethod) and not self.results:
            unbound = method
            working = method.binding.with_working_coercion(
                lambda b: _reproducible_values(unbound.bound(b).first_result(batch, replications))
            )
            method = method.bound(working or method.binding.with_coercion(method.binding.coercions()[-1]))
        moved = global_states_after(lambda: found.append(_result(method, cell, batch, replications)))
        if isinstance(found[0], BaseException):
            return found[0]
        if not self.results:
            began = time.perf_counter()
            again = _result(method, cell, batch, replications)
            if not (
                isinstance(again, Fault)
                or same(_reproducible_values(found[0]), _reproducible_values(again), to_rounding=True)
            ):
                raise InputError(
                    "it gave two results for the same data. A method must draw its random numbers from a "
                    "parameter named rng, and a statistic must draw none."
                )
            self.method, self.deadline = method, began + _CHECK_SECONDS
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
        size, deadline = 2, time.perf_counter() + _GROWING_SECONDS
        while True:
            replications = Replications(self.draws.seed, 0, min(size, most))
            batch = self.draws.batch(cell, replications)
            outcome = outcomes_on(cell, [self.method], batch, replications)[0]
            faulty = any(isinstance(e, Fault) for e in (*batch.failures.values(), *outcome.failures.values()))
            if size >= most or faulty or time.perf_counter() > deadline:
                return replications, batch, outcome
            size *= _GROWTH

    def _gives_decisions(self) -> bool:
        """Whether it gives both 0 and 1, and nothing else. A discrete test may give 1 for long, but never 0."""
        seen = {float(x) for result in self.results for x in np.ravel(result.p_value) if not np.isnan(x)}
        if not seen or not seen <= {0.0, 1.0}:
            return False
        if time.perf_counter() < self.deadline + _CHECK_SECONDS:
            for cell in self.cells[:_DECISION_CELLS]:
                p_values = self._growing_batches(cell, _DECISIONS)[2].p_value
                seen.update(p_values[~np.isnan(p_values)].tolist())
                if len(seen) > 1:
                    break
        return seen == {0.0, 1.0} or (seen <= {0.0, 1.0} and all(result.is_whole for result in self.results))

    def _rows_interact(self) -> bool:
        """Whether some rows give other results alone than among many."""
        for number, cell in enumerate(self.cells):
            if number and time.perf_counter() > self.deadline + _INTERACTION_SECONDS:
                break
            most = max(2, min(self.method.block_size, _MOST_VALUES // cell.shape.values))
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
                    if key in (*ESTIMATE_OUTPUTS, "statistic") and key in together.outputs
                ]
                if not all(agree(a[row], b[row]) for a, b in pairs):
                    return True
        return False


def _result(
    method: Method, cell: Scenario, batch: Batch, replications: Replications
) -> MethodResult | BaseException:
    if isinstance(method, FunctionMethod):
        _, calls = next(method.calls(batch, replications))
        return calls.failures.get(0) or MethodResult.of(calls.results[0])
    outcome = outcomes_on(cell, [method], batch, replications)[0]
    return outcome.failures.get(0) or MethodResult("p_value", outcome.p_value, outcome.value, {})


def _reproducible_values(result: MethodResult | BaseException | None) -> Any:
    return (
        result.reproducible_values if isinstance(result, MethodResult) else result and type(result).__name__
    )


def _is_informative(result: MethodResult) -> bool:
    """Whether it shows what the method returns. A bare NaN or an empty dict may only mean "no result"."""
    return bool(result.outputs) or not np.isnan(result.p_value).all()
