"""A user's function, and the levels that it is called with in one cell or method.

`UserFunction` knows a function's name, parameters and fingerprint. A `Binding` adds levels, and
`FunctionAdapter` presents a binding as a scenario or method.

Levels reach a function as they were written. Ids and columns spell 2.0 as 2, which is one level. Release 1.0
also passed it as 2, and passed every default. So where the two ways could differ, a trial compares them. A
count written as 20.0 then still arrives as 20, and a cell whose results differ gets an id of its own.
"""

import dataclasses
import functools
import inspect
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, NamedTuple, Self

from pydantic import InstanceOf

from mcstudy.columns import RESERVED
from mcstudy.errors import InputError, unknown
from mcstudy.functions import scipy_tests
from mcstudy.functions.data import same
from mcstudy.functions.fingerprint import Walk, is_own
from mcstudy.functions.loading import find
from mcstudy.functions.randomness import SEEDERS, RepeatCheck
from mcstudy.functions.returns import let_numba_return_samples
from mcstudy.functions.shipping import NamedLevel, Shippable
from mcstudy.functions.signature import (
    POSITIONAL,
    VARIABLE,
    Parameter,
    attribute,
    block_of,
    hides_defaults,
    is_compiled,
    layers,
    signature_of,
)
from mcstudy.parameters import Context, Parameters, whole

EMPTY = Parameter.empty
# The first parameters of each role. A method has none that are fixed: it takes what a scenario gives.
SCENARIO, STATISTIC, METHOD = ("rng",), ("real", "simulated"), ()
_MOST_COERCIONS = 32  # each costs a trial call, and this covers all subsets of five levels


class UserFunction(Shippable):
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
        # numba has a generator of its own.
        may_use_numbas = self.is_partly_compiled and "random" in self.names
        self.repeats = RepeatCheck(makes_generators=may_use_numbas or bool(self.names & SEEDERS))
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
        # Nobody can rename a library's parameter that has the name of a result column, so it gains an underscore.
        is_installed = inspect.isroutine(self.call) and not is_own(self.call)
        self.renamed = {f"{name}_": name for name in self.defaults if is_installed and name in RESERVED}
        for shown, name in self.renamed.items():
            self.defaults[shown] = EMPTY if self.defaults.pop(name) is EMPTY else ...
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
                raise InputError(
                    f"{level!r} has no name to show in results. Give its block a label, or give it as "
                    "mcstudy.Levels(name=function)."
                )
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
        """Its fingerprint, under its name in a manifest. Only a function from a file or module has a colon there."""
        return {f"the function {self.reference or self.name.replace(':', ' ')}": str(self.fingerprint)}

    def factor_defaults(self) -> dict[str, Any]:
        """The defaults that can be shown in results."""
        return {name: value for name, value in self.defaults.items() if _is_level(value)}

    def arguments(self, levels: Mapping[str, Any]) -> dict[str, Any]:
        """These levels, once it is checked that the function can take them."""
        for name, level in levels.items():
            if name not in self.defaults:
                raise InputError(f"{name}: {self.name} has an {unknown('parameter', name, self.defaults)}")
            if not _is_level(level):
                raise InputError(
                    f"{name}: a level must be a number, text, true, false or a list, not {level!r}. "
                    "Give other objects names, as in mcstudy.Levels(name=object)."
                )
            default = self.defaults[name]
            is_text = isinstance(level, str) and not isinstance(level, NamedLevel)
            if is_text and _is_level(default) and not isinstance(default, str):
                raise InputError(f"{name}: {level!r} is text, but {self.name} has the default {default!r}.")
        for name, default in self.defaults.items():
            if default is EMPTY and name not in levels:
                raise InputError(
                    f"{name}: {self.name} has no default for this parameter, so give it a level."
                )
        return dict(levels)

    def arrive(self) -> None:
        """In a worker, note the function's digest, so that `has_side_effects` can tell if it changes."""
        if self.reference is None:
            self._digest_on_arrival = Walk(self.call).digest

    def has_side_effects(self) -> bool:
        """Whether a worker's copy of a Python object has changed the variables that it uses."""
        return self._digest_on_arrival is not None and Walk(self.call).digest != self._digest_on_arrival


class ArgumentCoercion(NamedTuple):
    """One way to pass levels to a function: which floats such as 20.0 become ints, and whether defaults go too."""

    counts: tuple[str, ...] = ()  # the parameters whose whole floats arrive as ints
    with_defaults: bool = False  # whether defaults are passed too
    matters: bool = False  # whether results differ from those of whole numbers and passed defaults


