"""Counter-based random numbers: SplitMix64 (Steele, Lea and Flood, OOPSLA 2014).

Output n of that generator is a hash of `state + n * GAMMA`, so any output costs the same to
reach. The seed's output number `iteration` seeds a stream, whose output number `particle`
seeds another, whose output number `coordinate` is the draw. Nothing depends on who asks.
"""

import math
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.jit import inline, kernel
from raypso.kernels.simd import bits_as_float

GAMMA = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIER_1 = np.uint64(0xBF58476D1CE4E5B9)
_MULTIPLIER_2 = np.uint64(0x94D049BB133111EB)
# Purposes of `fill`. Those from 0 up are a method's own.
WALLS, INERTIA, LINKS = -2, -3, -4

_ONE = np.uint64(0x3FF0000000000000)
_LOW_HALF = np.uint64(0xFFFFFFFF)
_OFFSET = 2.0**20  # the last bit of this number is worth 2**-32
_OFFSET_BITS = np.float64(_OFFSET).view(np.uint64)


@inline
def mix(state: Any) -> Any:
    state = (state ^ (state >> np.uint64(30))) * _MULTIPLIER_1
    state = (state ^ (state >> np.uint64(27))) * _MULTIPLIER_2
    return state ^ (state >> np.uint64(31))


@inline
def output(state: Any, number: int) -> Any:
    return mix(np.uint64(state) + np.uint64(number + 1) * GAMMA)


@inline
def particle_stream(seed: int, iteration: int, particle: int) -> Any:
    return output(output(mix(np.uint64(seed)), iteration), particle)


@inline
def uniform(bits: Any) -> Any:
    """One number in [0, 1) with 52 random bits."""
    return bits_as_float((bits >> np.uint64(12)) | _ONE) - 1.0


@inline
def uniform_pair(bits: Any) -> Any:
    """Two numbers in [0, 1), from the high and the low 32 bits."""
    high, low = (bits >> np.uint64(32)) | _OFFSET_BITS, (bits & _LOW_HALF) | _OFFSET_BITS
    return bits_as_float(high) - _OFFSET, bits_as_float(low) - _OFFSET


@kernel
def fill(seed: int, iteration: int, first: int, purpose: int, normal: bool, out: Floats) -> None:
    """Uniform or standard normal numbers, a row for each particle from `first` on."""
    for i in range(out.shape[0]):
        stream = output(~particle_stream(seed, iteration, first + i), purpose)
        for c in range(out.shape[1]):
            value = uniform(output(stream, 2 * c))
            if normal:  # Box and Muller
                angle = 2.0 * math.pi * uniform(output(stream, 2 * c + 1))
                value = math.sqrt(-2.0 * math.log(1.0 - value)) * math.cos(angle)
            out[i, c] = value
