"""A short-vector type for numba.

Auto-vectorisation gives up on rows as short as a particle, and cannot keep a tile of sums in
registers. The operators here act lane by lane and also take plain numbers, so one formula
serves a row's vectors and its scalar tail with identical rounding.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from raypso.kernels.jit import cpu_features

_REGISTER_BYTES = 64 if "+avx512f" in cpu_features() else 32 if "+avx" in cpu_features() else 16
DOUBLE_LANES = _REGISTER_BYTES // 8
WORD_LANES = _REGISTER_BYTES // 4


class Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        boolean = vector.dtype == types.boolean
        element = ir.IntType(1) if boolean else manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.lanes))


def _with_dtype(like: Any, dtype: Any) -> Any:
    return Vector(dtype, like.lanes) if isinstance(like, Vector) else dtype


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), lanes)(None))


def pick_lanes(builder: Any, left: Any, right: Any, lanes: Sequence[int]) -> Any:
    """The lanes of `right` are numbered on from those of `left`."""
    numbers = ir.VectorType(ir.IntType(32), len(lanes))(list(lanes))
    return builder.shuffle_vector(left, right, numbers)


def _convert(context: Any, builder: Any, value: Any, source: Any, target: Any) -> Any:
    if isinstance(target, Vector) and not isinstance(source, Vector):
        return broadcast(builder, context.cast(builder, value, source, target.dtype), target.lanes)
    return context.cast(builder, value, source, target)


def _define(symbol: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @infer_global(symbol)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, _: Any) -> Any:
            vector = next((arg for arg in args if isinstance(arg, Vector)), None)
            return vector and (Vector(types.boolean, vector.lanes) if compares else vector)(*args)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = next(arg for arg in signature.args if isinstance(arg, Vector))
        pairs = zip(args, signature.args, strict=True)
        left, right = (_convert(context, builder, *pair, vector) for pair in pairs)
        return emit(builder, left, right, isinstance(vector.dtype, types.Float))

    for operands in (Vector, Vector), (Vector, types.Number), (types.Number, Vector):
        lower_builtin(symbol, *operands)(lower)


def _instruction(integer: str, real: str = "") -> Callable[..., Any]:
    return lambda builder, a, b, is_real: getattr(builder, real if is_real else integer)(a, b)


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b, is_real: (
        builder.fcmp_ordered(sign, a, b) if is_real else builder.icmp_signed(sign, a, b)
    )


_define(operator.add, _instruction("add", "fadd"))
_define(operator.sub, _instruction("sub", "fsub"))
_define(operator.mul, _instruction("mul", "fmul"))
_define(operator.and_, _instruction("and_"))
_define(operator.or_, _instruction("or_"))
_define(operator.xor, _instruction("xor"))
_define(operator.lshift, _instruction("shl"))
_define(operator.rshift, _instruction("lshr"))
for _symbol, _sign in (operator.lt, "<"), (operator.le, "<="), (operator.ne, "!="):
    _define(_symbol, _comparison(_sign), compares=True)


@infer_global(abs)
class _AbsTyping(AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        return args[0](*args) if isinstance(args[0], Vector) else None


@lower_builtin(abs, Vector)
def _abs(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    prototype = ir.FunctionType(args[0].type, [args[0].type])
    name = f"llvm.fabs.v{signature.args[0].lanes}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)


def element_pointer(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    """The address `offset` elements into a C-contiguous array, or past a pointer."""
    if isinstance(array_type, types.Array):
        array = context.make_array(array_type)(context, builder, array).data
    return builder.gep(array, [offset])


def _shaped(dtype: Any, lanes: Any) -> Any:
    return dtype if lanes.literal_value == 1 else Vector(dtype, lanes.literal_value)


@intrinsic(prefer_literal=True)
def load(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """`lanes` elements from a flat offset. One lane gives a plain number."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    result = _shaped(array.dtype, lanes)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        pointer = element_pointer(context, builder, array, args[0], args[1])
        wide = builder.bitcast(pointer, context.get_value_type(result).as_pointer())
        return builder.load(wide, align=1)

    return result(array, types.intp, lanes), emit


@intrinsic
def low_words(_: Any, integers: Any) -> Any:
    result = Vector(types.int32, integers.lanes)
    return result(integers), lambda context, builder, _, args: builder.trunc(
        args[0], context.get_value_type(result)
    )


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        pointer = element_pointer(context, builder, array, args[0], args[1])
        builder.store(args[2], builder.bitcast(pointer, args[2].type.as_pointer()), align=1)

    return types.none(array, types.intp, value), emit


@intrinsic(prefer_literal=True)
def splat(_: Any, value: Any, lanes: Any) -> Any:
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    result = _shaped(types.unliteral(value), lanes)
    return result(value, lanes), lambda context, builder, _, args: _convert(
        context, builder, args[0], value, result
    )


@intrinsic(prefer_literal=True)
def on_stack(_: Any, size: Any, dtype: Any) -> Any:
    """A pointer to room for `size` numbers, until the calling function returns."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        element = context.get_value_type(dtype.instance_type)
        return cgutils.alloca_once(builder, element, size.literal_value)

    return types.CPointer(dtype.instance_type)(size, dtype), emit


@intrinsic
def lane_numbers(_: Any, like: Any) -> Any:
    """0, 1, 2, ... as unsigned integers, in as many lanes as `like` has."""
    result = _with_dtype(like, types.uint64)
    numbers = list(range(like.lanes)) if isinstance(like, Vector) else 0
    return result(like), lambda context, *_: ir.Constant(context.get_value_type(result), numbers)


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.dtype(vector, index), lambda _, builder, __, args: builder.extract_element(*args)


@intrinsic
def lane_sum(_: Any, words: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        prototype = ir.FunctionType(args[0].type.element, [args[0].type])
        name = f"llvm.vector.reduce.add.v{words.lanes}i{words.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), args)

    return words.dtype(words), emit


@intrinsic
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.select(
            args[0], _convert(context, builder, args[1], chosen, otherwise), args[2]
        )

    return otherwise(mask, chosen, otherwise), emit


@intrinsic
def mask_bits(_: Any, mask: Any) -> Any:
    """An integer whose bit i is lane i of a comparison."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        packed = builder.bitcast(args[0], ir.IntType(getattr(mask, "lanes", 1)))
        return builder.zext(packed, cgutils.intp_t)

    return types.intp(mask), emit


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    return bits(bits), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)


@intrinsic
def count_bits(_: Any, bits: Any) -> Any:
    return bits(bits), lambda _, builder, __, args: builder.ctpop(args[0])


def _reinterpretation(dtype: Any) -> Any:
    @intrinsic
    def reinterpret(_: Any, value: Any) -> Any:
        result = _with_dtype(value, dtype)
        return result(value), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(result)
        )

    return reinterpret


bits_as_float = _reinterpretation(types.float64)
float_as_bits = _reinterpretation(types.int64)
