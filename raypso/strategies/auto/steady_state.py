"""A CMA-ES that never waits. It takes the evaluations that the portfolio has no use for yet."""

from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.events import prefixed, under
from raypso.strategies.auto.cma_es import CmaEs
from raypso.strategies.auto.search import Box, Point, Random, Scores

_FIRST_SIGMA = 0.15
_MOST_OUTSTANDING = 1 << 14


class SteadyStateCmaEs:
    """Samples on demand, and makes a generation of the next results to arrive.

    A sample from an earlier generation counts as the same step from the present mean.
    """

    def __init__(self, box: Box) -> None:
        self._box = box
        self._es: CmaEs | None = None
        self._restarts = 0
        self._forget_samples()

    def _forget_samples(self) -> None:
        self._ids, self._z = np.empty(0, np.int64), np.empty((0, self._box.dimensions))
        self._y = self._z
        # The results so far of the coming generation: rows of z, y and cost, and their merits.
        self._arrived = np.empty((0, 2 * self._box.dimensions + 1))
        self._merit = np.empty(0, np.int64)

    def ask(self, ids: Integers, incumbent: Point, random: Random) -> Floats:
        box = self._box
        if self._es is None:
            anywhere = self._restarts % 2 or not np.isfinite(incumbent.cost)
            mean = random.uniform(0.3, 0.7, box.dimensions) if anywhere else incumbent.position
            population = max(8, int(box.batch * POP * 2 ** (self._restarts // 2 % 4)))
            self._es = CmaEs(box, mean, _FIRST_SIGMA, population)
        es, z = self._es, random.standard_normal((len(ids), box.dimensions))
        y = z @ es.root if es.rotated else z * es.root
        self._ids = np.concatenate([self._ids, ids])[-_MOST_OUTSTANDING:]
        self._z = np.concatenate([self._z, z])[-_MOST_OUTSTANDING:]
        self._y = np.concatenate([self._y, y])[-_MOST_OUTSTANDING:]
        return es.points_at(z, y, random)

    def tell(self, ids: Integers, scores: Scores, incumbent: Point) -> None:
        """Results for other points than its own samples are ignored."""
        rows = self._ids.searchsorted(ids)
        own = rows < self._ids.searchsorted(ids, "right")
        if self._es is None or not own.any():
            return
        rows, left = rows[own], np.ones(len(self._ids), bool)
        arrived = np.column_stack([self._z[rows], self._y[rows], scores.cost[own]])
        self._arrived = np.concatenate([self._arrived, arrived])
        self._merit = np.concatenate([self._merit, scores.merit[own]])
        left[rows] = False
        self._ids, self._z, self._y = self._ids[left], self._z[left], self._y[left]
        while self._es and len(self._merit) >= len(self._es.weights):
            self._next_generation(self._es, incumbent)

    def _next_generation(self, es: CmaEs, incumbent: Point) -> None:
        size, n = len(es.weights), self._box.dimensions
        ranked = self._arrived[self._merit[:size].argsort(kind="stable")]
        self._arrived, self._merit = self._arrived[size:], self._merit[size:]
        es.update(ranked[:, :n], ranked[:, n:-1], es.weights)
        if es.is_degenerate() or es.has_settled(ranked[:, -1], incumbent):
            self._es, self._restarts = None, self._restarts + 1
            self._forget_samples()

    def state(self) -> dict[str, Any]:
        own = {
            "restarts": np.array(self._restarts),
            "ids": self._ids.copy(),
            "z": self._z.copy(),
            "y": self._y.copy(),
            "arrived": self._arrived.copy(),
            "merit": self._merit.copy(),
        }
        return own | prefixed("es", self._es.state() if self._es else {})

    def restore(self, state: dict[str, Any]) -> None:
        self._restarts = int(state["restarts"])
        self._ids, self._z, self._y, self._arrived, self._merit = (
            state[key].copy() for key in ("ids", "z", "y", "arrived", "merit")
        )
        self._es = CmaEs.restored(self._box, saved) if (saved := under("es", state)) else None


import os

POP = float(os.environ.get("POP", 1))
