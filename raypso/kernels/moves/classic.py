"""Inertia and two random pulls, towards the personal and the social best."""

from typing import Any, NamedTuple

import numpy as np

from raypso.kernels.jit import inline
from raypso.kernels.moves.inertia import Inertia, weight
from raypso.kernels.moves.walls import Walls, rebound, step
from raypso.kernels.random import GAMMA, mix, output, particle_stream, uniform_pair
from raypso.kernels.simd import DOUBLE_LANES, lane_numbers, load, on_stack, splat, store
from raypso.kernels.update import Particles, Share

_STRIP = 1024
# Only AVX-512 multiplies 64-bit lanes. Elsewhere the otherwise idle integer units hash faster.
_HASH_LANES = DOUBLE_LANES if DOUBLE_LANES == 8 else 1


@inline
def pull(
    x: Any, v: Any, personal: Any, social: Any, bits: Any, w: float, phi_1: float, phi_2: float
) -> Any:
    """The next velocity: of numbers or of vectors."""
    u_1, u_2 = uniform_pair(bits)
    return w * v + phi_1 * u_1 * (personal - x) + phi_2 * u_2 * (social - x)


@inline
def _draw(stream: Any, coordinate: int, lanes: int) -> Any:
    """`output(stream, coordinate)` and those after it."""
    state = splat(stream + np.uint64(coordinate + 1) * GAMMA, lanes)
    return mix(state + lane_numbers(state) * GAMMA)


class ClassicRule(NamedTuple):
    inertia: Inertia
    phi_1: float
    phi_2: float

    def move(
        self,
        swarm: Particles,
        share: Share,
        walls: Walls | None,
        iteration: int,
        start: int,
        stop: int,
    ) -> bool:
        """While one row moves, the next row's numbers are drawn, so neither waits for the other."""
        x, v, y, z = swarm.position, swarm.velocity, swarm.personal, swarm.social
        w, phi_1, phi_2 = weight(self.inertia, share.seed, iteration), self.phi_1, self.phi_2
        width, draws, any_met = x.shape[1], on_stack(_STRIP, np.uint64), False
        for left in range(0, width, _STRIP):
            right = left + _STRIP if left + _STRIP < width else width
            whole = right - (right - left) % DOUBLE_LANES
            stream = particle_stream(share.seed, iteration, share.first + start)
            for c in range(left, right):
                draws[c - left] = output(stream, c)
            for i in range(start, stop):
                at, social_at, met = i * width, swarm.social_row[i] * width, 0
                stream = particle_stream(share.seed, iteration, share.first + i + 1)
                for c in range(left, whole, DOUBLE_LANES):
                    speeds = pull(
                        load(x, at + c, DOUBLE_LANES), load(v, at + c, DOUBLE_LANES),
                        load(y, at + c, DOUBLE_LANES), load(z, social_at + c, DOUBLE_LANES),
                        load(draws, c - left, DOUBLE_LANES), w, phi_1, phi_2,
                    )  # fmt: skip
                    met |= step(swarm, share, walls, at, c, speeds, DOUBLE_LANES)
                    for n in range(0, DOUBLE_LANES, _HASH_LANES):
                        store(draws, c - left + n, _draw(stream, c + n, _HASH_LANES))
                for c in range(whole, right):
                    speed = pull(
                        load(x, at + c, 1), load(v, at + c, 1), load(y, at + c, 1),
                        load(z, social_at + c, 1), draws[c - left], w, phi_1, phi_2,
                    )  # fmt: skip
                    met |= step(swarm, share, walls, at, c, speed, 1)
                    draws[c - left] = output(stream, c)
                if met:
                    any_met = True
                    rebound(swarm, share, walls, iteration, i, left, right)
        return any_met
