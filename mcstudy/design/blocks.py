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
from mcstudy.design.levels import Levels, levels_of
from mcstudy.design.messages import reword
from mcstudy.design.scenario_trials import scenarios_by_trial
from mcstudy.errors import InputError, StudyWarning, unknown
from mcstudy.functions import scipy_tests
from mcstudy.functions.binding import Binding
from mcstudy.functions.function import METHOD, SCENARIO, STATISTIC, UserFunction, names_function
from mcstudy.functions.loading import find
from mcstudy.functions.named import Named
from mcstudy.functions.shipping import shipment_of
from mcstudy.functions.signature import has_parameter
from mcstudy.methods._function import FunctionMethod, ScipyMethod
from mcstudy.parameters import Context, level_text
from mcstudy.scenarios._function import FunctionScenario

_TOP_KEYS = ("seed", "replications", "alpha", "name", "target_mcse", "keep", "timeout")
_LONGEST_LABEL = 200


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
        use, label = given.get("use"), None
        if isinstance(use, Named):
            use, label = use.value, str(use)
        if use is None or isinstance(use, list | tuple | Mapping):
            raise InputError(f'use: name one {self.kind} in each block, as in use = "name".')
        keys = {key: value for key, value in given.items() if key not in ("use", "exclude")}
        if "label" in keys and not self._has_factor_called_label(use, keys):
            if label:
                raise InputError("label: the Levels of use have names already. Drop it.")
            label = _checked_label(keys.pop("label"))
        self.label = label
        self.function: UserFunction | None = None
        if names_function(use):
            role = SCENARIO if self.kind == "scenario" else METHOD
            self.function = UserFunction.resolve(use, role, self.context, label, keys)
            self.source: Any = FunctionScenario if self.kind == "scenario" else FunctionMethod
            if scipy_tests.test_in(self.function.call):
                self.source = ScipyMethod
                keys = {"method_" if key == "method" else key: value for key, value in keys.items()}
        else:
            self.source = built_in(self.kind, use)
        self.title += f" ({label or (self.function.name if self.function else use)})"
        self.factors = {key: self._levels(key, value) for key, value in keys.items()}
        functions = [self.function] if self.function else self._statistics()
        for function in functions:
            for name in function.defaults.keys() & {*RESERVED, "use", "exclude"}:
                raise InputError(
                    f"{name}: this parameter of {function.name} clashes with a result column or key. Rename it."
                )
            self._check_named_levels(function)
        self.keys = [
            *(() if self.function else self.source.model_fields),
            *(k for f in functions for k in f.defaults),
        ]
        self._check_keys(self.factors)
        self.exclusions = self._exclusions(given.get("exclude", []))
        self.size = math.prod(map(len, self.factors.values()))

    def _has_factor_called_label(self, use: Any, keys: Mapping[str, Any]) -> bool:
        statistics = keys.get("statistic", [])
        if isinstance(statistics, Levels):
            statistics = list(statistics.values())
        listed = statistics if isinstance(statistics, list | tuple) else [statistics]
        return any(
            has_parameter(find(level, self.context) if isinstance(level, str) else level, "label")
            for level in ([use] if names_function(use) else listed)
            if names_function(level)
        )

    def _levels(self, key: str, value: Any) -> list[Any]:
        is_own = bool(self.function) or (self.source.open_ended and key not in self.source.model_fields)
        if isinstance(value, Levels) and is_own:
            return [Named.shipped(name, item, self.context) for name, item in value.items()]
        if isinstance(value, Levels) and key == "statistic" and self.source.open_ended:
            return [Named(name, item) for name, item in value.items()]
        depth = self.source.depths.get(key, 0)
        if self.function and isinstance(self.function.defaults.get(key), tuple | list):
            depth = 1
        levels = levels_of(key, value, depth, as_written=is_own)
        if is_own:
            shipment_of(self.context).texts.update(level for level in levels if isinstance(level, str))
        return levels

    def _statistics(self) -> list[UserFunction]:
        levels = self.factors.get("statistic", []) if self.source.open_ended else []
        return [found for found in map(self._statistic, levels) if isinstance(found, UserFunction)]

    def _statistic(self, level: Any) -> Any:
        """A user's statistic, or else the level. A lambda or a partial is called as its block is."""
        name = None
        if isinstance(level, Named):
            name, level = str(level), level.value
        elif callable(level) and getattr(level, "__name__", "<lambda>") == "<lambda>":
            name = self.label
        return UserFunction.resolve(level, STATISTIC, self.context, name) if names_function(level) else level

    def _check_named_levels(self, function: UserFunction) -> None:
        for key in function.defaults.keys() & self.factors.keys():
            for level in self.factors[key]:
                if isinstance(level, Named):
                    hashed = level.fingerprint
                    if self.context.loaded.setdefault(("level", function.name, key, level), hashed) != hashed:
                        raise InputError(
                            f"{key}: two different levels are called {level}. Give each its own name."
                        )

    def _check_keys(self, given: Mapping[str, Any], prefix: str = "") -> None:
        for key in given:
            if key not in self.keys:
                top = key in _TOP_KEYS
                hint = f" {key} belongs at the top of the design, above the first block." if top else ""
                raise InputError(
                    prefix + unknown("key", key, dict.fromkeys([*self.keys, "exclude", "label"])) + hint
                )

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
            (key, level)
            for key, levels in self.factors.items()
            for level in levels
            if not (callable(level) or isinstance(level, Named) or self.function)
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
            if self.source is FunctionScenario:
                made = scenarios_by_trial(made)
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

    def build(self, levels: Mapping[str, Any]) -> Any:
        """A cell or method. For a user's scenario it is a `Binding`, which a trial turns into a cell."""
        if self.function:
            binding = Binding(self.function, self.function.arguments(levels))
            return binding if self.kind == "scenario" else self.source(binding=binding)
        if self.source.open_ended and "statistic" in levels:
            levels = {**levels, "statistic": self._statistic(levels["statistic"])}
        made = self.source.build(levels, self.context)
        return made.labelled(self.label) if self.label else made


def _checked_label(label: Any) -> str:
    if not (isinstance(label, str) and label.strip() and len(label) <= _LONGEST_LABEL):
        raise InputError(f"label: must be text of 1 to {_LONGEST_LABEL} characters, not {label!r}.")
    return label