@dataclasses.dataclass(frozen=True, eq=False)
class Binding:
    """A user's function with one level for each factor that the design sets."""

    function: UserFunction
    levels: dict[str, Any]
    coercion: ArgumentCoercion = ArgumentCoercion()  # noqa: RUF009 (a tuple)

    def __reduce__(self) -> tuple[Any, ...]:
        return Binding, (self.function, self.levels, self.coercion)

    def with_coercion(self, coercion: ArgumentCoercion) -> Self:
        return dataclasses.replace(self, coercion=coercion)

    @functools.cached_property
    def arguments(self) -> dict[str, Any]:
        """The levels and the plain defaults as results show them, in the order of the signature."""
        levels = self._levels(self.coercion.counts if self.coercion.matters else tuple(self.levels))
        if not (self.coercion.matters and hides_defaults(self.function.call)):
            levels = self._defaults() | levels
        ordered = {name: levels[name] for name in self.function.defaults if name in levels}
        return {
            name: str(level) if isinstance(level, NamedLevel) else level for name, level in ordered.items()
        }

    @functools.cached_property
    def keywords(self) -> dict[str, Any]:
        """The keyword arguments that a call passes."""
        function, levels = self.function, self._levels(self.coercion.counts)
        # numba's dispatcher is slow to fill in defaults.
        every = self.coercion.with_defaults or is_compiled(function.call)
        passed = {
            name: value
            for name, value in self._defaults().items()
            if every or value is not function.defaults[name]
        }
        return passed | {function.renamed.get(name, name): _object(level) for name, level in levels.items()}

    @property
    def values(self) -> dict[str, Any]:
        """Every parameter, as the function sees it."""
        defaults = {name: value for name, value in self.function.defaults.items() if value is not EMPTY}
        return defaults | self.keywords

    @functools.cached_property
    def positional(self) -> tuple[Any, ...]:
        """The value of every parameter after the data, in order, for compiled code."""
        values = self.values
        return tuple(values[name] for name in self.function.defaults)

    @functools.cached_property
    def key(self) -> str:
        """Equal for bindings of a function that pass it the same."""
        return repr((self.levels, self.coercion, [level.fingerprint.full for level in self.named.values()]))

    @property
    def named(self) -> dict[str, NamedLevel]:
        return {key: level for key, level in self.levels.items() if isinstance(level, NamedLevel)}

    def fingerprints(self) -> dict[str, str]:
        return self.function.fingerprints() | {
            f"the level {level} of {key} in {self.function.name}": str(level.fingerprint)
            for key, level in self.named.items()
        }

    def _levels(self, counts: tuple[str, ...]) -> dict[str, Any]:
        return {
            name: self._typed(name, whole(level) if name in counts else level)
            for name, level in self.levels.items()
        }

    def _defaults(self) -> dict[str, Any]:
        return {name: self._typed(name, value) for name, value in self.function.factor_defaults().items()}

    def _typed(self, name: str, value: Any) -> Any:
        return float(value) if name in self.function.floats and type(value) is int else value

    def coercions(self) -> list[ArgumentCoercion]:
        """The ways to pass the levels: as written, then with ever more ints, and last as release 1.0 did."""
        written, rounded = self._levels(()), self._levels(tuple(self.levels))
        whole_floats = tuple(name for name in written if repr(written[name]) != repr(rounded[name]))
        hidden = hides_defaults(self.function.call) and bool(self._defaults().keys() - written.keys())
        found = [
            ArgumentCoercion(counts) for counts in itertools.islice(_subsets(whole_floats), _MOST_COERCIONS)
        ]
        return list(dict.fromkeys([*found, ArgumentCoercion(whole_floats, hidden)]))

    def later_coercions(self) -> list[ArgumentCoercion]:
        """The ways to pass the levels that make more of them ints than the present one does."""
        return [other for other in self.coercions() if set(other.counts) > set(self.coercion.counts)]

    def with_working_coercion(self, attempt: Callable[[Self], Any]) -> Self | None:
        """This binding with the first coercion under which the function works, or None if there is none.

        `attempt` calls the function, and returns its results, or None if it failed.
        """
        *others, released = self.coercions()
        for coercion in others:
            if (results := attempt(self.with_coercion(coercion))) is not None:
                before = attempt(self.with_coercion(released))
                return self.with_coercion(
                    coercion._replace(matters=before is not None and not same(results, before))
                )
        return (
            self.with_coercion(released)
            if not others or attempt(self.with_coercion(released)) is not None
            else None
        )


def _subsets(names: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    for size in range(len(names) + 1):
        yield from itertools.combinations(names, size)


def _object(level: Any) -> Any:
    return level.value if isinstance(level, NamedLevel) else level


class FunctionAdapter(Parameters):
    """The base of a scenario or method that is a user's function."""

    binding: InstanceOf[Binding]

    @property
    def function(self) -> UserFunction:
        return self.binding.function

    @property
    def use(self) -> str:
        return self.function.name

    @property
    def compiled(self) -> bool:
        return False

    @property
    def block_size(self) -> int:
        return self.function.block or 1

    def parameters(self) -> dict[str, Any]:
        return self.binding.arguments

    def identity(self) -> dict[str, Any]:
        return self.binding.arguments

    def fingerprints(self) -> dict[str, str]:
        return self.binding.fingerprints()


def values_of(part: Parameters) -> dict[str, Any]:
    """A cell's or method's parameters as a user's function should see them, with objects for their names."""
    return part.binding.values if isinstance(part, FunctionAdapter) else part.parameters()


def binding_of(part: Parameters) -> Binding | None:
    """The user's function that a part is, or that it uses as its statistic."""
    if isinstance(part, FunctionAdapter):
        return part.binding
    statistic = getattr(part, "_own", None)
    return statistic.binding if statistic else None


def names_function(level: object) -> bool:
    """Whether a design's value is a function, or a reference such as "file.py:name"."""
    return callable(level) or isinstance(level, UserFunction) or (isinstance(level, str) and ":" in level)


def _is_level(value: object) -> bool:
    """Whether results can show this value."""
    if isinstance(value, tuple):
        return all(map(_is_level, value))
    return isinstance(value, bool | int | str) or (isinstance(value, float) and abs(value) < float("inf"))
