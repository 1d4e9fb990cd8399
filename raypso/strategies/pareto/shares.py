"""Share the evaluations among the moves and the scout, by what each has lately gained."""

import math

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.variation import MOVES
from raypso.strategies.auto.search import Context, Stateful

SCOUT = len(MOVES)
_KINDS = SCOUT + 1
_BASE = np.array([0.4, 0.4, 0.08, 0.16, 0.16, 0.16, 0.08])  # the weight of each without any gain
_GREED = 1.5
_MEMORY, _MEMORY_SHARE = 300, 0.05  # evaluations, and a share of all so far
# The scout has more than its least share while the run is young, when the front is still far.
_LEAST_SCOUTING, _EARLY_SCOUTING, _MOST_SCOUTING, _YOUTH = 0.05, 0.3, 0.6, 100
_SCOUTS_BATCH = 20  # since each call of `auto` takes time


class Shares(Stateful):
    KEYS = ("gains", "tries", "credit")

    def __init__(self, context: Context) -> None:
        self.context, self.credit = context, 0.0  # of the scout, in evaluations
        self.gains, self.tries = np.zeros((2, _KINDS)), np.zeros(_KINDS)

    def reward(self, kinds: Integers, gains: Floats, evaluations: int) -> None:
        """`gains` has a row for widening or filling the front, and one for pushing it forward."""
        decay = math.exp(-len(kinds) / (_MEMORY + _MEMORY_SHARE * evaluations))
        self.gains = decay * self.gains + [np.bincount(kinds, g, _KINDS)[:_KINDS] for g in gains]
        self.tries = decay * self.tries + np.bincount(kinds, None, _KINDS)[:_KINDS]

    def deal(self, count: int, evaluations: int) -> Integers:
        """A move for each of `count` points, but for those that are left to the scout."""
        rates = self.gains / (self.tries + 1) + 1e-300
        ends = (_BASE + ((rates / rates.max(axis=1, keepdims=True)) ** _GREED).sum(0) / 2).cumsum()
        age = evaluations / (self.context.box.dimensions + 5) / _YOUTH
        earned = min(_MOST_SCOUTING, float(1 - ends[-2] / ends[-1]))
        self.credit += count * max(earned, _LEAST_SCOUTING + _EARLY_SCOUTING / (1 + age**2))
        if (due := min(count, int(self.credit))) >= min(count, _SCOUTS_BATCH):
            self.credit, count = self.credit - due, count - due
        places = (np.arange(count) + self.context.random.random()) / max(count, 1)
        return ends[:-2].searchsorted(places * ends[-2])
