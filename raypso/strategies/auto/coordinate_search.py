"""Try long and short jumps in one coordinate at a time.

Parameters often act almost independently. Then this finds the best valley of each in turn, which
takes a swarm exponentially many tries.
"""

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.auto.search import Box, Point, Random, Scores, Search, best_of

_GOLDEN = 0.6180339887498949  # its multiples fill a range evenly, however many are taken
_SHORTEST = 4e-3


class CoordinateSearch(Search):
    KEYS = ("base", "merit", "cost", "patience", "tried", "gained_at", "offsets", "merged")

    def __init__(self, box: Box, start: Point, patience: int, random: Random) -> None:
        self.box, self.base = box, start.position.copy()
        self.merit, self.cost = start.merit, start.cost
        self.patience, self.tried, self.gained_at = patience, 0, 0
        self.offsets = random.random(box.dimensions)
        self.merged = np.empty(0)

    def ask(self, random: Random) -> Floats:
        box = self.box
        turn, c = np.divmod(self.tried + np.arange(box.batch), box.dimensions)
        share = 2 * ((self.offsets[c] + turn * _GOLDEN) % 1) - 1
        # The cube favours short jumps, yet reaches across the box.
        jump = np.sign(share) * np.maximum(_SHORTEST + 0.8 * np.abs(share) ** 3, box.grain[c])
        outside = np.abs(self.base[c] + jump - 0.5) > 0.55
        points = np.tile(self.base, (box.batch, 1))
        points[np.arange(box.batch), c] += np.where(outside, -jump / 2, jump)
        self.tried += box.batch
        if self.merged.size:
            points[-1], self.tried = self.merged, self.tried - 1
        return points.clip(box.low, box.high)

    def tell(self, points: Floats, scores: Scores, incumbent: Point) -> bool:
        better = np.flatnonzero(scores.merit < self.merit)
        self.merged = np.empty(0)
        if len(better) > 1:
            self.merged = self.base.copy()
            for i in better[np.argsort(-scores.merit[better], kind="stable")]:
                self.merged = np.where(points[i] != self.base, points[i], self.merged)
        if len(better):
            best = best_of(points, scores)
            # Only a leap counts as a reason to go on: creeping is the polish's job.
            if np.abs(best.position - self.base).max() > 5 * _SHORTEST:
                self.gained_at = self.tried
            self.base, self.merit, self.cost, _ = best
        return self.tried - self.gained_at > self.patience * self.box.dimensions
