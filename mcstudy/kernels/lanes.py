"""Number types for kernels that hold WIDTH values, so that plain formulas run on WIDTH samples at once.

LLVM vectorises inner loops only, which would keep every running sum in memory. With these types the
sums stay in registers. They map to LLVM's generic vectors, which every CPU supports, and each lane
gets exactly the IEEE result of the scalar formula.

There are lanes of doubles, of unsigned 64-bit words, and of truth values. A plain number in a
formula stands for itself in every lane. No index is checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from mcstudy.private_names import cgutils, impl_ret_borrowed

WIDTH = 8


class _Lanes(types.Type):
    def __init__(self, scalar: Any, element: ir.Type) -> None:
        super().__init__(f"Lanes({scalar})")
        self.scalar, self.vector = scalar, ir.VectorType(element, WIDTH)


_DOUBLES = _Lanes(types.float64, ir.DoubleType())
_WORDS = _Lanes(types.uint64, ir.IntType(64))
_TRUTHS = _Lanes(types.boolean, ir.IntType(1))
_HOLDING = {types.float64: _DOUBLES, types.uint64: _WORDS}
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))
_LANE = ir.IntType(32)


def _pack(builder: Any, kind: _Lanes, scalars: list[Any]) -> Any:
    vector = kind.vector(ir.Undefined)
    for lane, scalar in enumerate(scalars):
        vector = builder.insert_element(vector, scalar, _LANE(lane))
    return vector


def _shuffle(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_LANE, len(lanes))(lanes))


def _join(builder: Any, vectors: list[Any]) -> Any:
    """Short vectors, end to end."""
    if len(vectors) == 1:
        return vectors[0]
    a, b = _join(builder, vectors[: len(vectors) // 2]), _join(builder, vectors[len(vectors) // 2 :])
    return _shuffle(builder, a, b, list(range(2 * a.type.count)))


def _spread(context: Any, builder: Any, kind: _Lanes, given: Any, value: Any) -> Any:
    """`value`, whose type is `given`, as lanes."""
    if given == kind:
        return value
    first = _pack(builder, kind, [context.cast(builder, value, given, kind.scalar)])
    return _shuffle(builder, first, first, [0] * WIDTH)


def _define(function: Any, builds: dict[_Lanes, Callable[..., Any]], result: _Lanes | None = None) -> None:
    """Give an operator its meaning for lanes of some kinds, and for lanes with a plain number."""

    def result_type(a: Any, b: Any) -> Any:
        for kind in builds:
            if kind in (a, b) and all(x == kind or isinstance(x, types.Number) for x in (a, b)):
                return result or kind
        return None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = next(x for x in signature.args if isinstance(x, _Lanes))
        operands = [_spread(context, builder, kind, *x) for x in zip(signature.args, values, strict=True)]
        return builds[kind](builder, *operands)

    type_callable(function)(lambda context: result_type)
    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *operands)(generate)


def _call(builder: Any, name: str, values: Any, flags: tuple[str, ...] = ()) -> Any:
    kind = ir.FunctionType(_DOUBLES.vector, [_DOUBLES.vector] * len(values))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, values, fastmath=flags)


_define(operator.add, {_DOUBLES: ir.IRBuilder.fadd, _WORDS: ir.IRBuilder.add})
_define(operator.sub, {_DOUBLES: ir.IRBuilder.fsub, _WORDS: ir.IRBuilder.sub})
_define(operator.mul, {_DOUBLES: ir.IRBuilder.fmul, _WORDS: ir.IRBuilder.mul})
_define(operator.truediv, {_DOUBLES: ir.IRBuilder.fdiv})
_define(operator.lshift, {_WORDS: ir.IRBuilder.shl})
_define(operator.rshift, {_WORDS: ir.IRBuilder.lshr})
_define(operator.and_, {_WORDS: ir.IRBuilder.and_})
_define(operator.or_, {_WORDS: ir.IRBuilder.or_})
_define(operator.xor, {_WORDS: ir.IRBuilder.xor})
_define(
    operator.lt,
    {
        _DOUBLES: lambda builder, a, b: builder.fcmp_ordered("<", a, b),
        _WORDS: lambda builder, a, b: builder.icmp_unsigned("<", a, b),
    },
    _TRUTHS,
)
type_callable(abs)(lambda context: lambda a: _DOUBLES if a == _DOUBLES else None)
lower_builtin(abs, _Lanes)(lambda context, builder, signature, values: _call(builder, "fabs", values))


@intrinsic
def zeros(context: Any) -> Any:
    return _DOUBLES(), lambda *_: _DOUBLES.vector(None)


@intrinsic
def ordered(context: Any, a: Any, b: Any) -> Any:
    """The smaller and the larger of each lane, neither of which may be NaN."""
    result = types.UniTuple(_DOUBLES, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = [_call(builder, name, values, ("nnan", "nsz")) for name in ("minnum", "maxnum")]
        return context.make_tuple(builder, result, pair)

    return result(_DOUBLES, _DOUBLES), generate


@intrinsic
def where(context: Any, condition: Any, a: Any, b: Any) -> Any:
    """`a` where the condition holds, and else `b`, which may be a plain number. It also takes three plain values."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(values[0], values[1], _spread(context, builder, a, b, values[2]))

    return a(condition, a, b), generate


