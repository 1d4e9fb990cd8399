"""Python functions: on one point, or vectorised on many."""

import functools
import reprlib
import time
from typing import Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InputError
from raypso.events import Evaluated
from raypso.objectives.base import Evaluator
from raypso.objectives.journal import Journal
from raypso.objectives.loading import Objective
from raypso.objectives.sandbox import Sandbox, call
from raypso.objectives.space import Space


def as_fitness(returned: Any, count: int, source: str = "function: returned") -> Floats:
    """Check that this is `count` real numbers."""
    try:
        numbers = np.asarray(returned)
        if numbers.dtype.kind == "O":
            numbers = np.array([float(item) for item in numbers.flat]).reshape(numbers.shape)
    except (TypeError, ValueError):
        numbers = None
    if numbers is None or numbers.dtype.kind not in "fiub":
        raise InputError(f"{source} {reprlib.repr(returned)}, which is not a real number")
    if numbers.shape == (count,):
        return numbers
    if numbers.shape != (count, 1) and not numbers.size == count == 1:
        wanted = "one number" if count == 1 else f"shape ({count},), a number for each row"
        raise InputError(f"{source} shape {numbers.shape}; expected {wanted}")
    return numbers.reshape(count)


class PythonFunction:
    """One point at a time; in a process of its own if it may have to be killed."""

    concurrent = False  # the user's code need not be thread-safe
    always_slow = False
    extra_outputs = 0

    def __init__(self, objective: Objective, settings: Settings, space: Space) -> None:
        self.space, self._named = space, bool(settings.parameters)
        self._vectorized = settings.vectorized
        self._sandbox = Sandbox(objective, settings.timeout) if settings.timeout else None
        self._call = self._sandbox or functools.partial(call, objective)

    def __call__(self, values: Floats, thread: int, iteration: int, particle: int) -> float:
        argument: Any = values
        if self._vectorized:
            argument = self.space.columns_by_name(values[None]) if self._named else values[None]
        elif self._named:
            argument = self.space.by_name(values)
        returned = self._call(argument)
        return returned if isinstance(returned, float) else float(as_fitness(returned, 1)[0])

    def failed_in(self, thread: int) -> str | None:
        return None

    def close(self) -> None:
        if self._sandbox:
            self._sandbox.close()


class Vectorized(Evaluator):
    def __init__(
        self, objective: Objective, settings: Settings, space: Space, journal: Journal
    ) -> None:
        self._objective, self._space, self._journal = objective, space, journal
        self._named, self._has_answered = bool(settings.parameters), False

    def _of(self, values: Floats) -> Floats:
        argument = self._space.columns_by_name(values) if self._named else values
        return as_fitness(call(self._objective, argument), len(values))

    def __call__(self, positions: Floats, fitness: Floats, iteration: int, first: int) -> None:
        rows: Any = slice(None)
        if self._journal.earlier:
            known = [self._journal.recall(iteration, first + i, x) for i, x in enumerate(positions)]
            fitness[:] = [entry.fitness if entry else np.nan for entry in known]
            rows = [i for i, value in enumerate(known) if value is None]
        values = self._space.decode(positions[rows])
        if not len(values):
            return
        began = time.perf_counter()
        # On a square array, a function that takes a column per point would pass unnoticed.
        square = not self._has_answered and not self._named and len(values) == values.shape[1] > 1
        fitness[rows] = (
            np.concatenate([self._of(values[:-1]), self._of(values[-1:])])
            if square
            else self._of(values)
        )
        self._has_answered = True
        if self._journal.wants(time.perf_counter() - began):
            fresh = np.arange(len(positions))[rows].tolist()
            self._journal.keep(
                [Evaluated(iteration, first + i, positions[i].copy(), fitness[i]) for i in fresh]
            )
