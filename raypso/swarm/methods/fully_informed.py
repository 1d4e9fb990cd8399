"""Mendes, Kennedy and Neves, 2004: every neighbour's personal best pulls, and not only the best."""

from raypso.kernels.moves.fully_informed import FullyInformedRule
from raypso.swarm.methods.base import Method
from raypso.swarm.methods.constriction import constriction_factor


class FullyInformed(Method):
    reads_bests = True

    def make_rule(self) -> FullyInformedRule:
        phi = self.worker.settings.phi_1 + self.worker.settings.phi_2
        self._bests, informants = self.topology.personal_bests()
        return FullyInformedRule(constriction_factor(phi), phi, self._bests.table, informants)

    def exchange_bests(self) -> None:
        self._bests.refresh()
