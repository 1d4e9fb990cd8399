"""A particle swarm that draws its random factors along its own principal axes.

Per-coordinate factors stall in a narrow valley that runs diagonally. Along the axes of the better
half's personal bests, the swarm moves as if the valley were aligned.
"""

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.merit import WORST
from raypso.strategies.auto.search import (
    MOST_ROTATED,
    Context,
    Scores,
    Search,
    best_of,
    unknown_at,
)

_INERTIA, _PULL = 0.5, 1.6
_MEMORY = 0.8  # of the axes, from one move to the next


class Pso(Search):
    KEYS = (
        "moves_left", "position", "velocity", "personal", "merit", "cost", "shape", "started",
        "best",
    )  # fmt: skip

    def __init__(self, context: Context, start: Floats, moves: int) -> None:
        self.context, self.moves_left = context, moves
        self.position, self.velocity = start, np.zeros_like(start)
        self.personal, self.best = start.copy(), unknown_at(start[0])
        self.merit, self.cost = np.full(len(start), WORST), np.full(len(start), np.inf)
        n = start.shape[1]
        self.shape, self.started = np.eye(n if n <= MOST_ROTATED else 0), False

    def ask(self, room: int) -> Floats:
        if not self.started:
            return self.position
        box, random = self.context.box, self.context.random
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
        self.position = box.clipped(x + _INERTIA * self.velocity + pull)
        self.velocity = self.position - x
        return self.position

    def tell(self, points: Floats, scores: Scores) -> bool:
        if scores.merit.min() < self.best.merit:
            self.best = best_of(points, scores)
        better = scores.merit <= self.merit  # ties drift across plateaus
        self.personal[better] = points[better]
        self.merit[better], self.cost[better] = scores.merit[better], scores.cost[better]
        self.started, self.moves_left = True, self.moves_left - 1
        costs = self.cost[np.argsort(self.merit, kind="stable")[: len(points) // 2 + 1]]
        return self.moves_left < 0 or self.context.is_hopeless(np.ptp(costs), costs.min())
