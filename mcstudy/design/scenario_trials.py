"""Trial replications of a user's scenario, which find its shape and refuse a faulty one before any work."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mcstudy.contract import Shape
from mcstudy.errors import InputError
from mcstudy.functions.binding import Binding, Spelling
from mcstudy.functions.calling import call_plainly
from mcstudy.functions.function import EMPTY, BadReturn
from mcstudy.functions.isolation import isolated
from mcstudy.functions.objects import same
from mcstudy.functions.samples import Drawn, not_finite
from mcstudy.functions.stray import ADVICE, SEEDERS, States, fixed_seed_note, global_states_after
from mcstudy.functions.streams import generator_by_replication, has_been_used
from mcstudy.functions.whereabouts import Fault
from mcstudy.parameters import describe
from mcstudy.scenarios._function import FunctionScenario, drawn_from

TRIALS = 20  # a function that raises in this many trial replications in a row is refused
_MOST_FAULTS = 8  # crashes and timeouts take long
_CELLS_AT_ONCE = 200


class _Found(NamedTuple):
    spelling: Spelling
    shape: Shape
    valid: bool | None
    truth: float | None
    notes: tuple[str, ...]


class _Trial(NamedTuple):
    drawn: Drawn  # a whole block, if the function is vectorized
    used_rng: bool
    moved: States  # where it left the global generators that it used


def scenarios_by_trial(bindings: Sequence[Binding]) -> list[FunctionScenario]:
    """A cell for each binding, with the shape, validity and truth that its trials show."""
    found: list[_Found] = []
    for start in range(0, len(bindings), _CELLS_AT_ONCE):
        found += isolated(
            _try_all, bindings[start : start + _CELLS_AT_ONCE], timeout=bindings[0].function.timeout
        )
    return [
        FunctionScenario(
            binding=binding.spelled(spelling),
            found_shape=shape,
            found_valid=valid,
            found_truth=truth,
            notes=notes,
        )
        for binding, (spelling, shape, valid, truth, notes) in zip(bindings, found, strict=True)
    ]


def _try_all(bindings: Sequence[Binding]) -> list[_Found]:
    return [_Trials(binding).findings() for binding in bindings]


class _Trials:
    def __init__(self, binding: Binding) -> None:
        self.binding, self.function = binding, binding.function
        self.generator = generator_by_replication(0, "trial")
        self.errors: dict[int, BaseException] = {}

    def findings(self) -> _Found:
        """It takes three calls, and a few more where the lengths vary or there is a truth that might."""
        working = self._working()
        trials = [next(working, None) or self._refuse()]
        for trial in working:
            trials.append(trial)
            shapes = {self._first(each).shape for each in trials}
            if len(trials) >= (6 if len(shapes) > 1 else 2 if trial.drawn.truth is None else 3):
                break
        name, rows = self.function.name, list(map(self._first, trials))
        if len({(row.valid, row.is_sample) for row in rows}) > 1:
            raise InputError(f"{name}: valid must be the same in every replication of a cell.")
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
        truths = np.unique(np.concatenate([np.ravel(np.array(trial.drawn.truth, float)) for trial in trials]))
        truth = float(truths[0]) if len(truths) == 1 and np.isfinite(truths[0]) else None
        return _Found(self.binding.spelling, shape, rows[0].valid, truth, self._seed_notes(trials))

    def _working(self) -> Iterator[_Trial]:
        """The trials that raise nothing. The first settles the spelling of the levels, and is repeated."""
        is_first = True
        for number in range(TRIALS):
            if sum(isinstance(error, Fault) for error in self.errors.values()) >= (
                _MOST_FAULTS if is_first else 1
            ):
                return
            binding = (
                self.binding.settled(functools.partial(self._data, number)) if is_first else self.binding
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

    def _data(self, number: int, binding: Binding) -> Drawn | None:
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
        calls = call_plainly(name, work, [number], 0, self.function.block or 1)
        self.errors |= calls.failures
        return calls.results.get(number)

    def _first(self, trial: _Trial) -> Drawn:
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
    """Whether it holds numbers that nobody would type."""
    if isinstance(value, list | tuple):
        return any(map(_looks_random, value))
    return (
        isinstance(value, np.ndarray)
        and value.dtype.kind == "f"
        and bool((abs(value - value.round(6)) > 1e-12).any())
    )
