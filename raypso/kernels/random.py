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
# Purposes of a stream. Those from 0 up are a method's own.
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


@inline
def purpose_stream(seed: int, iteration: int, particle: int, purpose: int) -> Any:
    """Independent of the particle's own stream, and of those for other purposes."""
    return output(~particle_stream(seed, iteration, particle), purpose)


@inline
def uniform_at(stream: Any, c: int) -> float:
    """A coordinate has two outputs of a purpose's stream, since a normal number takes both."""
    return uniform(output(stream, 2 * c))


@inline
def fill_normal(seed: int, iteration: int, first: int, purpose: int, out: Floats) -> None:
    """By the method of Box and Muller, a row for each particle from `first` on."""
    for i in range(out.shape[0]):
        stream = purpose_stream(seed, iteration, first + i, purpose)
        for c in range(out.shape[1]):
            angle = 2.0 * math.pi * uniform(output(stream, 2 * c + 1))
            out[i, c] = math.sqrt(-2.0 * math.log(1.0 - uniform_at(stream, c))) * math.cos(angle)


@kernel
def fill_uniform(seed: int, iteration: int, first: int, purpose: int, out: Floats) -> None:
    """A row for each particle from `first` on."""
    for i in range(out.shape[0]):
        stream = purpose_stream(seed, iteration, first + i, purpose)
        for c in range(out.shape[1]):
            out[i, c] = uniform_at(stream, c)
