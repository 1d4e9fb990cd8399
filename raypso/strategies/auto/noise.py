"""Measure the noise at the incumbent, from points too close together to differ for another reason.

Second differences cancel the slope, as in Moré and Wild, "Estimating Computational Noise".
"""

import math

import numpy as np

from raypso.arrays import Booleans, Floats
from raypso.strategies.auto.search import Context, Scores, Search

_SPACING = 1e-12  # of the range
_ROUNDING = 1e-11  # of the cost: less than this is the arithmetic's own
_CLEAR, _CLEAR_OF_FIRST = 1e-4, 1e-6  # of the cost; of the first, since a cusp at 0 is no noise
_CLEAR_AFTER = 3  # probes in a row


class NoiseProbe(Search):
    KEYS = ("noise", "cost", "first_cost", "in_a_row", "last_at")

    def __init__(self, context: Context) -> None:
        self.context = context
        self.noise, self.cost = 0.0, math.inf  # the last estimate, and the cost where it was made
        self.first_cost = 0.0
        self.in_a_row = 0  # probes that saw clear noise
        self.last_at = -context.width  # evaluations

    @property
    def is_clear(self) -> bool:
        return self.in_a_row >= _CLEAR_AFTER

    @property
    def is_urgent(self) -> bool:
        """Whether it has a suspicion to confirm."""
        return 0 < self.in_a_row < _CLEAR_AFTER

    def estimate(self) -> float:
        """Until it is measured again, noise is taken to fall with the cost."""
        cost = abs(self.context.incumbent.cost)
        return self.noise * min(1, cost / self.cost) if self.noise else 0.0

    def is_due(self, evaluations: int) -> bool:
        outdated = self.in_a_row and self.estimate() < 0.3 * self.noise
        next_at = (self.last_at + self.context.width) * (2 if self.in_a_row else 8)
        if evaluations < next_at and not outdated and not self.is_urgent:
            return False
        self.last_at = evaluations
        return True

    def ask(self, room: int) -> Floats:
        box, x = self.context.box, self.context.incumbent.position
        step = np.maximum(_SPACING * box.fine_lengths(x), 8 * np.spacing(np.abs(x)))
        inwards = np.where(x - box.low < box.high - x, 1, -1)
        step *= inwards * self.context.random.uniform(1, 2, len(x))
        return x + np.arange(1, 6 if self.in_a_row else 4)[:, None] * step

    def suffices(self, arrived: Booleans) -> bool:
        return False

    def tell(self, points: Floats, scores: Scores) -> bool:
        bends = np.diff(scores.cost, 2)
        bends = bends[np.isfinite(bends)]
        if not len(bends):
            self.in_a_row = 0
            return False
        costs = scores.cost[np.isfinite(scores.cost)]
        noise, cost = float(np.sqrt((bends**2).mean() / 6)), float(np.abs(costs).mean())
        self.first_cost = self.first_cost or cost
        rises = np.diff(costs)
        is_jump = not rises.all() and rises.min() * rises.max() >= 0  # with level ground beside it
        is_smooth = len(bends) > 1 and bool((bends > 0).all())  # as at the bottom of a valley
        is_smooth |= len(bends) > 1 and bends.max() < 0 < rises.min()  # as at a cusp
        if is_jump or not max(_ROUNDING * cost, 1e-3 * np.ptp(costs)) < noise < math.inf:
            noise = 0.0
        elif self.noise and self.cost / 2 < cost < 2 * self.cost:
            noise = math.hypot(noise, self.noise) / 2**0.5
        is_clear = noise > max(_CLEAR * cost, _CLEAR_OF_FIRST * self.first_cost) and not is_smooth
        self.in_a_row = self.in_a_row + 1 if is_clear else 0
        self.noise, self.cost = noise, max(cost, 1e-300)
        return False
