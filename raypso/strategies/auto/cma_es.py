"""CMA-ES with negative weights, and in many dimensions its diagonal form (sep-CMA-ES).

The names are those of Hansen, "The CMA Evolution Strategy: A Tutorial".
"""

import math

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.auto.search import (
    MOST_ROTATED,
    Box,
    Point,
    Random,
    Scores,
    Search,
    is_hopeless,
)


class CmaEs(Search):
    KEYS = (
        "mean", "sigma", "generation", "covariance", "root", "p_sigma", "p_c", "z", "y", "recent",
        "best_median", "best_median_at",
    )  # fmt: skip

    def __init__(self, box: Box, mean: Floats, sigma: float, population: int) -> None:
        n = box.dimensions
        self.box, self.mean, self.sigma, self.generation = box, mean.copy(), sigma, 0
        self.covariance: Floats = np.eye(n) if n <= MOST_ROTATED else np.ones(n)
        self.root = self.covariance.copy()  # the covariance's symmetric square root
        self.p_sigma, self.p_c = np.zeros((2, n))
        self.z = self.y = np.zeros((population, n))
        self.recent = np.full(10 + 30 * n // population, np.inf)
        self.best_median, self.best_median_at = math.inf, 0
        self.derive()

    def derive(self) -> None:
        population, n = self.z.shape
        self.rotated = n <= MOST_ROTATED
        raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
        good, bad = raw[raw > 0], raw[raw <= 0]
        self.mu_eff = mu_eff = float(good.sum() ** 2 / (good**2).sum())
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self.d_sigma = 1 + self.c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        speed_up = 1 if self.rotated else (n + 2) / 3  # a diagonal has less to learn
        self.c_1 = speed_up * 2 / ((n + 1.3) ** 2 + mu_eff)
        self.c_mu = min(
            1 - self.c_1, speed_up * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff)
        )
        alpha = min(
            1 + self.c_1 / self.c_mu,
            1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mu_eff + 2),
            (1 - self.c_1 - self.c_mu) / (n * self.c_mu),
        )
        self.weights = np.concatenate([good / good.sum(), alpha * bad / -bad.sum()])
        self.positive_weights, self.sum_of_weights = self.weights.clip(0), float(self.weights.sum())
        self.negative_weights = self.weights - self.positive_weights

    def ask(self, random: Random) -> Floats:
        self.z = random.standard_normal(self.z.shape)
        self.y = self.z @ self.root if self.rotated else self.z * self.root
        return self.points_at(self.z, self.y, random)

    def points_at(self, z: Floats, y: Floats, random: Random) -> Floats:
        box, points = self.box, self.mean + self.sigma * y
        if (integers := np.count_nonzero(box.grain)) and self.generation:
            # Once narrower than a step, the Gaussian would never try a neighbouring integer again.
            hops = random.random(points.shape) < 0.2 / integers
            points = points + hops * box.grain * np.sign(z)
        # Mirrored at the walls, the function goes on smoothly and the Gaussian stays a Gaussian.
        outside = (points < box.low) | (points > box.high)
        if not outside.any():
            return points
        span = box.high - box.low
        return np.where(outside, box.high - np.abs((points - box.low) % (2 * span) - span), points)

    def tell(self, points: Floats, scores: Scores, incumbent: Point) -> bool:
        order = scores.merit.argsort(kind="stable")
        self.update(self.z[order], self.y[order])
        return self.is_degenerate() or self.has_settled(scores.cost[order], incumbent)

    def update(self, z: Floats, y: Floats) -> None:
        """One generation, from samples in the order of their rank."""
        n, positive = self.box.dimensions, self.positive_weights
        y_w = positive @ y
        self.mean = self.mean + self.sigma * y_w
        self.generation += 1

        c = self.c_sigma
        self.p_sigma = (1 - c) * self.p_sigma + math.sqrt(c * (2 - c) * self.mu_eff) * (
            positive @ z
        )
        length = math.sqrt(self.p_sigma @ self.p_sigma / n) / (1 - 1 / (4 * n) + 1 / (21 * n * n))
        self.sigma *= math.exp(min(1, c / self.d_sigma * (length - 1)))
        h_sigma = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - c) ** (2 * self.generation))
        c = self.c_c
        self.p_c = (1 - c) * self.p_c + h_sigma * math.sqrt(c * (2 - c) * self.mu_eff) * y_w

        kept = 1 - self.c_1 - self.c_mu * self.sum_of_weights
        weights = positive + self.negative_weights * (n / (z * z).sum(axis=1))
        if self.rotated:
            rank_one, rank_mu = self.p_c[:, None] * self.p_c, (y.T * weights) @ y
        else:
            rank_one, rank_mu = self.p_c**2, weights @ y**2
        self.covariance = kept * self.covariance + self.c_1 * rank_one + self.c_mu * rank_mu

    def is_degenerate(self) -> bool:
        """Also renews the root, as often as the covariance changes enough."""
        if self.generation % (1 + self.box.dimensions // 8):
            return False
        if not np.isfinite(self.covariance).all():
            return True
        variances, axes = (
            np.linalg.eigh(self.covariance) if self.rotated else (self.covariance, self.root)
        )
        if not variances.min() > 1e-15 * variances.max():
            return True
        deviations = np.sqrt(variances)
        self.root = (
            np.ascontiguousarray((axes * deviations) @ axes.T) if self.rotated else deviations
        )
        return not 1e-14 < self.sigma * deviations.max() < 1e3

    def has_settled(self, costs: Floats, incumbent: Point) -> bool:
        self.recent[self.generation % len(self.recent)] = costs[0]
        median = costs[len(costs) // 2]
        spread = max(self.recent.max(), median) - self.recent.min()
        if spread <= 1e-13 * abs(costs[0]) or is_hopeless(spread, costs[0], incumbent):
            return True
        if median < self.best_median:
            self.best_median, self.best_median_at = median, self.generation
        return self.generation - self.best_median_at > 60 + 2 * len(self.recent)
