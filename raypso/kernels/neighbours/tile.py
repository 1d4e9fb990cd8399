"""Approximate distances from ROWS queries to PANEL particles, with every sum in a register.

For euclidean distances this is the inner step of a float32 matrix product. BLAS would repack
the swarm on every call, bring a thread pool of its own, and serve only that one metric.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from raypso.kernels.neighbours.exact import EUCLIDEAN, MANHATTAN
from raypso.kernels.simd import SINGLE_LANES, broadcast, element_pointer

ROWS = 6  # 6 x 2 sums and their operands fill sixteen registers
PANEL = 2 * SINGLE_LANES

_VECTOR = ir.VectorType(ir.FloatType(), SINGLE_LANES)


def _llvm(builder: Any, name: str, *args: Any) -> Any:
    prototype = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    full_name = f"llvm.{name}.v{SINGLE_LANES}f32"
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, full_name), args)


def _accumulate(builder: Any, metric: int, total: Any, query: Any, other: Any) -> Any:
    if metric == EUCLIDEAN:
        return _llvm(builder, "fmuladd", query, other, total)
    size = _llvm(builder, "fabs", builder.fsub(query, other))
    if metric == MANHATTAN:
        return builder.fadd(total, size)
    return builder.select(builder.fcmp_ordered(">", total, size), total, size)


@intrinsic(prefer_literal=True)
def tile(
    _: Any, metric: Any, queries: Any, group: Any, panels: Any, panel: Any, estimates: Any
) -> Any:
    """Fill ROWS rows of `estimates` in PANEL columns.

    queries[group] is (width + 1, ROWS) and panels[panel] is (width + 1, PANEL). Their first
    lines hold the terms that each sum starts from, and the others the coordinates.
    """
    if not isinstance(metric, types.IntegerLiteral):
        return None

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        number = cgutils.intp_t

        def second_axis(array_type: Any, array: Any) -> Any:
            shape = context.make_array(array_type)(context, builder, array).shape
            return builder.extract_value(shape, 1)

        def vector_at(pointer: Any, half: int) -> Any:
            start = builder.gep(pointer, [number(half * SINGLE_LANES)])
            return builder.bitcast(start, _VECTOR.as_pointer())

        lines, stride = second_axis(panels, args[3]), second_axis(estimates, args[5])

        def line_of(array_type: Any, array: Any, block: Any, line: Any, size: int) -> Any:
            offset = builder.mul(builder.add(builder.mul(block, lines), line), number(size))
            return element_pointer(context, builder, array_type, array, offset)

        def operands(line: Any) -> Any:
            mine = line_of(queries, args[1], args[2], line, ROWS)
            theirs = line_of(panels, args[3], args[4], line, PANEL)
            others = [builder.load(vector_at(theirs, half), align=4) for half in (0, 1)]
            for row in range(ROWS):
                value = builder.load(builder.gep(mine, [number(row)]))
                query = broadcast(builder, value, SINGLE_LANES)
                yield from ((query, other) for other in others)

        sums = [cgutils.alloca_once(builder, _VECTOR) for _ in range(2 * ROWS)]
        for total, pair in zip(sums, operands(number(0)), strict=True):
            builder.store(builder.fadd(*pair), total)
        with cgutils.for_range(builder, lines, start=number(1)) as loop:
            for total, pair in zip(sums, operands(loop.index), strict=True):
                value = _accumulate(builder, metric.literal_value, builder.load(total), *pair)
                builder.store(value, total)
        for index, total in enumerate(sums):
            row = builder.add(builder.mul(args[2], number(ROWS)), number(index // 2))
            offset = builder.add(builder.mul(row, stride), builder.mul(args[4], number(PANEL)))
            target = element_pointer(context, builder, estimates, args[5], offset)
            builder.store(builder.load(total), vector_at(target, index % 2), align=4)

    return types.none(metric, queries, types.intp, panels, types.intp, estimates), emit
