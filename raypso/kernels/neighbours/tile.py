"""Distances between points of the grid, a few queries by one panel, with every sum in a register.

A 32-bit word holds two 16-bit coordinates. x86 multiplies and adds such pairs in one instruction,
which LLVM finds from the portable form below. BLAS has no such product, and serves one metric.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from raypso.kernels.jit import cpu_features
from raypso.kernels.neighbours.exact import CHEBYSHEV, EUCLIDEAN
from raypso.kernels.simd import WORD_LANES, Vector, broadcast, element_pointer, pick_lanes

ROWS = 8 if WORD_LANES == 16 else 4  # with their operands, two sums a row fit the registers
PANEL = 2 * WORD_LANES
BLOCK = 32  # a multiple of both

_WORD = ir.IntType(32)
_WORDS = ir.VectorType(_WORD, WORD_LANES)
_HALVES = ir.VectorType(ir.IntType(16), 2 * WORD_LANES)
_WIDENED = ir.VectorType(_WORD, 2 * WORD_LANES)
# NEON multiplies, widens and adds in one step, so there each half has its own sum until the end.
_ADDS_PAIRS = "+sse2" in cpu_features()


def _even_and_odd(builder: Any, left: Any, right: Any) -> list[Any]:
    return [pick_lanes(builder, left, right, range(first, 2 * WORD_LANES, 2)) for first in (0, 1)]


def _extreme(builder: Any, sign: str, a: Any, b: Any) -> Any:
    return builder.select(builder.icmp_signed(sign, a, b), a, b)


def _vector_at(builder: Any, pointer: Any, offset: int) -> Any:
    return builder.bitcast(builder.gep(pointer, [cgutils.intp_t(offset)]), _WORDS.as_pointer())


class _Sum:
    """One query's distances from one vector of points, as they build up."""

    def __init__(self, builder: Any, metric: int) -> None:
        self._builder, self._metric = builder, metric
        kind = _HALVES if metric == CHEBYSHEV else _WORDS if _ADDS_PAIRS else _WIDENED
        self._total = cgutils.alloca_once_value(builder, kind(None))

    def add(self, query: Any, others: Any) -> None:
        builder, total = self._builder, self._builder.load(self._total)
        query, others = builder.bitcast(query, _HALVES), builder.bitcast(others, _HALVES)
        if self._metric == EUCLIDEAN:
            terms = builder.mul(builder.sext(query, _WIDENED), builder.sext(others, _WIDENED))
        else:
            difference = builder.sub(query, others)
            terms = _extreme(builder, ">", difference, builder.sub(_HALVES(None), difference))
        if self._metric == CHEBYSHEV:
            total = _extreme(builder, ">", total, terms)
        else:
            terms = builder.sext(terms, _WIDENED)
            if _ADDS_PAIRS:
                terms = builder.add(*_even_and_odd(builder, terms, terms))
            total = builder.add(total, terms)
        builder.store(total, self._total)

    def finish(self, offsets: Any) -> Any:
        builder, total = self._builder, self._builder.load(self._total)
        if self._metric == CHEBYSHEV:
            total = builder.sext(total, _WIDENED)
            total = _extreme(builder, ">", *_even_and_odd(builder, total, total))
        elif not _ADDS_PAIRS:
            total = builder.add(*_even_and_odd(builder, total, total))
        if self._metric == EUCLIDEAN:
            return builder.sub(offsets, builder.add(total, total))
        return builder.add(offsets, total)


@intrinsic(prefer_literal=True)
def tile(
    _: Any, metric: Any, rows: Any, panels: Any, queries: Any, first: Any, panel: Any,
    out: Any, at: Any, stride: Any,
) -> Any:  # fmt: skip
    """From `rows` queries, queries[first] on, to one panel; into rows of `out` from offset `at`.

    A panel has a column for each point. Its first line is an offset to the point's distances.
    """
    if not (isinstance(metric, types.IntegerLiteral) and isinstance(rows, types.IntegerLiteral)):
        return None

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        number = cgutils.intp_t
        lines = builder.extract_value(
            context.make_array(panels)(context, builder, args[2]).shape, 1
        )

        def column_of(panel: Any, column: Any) -> Any:
            offset = builder.add(builder.mul(builder.mul(panel, lines), number(PANEL)), column)
            return element_pointer(context, builder, panels, args[2], offset)

        mine, theirs = [], column_of(args[5], number(0))
        for row in map(number, range(rows.literal_value)):
            place = builder.add(args[4], row)
            place = builder.load(element_pointer(context, builder, queries, args[3], place))
            mine.append(
                column_of(builder.udiv(place, number(PANEL)), builder.urem(place, number(PANEL)))
            )

        def operands(line: Any) -> Any:
            # The mask changes nothing, but keeps LLVM from stepping a pointer for every row.
            down = [builder.and_(builder.mul(line, number(PANEL)), number(2**40 - 1))]
            start = builder.gep(theirs, down)
            others = [builder.load(_vector_at(builder, start, n), align=4) for n in (0, WORD_LANES)]
            for column in mine:
                query = broadcast(builder, builder.load(builder.gep(column, down)), WORD_LANES)
                yield from ((query, other) for other in others)

        sums = [_Sum(builder, metric.literal_value) for _ in range(2 * len(mine))]
        with cgutils.for_range(builder, lines, start=number(1)) as loop:
            for total, pair in zip(sums, operands(loop.index), strict=True):
                total.add(*pair)
        for n, (total, pair) in enumerate(zip(sums, operands(number(0)), strict=True)):
            offset = builder.add(args[7], builder.mul(number(n // 2), args[8]))
            start = element_pointer(context, builder, out, args[6], offset)
            target = _vector_at(builder, start, n % 2 * WORD_LANES)
            builder.store(total.finish(builder.add(*pair)), target, align=4)

    index = types.intp
    return types.none(metric, rows, panels, queries, index, index, out, index, index), emit


@intrinsic
def row_minima(_: Any, block: Any) -> Any:
    """Of BLOCK rows of BLOCK words. Rows are folded in pairs, which takes three steps a row."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        start = element_pointer(context, builder, block, args[0], cgutils.intp_t(0))
        vectors = [
            builder.load(_vector_at(builder, start, at), align=4)
            for at in range(0, BLOCK * BLOCK, WORD_LANES)
        ]

        def in_pairs() -> Any:
            return zip(vectors[::2], vectors[1::2], strict=True)

        while len(vectors) > BLOCK:
            vectors = [_extreme(builder, "<", *pair) for pair in in_pairs()]
        while len(vectors) > BLOCK // WORD_LANES:
            vectors = [_extreme(builder, "<", *_even_and_odd(builder, *p)) for p in in_pairs()]
        while len(vectors) > 1:
            vectors = [pick_lanes(builder, a, b, range(2 * a.type.count)) for a, b in in_pairs()]
        return vectors[0]

    return Vector(types.int32, BLOCK)(block), emit
