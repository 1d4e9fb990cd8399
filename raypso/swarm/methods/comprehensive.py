"""Liang, Qin, Suganthan and Baskar, 2006: each coordinate learns from a best of its own."""

import math

import numpy as np

from raypso.arrays import Floats
from raypso.events import State
from raypso.swarm.methods.base import Method
from raypso.swarm.worker import Worker

_REFRESHING_GAP = 7


class Comprehensive(Method):
    def __init__(self, worker: Worker) -> None:
        super().__init__(worker)
        self._own = np.arange(self.first, self.first + self.count)
        places = self._own / max(1, worker.settings.particles - 1)
        self._curiosity = np.array(
            [0.05 + 0.45 * math.expm1(10 * p) / math.expm1(10) for p in places]
        )
        self._exemplar = np.zeros(self.swarm.position.shape, np.int64)
        self._idle = np.full(self.count, _REFRESHING_GAP)

    def inform(self, tally: Floats, best_position: Floats) -> None:
        self._bests = self.worker.gathered(self.swarm.personal, self.edges)
        self._merits = self.worker.gathered(self.swarm.personal_merit, self.edges)

    def steer(self, iteration: int) -> Floats:
        if (stale := self._idle >= _REFRESHING_GAP).any():
            self._exemplar[stale], self._idle[stale] = self._choose(iteration)[stale], 0
        x = self.swarm.position
        pull = self.draws(iteration, 0) * (np.take_along_axis(self._bests, self._exemplar, 0) - x)
        return self.inertia(iteration) * self.swarm.velocity + self.dynamics.phi_1 * pull

    def _choose(self, iteration: int) -> Floats:
        """A coordinate that learns from others takes the fitter of two of them."""
        own, total = self._own[:, None], len(self._merits)
        a, b = (
            (own + 1 + (self.draws(iteration, n) * (total - 1)).astype(int)) % total for n in (1, 2)
        )
        chance = self.draws(iteration, 3)
        learns = chance < self._curiosity[:, None]
        learns[np.arange(self.count), chance.argmin(axis=1)] = True  # at least one does
        return np.where(learns, np.where(self._merits[b] < self._merits[a], b, a), own)

    def accept(self, iteration: int) -> None:
        before = self.swarm.personal_merit.copy()
        super().accept(iteration)
        if iteration:
            self._idle = np.where(self.swarm.personal_merit < before, 0, self._idle + 1)

    def save(self, state: State) -> None:
        super().save(state)
        state.rows |= {"exemplar": self._exemplar.copy(), "idle": self._idle.copy()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._exemplar[:], self._idle[:] = state.rows["exemplar"], state.rows["idle"]
