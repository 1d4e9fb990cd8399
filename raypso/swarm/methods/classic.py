"""The swarm of Bortolotti and Izzo, "Particle Swarm Optimization: a parallelized approach"."""

from raypso.kernels.moves.classic import ClassicRule
from raypso.swarm.methods.base import Method


class Classic(Method):
    def make_rule(self) -> ClassicRule:
        settings = self.worker.settings
        return ClassicRule(self.inertia, settings.phi_1, settings.phi_2)
