"""Merit: fitness as an integer that is lower when better.

Plain integer comparison then covers minimising, maximising, any feasible point beating any
infeasible one, and NaN being worse than every number.
"""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.simd import float_as_bits

WORST = 2**63 - 1
_INFINITY = 0x7FF0000000000000  # the bit patterns above it are free to rank violations


@inline
def merit_of(fitness: float, violation: float, sign: float) -> int:
    if violation != 0.0:
        return _INFINITY + 1 + (float_as_bits(violation) >> 11) if violation > 0.0 else WORST
    if fitness != fitness:
        return WORST
    bits = float_as_bits(sign * fitness + 0.0)  # adding zero makes -0.0 tie with 0.0
    return bits if bits >= 0 else bits ^ WORST


@kernel
def rate(fitness: Floats, violation: Floats, sign: float, merit: Integers) -> None:
    for i in range(merit.shape[0]):
        merit[i] = merit_of(fitness[i], violation[i], sign)


def merits(fitness: Floats, violation: Floats, sign: float) -> Integers:
    merit = np.empty(len(fitness), np.int64)
    rate(fitness, violation, sign, merit)
    return merit


@inline
def fitter(merit: int, index: int, other_merit: int, other_index: int) -> bool:
    return merit < other_merit or (merit == other_merit and index < other_index)
