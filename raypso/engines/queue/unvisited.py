"""Candidates for new points, for when a strategy proposes only those that are known."""

import math
from collections.abc import Iterator

import numpy as np

from raypso.arrays import Floats
from raypso.engines.queue.known import MOST_KNOWN
from raypso.objectives.repair import Repair
from raypso.objectives.space import Space

_ROUNDS = 6  # of widening neighbourhoods
_UNIFORM_ROUNDS = 200
_LISTED_AT_ONCE = 64


class Unvisited:
    def __init__(self, space: Space, repair: Repair, seed: int) -> None:
        self._space, self._repair, self._seed = space, repair, seed
        self._counts = space.counts
        size = math.prod(self._counts) if self._counts else math.inf
        self.size = int(size) if size <= MOST_KNOWN else None  # if every point can be listed
        self.listed = 0

    def candidates(self, centre: Floats, count: int, stream: int) -> Iterator[Floats]:
        """Batches of at most `count` points, near `centre` at first. They end when none is left."""
        space, random = self._space, np.random.default_rng([self._seed, stream])
        shape, span = (count, len(centre)), space.box[1] - space.box[0]
        for reach in range(_ROUNDS if np.isfinite(centre).all() else 0):
            scale = np.where(space.grain > 0, space.grain, 0.01 * span) * 1.6**reach
            moved = random.random(shape) < (1 + reach) / max(1, space.free.sum())
            yield self._feasible(centre + moved * scale * random.standard_normal(shape))
        box = space.box
        for _ in range(_ROUNDS if self.size else _UNIFORM_ROUNDS):
            yield self._feasible(random.uniform(box[0], box[1], shape))
            # An open side is never used up, though its box may be.
            box = (box + [[-0.25], [0.25]] * (box[1] - box[0])).clip(space.low, space.high)
        while self.size and self._counts and self.listed < self.size:
            numbers = np.arange(self.listed, min(self.listed + _LISTED_AT_ONCE, self.size))
            steps = np.empty((len(numbers), len(self._counts)))
            for c, values in enumerate(self._counts):
                numbers, steps[:, c] = np.divmod(numbers, values)
            points = space.at_steps(steps)
            for point, feasible in zip(points, self._repair.are_feasible(points), strict=True):
                self.listed += 1
                if feasible:
                    yield point[None]

    def _feasible(self, points: Floats) -> Floats:
        self._repair.make_feasible(points.clip(self._space.low, self._space.high, out=points))
        return points
