"""Evaluate point by point, with retries and the policy for failures."""

import math
import time
from collections.abc import Callable, Iterator
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import Interrupted, ObjectiveError, SetUpError
from raypso.events import Failure
from raypso.objectives.base import SLOW_SECONDS, Evaluator, Report
from raypso.objectives.constraints import Constraints
from raypso.objectives.returned import Answer, residual_table
from raypso.objectives.sandbox import KilledError
from raypso.objectives.space import Space
from raypso.trials import CONSTRAINTS, QUICK, SECONDS, SLOW, STARTED, WORKER, Results

if TYPE_CHECKING:
    from raypso.calibration.observations import Observations
    from raypso.objectives.misfit import Misfit

# A scheduler signals every process of a job, and the simulator may hear it before the driver.
_SIGNAL_SKEW_SECONDS = 1.0


def misfit_for(observations: "Observations | None", settings: Settings) -> "Misfit | None":
    """Only a fit's workers need to import the readers of tables."""
    if not observations:
        return None
    from raypso.objectives.misfit import Misfit

    return Misfit(observations, settings)


class PointFunction:
    always_slow = False

    def __call__(self, values: Floats, slot: int, evaluation: int) -> float | Answer:
        """Raises ObjectiveError if the evaluation fails."""
        raise NotImplementedError

    def keep_failed(self, slot: int) -> str | None:
        """This slot's last evaluation has failed. Returns the directory of its files, if any."""
        return None

    def conclude(self, slot: int, fitness: float, violation: float, report: Report) -> None:
        """This slot's last evaluation has this outcome."""

    def warm_up(self, slot: int) -> None: ...

    def close(self) -> None: ...


class Pointwise(Evaluator):
    def __init__(
        self,
        function: PointFunction,
        settings: Settings,
        space: Space,
        constraints: Constraints,
        rank: int,
    ) -> None:
        super().__init__(settings, space, constraints, rank)
        self._function, self._settings = function, settings
        self._closed = False

    def __call__(self, results: Results, slot: int, report: Report) -> Results:
        function, fitness, clock = self._function, results.fitness, time.time
        constrained, always_slow = self._constrained, function.always_slow
        answers: dict[int, Answer] = {}
        called: list[list[Floats] | None] = []
        watchful = always_slow or self._typical_seconds >= SLOW_SECONDS
        times, slow = [clock()], False
        rows = zip(count(), self._space.decode(results.positions), results.ids.tolist())
        self._current = results
        for i, values, evaluation in rows:
            self._row, attempts = i, None
            try:
                answer: Any = function(values, slot, evaluation)
            except ObjectiveError as error:
                attempts = _Attempts(self, results.positions[i], evaluation, slot, report)
                answer = attempts.mend_objective(error)
            if type(answer) is Answer:
                answers[i], answer = answer, answer.fitness
            fitness[i] = answer
            if constrained:
                attempts = attempts or _Attempts(
                    self, results.positions[i], evaluation, slot, report
                )
                called.append(attempts.call_constraints())
                fitness[i] = math.nan if attempts.gave_up else answer
            times.append(clock())
            if (watchful or times[-1] - times[-2] >= SLOW_SECONDS) and (
                slow := self.is_slow(times[-1] - times[-2]) or always_slow
            ):
                break
        self._current = None
        done = results if len(times) > len(fitness) else results.rows(slice(len(times) - 1))
        done.pace, done.outputs = SLOW if slow else QUICK, None
        if answers and any(answer.outputs for answer in answers.values()):
            done.outputs = [answers[i].outputs if i in answers else {} for i in range(len(done))]
        if self._settings.least_squares:
            done.residuals = residual_table([answers.get(i) for i in range(len(done))])
        if self._several:
            self._several.fill_from(done, answers)
        measured = None
        if constrained:
            printed = {i: answer.printed for i, answer in answers.items()}
            measured = self._constraints.judge(done, called, printed)
        if self.gives_details:
            self._add_details(done, np.array(times), measured)
        if always_slow:
            function.conclude(slot, done.fitness.item(), done.violation.item(), report)
        return done

    def _add_details(self, done: Results, times: Floats, measured: Floats | None) -> None:
        details = np.empty((len(times) - 1, CONSTRAINTS))
        details[:, STARTED], details[:, WORKER] = times[:-1], self._rank
        details[:, SECONDS] = times[1:] - times[:-1]
        done.details = details if measured is None else np.hstack([details, measured])

    def warm_up(self, slot: int) -> None:
        self._function.warm_up(slot)

    def close(self) -> None:
        self._closed = True
        self._function.close()


class _Attempts:
    """The tries at one point, which its objective and its constraints share."""

    def __init__(
        self, evaluator: Pointwise, position: Floats, evaluation: int, slot: int, report: Report
    ) -> None:
        self._evaluator, self._position, self._evaluation = evaluator, position, evaluation
        self._slot, self._report = slot, report
        self._numbers: Iterator[int] = count(1)
        self.gave_up = False

    def _values(self) -> Floats:
        return self._evaluator._space.decode(self._position)

    def mend_objective(self, error: ObjectiveError) -> Any:
        function = self._evaluator._function
        answer = self._retry(error, lambda: function(self._values(), self._slot, self._evaluation))
        return math.nan if self.gave_up else answer

    def call_constraints(self) -> list[Floats] | None:
        """Also where the objective failed, since a violation still says which way to go."""

        def attempt() -> list[Floats]:
            return self._evaluator._constraints.call_functions(self._values())

        try:
            return attempt()
        except ObjectiveError as error:
            return None if self.gave_up else self._retry(error, attempt, keeps_files=False)

    def _retry(
        self, error: ObjectiveError, attempt: Callable[[], Any], keeps_files: bool = True
    ) -> Any:
        evaluator, settings = self._evaluator, self._evaluator._settings
        while True:
            if isinstance(error, SetUpError):
                raise error
            if isinstance(error, KilledError) and not evaluator._closed:
                time.sleep(_SIGNAL_SKEW_SECONDS)
            if evaluator._closed:  # not the point's fault, so it must not be remembered
                raise Interrupted
            number = next(self._numbers)
            last = number > settings.retries
            directory = evaluator._function.keep_failed(self._slot) if keeps_files or last else None
            self.gave_up = last and settings.on_failure == "worst"
            self._report(
                Failure(
                    self._evaluation, number, self._position.copy(),
                    error.reason, error.detail, directory, self.gave_up,
                )
            )  # fmt: skip
            if self.gave_up:
                return None
            if last:
                raise error.at(evaluator._space.describe(self._position), directory)
            try:
                return attempt()
            except ObjectiveError as again:
                error = again
