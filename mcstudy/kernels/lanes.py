"""A number type for kernels that holds WIDTH doubles, so that plain formulas run on WIDTH samples at once.

LLVM vectorises inner loops only, which would keep every running sum in memory. With this type the
sums stay in registers. It maps to LLVM's generic vectors, which every CPU supports, and each lane
gets exactly the IEEE result of the scalar formula.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _Lanes()
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(function: Any, arity: int, build: Callable[..., Any]) -> None:
    def unary(a: Any) -> Any:
        return _LANES if a == _LANES else None

    def binary(a: Any, b: Any) -> Any:
        return _LANES if a == b == _LANES else None

    type_callable(function)(lambda context: unary if arity == 1 else binary)
    lower_builtin(function, *[_Lanes] * arity)(
        lambda context, builder, signature, values: build(builder, *values)
    )


def _call(builder: Any, name: str, values: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values, fastmath=flags)


_define(operator.add, 2, ir.IRBuilder.fadd)
_define(operator.sub, 2, ir.IRBuilder.fsub)
_define(operator.mul, 2, ir.IRBuilder.fmul)
_define(operator.truediv, 2, ir.IRBuilder.fdiv)
_define(abs, 1, lambda builder, a: _call(builder, "fabs", [a]))


@intrinsic
def ordered(context: Any, a: Any, b: Any) -> Any:
    """The smaller and the larger of each lane, neither of which may be NaN."""
    result = types.UniTuple(_LANES, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = [_call(builder, name, values, ("nnan", "nsz")) for name in ("minnum", "maxnum")]
        return context.make_tuple(builder, result, pair)

    return result(_LANES, _LANES), generate


@intrinsic
def zeros(context: Any) -> Any:
    return _LANES(), lambda *_: _VECTOR(None)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, values[0])
    indices = [values[1], values[2]]
    return builder.bitcast(
        cgutils.get_item_pointer(context, builder, signature.args[0], array, indices), _VECTOR.as_pointer()
    )


def _is_matrix(array: Any) -> bool:
    return (array.dtype, array.ndim, array.layout) == (types.float64, 2, "C")


@intrinsic
def load(context: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + WIDTH], unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_LANES(array, types.intp, types.intp), generate) if _is_matrix(array) else None


@intrinsic
def store(context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Set array[row, column : column + WIDTH], unchecked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[3], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.intp, _LANES), generate) if _is_matrix(array) else None
