"""What the searches of a fit share. They work in the coordinates of a Box."""

import math
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.calibration.loss import Loss
from raypso.config.settings import Settings
from raypso.strategies.auto.box import Box
from raypso.strategies.auto.search import Context, Stateful


class FitContext(Context):
    def __init__(self, box: Box, settings: Settings) -> None:
        super().__init__(box, settings.particles, np.random.default_rng([settings.seed, 1]))
        self.loss = Loss(settings.loss, settings.loss_scale)
        self.tolerance = settings.constraint_tolerance
        self.ordered = np.flatnonzero(~box.is_choice)  # the coordinates that have a slope
        self.has_one_sign = ((box.low >= 0) | (box.high <= 0)) & (box.grain == 0)  # and is real
        self.residual_count = 0
        self.error = 0.0  # the length of what rounding or chance adds to a vector of residuals
        # A difference that shows through that, as a share of the range. It is wide until measured.
        self.spacing = 0.02

    def lengths(self, point: Floats) -> Floats:
        """The ranges, except where a parameter of one sign is tiny beside its own."""
        ranges, has_a_size = self.box.fine_lengths(point), self.has_one_sign & (point != 0)
        return np.where(has_a_size, (300 * np.abs(point)).clip(1e-7 * ranges, ranges), ranges)

    def noise_in(self, cost: float) -> float:
        """The standard deviation that the error gives to a cost of this size."""
        return 2 * self.error * math.sqrt(cost / self.residual_count)

    def is_rival(self, cost: float) -> bool:
        """Whether this cost is as good as the incumbent's, as far as can be told."""
        margin = max(1e-7 * cost, 3 * self.noise_in(cost))
        return cost <= self.incumbent.cost + margin or not self.incumbent.is_feasible

    def distance(self, point: Floats, other: Floats) -> float:
        """In the coordinate where it is the largest share of the range."""
        first, second = self.box.with_whole_integers(np.array([point, other]))
        if (first != second)[self.box.is_choice].any():
            return math.inf
        return float((np.abs(first - second) / self.box.fine_lengths(point)).max())


class Samples(NamedTuple):
    """Evaluations that succeeded."""

    places: Integers  # in their batch
    points: Floats
    merit: Integers
    cost: Floats
    values: Floats  # the residuals, and then the excess of each constraint

    def rows(self, index: Any) -> "Samples":
        return Samples(*(column[index] for column in self))


class FitSearch(Stateful):
    """It asks for a batch of points, and hears of them before it asks again."""

    context: FitContext

    def ask(self, room: int) -> Floats:
        """`room` is a size that would suit. No points mean that this search is over."""
        raise NotImplementedError

    def tell(self, samples: Samples) -> None:
        raise NotImplementedError
