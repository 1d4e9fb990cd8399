"""Differences between particles, turned so that each lane of a vector follows one particle.

Sums over the coordinates can then be vectorised and still keep their order, and so their bits.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from raypso.kernels.simd import DOUBLE_LANES, Vector, broadcast, element_pointer, pick_lanes

_DOUBLES = ir.VectorType(ir.DoubleType(), DOUBLE_LANES)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Swaps ever larger blocks across the diagonal, which each CPU has instructions for."""
    size = 1
    while size < DOUBLE_LANES:
        upper = [n + (DOUBLE_LANES - size) * bool(n & size) for n in range(DOUBLE_LANES)]
        rows = [
            pick_lanes(builder, rows[n & ~size], rows[n | size], [m + (n & size) for m in upper])
            for n in range(DOUBLE_LANES)
        ]
        size *= 2
    return rows


@intrinsic
def gaps(_: Any, points: Any, origin: Any, others: Any, first: Any, last: Any, c: Any) -> Any:
    """A vector for each of DOUBLE_LANES coordinates from `c` on: 0 past the last coordinate.

    The lanes hold points[others[first]] - points[origin], and so on; others[last] fills them up.
    """
    result = types.UniTuple(Vector(types.float64, DOUBLE_LANES), DOUBLE_LANES)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        shape = context.make_array(points)(context, builder, args[0]).shape
        width = builder.extract_value(shape, 1)
        lanes = ir.VectorType(cgutils.intp_t, DOUBLE_LANES)(list(range(DOUBLE_LANES)))
        left = broadcast(builder, builder.sub(width, args[5]), DOUBLE_LANES)
        mask, alignment = builder.icmp_signed("<", lanes, left), ir.IntType(32)(8)

        def coordinates(row: Any) -> Any:
            offset = builder.add(builder.mul(row, width), args[5])
            start = element_pointer(context, builder, points, args[0], offset)
            operands = (
                builder.bitcast(start, _DOUBLES.as_pointer()),
                alignment,
                mask,
                _DOUBLES(None),
            )
            prototype = ir.FunctionType(_DOUBLES, [operand.type for operand in operands])
            name = f"llvm.masked.load.v{DOUBLE_LANES}f64.p0"
            return builder.call(
                cgutils.get_or_insert_function(builder.module, prototype, name), operands
            )

        centre, rows = coordinates(args[1]), []
        for n in range(DOUBLE_LANES):
            at = builder.add(args[3], cgutils.intp_t(n))
            at = builder.select(builder.icmp_signed("<", at, args[4]), at, args[4])
            row = builder.load(element_pointer(context, builder, others, args[2], at))
            rows.append(builder.fsub(coordinates(row), centre))
        return context.make_tuple(builder, result, _transposed(builder, rows))

    return result(points, types.intp, others, types.intp, types.intp, types.intp), emit
