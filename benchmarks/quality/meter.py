"""An optimiser's only access to a problem: it charges the budget and keeps the true error."""

import math

import numpy as np

from benchmarks.quality.problems import Flaw, Problem
from raypso.arrays import Floats

SOLVED = 1e-8


class Finished(BaseException):
    """Going on cannot change the score. No optimiser's `except Exception` may swallow this."""


class Meter:
    """`budget` is `rounds` of `width` workers, and a worker that a round leaves idle is charged.

    `error` is the truth about the feasible point whose shown value was lowest, which is the point
    that a user would take away.
    """

    def __init__(
        self, problem: Problem, flaw: Flaw | None, width: int, rounds: int, seed: int
    ) -> None:
        self.problem, self.width, self.budget, self.seed = problem, width, width * rounds, seed
        self.evaluations, self.error = 0, math.inf
        self._left, self._lowest_shown = self.budget, math.inf
        self._flaw, self._random = flaw, np.random.default_rng([seed, 1])

    @property
    def finished(self) -> bool:
        return self._left <= 0 or (self.error <= SOLVED and not self._flaw)

    def in_step(self, points: Floats) -> Floats:
        """The values of points that take as many whole rounds as they need."""
        return self._evaluate(
            points[: self._left], self.width * math.ceil(len(points) / self.width)
        )

    def one(self, x: Floats) -> float:
        """The value of a point for which no other worker waits."""
        return float(self._evaluate(np.array([x], float), 1)[0])

    def _evaluate(self, points: Floats, charge: int) -> Floats:
        if self.finished:
            raise Finished
        problem = self.problem
        values = np.asarray(problem.objective(points), float)
        errors = (values - problem.optimum) / problem.error_unit
        shown = self._flaw(errors, self._random) if self._flaw else values
        for index, value in enumerate(shown.tolist()):
            if value < self._lowest_shown and self._is_feasible(points[index]):
                self._lowest_shown, self.error = value, float(errors[index])
        self.evaluations += len(points)
        self._left -= charge
        if self.finished:
            raise Finished
        return shown

    def _is_feasible(self, x: Floats) -> bool:
        return not self.problem.constraints or bool(np.all(self.problem.constraints(x) <= 0))
