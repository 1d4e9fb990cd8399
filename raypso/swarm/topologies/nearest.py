"""Each particle hears from the k that are nearest to it now, so all positions are exchanged."""

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.neighbours import choose_search
from raypso.kernels.neighbours.exact import METRICS
from raypso.kernels.update import adopt
from raypso.swarm.mirror import Mirror
from raypso.swarm.topologies import Topology


class Nearest(Topology):
    def compile(self) -> None:
        settings = self.worker.settings
        size = settings.particles, settings.dimensions, settings.neighbors
        self._search = choose_search(*size)(*size, METRICS[settings.distance], self.worker.team)
        self._positions = Mirror(self.worker, self.swarm.position, self.edges)
        self._merits = Mirror(self.worker, self.swarm.merit, self.edges)
        self._search.compile()
        adopt(self.swarm, self._merits.table[:0], self._positions.table, self._merits.table)

    def inform(self, tally: Floats, best_position: Floats) -> None:
        positions, merits = self._positions.refresh(), self._merits.refresh()
        chosen = self._search(positions, merits, self.own.start, self.swarm.social_merit)
        adopt(self.swarm, chosen, positions, merits)

    def inform_one(self, particle: int, positions: Floats, merits: Integers) -> None:
        chosen, own = np.full(len(merits), -1), slice(particle, particle + 1)
        chosen[own] = self._search(positions, merits, particle, self.swarm.social_merit[own])
        adopt(self.swarm, chosen, positions, merits)
