"""Each particle hears from the k that are nearest to it now, so all positions are exchanged."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.merit import WORST
from raypso.kernels.neighbours import choose_search
from raypso.kernels.neighbours.exact import METRICS
from raypso.kernels.team import Team
from raypso.kernels.update import adopt
from raypso.swarm.mirror import Mirror
from raypso.swarm.topologies import Topology


class Nearest(Topology):
    def compile(self) -> None:
        settings = self.worker.settings
        size = settings.particles, settings.dimensions, settings.neighbors
        search_type = choose_search(*size)
        self._search = search_type(*size, METRICS[settings.distance], self.worker.team)
        self._positions = Mirror(self.worker, self.swarm.position, self.edges)
        self._merits = Mirror(self.worker, self.swarm.merit, self.edges)
        positions, merits = np.arange(40.0)[:, None], np.arange(40)
        search_type(40, 1, 2, 0, Team(1))(positions, merits, 0, np.full(40, WORST))
        adopt(self.swarm, merits[:0], positions, merits)

    def inform(self, tally: Floats, best_position: Floats) -> None:
        positions, merits = self._positions.refresh(), self._merits.refresh()
        chosen = self._search(positions, merits, self.own.start, self.swarm.social_merit)
        adopt(self.swarm, chosen, positions, merits)

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        chosen, own = np.full(len(merits), -1), slice(particle, particle + 1)
        chosen[own] = self._search(positions, merits, particle, self.swarm.social_merit[own])
        adopt(self.swarm, chosen, positions, merits)
