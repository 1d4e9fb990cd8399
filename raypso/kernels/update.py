"""Place and evaluate particles, and keep their personal and social bests."""

from typing import Any, NamedTuple

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline, kernel
from raypso.kernels.merit import merit_of
from raypso.kernels.native import call_objective
from raypso.kernels.random import output, particle_stream, uniform
from raypso.kernels.simd import DOUBLE_LANES, load, store


class Particles(NamedTuple):
    """One worker's particles, a row each."""

    position: Floats
    velocity: Floats
    fitness: Floats
    violation: Floats
    merit: Integers
    personal: Floats
    personal_merit: Integers
    idle: Integers  # evaluations since the personal best last improved
    social: Floats  # one more row than particles: a leader that many follow is stored once
    social_merit: Integers
    social_row: Integers


class Share(NamedTuple):
    """A worker's place in the run."""

    seed: int
    first: int  # the swarm-wide index of row 0
    sign: float  # -1 when maximising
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
def place(swarm: Particles, share: Share, ranges: Floats) -> None:
    count, width = swarm.position.shape
    for i in range(count):
        stream = particle_stream(share.seed, 0, share.first + i)
        for c in range(width):
            swarm.position[i, c], swarm.velocity[i, c] = scatter(ranges, stream, c)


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
        swarm.idle[i] += 1
        if merit < swarm.personal_merit[i]:
            swarm.personal_merit[i], swarm.idle[i] = merit, 0
            copy_row(swarm.position, i, swarm.personal, i)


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
