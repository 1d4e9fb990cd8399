"""A Gaussian about the midpoint of the two bests, with their distance as its spread."""

from typing import NamedTuple

from raypso.kernels.moves.walls import Walls, step_rows
from raypso.kernels.random import fill_normal
from raypso.kernels.update import Particles, Share


class BareBonesRule(NamedTuple):
    def move(
        self,
        swarm: Particles,
        share: Share,
        walls: Walls | None,
        iteration: int,
        start: int,
        stop: int,
    ) -> bool:
        fill_normal(share.seed, iteration, share.first + start, 0, swarm.velocity[start:stop])
        for i in range(start, stop):
            x, v = swarm.position[i], swarm.velocity[i]
            y, z = swarm.personal[i], swarm.social[swarm.social_row[i]]
            for c in range(x.shape[0]):
                v[c] = (y[c] + z[c]) / 2.0 + abs(y[c] - z[c]) * v[c] - x[c]
        return step_rows(swarm, share, walls, iteration, start, stop)
