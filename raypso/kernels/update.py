"""Place, move and evaluate particles, and keep their personal and social bests."""

from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import merit_of
from raypso.kernels.native import call_objective, clock
from raypso.kernels.random import GAMMA, mix, output, particle_stream, uniform, uniform_pair
from raypso.kernels.simd import (
    DOUBLE_LANES,
    lane_numbers,
    load,
    mask_bits,
    on_stack,
    splat,
    store,
    where,
)

# A block of this many coordinates is still in a near cache when it is evaluated.
_BLOCK_COORDINATES = 4096
_STRIP = 1024
# Only AVX-512 multiplies 64-bit lanes. Elsewhere the otherwise idle integer units hash faster.
_HASH_LANES = DOUBLE_LANES if DOUBLE_LANES == 8 else 1


class Particles(NamedTuple):
    """One worker's particles, a row each."""

    position: Floats
    velocity: Floats
    fitness: Floats
    violation: Floats
    merit: Integers
    personal: Floats
    personal_merit: Integers
    social: Floats  # one more row than particles: a leader that many follow is stored once
    social_merit: Integers
    social_row: Integers


class Dynamics(NamedTuple):
    seed: int
    first: int  # the swarm-wide index of row 0
    sign: float  # -1 when maximising
    w: float
    phi_1: float
    phi_2: float
    low: Floats
    high: Floats


@inline
def copy_row(source: Floats, row: int, target: Floats, target_row: int) -> None:
    width = source.shape[1]
    whole = width - width % DOUBLE_LANES
    for c in range(0, whole, DOUBLE_LANES):
        store(target, target_row * width + c, load(source, row * width + c, DOUBLE_LANES))
    for c in range(whole, width):
        store(target, target_row * width + c, load(source, row * width + c, 1))


@inline
def scatter(ranges: Floats, stream: Any, c: int) -> tuple[float, float]:
    """A coordinate's first position and velocity. `ranges` has a low and a high row for each."""
    width = ranges.shape[1]
    x = ranges[0, c] + (ranges[1, c] - ranges[0, c]) * uniform(output(stream, c))
    v = ranges[2, c] + (ranges[3, c] - ranges[2, c]) * uniform(output(stream, width + c))
    return x if x < ranges[1, c] else ranges[1, c], v / 3.0


@kernel
def place(swarm: Particles, dynamics: Dynamics, ranges: Floats) -> None:
    count, width = swarm.position.shape
    for i in range(count):
        stream = particle_stream(dynamics.seed, 0, dynamics.first + i)
        for c in range(width):
            swarm.position[i, c], swarm.velocity[i, c] = scatter(ranges, stream, c)


@inline
def fly(
    x: Any, v: Any, personal: Any, social: Any, bits: Any,
    w: float, phi_1: float, phi_2: float, low: Any, high: Any,
) -> tuple[Any, Any, Any]:  # fmt: skip
    """The next position and velocity, and whether a wall stopped it: of numbers or of vectors."""
    u_1, u_2 = uniform_pair(bits)
    v = w * v + phi_1 * u_1 * (personal - x) + phi_2 * u_2 * (social - x)
    free = x + v
    x = where(low < free, free, low)
    x = where(x < high, x, high)
    stopped = x != free
    return x, where(stopped, 0.0, v), stopped


@inline
def _move_lanes(
    swarm: Particles, dynamics: Dynamics, at: int, social_at: int, c: int, bits: Any, lanes: int
) -> int:
    x, v, stopped = fly(
        load(swarm.position, at + c, lanes), load(swarm.velocity, at + c, lanes),
        load(swarm.personal, at + c, lanes), load(swarm.social, social_at + c, lanes), bits,
        dynamics.w, dynamics.phi_1, dynamics.phi_2,
        load(dynamics.low, c, lanes), load(dynamics.high, c, lanes),
    )  # fmt: skip
    store(swarm.position, at + c, x)
    store(swarm.velocity, at + c, v)
    return mask_bits(stopped)


