"""The global topology. It exchanges nothing: each worker's best already travels in its report."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.jit import bind
from raypso.kernels.tally import BEST, VIOLATION
from raypso.kernels.update import follow_leader
from raypso.swarm.mirror import Mirror
from raypso.swarm.topologies import Topology


class Everyone(Topology):
    def compile(self) -> None:
        fixed = self.swarm, self.worker.settings.sign
        self._follow = bind(follow_leader, fixed, self.swarm.social[-1], 0.0, 0.0)

    def inform(self, tally: Floats, best_position: Floats) -> None:
        self._follow(best_position, tally.item(BEST), tally.item(VIOLATION))

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        behind = merits[particle] < self.swarm.social_merit
        self.swarm.social[self.swarm.social_row[behind]] = positions[particle]
        self.swarm.social_merit[behind] = merits[particle]

    def personal_bests(self) -> tuple[Mirror, Integers]:
        total = self.edges[-1]
        others = np.arange(total)[self.own, None] + np.arange(1, max(total, 2))
        return Mirror(self.worker, self.swarm.personal, self.edges), others % total
