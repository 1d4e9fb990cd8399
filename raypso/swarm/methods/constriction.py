"""Clerc and Kennedy, 2002: the whole velocity is damped by a factor that follows from the pulls."""

import math

from raypso.kernels.moves.classic import ClassicRule
from raypso.kernels.moves.inertia import CONSTANT, Inertia
from raypso.swarm.methods.base import Method


def constriction_factor(phi: float) -> float:
    return 2 / (phi - 2 + math.sqrt(phi * phi - 4 * phi))


class Constriction(Method):
    def make_rule(self) -> ClassicRule:
        phi_1, phi_2 = self.worker.settings.phi_1, self.worker.settings.phi_2
        chi = constriction_factor(phi_1 + phi_2)
        return ClassicRule(Inertia(CONSTANT, chi), chi * phi_1, chi * phi_2)
