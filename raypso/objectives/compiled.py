"""Built-ins and numba functions, which run on the kernel threads."""

import functools
from typing import Any

import numba
import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import InputError, ObjectiveError, RunError
from raypso.kernels import functions, update
from raypso.kernels.native import OBJECTIVE
from raypso.kernels.team import Team
from raypso.objectives.base import Bulk
from raypso.objectives.constraints import Constraints
from raypso.objectives.loading import Objective
from raypso.objectives.pointwise import PointFunction
from raypso.objectives.space import Space
from raypso.trials import QUICK, SLOW, Results

_POINT = numba.types.float64[::1]


@functools.lru_cache(maxsize=32)
def _by_address(function: Any) -> Any:
    def call(x: Any, n: int, fitness: Any) -> int:
        try:
            # A copy, because the function may write to its argument.
            fitness[0] = function(numba.carray(x, n).copy())
        except Exception:
            return 1
        return 0

    return numba.cfunc(OBJECTIVE)(call)


@numba.njit
def _spread(function: Any, x: Floats, args: Any) -> float:
    return function(x, *args)  # numba cannot do this inside a try block


@numba.njit(nogil=True)
def _evaluate_with_args(
    function: Any, args: Any, points: Floats, fitness: Floats, start: int, stop: int
) -> int:
    for i in range(start, stop):
        try:
            fitness[i] = _spread(function, points[i].copy(), args)
        except Exception:
            return i
    return -1


def _check_signature(function: Any, args: tuple[Any, ...]) -> None:
    try:
        types = (_POINT, *map(numba.typeof, args))
        context = function.typingctx
        signature = context.resolve_function_type(numba.typeof(function), types, {})
    except Exception as error:
        raise ObjectiveError("numba cannot compile the objective", str(error)) from None
    if signature is None:
        raise InputError(f"function: has no signature for {types}")
    if not isinstance(signature.return_type, numba.types.Float | numba.types.Integer):
        raise InputError(f"function: returns {signature.return_type}; it must return one number")


class BuiltIn(PointFunction):
    def __init__(self, name: str) -> None:
        self._code, self._fitness = functions.compiled(name), np.empty(1)

    def __call__(self, values: Floats, slot: int, evaluation: int) -> float:
        update.evaluate(self._code.address, values[None], self._fitness, 0, 1)
        return self._fitness.item()


class Compiled(Bulk):
    def __init__(
        self,
        objective: Objective,
        settings: Settings,
        space: Space,
        constraints: Constraints,
        team: Team,
        rank: int,
    ) -> None:
        super().__init__(settings, space, constraints, rank)
        self._objective, self._team = objective, team
        # The fused kernel times none, and an asynchronous run has a row for each.
        self._times_quick_calls = settings.asynchronous
        function: Any = objective.function
        if function is not None:
            _check_signature(function, objective.args)
        if objective.has_threads:
            self._team = Team(1)
        if objective.args:
            self._rows = functools.partial(_evaluate_with_args, function, objective.args)
        else:
            self._code = (
                _by_address(function) if function else functions.compiled(settings.function)
            )
            self._rows = functools.partial(update.evaluate, self._code.address)
            if space.is_plain and not objective.has_threads:
                self.address = self._code.address
        self._rows(np.empty((0, settings.dimensions)), np.empty(0), 0, 0)

    def fill(self, results: Results) -> None:
        positions, fitness = results.positions, results.fitness
        points = positions if self._space.is_plain else self._space.decode(positions)

        def evaluate(_: int, start: int, stop: int) -> None:
            if (raised := self._rows(points, fitness, start, stop)) >= 0:
                raise self.explain(positions[raised])

        self._team.run("evaluate", evaluate, len(points))

    def _pace(self, results: Results, seconds: float) -> int:
        each = seconds * min(len(results.ids), self._team.threads) / len(results.ids)
        return SLOW if self.is_slow(each) else QUICK

    def explain(self, position: Floats) -> Exception:
        # Compiled code keeps no traceback, so the point is tried again in the interpreter.
        function: Any = self._objective.function
        for attempt in function.py_func, function:
            try:
                attempt(self._space.decode(position), *self._objective.args)
            except Exception as error:
                return ObjectiveError.from_exception(error).at(self._space.describe(position))
        return RunError(
            f"the objective raised once, but not again, at {self._space.describe(position)}"
        )
