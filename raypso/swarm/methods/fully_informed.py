"""Mendes, Kennedy and Neves, 2004: every neighbour's personal best pulls, and not only the best."""

from raypso.arrays import Floats
from raypso.swarm.methods.base import Method
from raypso.swarm.methods.constriction import constriction_factor


class FullyInformed(Method):
    def inform(self, tally: Floats, best_position: Floats) -> None:
        self._bests, self._informants = self.topology.personal_bests()
        self.worker.lap("neighbours")

    def steer(self, iteration: int) -> Floats:
        phi, x = self.dynamics.phi_1 + self.dynamics.phi_2, self.swarm.position
        pull = sum(
            self.draws(iteration, n) * (self._bests[informant] - x)
            for n, informant in enumerate(self._informants.T)
        )
        share = phi / self._informants.shape[1]
        return constriction_factor(phi) * (self.swarm.velocity + share * pull)
