"""A point from a ball around the centre of the particle and its two attractors."""

import math
from typing import NamedTuple

from raypso.arrays import Floats, Integers
from raypso.kernels.moves.inertia import Inertia, weight
from raypso.kernels.moves.walls import Walls, step_rows
from raypso.kernels.pairwise import sum_of_squares
from raypso.kernels.random import fill_normal, purpose_stream, uniform_at
from raypso.kernels.update import Particles, Share

_DIRECTION, _RADIUS = range(2)  # purposes of random numbers


class Spso2011Rule(NamedTuple):
    inertia: Inertia
    phi_1: float
    phi_2: float
    scale: Floats  # the ball is round once each coordinate is divided by this
    summation: Integers  # a `pairwise.plan` for one row
    normals: Floats  # room for a row for each particle
    scratch: Floats  # and for two more, of which a call uses only those of its first particle

    def move(
        self,
        swarm: Particles,
        share: Share,
        walls: Walls | None,
        iteration: int,
        start: int,
        stop: int,
    ) -> bool:
        w, phi_1, phi_2 = weight(self.inertia, share.seed, iteration), self.phi_1, self.phi_2
        width, scale = swarm.position.shape[1], self.scale
        to_centre, normalised = self.scratch[start, 0], self.scratch[start, 1]
        fill_normal(
            share.seed, iteration, share.first + start, _DIRECTION, self.normals[start:stop]
        )
        for i in range(start, stop):
            x, v, direction = swarm.position[i], swarm.velocity[i], self.normals[i]
            y, z = swarm.personal[i], swarm.social[swarm.social_row[i]]
            leads = True
            for c in range(width):
                leads &= y[c] == z[c]
            for c in range(width):
                own, other = phi_1 * (y[c] - x[c]), phi_2 * (z[c] - x[c])
                to_centre[c] = own / 2.0 if leads else (own + other) / 3.0
                normalised[c] = to_centre[c] / scale[c]
            # The radius is uniform, not the volume, as in the standard's own program.
            radius = uniform_at(purpose_stream(share.seed, iteration, share.first + i, _RADIUS), 0)
            radius *= math.sqrt(sum_of_squares(normalised, self.summation))
            length = math.sqrt(sum_of_squares(direction, self.summation))
            for c in range(width):
                v[c] = w * v[c] + (to_centre[c] + radius * direction[c] / length * scale[c])
        return step_rows(swarm, share, walls, iteration, start, stop)
