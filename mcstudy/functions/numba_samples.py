"""Let a scenario that its user compiles with numba return `Sample` or `Data`."""

import functools
import sys
from typing import Any, NamedTuple

from mcstudy.sample import Data, Sample


class CompiledSample(NamedTuple):
    real: Any
    simulated: Any
    valid: Any
    truth: Any


class CompiledData(NamedTuple):
    values: Any
    valid: Any
    truth: Any


def let_numba_return_samples() -> None:
    """Nothing is compiled where numba has not been imported, and importing it takes long."""
    if "numba" in sys.modules:
        _register()


@functools.cache
def _register() -> None:
    from numba import types
    from numba.extending import overload

    @overload(Sample, strict=False)
    def sample(real: Any, simulated: Any, valid: Any, truth: Any = None) -> Any:
        return lambda real, simulated, valid, truth=None: CompiledSample(real, simulated, valid, truth)

    # numba cannot mix *values with keywords, so this takes up to four values.
    @overload(Data, strict=False)
    def data(
        a: Any, b: Any = None, c: Any = None, d: Any = None, valid: Any = None, truth: Any = None
    ) -> Any:
        count = sum(not (value is None or isinstance(value, types.Omitted)) for value in (a, b, c, d))
        return lambda a, b=None, c=None, d=None, valid=None, truth=None: CompiledData(
            (a, b, c, d)[:count], valid, truth
        )
