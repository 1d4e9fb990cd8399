"""Clerc's adaptive random topology.

Each particle informs itself and three others, drawn anew after every iteration in which the best
did not improve. All merits are exchanged, and then only the personal bests that won somewhere.
"""

import numpy as np

from raypso.arrays import Floats
from raypso.kernels import random
from raypso.kernels.tally import IDLE_AT
from raypso.swarm.topologies import Topology
from raypso.swarm.topologies.links import Links

_LISTENERS = 3


class AdaptiveRandom(Topology):
    def inform(self, tally: Floats, best_position: Floats) -> None:
        total, seed = self.edges[-1], self.worker.settings.seed
        draws = np.empty((total, _LISTENERS))
        random.fill(seed, int(tally[IDLE_AT]), 0, random.LINKS, False, draws)
        ranking = np.argsort(
            self.worker.gathered(self.swarm.personal_merit, self.edges), kind="stable"
        )
        place = np.argsort(ranking)
        heard = place.copy()
        np.minimum.at(heard, (draws * total).astype(int).ravel(), place.repeat(_LISTENERS))
        links = Links(self, ranking[heard, None])
        self.swarm.social[:-1] = links.fetch(self.swarm.personal)[links.rows[:, 0]]
