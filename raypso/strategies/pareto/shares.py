"""Share the evaluations among the moves, the scout and the colony."""

import math

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.kernels.variation import MOVES
from raypso.strategies.auto.search import Context, Stateful

SCOUT = len(MOVES)
_KINDS = SCOUT + 1
_BASE = np.array([0.45, 0.55, 0.25, 0.35, 0.25, 0.25, 0.1])  # the weight of each without any gain
_GREED = 1.5
_MEMORY, _MEMORY_SHARE = 300, 0.05  # evaluations, and a share of all so far
# The scout has more than its least share while the run is young, when the front is still far.
_LEAST_SCOUTING, _EARLY_SCOUTING, _MOST_SCOUTING, _YOUTH = 0.22, 0.16, 0.6, 100
# The colony comes later, when filling the front gains less than a better front might.
_LATE_COLONISING, _MATURITY = 0.35, 2
_LEAST_BATCH = 20  # for the scout or the colony, since each call takes time


class Shares(Stateful):
    KEYS = ("gains", "tries", "credits")

    def __init__(self, context: Context) -> None:
        self.context, self.credits = context, np.zeros(2)  # of the scout and the colony
        self.gains, self.tries = np.zeros((2, _KINDS)), np.zeros(_KINDS)

    def reward(self, kinds: Integers, gains: Floats, evaluations: int) -> None:
        """`gains` has a row for widening or filling the front, and one for pushing it forward."""
        decay = math.exp(-len(kinds) / (_MEMORY + _MEMORY_SHARE * evaluations))
        self.gains = decay * self.gains + [np.bincount(kinds, g, _KINDS)[:_KINDS] for g in gains]
        self.tries = decay * self.tries + np.bincount(kinds, None, _KINDS)[:_KINDS]

    def deal(self, count: int, evaluations: int) -> tuple[Integers, int, int]:
        """Of `count` points: a move for each of the leaders', and how many the other two get."""
        rates = self.gains / (self.tries + 1) + 1e-300
        ends = (_BASE + ((rates / rates.max(axis=1, keepdims=True)) ** _GREED).sum(0) / 2).cumsum()
        age = evaluations / (self.context.box.dimensions + 5) / _YOUTH
        earned = min(_MOST_SCOUTING, float(1 - ends[-2] / ends[-1]))
        scouting = max(earned, _LEAST_SCOUTING + _EARLY_SCOUTING / (1 + age**2))
        colonising = _LATE_COLONISING * age**2 / (age**2 + _MATURITY**2)
        self.credits += count * (1 - colonising) * scouting, count * colonising
        least, dues = min(count, _LEAST_BATCH), []
        for credit in self.credits.tolist():
            dues.append(min(count, int(credit)) * (credit >= least))
            count -= dues[-1]
        self.credits -= dues
        places = (np.arange(count) + self.context.random.random()) / max(count, 1)
        return ends[:-2].searchsorted(places * ends[-2]), dues[0], dues[1]
