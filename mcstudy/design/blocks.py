"""Expand one block of a design into cells, or into methods."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from mcstudy.columns import RESERVED
from mcstudy.design.catalog import Kind, built_in
from mcstudy.design.levels import levels_of
from mcstudy.design.messages import reword
from mcstudy.errors import InputError, StudyWarning, unknown
from mcstudy.functions.function import UserFunction, names_function
from mcstudy.methods._function import FunctionMethod
from mcstudy.parameters import Context, Parameters, level_text
from mcstudy.scenarios._function import FunctionScenario

_INPUTS = {"scenario": ("rng",), "method": ("real", "simulated")}


class Block:
    """The factors of a block. Nothing is crossed until `expand`, so `size` can be checked first."""

    def __init__(self, kind: Kind, number: int, given: Mapping[str, Any], context: Context) -> None:
        self.kind, self.context = kind, context
        self.title = f"{kind}s block {number}" if number else kind
        with self.blamed():
            self._read(given)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        try:
            yield
        except ValidationError as error:
            raise InputError(f"{self.title}: {reword(error)}") from None
        except InputError as error:
            raise InputError(f"{self.title}: {error}") from error.__cause__

    def _read(self, given: Mapping[str, Any]) -> None:
        use = given.get("use")
        if use is None or isinstance(use, list | tuple):
            raise InputError(f'use: name one {self.kind} in each block, as in use = "name".')
        self.function: UserFunction | None = None
        if names_function(use):
            self.function = UserFunction.resolve(use, _INPUTS[self.kind], self.context)
            self.source: Any = FunctionScenario if self.kind == "scenario" else FunctionMethod
        else:
            self.source = built_in(self.kind, use)
        self.title += f" ({self.function.name if self.function else use})"
        self.factors = {
            key: self._levels(key, value) for key, value in given.items() if key not in ("use", "exclude")
        }
        functions = [self.function] if self.function else self._statistics()
        for function in functions:
            for name in function.defaults.keys() & {*RESERVED, "use", "exclude"}:
                raise InputError(
                    f"{name}: this parameter of {function.name} clashes with a result column or key. Rename it."
                )
        self.keys = [
            *(() if self.function else self.source.model_fields),
            *(k for f in functions for k in f.defaults),
        ]
        self._check_keys(self.factors)
        self.exclusions = self._exclusions(given.get("exclude", []))
        self.size = math.prod(map(len, self.factors.values()))

    def _levels(self, key: str, value: Any) -> list[Any]:
        depth = self.source.depths.get(key, 0)
        if self.function and isinstance(self.function.defaults.get(key), tuple | list):
            depth = 1
        return levels_of(key, value, depth)

    def _statistics(self) -> list[UserFunction]:
        levels = self.factors.get("statistic", []) if self.source.open_ended else []
        return [
            UserFunction.resolve(level, _INPUTS["method"], self.context)
            for level in levels
            if names_function(level)
        ]

    def _check_keys(self, given: Mapping[str, Any], prefix: str = "") -> None:
        for key in given:
            if key not in self.keys:
                top = key in ("seed", "replications", "alpha", "name", "target_mcse", "keep", "timeout")
                hint = f" {key} belongs at the top of the design, above the first block." if top else ""
                raise InputError(prefix + unknown("key", key, dict.fromkeys([*self.keys, "exclude"])) + hint)

    def _exclusions(self, given: Any) -> list[dict[str, list[Any]]]:
        listed = [given] if isinstance(given, Mapping) else given
        if not isinstance(listed, list | tuple) or not all(
            isinstance(item, Mapping) and item for item in listed
        ):
            raise InputError("exclude: give a list of combinations, as in exclude = [{ n = 25, s = 10 }].")
        for item in listed:
            self._check_keys(item, "exclude: ")
        return [{key: self._levels(key, value) for key, value in item.items()} for item in listed]

    def expand(self) -> list[Any]:
        """Each combination of levels that is not excluded, with the last factor changing fastest."""
        made, unmatched = [], set(range(len(self.exclusions)))
        idle = {
            (key, level) for key, levels in self.factors.items() for level in levels if not callable(level)
        }
        kept: set[tuple[str, Any]] = set()
        with self.blamed():
            for combination in itertools.product(*self.factors.values()):
                levels = dict(zip(self.factors, combination, strict=True))
                matched = self._excluded_by(levels)
                unmatched -= matched
                if not matched:
                    made.append(self.build(levels))
                    if idle:
                        kept.update(item for item in levels.items() if not callable(item[1]))
                        idle.difference_update(made[-1].parameters().items())  # -= would copy it
            if not made:
                raise InputError("exclude: it leaves nothing of this block.")
            self._refuse_idle(idle & kept)
        for index in sorted(unmatched):
            warnings.warn(
                f"{self.title}: entry {index + 1} of exclude matches nothing.", StudyWarning, stacklevel=2
            )
        return made

    def _excluded_by(self, levels: dict[str, Any]) -> set[int]:
        if not self.exclusions:
            return set()
        values = self.function.defaults | levels if self.function else self.source.with_defaults(levels)
        return {
            index
            for index, exclusion in enumerate(self.exclusions)
            if all(values.get(key) in excluded for key, excluded in exclusion.items())
        }

    def _refuse_idle(self, idle: set[tuple[str, Any]]) -> None:
        """A level that other parameters override everywhere would be ignored without a word."""
        defaults = {} if self.function else self.source.with_defaults({})
        for key, level in sorted(idle, key=repr):
            if level is not None and level != defaults.get(key):
                raise InputError(
                    f"{key}: {level_text(level)} has no effect, because the block's other parameters fix {key} "
                    "or leave it unused. Change those, or drop it."
                )

    def build(self, levels: Mapping[str, Any]) -> Parameters:
        if self.function is None:
            return self.source.build(levels, self.context)
        arguments = self.function.arguments(levels)
        if self.kind == "scenario":
            return FunctionScenario.by_trial(self.function, arguments)
        return FunctionMethod(function=self.function, arguments=arguments)
