"""Liang, Qin, Suganthan and Baskar, 2006: each coordinate learns from a best of its own."""

import math

import numpy as np

from raypso.events import State
from raypso.kernels.moves.comprehensive import REFRESHING_GAP, ComprehensiveRule
from raypso.swarm.methods.base import Method
from raypso.swarm.mirror import Mirror
from raypso.swarm.worker import Worker


class Comprehensive(Method):
    reads_bests = True

    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        self._exemplar = np.zeros(self.swarm.position.shape, np.int64)
        self._bests = Mirror(worker, self.swarm.personal, self.edges)
        self._merits = Mirror(worker, self.swarm.personal_merit, self.edges)

    def make_rule(self) -> ComprehensiveRule:
        settings = self.worker.settings
        places = np.arange(self.first, self.first + self.count) / max(1, settings.particles - 1)
        probability = np.array([0.05 + 0.45 * math.expm1(10 * p) / math.expm1(10) for p in places])
        tables = self._exemplar, self._bests.table, self._merits.table
        return ComprehensiveRule(self.inertia, settings.phi_1, probability, *tables)

    def exchange_bests(self) -> None:
        self._bests.refresh()
        self._merits.refresh()

    def accept(self, iteration: int) -> None:
        super().accept(iteration)
        if iteration == 0:  # nobody has exemplars yet
            self.swarm.idle[:] = REFRESHING_GAP

    def save(self, state: State) -> None:
        super().save(state)
        state.rows |= {"exemplar": self._exemplar.copy(), "idle": self.swarm.idle.copy()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._exemplar[:], self.swarm.idle[:] = state.rows["exemplar"], state.rows["idle"]
