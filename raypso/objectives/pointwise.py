"""Evaluate point by point, with the journal, retries and the policy for failures."""

import math
import reprlib
import time
from typing import Any, Protocol

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import Interrupted, ObjectiveError
from raypso.events import Evaluated, Failure, Link
from raypso.kernels.team import Team
from raypso.objectives.base import Evaluator
from raypso.objectives.journal import Journal
from raypso.objectives.sandbox import KilledError
from raypso.objectives.space import Space

# A scheduler signals every process of a job, and the simulator may hear it before the driver.
_SIGNAL_SKEW_SECONDS = 1.0


class PointFunction(Protocol):
    space: Space
    concurrent: bool
    always_slow: bool
    extra_outputs: int

    def __call__(self, values: Floats, thread: int, iteration: int, particle: int) -> Any:
        """The fitness, or a list of it and the extra outputs.

        Raises ObjectiveError if the evaluation fails.
        """

    def failed_in(self, thread: int) -> str | None:
        """The directory kept from this thread's last failure."""

    def close(self) -> None: ...


class Pointwise(Evaluator):
    def __init__(
        self, function: PointFunction, settings: Settings, team: Team, link: Link, journal: Journal
    ) -> None:
        self._function, self._settings, self._team = function, settings, team
        self._link, self._journal = link, journal
        self._closed = False

    def __call__(self, positions: Floats, fitness: Floats, iteration: int, first: int) -> None:
        function, journal, clock = self._function, self._journal, time.perf_counter
        values = function.space.decode(positions)
        table = np.empty((len(positions), 1 + function.extra_outputs))
        results = table if function.extra_outputs else table[:, 0]

        def evaluate(thread: int, start: int, stop: int) -> None:
            for i in range(start, stop):
                if journal.earlier:
                    known = journal.recall(iteration, first + i, positions[i])
                    if known is not None:
                        table[i] = known.fitness, *known.outputs
                        continue
                began = clock()
                try:
                    results[i] = function(values[i], thread, iteration, first + i)
                except ObjectiveError as error:
                    results[i] = self._retry(error, positions[i], thread, iteration, first + i)
                if journal.wants(clock() - began) or function.always_slow:
                    value, *outputs = table[i].tolist()
                    point = iteration, first + i, positions[i].copy()
                    journal.keep([Evaluated(*point, value, tuple(outputs))])

        if function.concurrent:
            self._team.run_singly(evaluate, len(values), on_error=self.close)
        else:
            evaluate(0, 0, len(values))
        fitness[:], self.outputs = table[:, 0], table[:, 1:]

    def _retry(
        self, error: ObjectiveError, position: Floats, thread: int, iteration: int, particle: int
    ) -> Any:
        space, attempts = self._function.space, self._settings.retries + 1
        go_on = self._settings.on_failure == "worst"
        for attempt in range(1, attempts + 1):
            if isinstance(error, KilledError) and not self._closed:
                time.sleep(_SIGNAL_SKEW_SECONDS)
            # Not the point's fault, so it must not be remembered as a failure.
            if self._closed or self._link.stop_requested():
                raise Interrupted
            directory, last = self._function.failed_in(thread), attempt == attempts
            self._link.send(
                Failure(
                    iteration, particle, attempt, position.copy(),
                    error.reason, error.detail, directory, last and go_on,
                )
            )  # fmt: skip
            if not last:
                try:
                    return self._function(space.decode(position), thread, iteration, particle)
                except ObjectiveError as again:
                    error = again
        if go_on:
            return math.nan
        point = reprlib.repr(space.by_name(space.decode(position)))
        kept = f"; its files are in {directory}" if directory else ""
        raise ObjectiveError(f"{error.reason} at {point}{kept}", error.detail, error.original)

    def close(self) -> None:
        self._closed = True
        self._function.close()
