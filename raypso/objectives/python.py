"""Python functions: on one point, or vectorised on many."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InvalidValueError
from raypso.objectives.base import Bulk
from raypso.objectives.constraints import Constraints
from raypso.objectives.loading import Objective, call
from raypso.objectives.pointwise import PointFunction, misfit_for
from raypso.objectives.ray_session import is_connected
from raypso.objectives.returned import (
    Answer,
    as_numbers,
    plain,
    residual_table,
    split_outputs,
    valid_numbers,
)
from raypso.objectives.sandbox import Sandbox
from raypso.objectives.several import Several
from raypso.objectives.space import Space
from raypso.trials import Outputs, Results

if TYPE_CHECKING:
    from raypso.objectives.actor_sandbox import ActorSandbox
    from raypso.objectives.misfit import Misfit

_SOURCE = "function: returned"


def _sandbox(objective: Objective, settings: Settings, is_a_copy: bool) -> "Sandbox | ActorSandbox":
    if objective.uses_ray and is_connected():
        from raypso.objectives.actor_sandbox import ActorSandbox

        return ActorSandbox(objective, settings)
    return Sandbox(objective, settings, is_a_copy)


class PythonFunction(PointFunction):
    """One point at a time; in a process of its own if it may have to be killed."""

    def __init__(
        self, objective: Objective, settings: Settings, space: Space, is_a_copy: bool
    ) -> None:
        self._space, self._vectorized = space, settings.vectorized
        self._named = bool(settings.parameters)
        self._misfit = misfit_for(objective.observations, settings)
        self._several = Several(settings) if settings.objectives else None
        self._sandbox = _sandbox(objective, settings, is_a_copy) if settings.timeout else None
        self.call: Callable[..., Any] = self._sandbox or functools.partial(call, objective)

    def __call__(self, values: Floats, slot: int, evaluation: int) -> float | Answer:
        argument: Any = values
        if self._vectorized:
            argument = self._space.columns_by_name(values[None]) if self._named else values[None]
        elif self._named:
            argument = self._space.by_name(values)
        returned = self.call(argument)
        if misfit := self._misfit:
            return misfit.of_returned(
                misfit.rows_of(returned, 1)[0] if self._vectorized else returned
            )
        if self._several:
            answer = self._several.of_returned(returned)
        elif isinstance(returned, float):
            return returned
        else:
            returned, outputs = split_outputs(returned, _SOURCE)
            answer = Answer(valid_numbers(returned, 1, _SOURCE).item(), outputs)
        if not (outputs := answer.outputs):
            return answer
        return answer._replace(
            outputs=_by_row(outputs, 1)[0] if self._vectorized else plain(outputs)
        )

    def warm_up(self, slot: int) -> None:
        if self._sandbox:
            self._sandbox.warm_up()

    def close(self) -> None:
        if self._sandbox:
            self._sandbox.close()


def _by_row(outputs: dict[str, Any], count: int) -> list[Outputs]:
    """An output without a value for each row belongs to them all."""
    columns = {
        name: column if isinstance(column, list) and len(column) == count else [column] * count
        for name, column in plain(outputs).items()
    }
    return [{name: column[i] for name, column in columns.items()} for i in range(count)]


class Vectorized(Bulk):
    def __init__(
        self,
        objective: Objective,
        settings: Settings,
        space: Space,
        constraints: Constraints,
        rank: int,
    ) -> None:
        super().__init__(settings, space, constraints, rank)
        self._objective, self._misfit = objective, misfit_for(objective.observations, settings)
        self._named, self._has_answered = bool(settings.parameters), False

    def _call(self, positions: Floats) -> Any:
        values = self._space.decode(positions)
        return call(self._objective, self._space.columns_by_name(values) if self._named else values)

    def _of(self, positions: Floats, fitness: Floats) -> list[Outputs] | None:
        returned, outputs = self._call(positions), None
        if type(returned) is not np.ndarray:
            returned, outputs = split_outputs(returned, _SOURCE)
        fitness[:], invalid = as_numbers(returned, len(positions), _SOURCE)
        self._refuse(invalid, positions)
        return _by_row(outputs, len(positions)) if outputs else None

    def _refuse(self, invalid: dict[int, str], positions: Floats) -> None:
        for row, what in invalid.items():
            error = InvalidValueError(f"{_SOURCE} {what}")
            raise error.at(self._space.describe(positions[row]))

    def _objectives_of(self, positions: Floats, several: Several) -> tuple[Floats, list[Outputs]]:
        """No call has a square array in or out, whose rows could be taken for its columns."""
        count = len(positions)
        if count == len(several.names) or (
            count == positions.shape[1] > 1 and not self._has_answered
        ):
            most, last = (self._objectives_of(part, several) for part in np.split(positions, [-1]))
            return np.concatenate([most[0], last[0]]), most[1] + last[1]
        table, invalid, outputs = several.table(self._call(positions), count)
        self._refuse(invalid, positions)
        return table, _by_row(outputs, count) if outputs else [{}] * count

    def _fill_residuals(self, results: Results, misfit: "Misfit") -> None:
        positions, answers = results.positions, []
        for part in [positions] if self._has_answered else [positions[:-1], positions[-1:]]:
            rows = misfit.rows_of(self._call(part), len(part)) if len(part) else []
            for position, row in zip(part, rows, strict=True):
                try:
                    answers.append(misfit.of_returned(row))
                except InvalidValueError as error:
                    raise error.at(self._space.describe(position)) from None
        results.fitness[:], results.residuals = (
            [a.fitness for a in answers],
            residual_table(answers),
        )
        results.outputs = [a.outputs for a in answers] if any(a.outputs for a in answers) else None

    def fill(self, results: Results) -> None:
        positions, fitness = results.positions, results.fitness
        if self._misfit:
            self._fill_residuals(results, self._misfit)
        elif self._several:
            table, extra = self._objectives_of(positions, self._several)
            results.outputs = extra if any(extra) else None
            self._several.fill(results, table)
        # On a square array, a function that takes a column per point would pass unnoticed.
        elif self._has_answered or self._named or not len(positions) == positions.shape[1] > 1:
            results.outputs = self._of(positions, fitness)
        else:
            most = self._of(positions[:-1], fitness[:-1]) or [{}] * (len(positions) - 1)
            outputs = most + (self._of(positions[-1:], fitness[-1:]) or [{}])
            results.outputs = outputs if any(outputs) else None
        self._has_answered = True
