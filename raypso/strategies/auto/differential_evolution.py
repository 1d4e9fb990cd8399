"""Differential evolution with the success history and shrinking population of L-SHADE.

The schedules for its rates follow jSO (Brest, Maučec and Bošković, 2017). It plans for an
allowance of its own, since the run's budget may change.
"""

import numpy as np

from raypso.arrays import Floats
from raypso.kernels.merit import WORST
from raypso.strategies.auto.search import Context, Scores, Search

_HISTORY = 5
_FEWEST, _MOST = 8, 400  # members


class DifferentialEvolution(Search):
    KEYS = (
        "allowance", "spent", "first_size", "members", "merit", "cost", "archive", "history",
        "turn", "rates",
    )  # fmt: skip

    def __init__(self, context: Context, region: Floats, allowance: int) -> None:
        self.context, self.allowance, self.spent, self.turn = context, allowance, 0, 0
        n = context.box.dimensions
        size = self.first_size = int(np.clip(0.8 * allowance**0.5, _FEWEST, min(_MOST, 25 * n)))
        self.members = context.box.scattered(region, size, context.random)
        self.merit, self.cost = np.full(size, WORST), np.full(size, np.inf)
        self.archive = np.empty((0, n))
        self.history = np.tile([0.3, 0.8], (_HISTORY, 1))  # of the scale F and the crossover CR
        self.history[-1] = 0.9  # this row never changes
        self.rates = np.zeros((size, 2))

    def ask(self, room: int) -> Floats:
        if not self.spent:
            return self.members
        random, box, x = self.context.random, self.context.box, self.members
        (size, n), progress = x.shape, self.spent / self.allowance
        u = random.random((6, size))
        means = self.history[(u[0] * _HISTORY).astype(int)]
        lowest = np.arctan(-means[:, 0] / 0.1)  # of a Cauchy variable that stays above 0
        scale = means[:, 0] + 0.1 * np.tan(lowest + u[1] * (np.pi / 2 - lowest))
        scale = np.minimum(scale, 0.7 if progress < 0.6 else 1)
        least = 0.7 if progress < 0.25 else 0.6 if progress < 0.5 else 0
        crossover = (means[:, 1] + 0.1 * random.standard_normal(size)).clip(least, 1)
        self.rates = np.column_stack([scale, crossover])

        # The members are in the order of their merit.
        leader = x[(u[2] * max(2, size * (0.25 - progress / 8))).astype(int)]
        other = x[(np.arange(size) + 1 + (u[3] * (size - 1)).astype(int)) % size]
        pool = np.concatenate([x, self.archive])
        third = pool[(u[4] * len(pool)).astype(int)]
        pull = 0.7 if progress < 0.2 else 0.8 if progress < 0.4 else 1.2
        mutant = x + scale[:, None] * (pull * (leader - x) + other - third)
        inside = box.clipped(mutant)
        mutant = np.where(inside == mutant, mutant, (inside + x) / 2)
        crossed = random.random((size, n)) < crossover[:, None]
        crossed[np.arange(size), (u[5] * n).astype(int)] = True
        return np.where(crossed, mutant, x)

    def tell(self, points: Floats, scores: Scores) -> bool:
        better = scores.merit < self.merit
        if self.spent and better.any():
            self._learn(self.rates[better], np.abs(self.cost - scores.cost)[better])
            self.archive = np.concatenate([self.members[better], self.archive])
        taken = scores.merit <= self.merit  # ties drift across plateaus
        self.members[taken] = points[taken]
        self.merit[taken], self.cost[taken] = scores.merit[taken], scores.cost[taken]
        self.spent += len(points)
        left = 1 - self.spent / self.allowance
        size = max(_FEWEST, round(_FEWEST + left * (self.first_size - _FEWEST)))
        kept = self.merit.argsort(kind="stable")[:size]
        self.members, self.merit, self.cost = self.members[kept], self.merit[kept], self.cost[kept]
        self.archive = self.archive[:size]
        best, spread = self.cost[0], abs(self.cost[size * 3 // 4] - self.cost[0])
        settled = spread <= 1e-13 * abs(best) or self.context.is_hopeless(spread, best)
        return left <= 0 or settled

    def _learn(self, rates: Floats, gains: Floats) -> None:
        """Towards the Lehmer means of the rates that succeeded."""
        weights = gains if np.isfinite(gains).all() and gains.any() else np.ones(len(gains))
        weights = weights / weights.max()
        means = weights @ rates**2 / (weights @ rates + 1e-300)
        self.history[self.turn] = (self.history[self.turn] + means) / 2
        self.turn = (self.turn + 1) % (_HISTORY - 1)
