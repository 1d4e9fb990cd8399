"""The choice of how to call an objective."""

import contextlib
from collections.abc import Iterator

import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import ObjectiveError, SetUpError
from raypso.kernels.team import Team
from raypso.objectives import sudden_exit
from raypso.objectives.base import Evaluator
from raypso.objectives.constraints import Constraints
from raypso.objectives.instance import built
from raypso.objectives.loading import Objective, calling, resolve
from raypso.objectives.pointwise import PointFunction, Pointwise
from raypso.objectives.python import PythonFunction, Vectorized
from raypso.objectives.returned import Answer
from raypso.objectives.space import Space
from raypso.objectives.thread_counts import share_of


@contextlib.contextmanager
def evaluating(
    objective: Objective, settings: Settings, team: Team, rank: int
) -> Iterator[Evaluator]:
    """An evaluator, in a process that is ready for whatever the user's code may do to it."""
    with contextlib.ExitStack() as stack:
        if not (settings.command or settings.timeout):  # else its own process is limited
            stack.enter_context(share_of(objective, settings).applied())
        objective = _ready(objective, settings, _is_a_copy(settings, rank), stack)
        evaluator = stack.enter_context(
            contextlib.closing(make_evaluator(objective, settings, team, rank))
        )
        if calling(objective, settings) in ("pointwise", "vectorized"):
            stack.enter_context(sudden_exit.reported(evaluator.current_point))
        yield evaluator


def _ready(
    objective: Objective, settings: Settings, reseed: bool, stack: contextlib.ExitStack
) -> Objective:
    if not objective.is_class or settings.timeout:  # with which its own process builds it
        return objective
    with sudden_exit.reported(lambda: "its set-up"):
        return stack.enter_context(built(objective, reseed))


def _is_a_copy(settings: Settings, rank: int) -> bool:
    """Whether this worker's random generators may start as another's do."""
    return rank > 0 or settings.backend == "ray"


def make_evaluator(objective: Objective, settings: Settings, team: Team, rank: int) -> Evaluator:
    """A program gets a slot for each of the team's threads."""
    space, kind = Space(settings), calling(objective, settings)
    constraints = Constraints(objective, settings, space)
    if kind == "vectorized":
        return Vectorized(objective, settings, space, constraints, rank)
    if kind == "compiled":
        from raypso.objectives.compiled import Compiled

        return Compiled(objective, settings, space, constraints, team, rank)
    function = _point_function(objective, settings, space, team.threads, rank)
    if isinstance(function, PythonFunction):  # a constraint may read what the function left behind
        constraints.call = function.call
    return Pointwise(function, settings, space, constraints, rank)


def _point_function(
    objective: Objective, settings: Settings, space: Space, slots: int = 1, rank: int = 0
) -> PointFunction:
    if settings.command:
        from raypso.objectives.program import Program

        return Program(settings, space, slots, objective.observations)
    if objective.function is None:
        from raypso.objectives.compiled import BuiltIn

        return BuiltIn(str(settings.function))
    return PythonFunction(objective, settings, space, _is_a_copy(settings, rank))


def evaluate_aside(objective: Objective, settings: Settings, positions: Floats) -> Floats:
    """The fitness of a built-in or Python function outside any run. A point that raises is NaN."""
    objective, space = resolve(objective, settings), Space(settings)
    fitness = np.full(len(positions), np.nan)
    with contextlib.ExitStack() as stack:
        objective = _ready(objective, settings, False, stack)
        function, errors = _point_function(objective, settings, space), 0
        stack.callback(function.close)
        for i, values in enumerate(space.decode(positions)):
            try:
                answer = function(values, 0, i)
                fitness[i] = answer.fitness if isinstance(answer, Answer) else answer
            except ObjectiveError as error:
                if (errors := errors + 1) == len(positions) or isinstance(error, SetUpError):
                    raise
    return fitness
