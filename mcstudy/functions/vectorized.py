"""The mark of a function that handles many replications in one call."""

import functools
from collections.abc import Callable
from typing import Any

from mcstudy.errors import InputError

BLOCK = 1000  # a scenario's random numbers depend on it, so it never changes
_LARGEST_BLOCK = 1_000_000


class Vectorized:
    """A function marked by `vectorized`. Calling it calls the function."""

    __wrapped__: Callable[..., Any]

    def __init__(self, function: Callable[..., Any], block: int | None) -> None:
        functools.update_wrapper(self, function, updated=())
        self.block, self.chosen_block = block or BLOCK, block

    def __call__(self, *values: Any, **parameters: Any) -> Any:
        return self.__wrapped__(*values, **parameters)

    def __repr__(self) -> str:
        return f"mcstudy.vectorized({self.__wrapped__!r}, block={self.chosen_block})"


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
