"""From a new velocity to a new position: the velocity limit, the step, and the walls.

For clamping walls with no limit, `walls` is None, and numba compiles no other rule.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.kernels.bounds import within
from raypso.kernels.jit import inline
from raypso.kernels.random import WALLS, purpose_stream, uniform_at
from raypso.kernels.simd import DOUBLE_LANES, load, lowest_bit, mask_bits, store, where
from raypso.kernels.update import Particles, Share

CLAMP, BOUNCE, REFLECT, WRAP, REDRAW = range(5)
RULES = {"clamp": CLAMP, "bounce": BOUNCE, "reflect": REFLECT, "wrap": WRAP, "redraw": REDRAW}
_MASK_BITS = 56  # a whole number of vectors, clear of an integer's sign


class Walls(NamedTuple):
    """The arrays are those of a `Space`."""

    rule: int
    speed_limit: Floats
    box: Floats
    bounded: bool
    open: Booleans
    horizon: Floats


@inline
def clamp(x: Any, v: Any, low: Any, high: Any) -> tuple[Any, Any, Any]:
    """The next position and velocity, and whether a wall stopped it: of numbers or of vectors."""
    free = x + v
    x = within(free, low, high)
    stopped = x != free
    return x, where(stopped, 0.0, v), stopped


@inline
def step(
    swarm: Particles, share: Share, walls: Walls | None, at: int, c: int, v: Any, lanes: int
) -> int:
    """Move the coordinates from `c` on, of the row that starts at `at`, with velocity `v`.

    Returns a mask of those that met a wall. Unless it clamped them, `rebound` has to follow.
    """
    x = load(swarm.position, at + c, lanes)
    low, high = load(share.low, c, lanes), load(share.high, c, lanes)
    if walls is None:
        x, v, met = clamp(x, v, low, high)
    else:
        limit = load(walls.speed_limit, c, lanes)
        v = within(v, -1.0 * limit, limit)
        x = x + v
        met = (x < low) | (high < x)
    store(swarm.position, at + c, x)
    store(swarm.velocity, at + c, v)
    return mask_bits(met)


@inline
def step_rows(
    swarm: Particles, share: Share, walls: Walls | None, iteration: int, start: int, stop: int
) -> bool:
    """Move rows whose velocities are in place. Returns whether any met a wall."""
    velocity, width = swarm.velocity, swarm.velocity.shape[1]
    whole, any_met = width - width % DOUBLE_LANES, False
    for i in range(start, stop):
        at, met = i * width, 0
        for c in range(0, whole, DOUBLE_LANES):
            v = load(velocity, at + c, DOUBLE_LANES)
            met |= step(swarm, share, walls, at, c, v, DOUBLE_LANES)
        for c in range(whole, width):
            met |= step(swarm, share, walls, at, c, load(velocity, at + c, 1), 1)
        if met:
            any_met = True
            rebound(swarm, share, walls, iteration, i, 0, width)
    return any_met


@inline
def rebound(
    swarm: Particles,
    share: Share,
    walls: Walls | None,
    iteration: int,
    i: int,
    left: int,
    right: int,
) -> None:
    """Bring back those of particle i's coordinates, from left to right, that are outside."""
    if walls is not None:
        at = i * swarm.position.shape[1]
        stream = purpose_stream(share.seed, iteration, share.first + i, WALLS)
        for first in range(left, right, _MASK_BITS):
            last = first + _MASK_BITS if first + _MASK_BITS < right else right
            outside = _outside(swarm.position, share, at, first, last)
            while outside:
                c = first + lowest_bit(outside)
                outside &= outside - 1
                x, v = load(swarm.position, at + c, 1), load(swarm.velocity, at + c, 1)
                low, high = load(share.low, c, 1), load(share.high, c, 1)
                x, v = _rebound_one(walls, x, v, low, high, stream, c)
                store(swarm.position, at + c, within(x, low, high))
                store(swarm.velocity, at + c, v)


@inline
def _outside(position: Floats, share: Share, at: int, first: int, last: int) -> int:
    """A bit for each coordinate from first to last. A branch for each would be mispredicted."""
    whole, bits = last - (last - first) % DOUBLE_LANES, 0
    for c in range(first, whole, DOUBLE_LANES):
        xs = load(position, at + c, DOUBLE_LANES)
        beyond = (xs < load(share.low, c, DOUBLE_LANES)) | (load(share.high, c, DOUBLE_LANES) < xs)
        bits |= mask_bits(beyond) << (c - first)
    for c in range(whole, last):
        x = load(position, at + c, 1)
        bits |= mask_bits((x < load(share.low, c, 1)) | (load(share.high, c, 1) < x)) << (c - first)
    return bits


@inline
def _rebound_one(
    walls: Walls, x: float, v: float, low: float, high: float, stream: Any, c: int
) -> tuple[float, float]:
    rule, span = walls.rule, high - low
    if not walls.bounded:
        if x <= walls.horizon[0, c] or x >= walls.horizon[1, c]:
            return x, 0.0
        if walls.open[c] and (rule == REFLECT) | (rule == WRAP):
            # A mirror at the only wall: the span to the other would swallow every digit.
            return 2.0 * within(x, low, high) - x, -v
    if rule == REFLECT:
        beyond = _modulo(x - low, 2.0 * span) - span  # above 0 after an odd number of reflections
        return high - abs(beyond), where(beyond < 0.0, v, -v)
    if rule == WRAP:
        v = _fmod(v, span)  # whole laps change nothing, and would let it grow without limit
        return low + _modulo(x - low, span), where(v == v, v, 0.0)
    if rule == REDRAW:
        return walls.box[0, c] + uniform_at(stream, c) * (walls.box[1, c] - walls.box[0, c]), 0.0
    return x, -0.5 * v if rule == BOUNCE else 0.0


@inline
def _fmod(a: float, b: float) -> float:
    """C's function is slow. Up to 2b, one subtraction gives the same bits."""
    size = abs(a)
    if size < 2.0 * b:
        return math.copysign(size - where(size < b, 0.0, b), a)
    return np.fmod(a, b)


@inline
def _modulo(a: float, b: float) -> float:
    remainder = _fmod(a, b)
    return remainder + where(remainder < 0.0, b, 0.0)
