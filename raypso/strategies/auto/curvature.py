"""The BFGS estimate of a Hessian: a whole matrix, or in many dimensions its last few updates."""

import numpy as np

from raypso.arrays import Floats
from raypso.strategies.auto.search import Stateful

_MOST_DENSE = 300  # dimensions
_PAIRS = 10


class Curvature(Stateful):
    KEYS = ("scale", "matrix", "steps", "changes")

    def __init__(self, n: int) -> None:
        self.scale = 0.0  # the typical curvature, once one has been seen
        self.matrix = np.eye(n if n <= _MOST_DENSE else 0)  # in units of `scale`
        self.steps = self.changes = np.empty((0, n))

    def learn(self, step: Floats, change: Floats, damped: bool, guess: float) -> None:
        """`change` is that of the gradient over `step`. `guess` stands in for an unknown scale."""
        curvature = step @ change
        is_convex = curvature > 1e-10 * np.sqrt((step @ step) * (change @ change))
        if not np.isfinite(curvature) or not step.any() or not (is_convex or damped):
            return
        if not self.scale or not self.matrix.size:
            self.scale = float(curvature / (step @ step)) if is_convex else 0.2 * guess
            if damped:
                self.scale = max(self.scale, 0.2 * guess)
        if not self.matrix.size:
            if is_convex:
                self.steps = np.concatenate([self.steps, step[None]])[-_PAIRS:]
                self.changes = np.concatenate([self.changes, change[None]])[-_PAIRS:]
            return
        change, pushed = change / self.scale, self.matrix @ step
        curvature, expected = step @ change, step @ pushed
        if not expected > 0:
            return
        if damped and curvature < 0.2 * expected:
            # Powell's damping: a Lagrangian need not be convex, but its estimate must stay so.
            share = 0.8 * expected / (expected - curvature)
            change, curvature = share * change + (1 - share) * pushed, 0.2 * expected
        elif curvature < expected:
            # Self-scaling: BFGS is slow to correct an estimate that is too large.
            factor = max(0.2, float(curvature / expected))
            self.matrix, pushed, expected = self.matrix * factor, pushed * factor, expected * factor
        self.matrix = (
            self.matrix + np.outer(change, change / curvature) - np.outer(pushed, pushed / expected)
        )

    def inverse_root(self, guess: float) -> Floats:
        """A matrix R with R @ R.T the inverse of the estimate. Only for a whole matrix."""
        try:
            lower = np.linalg.cholesky(self.matrix)
        except np.linalg.LinAlgError:  # rounding has spoilt it
            lower = self.matrix = np.eye(len(self.matrix))
        return np.linalg.inv(lower).T / np.sqrt(self.scale or guess)

    def inverse_times(self, gradient: Floats, guess: float) -> Floats:
        """The two-loop recursion of L-BFGS."""
        pairs = [(s, y, 1 / (s @ y)) for s, y in zip(self.steps, self.changes, strict=True)]
        alphas = []
        for s, y, rho in reversed(pairs):
            alphas.append(rho * (s @ gradient))
            gradient = gradient - alphas[-1] * y
        scale = self.scale or guess
        if pairs:
            _, y, rho = pairs[-1]
            scale = float(rho * (y @ y))
        result = gradient / scale
        for (s, y, rho), alpha in zip(pairs, reversed(alphas), strict=True):
            result = result + (alpha - rho * (y @ result)) * s
        return result
