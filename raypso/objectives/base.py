"""What an engine needs from an objective."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.events import Failure, LineRead
from raypso.objectives.constraints import Constraints
from raypso.objectives.several import Several
from raypso.objectives.space import Space
from raypso.trials import CONSTRAINTS, QUICK, SLOW, SLOW_TOGETHER, Results

# Storing an evaluation costs a commit, so quicker ones are cheaper to repeat.
SLOW_SECONDS = 0.01

Report = Callable[[Failure | LineRead], object]


class Evaluator(ABC):
    address = 0  # of machine code that the update kernel may call on raw positions, if any

    def __init__(
        self, settings: Settings, space: Space, constraints: Constraints, rank: int
    ) -> None:
        self._space, self._constraints, self._rank = space, constraints, rank
        self._constrained = bool(constraints)
        self.gives_details = bool(settings.db)
        self._several = Several(settings) if settings.objectives else None
        self._typical_seconds = 0.0
        self._current: Results | None = None
        self._row = 0

    @abstractmethod
    def __call__(self, results: Results, slot: int, report: Report) -> Results:
        """Fill in the results, in place, and return the rows that are done.

        Those are the first few, if one was slow: it must be stored before the next begins.
        Threads that call at the same time each have a slot of their own.
        """

    def is_slow(self, seconds: float) -> bool:
        """Whether to store a call that took this long. A slow objective's quick calls count too."""
        self._typical_seconds += (seconds - self._typical_seconds) / 16
        return seconds >= SLOW_SECONDS or self._typical_seconds >= SLOW_SECONDS

    def explain(self, position: Floats) -> Exception:
        """The exception that the code at `address` raised at this position."""
        raise NotImplementedError

    def current_point(self) -> str | None:
        """In words, what the user's code is evaluating right now."""
        if self._current is None or not len(positions := self._current.positions[self._row :]):
            return None
        whole = isinstance(self, Bulk) and len(positions) > 1
        return f"one of {len(positions)} points, from " * whole + self._space.describe(positions[0])

    def warm_up(self, slot: int) -> None:  # noqa: B027
        """Start the processes that this slot needs."""

    def close(self) -> None:  # noqa: B027
        """End any processes that this evaluator started."""


class Bulk(Evaluator):
    """Evaluates many points in one call. Any failure ends the run."""

    _times_quick_calls = True

    @abstractmethod
    def fill(self, results: Results) -> None:
        """Set the fitness, and any outputs."""

    def _pace(self, results: Results, seconds: float) -> int:
        if not self.is_slow(seconds):
            return QUICK
        readable = results.outputs or seconds >= SLOW_SECONDS * len(results)
        return SLOW if readable else SLOW_TOGETHER

    def __call__(self, results: Results, slot: int, report: Report) -> Results:
        count, began = len(results.ids), time.time()
        self._current = results
        self.fill(results)
        measured = self._constraints.judge(results) if self._constrained else None
        self._current = None
        seconds = time.time() - began
        results.pace = self._pace(results, seconds)
        if self.gives_details and (self._times_quick_calls or results.pace or measured is not None):
            results.details = details = np.empty((count, CONSTRAINTS))
            details[:] = seconds / count, began, self._rank
            if measured is not None:
                results.details = np.hstack([details, measured])
        elif self.gives_details:
            results.details = np.empty((count, 0))
        return results
