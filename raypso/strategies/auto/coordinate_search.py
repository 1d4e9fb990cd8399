"""Try long and short jumps from the incumbent, in one coordinate at a time.

Parameters often act almost independently. Then this finds the best valley of each in turn, which
takes a swarm exponentially many tries.
"""

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.auto.search import Context, Scores, Search

_GOLDEN = 0.6180339887498949  # its multiples fill a range evenly, however many are taken
_SHORTEST = 4e-3  # of the range


class CoordinateSearch(Search):
    KEYS = ("base", "merit", "tried", "offsets", "gains")

    def __init__(self, context: Context) -> None:
        n = context.box.dimensions
        self.context, self.tried, self.offsets = context, 0, context.random.random(n)
        self.base, self.merit = context.incumbent[:2]
        self.gains = np.full(n, np.nan)  # the values that did better than the base

    def ask(self, room: int) -> Floats:
        box = self.context.box
        self.base, self.merit = self.context.incumbent[:2]
        merged = np.where(np.isnan(self.gains), self.base, self.gains)
        merges = bool((merged != self.base).any())
        count = max(1, room - merges)
        turn, c = np.divmod(self.tried + np.arange(count), box.dimensions)
        self.tried += count
        share = 2 * ((self.offsets[c] + turn * _GOLDEN) % 1) - 1
        # The cube favours short jumps, yet reaches across the box.
        lengths = box.lengths(self.base)[c]
        jump = lengths * (_SHORTEST + 0.8 * np.abs(share) ** 3)
        jump = np.sign(share) * np.maximum(jump, box.grain[c])
        to = self.base[c] + jump
        outside = np.abs(to - to.clip(box.low[c], box.high[c])) > 0.05 * lengths
        points = np.tile(self.base, (count + merges, 1))
        points[np.arange(count), c] += np.where(outside, -jump / 2, jump)
        if box.is_generous:  # then the size of a parameter is itself in doubt
            rows = np.flatnonzero(turn % 2)
            values = box.rescaled(self.base, c[rows], share[rows])
            points[rows, c[rows]] = np.where(np.isnan(values), points[rows, c[rows]], values)
        points[count:] = merged
        return box.clipped(points)

    def tell(self, points: Floats, scores: Scores) -> bool:
        better = np.flatnonzero(scores.merit < self.merit)
        self.gains = np.full(len(self.base), np.nan)
        for i in better[np.argsort(-scores.merit[better], kind="stable")]:
            self.gains = np.where(points[i] != self.base, points[i], self.gains)
        return False
