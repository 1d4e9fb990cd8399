"""The distribution of CMA-ES with negative weights, and in many dimensions of sep-CMA-ES.

The names are those of Hansen, "The CMA Evolution Strategy: A Tutorial".
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.auto.quadratic_model import principal_axes
from raypso.strategies.auto.search import MOST_ROTATED, Stateful


class Rates(NamedTuple):
    positive_weights: Floats
    negative_weights: Floats
    sum_of_weights: float
    mu_eff: float
    c_sigma: float
    d_sigma: float
    c_c: float
    c_1: float
    c_mu: float
    chi_n: float  # the expected length of a normal sample

    @property
    def weighted(self) -> int:
        """How many of the best samples have a weight."""
        return len(self.positive_weights) + len(self.negative_weights)


@functools.lru_cache(256)
def rates(n: int, population: int) -> Rates:
    raw = math.log((population + 1) / 2) - np.log(np.arange(1, population + 1))
    good, bad = raw[raw > 0], raw[raw <= 0]
    mu_eff = float(good.sum() ** 2 / (good**2).sum())
    c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
    d_sigma = 1 + c_sigma + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1)
    c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
    speed_up = 1 if n <= MOST_ROTATED else (n + 2) / 3  # a diagonal has less to learn
    c_1 = speed_up * 2 / ((n + 1.3) ** 2 + mu_eff)
    c_mu = min(1 - c_1, speed_up * 2 * (mu_eff - 1.75 + 1 / mu_eff) / ((n + 2) ** 2 + mu_eff))
    alpha = min(
        1 + c_1 / c_mu,
        1 + 2 * bad.sum() ** 2 / (bad**2).sum() / (mu_eff + 2),
        (1 - c_1 - c_mu) / (n * c_mu),
    )
    # In a very large population the negative weights are too small to be worth their time.
    bad = alpha * bad / -bad.sum() if alpha > 0.02 or population < 1000 else bad[:0]
    chi_n = 2**0.5 * math.exp(math.lgamma((n + 1) / 2) - math.lgamma(n / 2))
    return Rates(
        good / good.sum(),
        bad,
        1 + float(bad.sum()),
        mu_eff,
        c_sigma,
        d_sigma,
        c_c,
        c_1,
        c_mu,
        chi_n,
    )


class CmaEs(Stateful):
    """A sample is mean + sigma * stretch * y, where y is the covariance's root times a normal z."""

    KEYS = (
        "mean", "sigma", "stretch", "generation", "covariance", "root", "inverse_root", "p_sigma",
        "p_c",
    )  # fmt: skip

    def __init__(self, mean: Floats, sigma: float, stretch: Floats) -> None:
        n = len(mean)
        self.mean, self.sigma, self.stretch, self.generation = mean.copy(), sigma, stretch.copy(), 0
        self.covariance: Floats = np.eye(n) if n <= MOST_ROTATED else np.ones(n)
        self.root, self.inverse_root = self.covariance.copy(), self.covariance.copy()  # symmetric
        self.p_sigma, self.p_c = np.zeros((2, n))

    def points_at(self, z: Floats) -> Floats:
        points = _times(z, self.root * (self.sigma * self.stretch))
        points += self.mean
        return points

    def normals_of(self, points: Floats) -> Floats:
        """Undoes `points_at`."""
        return _times(points - self.mean, (self.inverse_root / (self.sigma * self.stretch)).T)

    def deviations(self) -> Floats:
        """Of each coordinate."""
        variances = self.covariance.diagonal() if self.covariance.ndim == 2 else self.covariance
        return self.sigma * self.stretch * np.sqrt(variances)

    def update(self, z: Floats, r: Rates) -> None:
        """One generation, from its `r.weighted` best samples in the order of their rank."""
        n, good, bad = len(self.mean), z[: len(r.positive_weights)], z[len(r.positive_weights) :]
        z_w = r.positive_weights @ good
        y_w = _times(z_w, self.root)
        self.mean = self.mean + self.sigma * self.stretch * y_w
        self.generation += 1

        c = r.c_sigma
        self.p_sigma = (1 - c) * self.p_sigma + math.sqrt(c * (2 - c) * r.mu_eff) * z_w
        length = math.sqrt(self.p_sigma @ self.p_sigma) / r.chi_n
        self.sigma *= math.exp(min(1, c / r.d_sigma * (length - 1)))
        h_sigma = length < (1.4 + 2 / (n + 1)) * math.sqrt(1 - (1 - c) ** (2 * self.generation))
        c = r.c_c
        self.p_c = (1 - c) * self.p_c + h_sigma * math.sqrt(c * (2 - c) * r.mu_eff) * y_w

        kept = 1 - r.c_1 * (1 - (not h_sigma) * c * (2 - c)) - r.c_mu * r.sum_of_weights
        negative_weights = r.negative_weights * (n / ((bad * bad).sum(axis=1) + 1e-300))
        weights = np.concatenate([r.positive_weights, negative_weights])
        if self.covariance.ndim == 2:
            rank_one = self.p_c[:, None] * self.p_c
            rank_mu = self.root @ ((z.T * weights) @ z) @ self.root
        else:
            rank_one, rank_mu = self.p_c**2, self.root**2 * (weights @ z**2)
        self.covariance = kept * self.covariance + r.c_1 * rank_one + r.c_mu * rank_mu

    def renew_root(self) -> bool:
        """Returns whether the covariance still has one."""
        variances, axes = self.covariance, None
        if self.covariance.ndim == 2:
            try:
                variances, axes = principal_axes(self.covariance)
            except np.linalg.LinAlgError:
                return False
        if not variances.min() > 1e-15 * variances.max():
            return False
        lengths = np.sqrt(variances)
        self.root, self.inverse_root = (
            factors if axes is None else (axes * factors) @ axes.T
            for factors in (lengths, 1 / lengths)
        )
        return True


def _times(rows: Floats, matrix: Floats) -> Floats:
    return rows @ matrix if matrix.ndim == 2 else rows * matrix
