"""The fittest particle with its index, and the sum of the finite fitness values.

Each block condenses its particles in shared memory, and then one block condenses those results.
"""

import functools
import math
from typing import Any

import numpy as np
from numba import cuda

from raypso.kernels import merit, tally
from raypso.kernels.cuda.shared import on_device
from raypso.kernels.merit import WORST

# A partial result is a column of a table of integers, and one of a table of floats.
MERIT, INDEX, FINITE, WHOLES = range(4)
TOTAL, ERROR, REALS = range(3)

# The fields of the digest, which is all that goes to the host.
FITNESS, WHICH, HOW_MANY, SUM, SUM_ERROR, RAISED, DIVERGED, DIGEST = range(8)

_fitter, _add_exactly = map(on_device, (merit.fitter, tally.add_exactly))


@cuda.jit(device=True)
def _clear(wholes: Any, reals: Any, at: int) -> None:
    wholes[MERIT, at], wholes[INDEX, at], wholes[FINITE, at] = WORST, WORST, 0
    reals[TOTAL, at] = reals[ERROR, at] = 0.0


@cuda.jit(device=True)
def _merge(wholes: Any, reals: Any, at: int, more_wholes: Any, more_reals: Any, n: int) -> None:
    best, index = more_wholes[MERIT, n], more_wholes[INDEX, n]
    if _fitter(best, index, wholes[MERIT, at], wholes[INDEX, at]):
        wholes[MERIT, at], wholes[INDEX, at] = best, index
    wholes[FINITE, at] += more_wholes[FINITE, n]
    reals[TOTAL, at], reals[ERROR, at] = _add_exactly(
        reals[TOTAL, at], reals[ERROR, at] + more_reals[ERROR, n], more_reals[TOTAL, n]
    )


@cuda.jit(device=True)
def _merge_block(wholes: Any, reals: Any) -> None:
    """Into column 0. The block's size need not be a power of two."""
    thread, active = cuda.threadIdx.x, cuda.blockDim.x
    while active > 1:
        cuda.syncthreads()
        half = (active + 1) // 2
        if thread + half < active:
            _merge(wholes, reals, thread, wholes, reals, thread + half)
        active = half


@functools.cache
def reduction_kernels(block_size: int) -> tuple[Any, Any]:
    """The size of shared memory is fixed when a kernel is compiled."""

    def condense(merits: Any, fitness: Any, out_wholes: Any, out_reals: Any) -> None:
        wholes = cuda.shared.array((WHOLES, block_size), np.int64)
        reals = cuda.shared.array((REALS, block_size), np.float64)
        i, thread = cuda.grid(1), cuda.threadIdx.x
        _clear(wholes, reals, thread)
        if i < merits.shape[0]:
            wholes[MERIT, thread], wholes[INDEX, thread] = merits[i], i
            if abs(fitness[i]) < math.inf:
                wholes[FINITE, thread], reals[TOTAL, thread] = 1, fitness[i]
        _merge_block(wholes, reals)
        if thread == 0:
            _clear(out_wholes, out_reals, cuda.blockIdx.x)
            _merge(out_wholes, out_reals, cuda.blockIdx.x, wholes, reals, 0)

    def conclude(
        in_wholes: Any, in_reals: Any, fitness: Any, diverged: Any, raised: int, digest: Any
    ) -> None:
        wholes = cuda.shared.array((WHOLES, block_size), np.int64)
        reals = cuda.shared.array((REALS, block_size), np.float64)
        thread = cuda.threadIdx.x
        _clear(wholes, reals, thread)
        for n in range(thread, in_wholes.shape[1], block_size):
            _merge(wholes, reals, thread, in_wholes, in_reals, n)
        _merge_block(wholes, reals)
        if thread == 0:
            digest[FITNESS], digest[WHICH] = fitness[wholes[INDEX, 0]], wholes[INDEX, 0]
            digest[HOW_MANY] = wholes[FINITE, 0]
            digest[SUM], digest[SUM_ERROR] = reals[TOTAL, 0], reals[ERROR, 0]
            digest[RAISED], digest[DIVERGED] = wholes[MERIT, 0] == raised, diverged[0]

    return cuda.jit(condense), cuda.jit(conclude)
