"""Merit: fitness as an integer that is lower when better.

Plain integer comparison then covers minimising, maximising, and NaN being worse than every number.
"""

from raypso.kernels.jit import inline
from raypso.kernels.simd import float_as_bits

WORST = 2**63 - 1


@inline
def merit_of(fitness: float, sign: float) -> int:
    if fitness != fitness:
        return WORST
    bits = float_as_bits(sign * fitness + 0.0)  # adding zero makes -0.0 tie with 0.0
    return bits if bits >= 0 else bits ^ WORST


@inline
def fitter(merit: int, index: int, other_merit: int, other_index: int) -> bool:
    return merit < other_merit or (merit == other_merit and index < other_index)