@intrinsic
def count_true(context: Any, condition: Any) -> Any:
    """Words that are 1 where the condition holds, and else 0."""
    return _WORDS(_TRUTHS), lambda context, builder, signature, values: builder.zext(values[0], _WORDS.vector)


@intrinsic
def false_lanes(context: Any, condition: Any) -> Any:
    """A whole number in which bit j is set if the condition fails in lane j."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.not_(builder.bitcast(values[0], ir.IntType(WIDTH))), ir.IntType(64))

    return types.int64(_TRUTHS), generate


@intrinsic
def same_bits(context: Any, value: Any) -> Any:
    """Doubles as the words that encode them, and words as the doubles that they encode."""
    other = _WORDS if value == _DOUBLES else _DOUBLES
    return other(value), lambda context, builder, signature, values: builder.bitcast(values[0], other.vector)


@intrinsic
def trailing_zeros(context: Any, bits: Any) -> Any:
    """The place of an integer's lowest set bit."""
    return bits(bits), lambda context, builder, signature, values: builder.cttz(values[0], ir.IntType(1)(0))


def _address(context: Any, builder: Any, kind: Any, array: Any, *indices: Any) -> Any:
    return cgutils.get_item_pointer(
        context, builder, kind, context.make_array(kind)(context, builder, array), indices
    )


def _is_matrix(array: Any) -> bool:
    return array.dtype in _HOLDING and (array.ndim, array.layout) == (2, "C")


@intrinsic
def load(context: Any, array: Any, row: Any, column: Any) -> Any:
    """array[row, column : column + WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values)
        return builder.load(builder.bitcast(address, signature.return_type.vector.as_pointer()), align=8)

    return (_HOLDING[array.dtype](array, types.intp, types.intp), generate) if _is_matrix(array) else None


@intrinsic
def store(context: Any, array: Any, row: Any, column: Any, value: Any) -> Any:
    """Set array[row, column : column + WIDTH]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, *values[:3])
        builder.store(values[3], builder.bitcast(address, values[3].type.as_pointer()), align=8)
        return context.get_dummy_value()

    if _is_matrix(array):
        return types.none(array, types.intp, types.intp, _HOLDING[array.dtype]), generate
    return None


@intrinsic
def as_lanes(context: Any, array: Any) -> Any:
    """A view of an array of doubles whose last axis, of length WIDTH, has become the lanes of each element."""
    result = types.Array(_DOUBLES, array.ndim - 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        view = context.make_array(result)(context, builder)
        shape, strides = (cgutils.unpack_tuple(builder, each)[:-1] for each in (source.shape, source.strides))
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(
            view, data=data, shape=shape, strides=strides, itemsize=8 * WIDTH, meminfo=source.meminfo
        )
        return impl_ret_borrowed(context, builder, result, view._getvalue())

    return (result(array), generate) if (array.dtype, array.layout) == (types.float64, "C") else None


@intrinsic
def gather(context: Any, values: Any, offset: Any, places: Any, start: Any) -> Any:
    """values[offset + places[start : start + WIDTH]], by plain loads, which beat AVX2's own gather."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first_value = _address(context, builder, values, *arguments[:2])
        first_place, scalars = _address(context, builder, places, *arguments[2:]), []
        for lane in range(WIDTH):
            place = builder.load(builder.gep(first_place, [_LANE(lane)]))
            scalars.append(builder.load(builder.gep(first_value, [place])))
        return _pack(builder, _DOUBLES, scalars)

    if (values.dtype, values.layout, places.dtype, places.layout) == (types.float64, "C", types.int32, "C"):
        return _DOUBLES(values, types.intp, places, types.intp), generate
    return None


@intrinsic
def look_up(context: Any, table: Any, rows: Any) -> Any:
    """table[rows, 0] and table[rows, 1], for a table of two columns. One load fetches both."""
    result, pair = types.UniTuple(_DOUBLES, 2), ir.VectorType(ir.DoubleType(), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = builder.bitcast(
            context.make_array(table)(context, builder, values[0]).data, pair.as_pointer()
        )
        # Through memory, which is faster than taking the lanes out of their register one by one. The
        # empty instruction keeps LLVM from undoing that.
        spilled = cgutils.alloca_once(builder, _WORDS.vector)
        builder.store(values[1], spilled)
        builder.asm(ir.FunctionType(ir.VoidType(), [spilled.type]), "", "r,~{memory}", [spilled], True)
        places = builder.bitcast(spilled, _WORDS.vector.element.as_pointer())
        found = [builder.gep(pairs, [builder.load(builder.gep(places, [_LANE(j)]))]) for j in range(WIDTH)]
        even, odd = (_join(builder, [builder.load(each, align=8) for each in found[j::2]]) for j in (0, 1))
        columns = [
            _shuffle(builder, even, odd, [j + i + side for i in range(0, WIDTH, 2) for side in (0, WIDTH)])
            for j in (0, 1)
        ]
        return context.make_tuple(builder, result, columns)

    return (result(table, _WORDS), generate) if _is_matrix(table) else None
