"""Standard PSO 2011 (Clerc): a point from a ball between the particle and its two bests."""

import numpy as np

from raypso.arrays import Floats
from raypso.swarm.methods.base import Method
from raypso.swarm.worker import Worker


def _lengths(rows: Floats) -> Floats:
    return np.sqrt((rows * rows).sum(axis=1, keepdims=True))


class Spso2011(Method):
    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        if not worker.settings.init_velocity:
            low, high = worker.space.box
            self.swarm.velocity[:] = low + self.draws(0, 1) * (high - low) - self.swarm.position

    def steer(self, iteration: int) -> Floats:
        x, y, z = self.swarm.position, self.swarm.personal, self.social
        own, other = self.dynamics.phi_1 * (y - x), self.dynamics.phi_2 * (z - x)
        leads = (y == z).all(axis=1, keepdims=True)
        to_centre = np.where(leads, own / 2, (own + other) / 3)
        direction = self.draws(iteration, 0, True)
        # The radius is uniform, not the volume, as in the standard's own program.
        radius = self.draws(iteration, 1)[:, :1] * _lengths(to_centre)
        jump = to_centre + radius * direction / _lengths(direction)
        return self.inertia(iteration) * self.swarm.velocity + jump
