"""Standard PSO 2011 (Clerc): a point from a ball between the particle and its two bests."""

import numpy as np

from raypso.arrays import Floats
from raypso.kernels import pairwise
from raypso.kernels.moves.spso2011 import Spso2011Rule
from raypso.kernels.random import fill_uniform
from raypso.swarm.methods.base import Method
from raypso.swarm.worker import Worker

_ROUNDING = 1e-9  # ranges that differ by less than this share count as equal


def _relative_ranges(box: Floats) -> Floats:
    """Exactly 1 for the widest, and for a coordinate with no range to go by."""
    ranges = box[1] - box[0]
    is_narrower = (ranges > 0) & (ranges < (1 - _ROUNDING) * ranges.max())
    return np.divide(ranges, ranges.max(), out=np.ones_like(ranges), where=is_narrower)


class Spso2011(Method):
    draws_normals = True

    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        if not worker.settings.init_velocity:
            (low, high), v = worker.space.box, self.swarm.velocity
            fill_uniform(worker.settings.seed, 0, self.first, 1, v)
            v[:] = low + v * (high - low) - self.swarm.position

    def make_rule(self) -> Spso2011Rule:
        settings = self.worker.settings
        return Spso2011Rule(
            self.inertia, settings.phi_1, settings.phi_2, _relative_ranges(self.worker.space.box),
            pairwise.plan(settings.dimensions), np.empty_like(self.swarm.position),
            np.empty((self.count, 2, settings.dimensions)),
        )  # fmt: skip
