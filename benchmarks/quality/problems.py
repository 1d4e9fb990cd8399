"""Published suites of problems, and the flaws that make them rough."""

import contextlib
import tempfile
from collections.abc import Callable, Container, Sequence
from typing import Any, NamedTuple

import numpy as np

from raypso.arrays import Floats

# From true errors to the values that an optimiser is shown.
Flaw = Callable[[Floats, np.random.Generator], Floats]


class Problem(NamedTuple):
    objective: Callable[[Floats], Any]  # of a point in each row
    bounds: Floats
    optimum: float
    error_unit: float = 1.0
    constraints: Callable[[Floats], Floats] | None = None  # of one point; positive if violated
    integers: int = 0  # how many of the leading variables are whole numbers

    @property
    def integrality(self) -> Any:
        return np.arange(len(self.bounds)) < self.integers


class Suite(NamedTuple):
    build: Callable[[int, int, int], Problem]  # (function, dimensions, instance)
    functions: Sequence[int]
    dimensions: Container[int]
    seed_offset: int = 0

    def seed(self, function: int, instance: int) -> int:
        """Where a suite has no instances, this is all that tells its repeats apart."""
        return 100 * instance + function + self.seed_offset


def _each(function: Callable[[Floats], float]) -> Callable[[Floats], list[float]]:
    return lambda points: list(map(function, points))


def _cube(reach: float, dimensions: int) -> Floats:
    return np.tile([-reach, reach], (dimensions, 1))


def _bbob(function: int, dimensions: int, instance: int) -> Problem:
    import cocoex

    bare = cocoex.BareProblem("bbob", function, dimensions, instance)
    return Problem(_each(bare), _cube(5.0, dimensions), bare.best_value())


def _coco(name: str, function: int, dimensions: int, instance: int) -> Problem:
    import cocoex

    suite = cocoex.Suite(name, f"instances: {instance}", f"dimensions: {dimensions}")
    coco = suite.get_problem_by_function_dimension_instance(function, dimensions, instance)
    # These suites have no call that returns the optimum, only one that saves it.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        coco._best_parameter("print")
        optimum = coco(np.loadtxt("._bbob_problem_best_parameter.txt"))
    return Problem(
        _each(coco),
        np.column_stack([coco.lower_bounds, coco.upper_bounds]),
        optimum,
        constraints=coco.constraint if coco.number_of_constraints else None,
        integers=coco.number_of_integer_variables,
    )


def _mixint(function: int, dimensions: int, instance: int) -> Problem:
    return _coco("bbob-mixint", function, dimensions, instance)


def _constrained(function: int, dimensions: int, instance: int) -> Problem:
    return _coco("bbob-constrained", function, dimensions, instance)


def _cec2006(function: int, _dimensions: int, _instance: int) -> Problem:
    import pygmo

    definition = pygmo.cec2006(function)
    problem = pygmo.problem(definition)
    first_inequality, slack = 1 + problem.get_nec(), 1e-4  # the suite's tolerance for equalities

    def constraints(x: Floats) -> Floats:
        outputs = problem.fitness(x)
        equalities = outputs[1:first_inequality]
        return np.r_[equalities - slack, -equalities - slack, outputs[first_inequality:]]

    optimum = problem.fitness(definition.best_known())[0]
    objective, bounds = _each(lambda x: problem.fitness(x)[0]), np.transpose(problem.get_bounds())
    return Problem(objective, bounds, optimum, max(abs(optimum), 1.0), constraints)


def _cec2014(function: int, dimensions: int, _instance: int) -> Problem:
    import pygmo

    fitness = pygmo.problem(pygmo.cec2014(function, dimensions)).fitness
    return Problem(_each(lambda x: fitness(x)[0]), _cube(100.0, dimensions), 100.0 * function)


def _cec2022(function: int, dimensions: int, _instance: int) -> Problem:
    import minionpy

    batch = minionpy.CEC2022Functions(function, dimensions)
    return Problem(lambda points: batch(points.tolist()), _cube(100.0, dimensions), batch.f_opt)


BBOB = Suite(_bbob, range(1, 25), range(2, 41))
MIXINT = Suite(_mixint, range(1, 25), (5, 10, 20, 40, 80, 160), seed_offset=-1)
# The odd ones pair every objective with half of the sets of constraints.
CONSTRAINED = Suite(_constrained, range(1, 55, 2), (2, 3, 5, 10, 20, 40), seed_offset=-1)
# Feasible points of 20 and 22 are all but unknown. Each problem has a size of its own, so the
# suite is listed under the default dimensions only.
CEC2006 = Suite(_cec2006, (*range(1, 20), 21, 23, 24), (10,))
CEC2014 = Suite(_cec2014, range(1, 31), (10, 20, 30, 50, 100))
CEC2022 = Suite(_cec2022, range(1, 13), (10, 20))


def floor_noise(errors: Floats, random: np.random.Generator) -> Floats:
    """1% of noise on a misfit whose least value is 1, so that the noise never fades."""
    return (errors + 1) * random.normal(1, 0.01, len(errors))


def digits4(errors: Floats, _random: np.random.Generator) -> Floats:
    """The same misfit, as a program would print it with four significant digits."""
    return np.array([format(misfit, ".4g") for misfit in errors + 1], float)


def nan_tenth(errors: Floats, random: np.random.Generator) -> Floats:
    """One evaluation in ten fails, wherever it is."""
    return np.where(random.random(len(errors)) >= 0.1, errors, np.nan)
