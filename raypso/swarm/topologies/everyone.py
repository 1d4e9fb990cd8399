"""The global topology. It exchanges nothing: each worker's best already travels in its report."""

from raypso.kernels.jit import Floats, Integers, bind
from raypso.kernels.update import Particles, follow_leader
from raypso.swarm.worker import Worker


class Everyone:
    def __init__(self, worker: Worker, swarm: Particles) -> None:
        self._swarm, self._sign = swarm, worker.settings.sign

    def compile(self) -> None:
        self._follow = bind(follow_leader, (self._swarm, self._sign), self._swarm.social[-1], 0.0)

    def inform(self, best_position: Floats, best_fitness: float) -> None:
        self._follow(best_position, best_fitness)

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        behind = merits[particle] < self._swarm.social_merit
        self._swarm.social[self._swarm.social_row[behind]] = positions[particle]
        self._swarm.social_merit[behind] = merits[particle]
