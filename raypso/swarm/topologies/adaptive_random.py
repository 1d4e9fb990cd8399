"""Clerc's adaptive random topology.

Each particle informs itself and three others, drawn anew after every iteration in which the best
did not improve. All merits are exchanged, and then only the personal bests that won somewhere.
"""

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.informants import pick_fittest_caller
from raypso.kernels.tally import IDLE_AT
from raypso.swarm.mirror import Mirror
from raypso.swarm.topologies import Topology
from raypso.swarm.topologies.links import Links

_LISTENERS = 3


class AdaptiveRandom(Topology):
    def compile(self) -> None:
        self._merits = Mirror(self.worker, self.swarm.personal_merit, self.edges)
        self._fittest = np.empty(self.edges[-1], np.int64)
        pick_fittest_caller(self.worker.settings.seed, 0, 0, self._merits.table[:0], self._fittest)
        self.compile_follow()

    def inform(self, tally: Floats, best_position: Floats) -> None:
        seed, drawn_at = self.worker.settings.seed, int(tally[IDLE_AT])
        pick_fittest_caller(seed, drawn_at, _LISTENERS, self._merits.refresh(), self._fittest)
        links = Links(self, self._fittest[:, None])
        self.follow(links.mirror(self.swarm.personal).refresh(), links.rows.ravel())
