"""A particle swarm that draws its random factors along its own principal axes.

Per-coordinate factors stall in a narrow valley that runs diagonally. Along the axes of the better
half's personal bests, the swarm moves as if the valley were aligned.
"""

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.merit import WORST
from raypso.strategies.auto.search import (
    MOST_ROTATED,
    Box,
    Point,
    Random,
    Scores,
    Search,
    is_hopeless,
)

_INERTIA, _PULL = 0.5, 1.6
_MEMORY = 0.8


class Pso(Search):
    KEYS = ("moves_left", "position", "velocity", "personal", "merit", "cost", "shape", "started")

    def __init__(self, box: Box, start: Floats, moves: int) -> None:
        self.box, self.moves_left = box, moves
        self.position, self.velocity = start, np.zeros_like(start)
        self.personal = start.copy()
        self.merit, self.cost = np.full(len(start), WORST), np.full(len(start), np.inf)
        rotated = box.dimensions if box.dimensions <= MOST_ROTATED else 0
        self.shape, self.started = np.eye(rotated), False

    def ask(self, random: Random) -> Floats:
        if not self.started:
            return self.position
        count, x = len(self.position), self.position
        ranking = np.argsort(self.merit, kind="stable")
        social = self.personal[ranking[random.integers(max(1, count // 5), size=count)]]
        pulls = np.array([self.personal - x, social - x])
        factors = _PULL * random.random(pulls.shape)
        if self.shape.size:
            better = self.personal[ranking[: count // 2 + 1]]
            better = better - better.mean(axis=0)
            scatter = better.T @ better
            self.shape = _MEMORY * self.shape + scatter / (scatter.trace() + 1e-300)
            axes = np.linalg.eigh(self.shape)[1]
            pull = (factors * (pulls @ axes)).sum(axis=0) @ axes.T
        else:
            pull = (factors * pulls).sum(axis=0)
        self.position = (x + _INERTIA * self.velocity + pull).clip(self.box.low, self.box.high)
        self.velocity = self.position - x
        return self.position

    def tell(self, points: Floats, scores: Scores, incumbent: Point) -> bool:
        better = scores.merit <= self.merit  # ties drift across plateaus
        self.personal[better] = points[better]
        self.merit[better], self.cost[better] = scores.merit[better], scores.cost[better]
        self.started, self.moves_left = True, self.moves_left - 1
        costs = self.cost[np.argsort(self.merit, kind="stable")[: len(points) // 2 + 1]]
        spread = costs.max() - costs.min()
        collapsed = np.ptp(self.personal, axis=0).max() < 1e-9
        return self.moves_left < 0 or collapsed or is_hopeless(spread, costs.min(), incumbent)
