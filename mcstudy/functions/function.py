"""A user's function with its name, its factors and its fingerprint."""

import functools
import itertools
from collections.abc import Callable, Collection, Mapping
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.functions import scipy_tests
from mcstudy.functions.fingerprint import Walk
from mcstudy.functions.loading import find
from mcstudy.functions.named import Named
from mcstudy.functions.numba_samples import let_numba_return_samples
from mcstudy.functions.shipping import Cargo
from mcstudy.functions.signature import (
    POSITIONAL,
    VARIABLE,
    Parameter,
    attribute,
    block_of,
    layers,
    signature_of,
)
from mcstudy.functions.stray import SEEDERS, Repeats
from mcstudy.parameters import Context

EMPTY = Parameter.empty
# The first parameters of each role. A method has none that are fixed: it takes what a scenario gives.
SCENARIO, STATISTIC, METHOD = ("rng",), ("real", "simulated"), ()


class BadReturn(ValueError):
    """A user's function returned something that its role does not allow."""


def names_function(level: object) -> bool:
    return callable(level) or isinstance(level, UserFunction) or (isinstance(level, str) and ":" in level)


def is_level(value: object) -> bool:
    """Whether results can show this value."""
    if isinstance(value, tuple):
        return all(map(is_level, value))
    return isinstance(value, bool | int | str) or (isinstance(value, float) and abs(value) < float("inf"))


class UserFunction(Cargo):
    """A function whose first parameters take data, and whose others are factors.

    `reference` is the "file.py:name" by which a design named it, if it did, and `given` the keys of its block.
    """

    def __init__(
        self,
        name: str,
        function: Callable[..., Any],
        inputs: tuple[str, ...],
        reference: str | None = None,
        given: Collection[str] = (),
        context: Context | None = None,
    ) -> None:
        self.name, self.reference, self.call = name, reference, function
        self.timeout = context.timeout if context else None
        self._digest_on_arrival: str | None = None  # in a worker
        self.block = block_of(function)
        # Pickling drops the attributes of some wrappers, such as numba's.
        self.tail, self.null = attribute(function, "tail"), attribute(function, "null")
        self._read_signature((*inputs, "size") if inputs == SCENARIO and self.block else inputs, given)
        self.load(context or Context(), function)
        may_use_numbas = (
            self.is_partly_compiled and "random" in self.names
        )  # numba has a generator of its own
        self.repeats = Repeats(makes_generators=may_use_numbas or bool(self.names & SEEDERS))
        let_numba_return_samples()

    def _read_signature(self, inputs: tuple[str, ...], given: Collection[str]) -> None:
        try:
            signature = list(signature_of(self.call).parameters.values())
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} has no signature. Wrap it in a function of your own.") from error
        positional = [p for p in signature if p.kind in POSITIONAL]
        if len(positional) < len(inputs):
            raise InputError(f"{self.name} must start with the parameters ({', '.join(inputs)}).")
        free = list(itertools.takewhile(lambda p: p.name not in {*given, "rng", "cell"}, positional))
        required = itertools.takewhile(lambda p: p.default is EMPTY or p.name in STATISTIC, free)
        self.inputs = inputs or tuple(p.name for p in required)
        # Parameters that default to None take further data, as does *values.
        optional = list(itertools.takewhile(lambda p: p.default is None, free[len(self.inputs) :]))
        self.most_inputs: float = len(self.inputs) + len(optional)
        if self.most_inputs == len(positional) and any(p.kind is p.VAR_POSITIONAL for p in signature):
            self.most_inputs = float("inf")
        rest = {p.name: p for p in signature[len(self.inputs) :] if p.kind not in VARIABLE}
        self.takes_rng = rest.pop("rng", None) is not None
        self.takes_cell = not inputs and "cell" in rest.keys() - set(given) and rest["cell"].default is EMPTY
        self.defaults = {name: p.default for name, p in rest.items() if name != "cell" or not self.takes_cell}
        self.floats = {
            name
            for name, p in rest.items()
            if isinstance(p.default, float) or p.annotation in (float, "float")
        }

    @classmethod
    def resolve(
        cls,
        level: Any,
        inputs: tuple[str, ...],
        context: Context,
        label: str | None = None,
        given: Collection[str] = (),
    ) -> "UserFunction":
        """The function that a design gives, as an object or by reference."""
        if isinstance(level, UserFunction):
            return level
        reference = level if isinstance(level, str) else None
        key = (reference or id(level), inputs, label, *given)
        if key not in context.loaded:
            function = find(reference, context) if reference else level
            name = label or reference or getattr(level, "__name__", None)
            if name is None:
                raise InputError(f"{level!r} has no name to show in results. Give its block a label.")
            if inputs == METHOD:
                function = scipy_tests.adapted(function)
            made = cls(name, function, inputs, reference, given, context)
            if context.loaded.setdefault(("named", name), made).fingerprint != made.fingerprint:
                raise InputError(
                    f"two different functions are called {name}. Give each its own name, or each block a label."
                )
            context.loaded[key] = made
        return context.loaded[key]

    @functools.cached_property
    def purpose(self) -> str:
        """Names the function's random streams, which depend neither on its file nor on a label."""
        if self.reference:
            return f"function {self.reference.rpartition(':')[2]}"
        names = (layer.__name__ for layer in layers(self.call) if hasattr(layer, "__name__"))
        return f"function {next(names, type(self.call).__name__)}"

    def fingerprints(self) -> dict[str, str]:
        """A name with a colon says that the function can be found again."""
        return {f"the function {self.reference or self.name.replace(':', ' ')}": str(self.fingerprint)}

    def factor_defaults(self) -> dict[str, Any]:
        """The defaults that can be shown in results."""
        return {name: value for name, value in self.defaults.items() if is_level(value)}

    def arguments(self, levels: Mapping[str, Any]) -> dict[str, Any]:
        """These levels, once it is checked that the function can take them."""
        for name, level in levels.items():
            if name not in self.defaults:
                raise InputError(f"{name}: {self.name} has an {unknown('parameter', name, self.defaults)}")
            if not is_level(level):
                raise InputError(
                    f"{name}: a level must be a number, text, true, false or a list, not {level!r}. "
                    "Give other objects names, as in mcstudy.Levels(name=object)."
                )
            default = self.defaults[name]
            is_text = isinstance(level, str) and not isinstance(level, Named)
            if is_text and is_level(default) and not isinstance(default, str):
                raise InputError(f"{name}: {level!r} is text, but {self.name} has the default {default!r}.")
        for name, default in self.defaults.items():
            if default is EMPTY and name not in levels:
                raise InputError(
                    f"{name}: {self.name} has no default for this parameter, so give it a level."
                )
        return dict(levels)

    def arrive(self) -> None:
        if self.reference is None:
            self._digest_on_arrival = Walk(self.call).digest

    def has_side_effects(self) -> bool:
        """Whether a worker's copy of a Python object has changed the variables that it uses."""
        return self._digest_on_arrival is not None and Walk(self.call).digest != self._digest_on_arrival
