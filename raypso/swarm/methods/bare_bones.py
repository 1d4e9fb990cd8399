"""Kennedy, 2003: a Gaussian about the midpoint of the two bests, with their distance as spread."""

import numpy as np

from raypso.arrays import Floats
from raypso.swarm.methods.base import Method


class BareBones(Method):
    def steer(self, iteration: int) -> Floats:
        y, z = self.swarm.personal, self.social
        return (y + z) / 2 + np.abs(y - z) * self.draws(iteration, 0, True) - self.swarm.position
