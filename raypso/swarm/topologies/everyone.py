"""The global topology. It exchanges nothing: each worker's best already travels in its report."""

import math

from raypso.kernels.jit import Floats, Integers
from raypso.kernels.update import Particles, follow_leader
from raypso.swarm.worker import Worker


class Everyone:
    def __init__(self, worker: Worker, swarm: Particles) -> None:
        self._swarm, self._sign = swarm, worker.settings.sign

    def compile(self) -> None:
        self.inform(self._swarm.social[-1], math.nan)

    def inform(self, best_position: Floats, best_fitness: float) -> None:
        follow_leader(self._swarm, best_position, best_fitness, self._sign)

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        behind = merits[particle] < self._swarm.social_merit
        self._swarm.social[self._swarm.social_row[behind]] = positions[particle]
        self._swarm.social_merit[behind] = merits[particle]
