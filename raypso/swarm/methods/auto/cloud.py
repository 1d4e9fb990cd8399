"""A swarm without velocities, drawn afresh each time from a Gaussian that it learns.

The centre, step size and covariance follow the rules of CMA-ES with negative weights (Hansen,
"The CMA Evolution Strategy: A Tutorial"), and in many dimensions its diagonal form (sep-CMA).
"""

import math

import numpy as np

from raypso.arrays import Floats
from raypso.swarm.methods.auto.phase import (
    MOST_ROTATED,
    Box,
    Phase,
    Point,
    Random,
    Scores,
    is_hopeless,
)


class Cloud(Phase):
    def __init__(self, box: Box, centre: Floats, step: float, size: int) -> None:
        n = box.width
        self.box, self.centre, self.step, self.age = box, centre.copy(), step, 0
        self.rotated = n <= MOST_ROTATED
        self.covariance: Floats = np.eye(n) if self.rotated else np.ones(n)
        self.root = self.covariance.copy()  # the covariance's symmetric square root
        self.step_path, self.shape_path = np.zeros((2, n))
        self.draws = self.steps = np.zeros((size, n))
        self.recent = np.full(10 + 30 * n // size, np.inf)
        self.typical, self.typical_at = math.inf, 0

        raw = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        good, bad = raw[raw > 0], raw[raw <= 0]
        self.mass = mass = good.sum() ** 2 / (good**2).sum()
        self.step_rate = (mass + 2) / (n + mass + 5)
        self.damping = 1 + self.step_rate + 2 * max(0, math.sqrt((mass - 1) / (n + 1)) - 1)
        self.path_rate = (4 + mass / n) / (n + 4 + 2 * mass / n)
        haste = 1 if self.rotated else (n + 2) / 3
        self.one_rate = haste * 2 / ((n + 1.3) ** 2 + mass)
        self.many_rate = min(
            1 - self.one_rate, haste * 2 * (mass - 1.75 + 1 / mass) / ((n + 2) ** 2 + mass)
        )
        negative = min(
            1 + self.one_rate / self.many_rate,
            1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mass + 2),
            (1 - self.one_rate - self.many_rate) / (n * self.many_rate),
        )
        self.weights = np.concatenate([good / good.sum(), negative * bad / -bad.sum()])

    def ask(self, random: Random) -> Floats:
        self.draws = random.standard_normal(self.draws.shape)
        self.steps = self.draws @ self.root if self.rotated else self.draws * self.root
        points = self.centre + self.step * self.steps
        if (integers := np.count_nonzero(self.box.grain)) and self.age:
            # Once narrower than a step, the cloud would never try a neighbouring integer again.
            hops = random.random(points.shape) < 0.2 / integers
            points = points + hops * self.box.grain * np.sign(self.draws)
        # Mirrored at the walls, the function goes on smoothly and the Gaussian stays a Gaussian.
        low, span = self.box.low, self.box.high - self.box.low
        outside = (points < low) | (points > self.box.high)
        return np.where(outside, low + span - np.abs((points - low) % (2 * span) - span), points)

    def tell(self, points: Floats, scores: Scores, record: Point) -> bool:
        order, n = np.argsort(scores.merit, kind="stable"), self.box.width
        draws, steps, good = self.draws[order], self.steps[order], self.weights.clip(0)
        move = good @ steps
        self.centre = self.centre + self.step * move
        self.age += 1

        rate = self.step_rate
        self.step_path = (1 - rate) * self.step_path + math.sqrt(rate * (2 - rate) * self.mass) * (
            good @ draws
        )
        stride = math.sqrt(self.step_path @ self.step_path / n) / (
            1 - 1 / (4 * n) + 1 / (21 * n * n)
        )
        self.step *= math.exp(min(1, rate / self.damping * (stride - 1)))
        steady = stride < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - rate) ** (2 * self.age))
        rate = self.path_rate
        self.shape_path = (1 - rate) * self.shape_path + steady * math.sqrt(
            rate * (2 - rate) * self.mass
        ) * move

        weights = np.where(self.weights < 0, n / (draws**2).sum(axis=1), 1) * self.weights
        kept = 1 - self.one_rate - self.many_rate * self.weights.sum()
        if self.rotated:
            one: Floats = np.outer(self.shape_path, self.shape_path)
            many = (steps.T * weights) @ steps
        else:
            one, many = self.shape_path**2, weights @ steps**2
        self.covariance = kept * self.covariance + self.one_rate * one + self.many_rate * many
        return self._is_degenerate() or self._has_settled(scores.cost[order], record)

    def _is_degenerate(self) -> bool:
        if self.age % (1 + self.box.width // 8):
            return False
        variances, axes = (
            np.linalg.eigh(self.covariance) if self.rotated else (self.covariance, self.root)
        )
        if not variances.min() > 1e-15 * variances.max():
            return True
        deviations = np.sqrt(variances)
        self.root = (
            np.ascontiguousarray((axes * deviations) @ axes.T) if self.rotated else deviations
        )
        return not 1e-14 < self.step * deviations.max() < 1e3

    def _has_settled(self, costs: Floats, record: Point) -> bool:
        self.recent[self.age % len(self.recent)] = costs[0]
        median = costs[len(costs) // 2]
        spread = max(self.recent.max(), median) - self.recent.min()
        if spread <= 1e-13 * abs(costs[0]) or is_hopeless(spread, costs[0], record):
            return True
        if median < self.typical:
            self.typical, self.typical_at = median, self.age
        return self.age - self.typical_at > 60 + 2 * len(self.recent)
