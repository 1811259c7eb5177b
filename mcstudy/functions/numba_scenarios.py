"""Call a scenario that its user compiled, without numba's cost for taking a Generator from Python.

In each call numba looks up the generator's type and its C functions, which takes longer than a small scenario
does. So compiled code gets their addresses in an array, and builds the same generator from those.

That needs numba's structs to be filled in by hand. It is worth the lines: measured on a small compiled
scenario, a call falls from 45 to 11 microseconds.
"""

import ctypes
import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from mcstudy.private_names import cgutils

_FUNCTIONS = ("next_uint64", "next_uint32", "next_double")
_GENERATOR = numba.typeof(np.random.default_rng(0))


def quick_call(scenario: Any, rng: np.random.Generator, values: tuple[Any, ...]) -> Callable[[], Any] | None:
    """Does what `scenario(rng, *values)` does, for as long as `rng` lives. None if numba cannot compile that."""
    bits = rng.bit_generator
    functions = [ctypes.cast(getattr(bits.ctypes, name), ctypes.c_void_p).value for name in _FUNCTIONS]
    addresses = np.array([id(rng), id(bits), bits.ctypes.state_address, *functions], np.uintp)
    try:
        caller = _caller(scenario, numba.typeof(addresses), numba.typeof(values))
    except ValueError:  # numba does not know one of the values
        return None
    return functools.partial(caller, addresses, values) if caller else None


@functools.lru_cache(maxsize=64)
def _caller(scenario: Any, *signature: Any) -> Callable[..., Any] | None:
    try:
        return numba.njit(lambda addresses, values: scenario(_generator_at(addresses), *values)).compile(
            signature
        )
    except Exception:  # numba raises many types, and another version may lay out a generator differently
        return None


@intrinsic
def _generator_at(_: Any, addresses: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        rng, bits, state, *functions = (builder.load(cgutils.gep(builder, array.data, i)) for i in range(6))
        python_object = context.get_value_type(types.pyobject)
        inner = cgutils.create_struct_proxy(types.NumPyRandomBitGeneratorType("bit_generator"))(
            context, builder
        )
        inner.parent = builder.inttoptr(bits, python_object)
        inner.state_address = inner.state = state
        for name, address in zip(_FUNCTIONS, functions, strict=True):
            setattr(inner, f"fnptr_{name}", address)
        outer = cgutils.create_struct_proxy(_GENERATOR)(context, builder)
        outer.bit_generator, outer.parent = inner._getvalue(), builder.inttoptr(rng, python_object)
        return outer._getvalue()

    return _GENERATOR(addresses), generate
