"""A point from a ball around the centre of the particle and its two attractors."""

import math
from typing import NamedTuple

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import inline
from raypso.kernels.moves.inertia import Inertia, weight
from raypso.kernels.moves.walls import Walls, step_rows
from raypso.kernels.pairwise import sum_of_squares
from raypso.kernels.random import fill_normal, purpose_stream, uniform_at
from raypso.kernels.update import Particles, Share

_DIRECTION, _RADIUS = range(2)  # purposes of random numbers


@inline
def _to_centre(x: float, y: float, z: float, phi_1: float, phi_2: float, leads: bool) -> float:
    own = phi_1 * (y - x)
    return own / 2.0 if leads else (own + phi_2 * (z - x)) / 3.0


class Spso2011Rule(NamedTuple):
    inertia: Inertia
    phi_1: float
    phi_2: float
    scale: Floats  # the ball is round once each coordinate is divided by this
    summation: Integers  # a `pairwise.plan` for one row
    scratch: Floats  # a row for each particle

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
        for i in range(start, stop):
            x, v, row, own = swarm.position[i], swarm.velocity[i], self.scratch[i], share.first + i
            y, z = swarm.personal[i], swarm.social[swarm.social_row[i]]
            leads = True
            for c in range(width):
                leads &= y[c] == z[c]
            for c in range(width):
                row[c] = _to_centre(x[c], y[c], z[c], phi_1, phi_2, leads) / scale[c]
            # The radius is uniform, not the volume, as in the standard's own program.
            radius = uniform_at(purpose_stream(share.seed, iteration, own, _RADIUS), 0)
            radius *= math.sqrt(sum_of_squares(row, self.summation))
            fill_normal(purpose_stream(share.seed, iteration, own, _DIRECTION), row)
            length = math.sqrt(sum_of_squares(row, self.summation))
            for c in range(width):
                jump = _to_centre(x[c], y[c], z[c], phi_1, phi_2, leads)
                v[c] = w * v[c] + (jump + radius * row[c] / length * scale[c])
        return step_rows(swarm, share, walls, iteration, start, stop)
