"""A CMA-ES that never waits. It takes the evaluations that the portfolio has no use for yet."""

from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers, find
from raypso.events import prefixed, under
from raypso.strategies.auto.cma_es import CmaEs
from raypso.strategies.auto.search import Box, Point, Random, Scores

_FIRST_SIGMA = 0.15
_FEWEST = 8  # in a generation
_MOST_OUTSTANDING = 1 << 14


class SteadyStateCmaEs:
    """Samples on demand, and makes a generation of the next results to arrive.

    By then the distribution has moved on, so they are injected (Hansen, "Injecting External
    Solutions Into CMA-ES"): each counts as a step from the present mean, cut to a likely length.
    """

    def __init__(self, box: Box) -> None:
        self._box = box
        self._es: CmaEs | None = None
        self._restarts = 0
        self._forget_samples()

    def _forget_samples(self) -> None:
        self._ids, self._merit = np.empty((2, 0), np.int64)
        self._samples = np.empty((0, self._box.dimensions))  # before the walls mirrored them
        self._arrived = np.empty((0, self._box.dimensions + 1))  # each sample, and its cost

    @property
    def outstanding(self) -> int:
        return len(self._ids)

    def ask(self, ids: Integers, incumbent: Point, random: Random) -> Floats:
        box = self._box
        if self._es is None:
            anywhere = self._restarts % 2 or not np.isfinite(incumbent.cost)
            mean = random.uniform(0.3, 0.7, box.dimensions) if anywhere else incumbent.position
            population = max(_FEWEST, box.batch) * 2 ** (self._restarts // 2 % 4)
            self._es = CmaEs(box, mean, _FIRST_SIGMA, population)
        es, z = self._es, random.standard_normal((len(ids), box.dimensions))
        y = z @ es.root if es.rotated else z * es.root
        self._ids = np.concatenate([self._ids, ids])[-_MOST_OUTSTANDING:]
        self._samples = np.concatenate([self._samples, es.mean + es.sigma * y])[-_MOST_OUTSTANDING:]
        return es.points_at(z, y, random)

    def tell(self, ids: Integers, scores: Scores, incumbent: Point) -> None:
        """Results for other points than its own samples are ignored."""
        rows, own = find(ids, self._ids)
        if not own.any():
            return
        arrived = np.column_stack([self._samples[rows[own]], scores.cost[own]])
        self._arrived = np.concatenate([self._arrived, arrived])
        self._merit = np.concatenate([self._merit, scores.merit[own]])
        self._ids, self._samples = (
            np.delete(self._ids, rows[own]),
            np.delete(self._samples, rows[own], 0),
        )
        while self._es and len(self._merit) >= len(self._es.weights):
            self._next_generation(self._es, incumbent)

    def _next_generation(self, es: CmaEs, incumbent: Point) -> None:
        size, n = len(es.weights), self._box.dimensions
        ranked = self._arrived[self._merit[:size].argsort(kind="stable")]
        self._arrived, self._merit = self._arrived[size:], self._merit[size:]
        y = (ranked[:, :-1] - es.mean) / es.sigma
        z = np.linalg.solve(es.root, y.T).T if es.rotated else y / es.root
        cut = np.minimum(1, (n**0.5 + 2 * n / (n + 2)) / np.linalg.norm(z, axis=1, keepdims=True))
        es.update(z * cut, y * cut)
        if es.is_degenerate() or es.has_settled(ranked[:, -1], incumbent):
            self._es, self._restarts = None, self._restarts + 1
            self._forget_samples()

    def state(self) -> dict[str, Any]:
        own = {
            "restarts": np.array(self._restarts),
            "ids": self._ids.copy(),
            "samples": self._samples.copy(),
            "arrived": self._arrived.copy(),
            "merit": self._merit.copy(),
        }
        return own | prefixed("es", self._es.state() if self._es else {})

    def restore(self, state: dict[str, Any]) -> None:
        self._restarts = int(state["restarts"])
        self._ids, self._samples, self._arrived, self._merit = (
            state[key].copy() for key in ("ids", "samples", "arrived", "merit")
        )
        self._es = CmaEs.restored(self._box, saved) if (saved := under("es", state)) else None
