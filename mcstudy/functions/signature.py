"""Look through partials and decorators for what a call really takes."""

import functools
import inspect
from collections.abc import Iterator
from typing import Any

from mcstudy.functions.vectorized import Vectorized

Parameter = inspect.Parameter
VARIABLE = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


def layers(function: Any) -> Iterator[Any]:
    """The function, and all that it wraps, from the outside in."""
    for _ in range(100):
        yield function
        if isinstance(function, functools.partial):
            function = function.func
        elif hasattr(function, "__wrapped__"):
            function = function.__wrapped__
        else:
            return


def attribute(function: Any, name: str) -> Any:
    """An attribute such as `tail`, which a partial or a decorator may not have copied."""
    return next((getattr(layer, name) for layer in layers(function) if hasattr(layer, name)), None)


def block_of(function: Any) -> int | None:
    """The block of a vectorized function; None for a plain one."""
    return next((layer.block for layer in layers(function) if isinstance(layer, Vectorized)), None)


def is_compiled(function: Any) -> bool:
    return str(type(function).__module__).startswith("numba") and hasattr(function, "py_func")


def signature_of(function: Any) -> inspect.Signature:
    """`inspect.signature` follows `__wrapped__` past a partial's keywords and a wrapper's own defaults."""
    if isinstance(function, functools.partial):

        def inner() -> None: ...

        vars(inner)["__signature__"] = signature_of(function.func)
        return inspect.signature(functools.partial(inner, *function.args, **function.keywords))
    if inspect.ismethod(function) or not hasattr(function, "__wrapped__"):
        return inspect.signature(function)
    if not inspect.isfunction(function):
        return signature_of(function.__wrapped__)
    own = inspect.signature(function, follow_wrapped=False)
    if not any(parameter.kind in VARIABLE for parameter in own.parameters.values()):
        return own
    wrapped = signature_of(vars(function)["__wrapped__"]).parameters
    defaults = {name: p.default for name, p in own.parameters.items() if p.default is not Parameter.empty}
    merged = [p.replace(default=defaults.get(name, p.default)) for name, p in wrapped.items()]
    merged += [
        own.parameters[name].replace(kind=Parameter.KEYWORD_ONLY) for name in defaults if name not in wrapped
    ]
    return inspect.Signature(sorted(merged, key=lambda parameter: parameter.kind))


def has_parameter(function: Any, name: str) -> bool:
    try:
        return name in signature_of(function).parameters
    except (TypeError, ValueError):
        return False


def hides_defaults(function: Any) -> bool:
    """Whether a decorator takes **keywords, and so may set other defaults than the signature shows."""
    return any(
        inspect.isfunction(layer)
        and hasattr(layer, "__wrapped__")
        and layer.__code__.co_flags & inspect.CO_VARKEYWORDS
        for layer in layers(function)
    )
