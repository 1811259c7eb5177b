"""A user's function with its name, its factors and its fingerprint."""

import contextlib
import functools
import inspect
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from mcstudy.errors import InputError, unknown
from mcstudy.functions.fingerprint import Fingerprint
from mcstudy.functions.loading import find
from mcstudy.parameters import Context

_EMPTY = inspect.Parameter.empty


class BadReturn(ValueError):
    """A user's function returned something that its role does not allow."""


@contextlib.contextmanager
def recorded(failures: dict[int, BaseException], row: int) -> Iterator[None]:
    """Note what a user's code raises for one row. A lack of memory is no fact about a replicate."""
    try:
        yield
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        failures[row] = error


def names_function(level: object) -> bool:
    return callable(level) or (isinstance(level, str) and ":" in level)


class UserFunction:
    """A function whose first parameters take data, and whose others are factors."""

    def __init__(self, name: str, function: Callable[..., Any], inputs: tuple[str, ...]) -> None:
        self.name, self.call = name, function
        try:
            signature = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} has no signature. Wrap it in a function of your own.") from error
        positional = [p for p in signature if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
        if len(positional) < len(inputs):
            raise InputError(f"{name} must start with the parameters ({', '.join(inputs)}).")
        rest = [p for p in signature[len(inputs) :] if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
        self.takes_rng = any(p.name == "rng" for p in rest)
        self.defaults = {p.name: p.default for p in rest if p.name != "rng"}
        self._floats = {
            p.name for p in rest if isinstance(p.default, float) or p.annotation in (float, "float")
        }
        reach = Fingerprint(function)
        self.digest, self._modules = reach.digest, reach.modules

    @classmethod
    def resolve(cls, level: Any, inputs: tuple[str, ...], context: Context) -> "UserFunction":
        """The function that a design gives, as an object or by reference."""
        key = (level if isinstance(level, str) else id(level), inputs)
        if key not in context.loaded:
            function = find(level, context) if isinstance(level, str) else level
            name = level if isinstance(level, str) else getattr(level, "__name__", None)
            if name is None:
                raise InputError(f"{level!r} has no name to show in results. Wrap it in a function.")
            made = cls(name, function, inputs)
            if context.loaded.setdefault(("named", name), made).digest != made.digest:
                raise InputError(f"two different functions are called {name}. Give each its own name.")
            context.loaded[key] = made
        return context.loaded[key]

    @property
    def purpose(self) -> str:
        """Names the function's random streams, which do not depend on the file that it is in."""
        return f"function {self.name.rpartition(':')[2]}"

    def fingerprints(self) -> dict[str, str]:
        return {f"the function {self.name}": self.digest}

    def factor_defaults(self) -> dict[str, Any]:
        """The defaults that can be shown in results."""
        return {name: value for name, value in self.defaults.items() if _is_level(value)}

    def arguments(self, levels: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword arguments for these levels, with defaults filled in."""
        for name, level in levels.items():
            if name not in self.defaults:
                raise InputError(f"{name}: {self.name} has an {unknown('parameter', name, self.defaults)}")
            if not _is_level(level):
                raise InputError(
                    f"{name}: a level must be a number, text, true, false or a list, not {level!r}."
                )
            default = self.defaults[name]
            if _is_level(default) and (isinstance(default, str), isinstance(level, str)) == (False, True):
                raise InputError(f"{name}: {level!r} is text, but {self.name} has the default {default!r}.")
        for name, default in self.defaults.items():
            if default is _EMPTY and name not in levels:
                raise InputError(
                    f"{name}: {self.name} has no default for this parameter, so give it a level."
                )
        values = {**self.factor_defaults(), **levels}
        return {
            name: float(values[name]) if name in self._floats and type(values[name]) is int else values[name]
            for name in self.defaults
            if name in values
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self._packed,)

    @functools.cached_property
    def _packed(self) -> bytes:
        """The function with the user's modules behind it, so that a worker needs none of their files."""
        import cloudpickle

        registered = cloudpickle.list_registry_pickle_by_value()
        modules = [sys.modules[name] for name in self._modules - registered if name in sys.modules]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return cloudpickle.dumps(vars(self))
        except Exception as error:
            raise InputError(
                f"{self.name} cannot be sent to a worker ({error}). Mend that, or run with one worker."
            ) from error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


@functools.lru_cache(maxsize=256)
def _unpack(packed: bytes) -> UserFunction:
    """One object for all the jobs that a worker gets, so that it compiles a statistic once."""
    function = UserFunction.__new__(UserFunction)
    vars(function).update(pickle.loads(packed))
    return function


def _is_level(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_level, value))
    return isinstance(value, bool | int | str) or (isinstance(value, float) and abs(value) < float("inf"))
