"""What a user's function takes, seen through partials and decorators, of which `vectorized` is our own."""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

from mcstudy.errors import InputError

Parameter = inspect.Parameter
VARIABLE = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_BLOCK = 1000  # a scenario's random numbers depend on it, so it never changes
_LARGEST_BLOCK = 1_000_000  # a block is drawn whole, so it must fit in memory
_MOST_LAYERS = 100  # an object such as a mock claims to wrap another without end


def vectorized(function: Callable[..., Any] | None = None, /, *, block: int | None = None) -> Any:
    """Mark a scenario, method or statistic that handles many replications in one call.

    All its arrays have a leading axis, with one row for each replication. A scenario takes
    `(rng, size)` and returns `size` rows. A method or statistic returns one result for each row, which
    must not depend on the other rows.

    Parameters
    ----------
    function
        The function, if this is used as `@mcstudy.vectorized`.
    block
        The most rows in one call. Give it for large data, as in `@mcstudy.vectorized(block=16)`. Without
        it a block has 1,000 rows, and a quick method may get several blocks at once. A scenario always
        draws one whole block with its own generator, so its numbers depend on `block`.

    Returns
    -------
    callable
        The marked function. The original is left as it was.

    Examples
    --------
    >>> @mcstudy.vectorized
    ... def pairs(rng, size, *, n=20):
    ...     return mcstudy.Sample(rng.normal(size=(size, n)), rng.normal(size=(size, 1, n)), valid=True)
    >>> pairs(np.random.default_rng(0), 5).real.shape
    (5, 20)
    """
    if block is not None and not (type(block) is int and 1 <= block <= _LARGEST_BLOCK):
        raise InputError(f"block must be a whole number from 1 to {_LARGEST_BLOCK:,}, not {block!r}.")
    if function is None:
        return functools.partial(vectorized, block=block)
    if not callable(function):
        raise InputError(f"vectorized takes a function, not {function!r}. For a size, write block=16.")
    return Vectorized(function, block)


class Vectorized:
    """A function marked by `vectorized`. Calling it calls the function."""

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], block: int | None) -> None:
        functools.update_wrapper(self, function, updated=())
        self.block, self.chosen_block = block or _BLOCK, block

    def __call__(self, *values: Any, **parameters: Any) -> Any:
        return self.__wrapped__(*values, **parameters)

    def __repr__(self) -> str:
        return f"mcstudy.vectorized({self.__wrapped__!r}, block={self.chosen_block})"


def signature_of(function: Any) -> inspect.Signature:
    """The signature that a call really has.

    `inspect.signature` follows `__wrapped__` past a partial's keywords and a wrapper's own defaults.
    """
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


def layers(function: Any) -> Iterator[Any]:
    """The function, and all that it wraps, from the outside in."""
    for _ in range(_MOST_LAYERS):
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
    """Whether it is a function that numba compiles."""
    return str(type(function).__module__).startswith("numba") and hasattr(function, "py_func")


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
