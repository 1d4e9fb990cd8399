"""Calls out of a kernel: to an objective by its address, to the clock, and to other threads.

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


@intrinsic
def give_way(_: Any) -> Any:
    """Let another thread have this core, if one is waiting for it."""

    def emit(context: Any, builder: Any, *_: Any) -> None:
        prototype = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, "sched_yield"), [])

    return types.none(), emit


# What a thread wrote before it changed a counter is seen by any thread that reads the change.


@intrinsic
def atomic_load(_: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(element_pointer(context, builder, counters, *args), "seq_cst", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def atomic_add(_: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Returns the value before."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        counter = element_pointer(context, builder, counters, *args[:2])
        return builder.atomic_rmw("add", counter, args[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), emit


@intrinsic
def atomic_claim(_: Any, counters: Any, index: Any, number: Any) -> Any:
    """Add one if the counter still stands at `number`. Returns whether it did."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        counter = element_pointer(context, builder, counters, *args[:2])
        following = builder.add(args[2], args[2].type(1))
        return builder.extract_value(builder.cmpxchg(counter, args[2], following, "seq_cst"), 1)

    return types.boolean(counters, types.intp, types.int64), emit
