"""Clerc and Kennedy, 2002: the whole velocity is damped by a factor that follows from the pulls."""

import math

from raypso.swarm.methods.classic import Classic
from raypso.swarm.worker import Worker


def constriction_factor(phi: float) -> float:
    return 2 / (phi - 2 + math.sqrt(phi * phi - 4 * phi))


class Constriction(Classic):
    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        phi_1, phi_2 = self.dynamics.phi_1, self.dynamics.phi_2
        chi = constriction_factor(phi_1 + phi_2)
        self.dynamics = self.dynamics._replace(w=chi, phi_1=chi * phi_1, phi_2=chi * phi_2)

    def inertia(self, iteration: int) -> float:
        return self.dynamics.w