@inline
def _draw(stream: Any, coordinate: int, lanes: int) -> Any:
    """`output(stream, coordinate)` and those after it."""
    state = splat(stream + np.uint64(coordinate + 1) * GAMMA, lanes)
    return mix(state + lane_numbers(state) * GAMMA)


@kernel
def move(swarm: Particles, dynamics: Dynamics, iteration: int, start: int, stop: int) -> bool:
    """Move rows start to stop. Returns whether a wall stopped any of them.

    While one row moves, the next row's numbers are drawn, so that neither waits for the other.
    """
    width = swarm.position.shape[1]
    draws = on_stack(_STRIP)
    stopped = 0
    for left in range(0, width, _STRIP):
        right = left + _STRIP if left + _STRIP < width else width
        whole = right - (right - left) % DOUBLE_LANES
        stream = particle_stream(dynamics.seed, iteration, dynamics.first + start)
        for c in range(left, right):
            draws[c - left] = output(stream, c)
        for i in range(start, stop):
            at, social_at = i * width, swarm.social_row[i] * width
            stream = particle_stream(dynamics.seed, iteration, dynamics.first + i + 1)
            for c in range(left, whole, DOUBLE_LANES):
                bits = load(draws, c - left, DOUBLE_LANES)
                stopped |= _move_lanes(swarm, dynamics, at, social_at, c, bits, DOUBLE_LANES)
                for n in range(0, DOUBLE_LANES, _HASH_LANES):
                    store(draws, c - left + n, _draw(stream, c + n, _HASH_LANES))
            for c in range(whole, right):
                stopped |= _move_lanes(swarm, dynamics, at, social_at, c, draws[c - left], 1)
                draws[c - left] = output(stream, c)
    return stopped != 0


@kernel
def evaluate(objective: int, points: Floats, fitness: Floats, start: int, stop: int) -> int:
    """Returns the first row at which the objective raised, or -1."""
    for i in range(start, stop):
        if call_objective(objective, points, points.shape[1], fitness, i):
            return i
    return -1


@kernel
def remember(swarm: Particles, sign: float, start: int, stop: int) -> None:
    """Update the personal bests from fresh fitness values."""
    for i in range(start, stop):
        merit = merit_of(swarm.fitness[i], swarm.violation[i], sign)
        swarm.merit[i] = merit
        if merit < swarm.personal_merit[i]:
            swarm.personal_merit[i] = merit
            copy_row(swarm.position, i, swarm.personal, i)


@kernel
def advance(
    swarm: Particles, dynamics: Dynamics, objective: int, iteration: int, start: int, stop: int
) -> tuple[bool, int, float]:
    """Move, evaluate and remember in one pass over memory.

    Returns what `move` and `evaluate` do, and the seconds spent in the objective.
    """
    block = _BLOCK_COORDINATES // swarm.position.shape[1] + 4
    stopped, seconds = False, 0.0
    for begin in range(start, stop, block):
        end = begin + block if begin + block < stop else stop
        stopped |= move(swarm, dynamics, iteration, begin, end)
        began = clock()
        raised = evaluate(objective, swarm.position, swarm.fitness, begin, end)
        seconds += clock() - began
        if raised >= 0:
            return stopped, raised, seconds
        remember(swarm, dynamics.sign, begin, end)
    return stopped, -1, seconds


@kernel
def follow_leader(
    swarm: Particles, sign: float, leader: Floats, fitness: float, violation: float
) -> None:
    """Offer the best point so far to every particle as its social best."""
    merit = merit_of(fitness, violation, sign)
    shared = swarm.position.shape[0]
    for c in range(leader.shape[0]):
        swarm.social[shared, c] = leader[c]
    for i in range(shared):
        if merit < swarm.social_merit[i]:
            swarm.social_merit[i] = merit
            swarm.social_row[i] = shared


@kernel
def adopt(swarm: Particles, chosen: Integers, positions: Floats, merits: Integers) -> None:
    """Make row chosen[i] of `positions` the social best of particle i, unless it is -1."""
    for i in range(chosen.shape[0]):
        if chosen[i] >= 0:
            swarm.social_merit[i] = merits[chosen[i]]
            swarm.social_row[i] = i
            copy_row(positions, chosen[i], swarm.social, i)
