"""Calls out of a kernel: to an objective by its address, and to the clock.

An objective passed by address leaves the calling kernel the same for every objective, so that
kernel is compiled once and cached.
"""

import time
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from raypso.kernels.simd import element_pointer

# (point, dimensions, where to put the fitness) -> non-zero if the objective raised
OBJECTIVE = types.intp(types.CPointer(types.float64), types.intp, types.CPointer(types.float64))


@intrinsic
def call_objective(_: Any, address: Any, points: Any, width: Any, fitness: Any, row: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        point = element_pointer(context, builder, points, args[1], builder.mul(args[4], args[2]))
        result = element_pointer(context, builder, fitness, args[3], args[4])
        prototype = ir.FunctionType(cgutils.intp_t, [point.type, cgutils.intp_t, result.type])
        function = builder.inttoptr(args[0], prototype.as_pointer())
        return builder.call(function, [point, args[2], result])

    return types.intp(types.intp, points, types.intp, fitness, types.intp), emit


@intrinsic
def clock(_: Any) -> Any:
    """Monotonic seconds."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        integer, double = ir.IntType(32), ir.DoubleType()
        timespec = cgutils.alloca_once(builder, ir.LiteralStructType([cgutils.intp_t] * 2))
        prototype = ir.FunctionType(integer, [integer, timespec.type])
        function = cgutils.get_or_insert_function(builder.module, prototype, "clock_gettime")
        builder.call(function, [integer(time.CLOCK_MONOTONIC), timespec])
        seconds, nanoseconds = (
            builder.sitofp(builder.extract_value(builder.load(timespec), field), double)
            for field in (0, 1)
        )
        return builder.fadd(seconds, builder.fmul(nanoseconds, double(1e-9)))

    return types.float64(), emit
