"""The choice of how to call an objective."""

import contextlib

import numba.extending
import numpy as np

from raypso.arrays import Floats
from raypso.config.settings import Settings
from raypso.errors import ObjectiveError
from raypso.events import Link
from raypso.kernels.team import Team
from raypso.objectives.base import Evaluator
from raypso.objectives.compiled import Compiled
from raypso.objectives.constraints import Constraints
from raypso.objectives.journal import Journal
from raypso.objectives.loading import Objective, resolve
from raypso.objectives.pointwise import Pointwise
from raypso.objectives.python import PythonFunction, Vectorized
from raypso.objectives.space import Space


def make_evaluator(
    objective: Objective,
    settings: Settings,
    space: Space,
    constraints: Constraints,
    team: Team,
    link: Link,
    journal: Journal,
) -> Evaluator:
    if settings.command:
        from raypso.objectives.program import Program

        return Pointwise(
            Program(settings, space, team.threads, constraints), settings, team, link, journal
        )
    if objective.function is None:
        return Compiled(objective, settings, space, team)
    guarded = settings.timeout or settings.retries or settings.on_failure != "abort"
    if not guarded and settings.vectorized:
        return Vectorized(objective, settings, space, journal)
    if not guarded and numba.extending.is_jitted(objective.function):
        return Compiled(objective, settings, space, team)
    return Pointwise(PythonFunction(objective, settings, space), settings, team, link, journal)


def evaluate_aside(settings: Settings, positions: Floats) -> Floats:
    """The fitness of a built-in or Python function outside any run. A point that raises is NaN."""
    objective, space = resolve(Objective(), settings), Space(settings)
    fitness = np.full(len(positions), np.nan)
    if objective.function is None:
        Compiled(objective, settings, space, Team(1))(positions, fitness, 0, 0)
        return fitness
    function, errors = PythonFunction(objective, settings, space), 0
    with contextlib.closing(function):
        for i, values in enumerate(space.decode(positions)):
            try:
                fitness[i] = function(values, 0, 0, i)
            except ObjectiveError:
                if (errors := errors + 1) == len(positions):
                    raise
    return fitness
