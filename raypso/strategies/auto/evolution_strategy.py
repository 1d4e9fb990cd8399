"""A CMA-ES that never waits, and that tries the minima of a quadratic fitted to its samples.

It samples on demand, and makes a generation of whatever results have arrived. Each counts as a
step from the present mean, cut to a likely length (Hansen, "Injecting External Solutions Into
CMA-ES"), so a late, mirrored, repaired or modelled point needs no care of its own.
"""

import math
from typing import Any

import numpy as np

from raypso.arrays import Floats, Integers
from raypso.strategies.auto.cma_es import CmaEs, rates
from raypso.strategies.auto.quadratic_model import (
    MOST_MODELLED,
    count_terms,
    least_squares_quadratic,
    principal_axes,
    steps_within,
)
from raypso.strategies.auto.search import Context, Scores, Stateful

_SIGMA = 0.2  # of the range
_MODEL_RADII = np.array([0.5, 1.5, 30])  # in lengths of a typical sample
_LONGEST_PAUSE = 32  # generations without a model
_MARGIN = 0.2  # the least deviation of an integer coordinate, in steps
_SIGNAL = 3.0  # the least spread of the middle half of a generation, in units of the noise
_STALL, _INTEGER_STALL = 60, 20  # generations


class EvolutionStrategy(Stateful):
    KEYS = (
        "population", "born", "outstanding", "points", "merit", "cost", "modelled", "known_points",
        "known_costs", "model_first", "model_count", "model_at", "pause", "recent", "record",
        "record_at", "centre", "typical_cost",
    )  # fmt: skip
    PARTS = {"es": CmaEs}  # noqa: RUF012

    def __init__(
        self, context: Context, mean: Floats, lengths: Floats, population: int, born: int
    ) -> None:
        """`born` is the number of its first point."""
        n = len(mean)
        self.context, self.population, self.born = context, population, born
        self.es, self.outstanding = CmaEs(mean, _SIGMA, lengths), 0
        self._forget_generation()
        self.known_points, self.known_costs = np.empty((0, n)), np.empty(0)
        # The numbers of the last model's points, and the generation at which to fit the next.
        self.model_first, self.model_count, self.model_at, self.pause = 0, 0, 1, 0
        self.recent = np.full(10 + 30 * n // population, np.inf)
        self.record, self.record_at = math.inf, 0  # by which a stall is judged
        # Moving averages of the mean, in which noise cancels, and of the median cost.
        self.centre, self.typical_cost = mean.copy(), math.inf

    def _forget_generation(self) -> None:
        self.points, self.cost = np.empty((0, len(self.es.mean))), np.empty(0)
        self.merit, self.modelled = np.empty((2, 0), np.int64)

    def ask(self, first: int, count: int) -> Floats:
        """`first` is the number of the first of these points."""
        es, box = self.es, self.context.box
        self.outstanding += count
        z, modelled = self._normals(count), 0
        if es.generation >= self.model_at and box.dimensions <= MOST_MODELLED:
            steps = self._model_steps()[::-1][:count]
            modelled = len(steps)
            z[:modelled] = steps
            self.model_first, self.model_count = first, modelled
            self.model_at = es.generation + 1 + self.pause
        points = es.points_at(z)
        if modelled:
            points[:modelled] = box.clipped(points[:modelled])
        box.mirror(points)
        return points

    def _normals(self, count: int) -> Floats:
        random, n = self.context.random, len(self.es.mean)
        if n < 20 or count < 1000:
            return random.standard_normal((count, n))
        # With so many only their variance matters, and coarse uniform ones are far quicker to draw.
        words = random.bit_generator.random_raw(count * n // 4 + 1).view(np.int16)
        return np.multiply(words[: count * n].reshape(count, n), 12**0.5 / 2**16)

    def _model_steps(self) -> Floats:
        n = len(self.es.mean)
        if len(self.known_costs) < 2 * n + 2 or self.context.incumbent.excess.size:
            return np.empty((0, n))
        z = self.es.normals_of(self.context.box.rounded(self.known_points))
        try:
            slope, hessian = least_squares_quadratic(z, self.known_costs)
            curvatures, axes = principal_axes(hessian)
        except np.linalg.LinAlgError:
            return np.empty((0, n))
        steps = steps_within(slope @ axes, curvatures, _MODEL_RADII * n**0.5)
        squares = (steps * steps).sum(axis=1).tolist()
        distinct = {square: row for row, square in enumerate(squares) if square < math.inf}
        return steps[list(distinct.values())] @ axes.T

    def tell(self, numbers: Integers, points: Floats, scores: Scores) -> bool:
        """The numbers rise. Returns whether this search is over."""
        own = slice(numbers.searchsorted(self.born), None)
        modelled = (numbers >= self.model_first) & (numbers < self.model_first + self.model_count)
        new: Any = points[own], scores.merit[own], scores.cost[own], modelled[own]
        if len(self.cost):
            old = self.points, self.merit, self.cost, self.modelled
            new = tuple(map(np.concatenate, zip(old, new, strict=True)))
        self.points, self.merit, self.cost, self.modelled = new
        self.outstanding -= len(numbers[own])
        # Generations that are smaller than the number of samples still out would all be stale.
        enough = max(self.population, min(self.outstanding, self.context.width))
        return len(self.cost) >= enough and self._next_generation()

    def _prepare_model(self, order: Integers) -> None:
        """Keep this generation's points for the next model, and decide when that is due."""
        if (modelled := self.modelled[order]).any():
            # A model costs time, so one that does not help is fitted ever more rarely.
            helped = modelled.argmax() <= len(order) // 10
            self.pause = 0 if helped else min(_LONGEST_PAUSE, 1 + self.pause * 3 // 2)
            self.model_at = min(self.model_at, self.es.generation + 1 + self.pause)
        terms = count_terms(len(self.es.mean))
        room = min(max(2 * terms, len(order)), 4 * terms)
        kept = order[np.isfinite(self.cost[order])][:room]
        self.known_points = np.concatenate([self.points[kept], self.known_points])[:room]
        self.known_costs = np.concatenate([self.cost[kept], self.known_costs])[:room]

    def _next_generation(self) -> bool:
        es, box, n = self.es, self.context.box, len(self.es.mean)
        order = self.merit.argsort(kind="stable")
        if n <= MOST_MODELLED:
            self._prepare_model(order)
        points, costs = self.points, self.cost[order]
        self._forget_generation()
        size = len(order)
        r = rates(n, size)
        z = es.normals_of(points[order[: r.weighted]])
        longest = n**0.5 + 2 * n / (n + 2)
        z *= np.minimum(1, longest / np.sqrt(np.einsum("ij,ij->i", z, z)))[:, None]
        es.update(z, r)
        es.mean = box.clipped(es.mean)
        if 0 <= costs[3 * size // 4] - costs[size // 4] < _SIGNAL * self.context.noise:
            self._rise_above_noise()
        self._average(costs.item(size // 2))
        if es.generation % (1 + 10 * n // (8 * size)) == 0 and not es.renew_root():
            return True
        deviations = es.deviations()
        if box.has_integers:
            # Once much narrower than a step, it would never try a neighbouring integer again.
            es.stretch = es.stretch * np.maximum(1, _MARGIN * box.grain / deviations)
        resolved = deviations > 1e-15 * np.maximum(np.abs(es.mean), 1e-2)
        return not resolved.any() or self._has_settled(costs)

    def _rise_above_noise(self) -> None:
        """Samples that differ only by noise make the mean wander, so they must not shrink."""
        es, n = self.es, len(self.es.mean)
        if (es.deviations() < _SIGMA * self.context.box.lengths(es.mean)).all():
            es.sigma *= 1.2
        self.population = min(math.ceil(self.population * 1.05), max(self.population, 10 * n))

    def _average(self, median: float) -> None:
        """Over many generations while they differ by no more than the noise, and otherwise one."""
        weight, lag = 1.0, self.typical_cost - median
        if abs(lag) < 2 * self.context.noise:
            weight = 1 / (1 + self.es.generation / 4)
            median += (1 - weight) * lag
        self.centre, self.typical_cost = self.centre + weight * (self.es.mean - self.centre), median

    def _has_settled(self, costs: Floats) -> bool:
        generation, median = self.es.generation, costs[len(costs) // 2]
        self.recent[generation % len(self.recent)] = costs[0]
        spread = max(self.recent.max(), median) - self.recent.min()
        if spread <= 1e-13 * abs(costs[0]) or self.context.is_hopeless(spread / 10, costs[0]):
            return True
        level, least_gain, patience = median, 0.0, _STALL + 2 * len(self.recent)
        if self.context.box.has_integers and not self.context.noise:
            # The margin keeps the median from ever settling, so only the best can show it.
            level, least_gain, patience = costs[0], 1e-4 * (median - costs[0]), _INTEGER_STALL
        if level < self.record - least_gain:
            self.record, self.record_at = level, generation
        return generation - self.record_at > patience
