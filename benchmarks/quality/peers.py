"""Other people's optimisers, each as a function that spends a meter's budget."""

import contextlib
import functools
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.quality.meter import Finished, Meter
from raypso.arrays import Floats

_PENALTY = 1e100  # for a failed evaluation, since the peers make no provision for NaN
_SIGMA = 0.2  # of the box
_RESTARTS = 9


def _penalised(values: Any) -> list[float]:
    return np.fmin(values, _PENALTY).tolist()


class _UnitCube:
    """The problem with every range scaled to [0, 1], an advantage that raypso gives itself."""

    def __init__(self, meter: Meter) -> None:
        self._meter, self._random = meter, np.random.default_rng(meter.seed)
        self._low, high = meter.problem.bounds.T
        self.spans = high - self._low
        self._simulated: dict[bytes, tuple[float, Floats]] = {}

    def start(self) -> Floats:
        """Not the centre, which would be a hint: the suites keep their optima near it."""
        return self._random.uniform(0.1, 0.9, len(self.spans))

    def in_box(self, units: Any) -> Floats:
        return self._low + self.spans * np.clip(units, 0, 1)

    def values(self, units: Any) -> list[float]:
        return _penalised(self._meter.in_step(self.in_box(units)))

    def value(self, unit: Floats) -> float:
        return (
            self._simulate(unit)[0] if self._meter.problem.constraints else self.values([unit])[0]
        )

    def constraints(self, unit: Floats) -> Floats:
        return self._simulate(unit)[1]

    def _simulate(self, unit: Floats) -> tuple[float, Floats]:
        """A point's value and its constraints cost one evaluation together."""
        x, constraints = self.in_box(unit), self._meter.problem.constraints
        assert constraints
        key = x.tobytes()
        if key not in self._simulated:
            self._simulated[key] = self._meter.one(x), constraints(x)
        return self._simulated[key]


def _cma_options(seed: int, **more: Any) -> dict[str, Any]:
    return {"bounds": [0, 1], "verbose": -9, "seed": seed + 1, **more}


def _until_stop(strategy: Any, values: Callable[[Any], Any], after: Any = None) -> None:
    while not strategy.stop():
        generation = strategy.ask()
        strategy.tell(generation, values(generation))
        if after:
            after(strategy)


def cma_es(meter: Meter) -> None:
    """A generation fills a round. With one worker, the population doubles at each restart.

    Constraints enter by the package's augmented Lagrangian.
    """
    import cma

    cube = _UnitCube(meter)
    default_size = 4 + int(3 * np.log(len(cube.spans)))
    for restart in itertools.count():
        size = default_size << restart if meter.width == 1 else meter.width
        options = _cma_options(meter.seed + 1000 * restart, popsize=size)
        if meter.problem.constraints:
            # The Lagrangian changes as it adapts, so its history says nothing of stagnation.
            options["tolstagnation"] = 0
            _with_lagrangian(cma.CMAEvolutionStrategy(cube.start(), _SIGMA, options), cube)
        else:
            _until_stop(cma.CMAEvolutionStrategy(cube.start(), _SIGMA, options), cube.values)


def _with_lagrangian(strategy: Any, cube: _UnitCube) -> None:
    import cma

    fitness = cma.ConstrainedFitnessAL(cube.value, lambda u: [*cube.constraints(u)], logging=0)
    _until_stop(strategy, lambda units: _penalised([*map(fitness, units)]), fitness.update)


def integer_cma_es(meter: Meter) -> None:
    """In the problem's own units, which the package's handling of integers needs."""
    import cma

    cube, problem = _UnitCube(meter), meter.problem
    for restart in itertools.count():
        options = _cma_options(
            meter.seed + restart,
            bounds=list(problem.bounds.T),
            CMA_stds=cube.spans,
            integer_variables=list(range(problem.integers)),
            popsize_factor=2**restart,
        )
        strategy = cma.CMAEvolutionStrategy(cube.in_box(cube.start()), _SIGMA, options)
        _until_stop(strategy, lambda points: meter.in_step(np.array(points)).tolist())


def lq_cma_es(meter: Meter) -> None:
    import cma

    cube = _UnitCube(meter)
    cma.fmin_lq_surr2(cube.value, cube.start, _SIGMA, _cma_options(meter.seed), restarts=_RESTARTS)


def bipop_cma_es(meter: Meter) -> None:
    import cma

    cube, options = _UnitCube(meter), _cma_options(meter.seed, maxfevals=meter.budget)
    cma.fmin2(cube.value, cube.start, _SIGMA, options, restarts=_RESTARTS, bipop=True)


def slsqp(meter: Meter) -> None:
    """From one random start after another."""
    cube = _UnitCube(meter)
    while True:
        _descend(cube, cube.start(), bool(meter.problem.constraints))


def _descend(cube: _UnitCube, start: Floats, constrained: bool) -> None:
    from scipy.optimize import minimize

    # SLSQP begins with a unit Hessian, so all that it sees is scaled to about 1 at the start.
    value_scale, constraints = max(1, abs(cube.value(start))), []
    if constrained:
        scales = np.maximum(np.abs(cube.constraints(start)), 1)
        # It ends on the boundary, and without a margin often a rounding error outside.
        constraints.append({"type": "ineq", "fun": lambda u: -cube.constraints(u) / scales - 1e-11})
    minimize(
        lambda unit: cube.value(unit) / value_scale,
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(start),
        constraints=constraints,
        options={"maxiter": 300, "ftol": 1e-15},
    )


def _minion(algorithm: str, meter: Meter) -> None:
    import minionpy

    bounds, integers = meter.problem.bounds, meter.problem.integers

    def values(population: list[list[float]], *_: Any) -> list[float]:
        points = np.clip(population, *bounds.T)
        points[:, :integers] = np.rint(points[:, :integers])
        with contextlib.suppress(Finished):  # the C++ loop is ended by its callback instead
            return _penalised(meter.in_step(points))
        return [_PENALTY] * len(points)

    # The integers at either end get as wide a share as those between.
    widened = bounds + np.outer(meter.problem.integrality, [-0.499, 0.499])
    # Left to shrink, the population would leave workers idle.
    sizes = ("population_size", "minimum_population_size") if meter.width > 1 else ()
    minionpy.Minimizer(
        values,
        list(map(tuple, widened.tolist())),
        algo=algorithm,
        maxevals=meter.budget,
        seed=meter.seed,
        options=dict.fromkeys(sizes, meter.width),
        callback=lambda _: meter.finished,
    ).optimize()


jso = functools.partial(_minion, "jSO")
arrde = functools.partial(_minion, "ARRDE")


def scipy_de(meter: Meter) -> None:
    from scipy.optimize import differential_evolution

    bounds = meter.problem.bounds
    differential_evolution(meter.one, bounds, maxiter=meter.budget, tol=0, seed=meter.seed)


def pyswarms_pso(meter: Meter) -> None:
    from pyswarms.single import GlobalBestPSO

    np.random.seed(meter.seed)
    bounds, options = meter.problem.bounds, {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
    swarm = GlobalBestPSO(40, len(bounds), options, bounds=tuple(bounds.T))
    swarm.optimize(meter.in_step, meter.budget // 40, verbose=False)


def pymoo_pso(meter: Meter) -> None:
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    low, high = meter.problem.bounds.T
    problem = FunctionalProblem(len(low), meter.one, xl=low, xu=high)
    minimize(problem, PSO(), ("n_eval", meter.budget), seed=meter.seed)


def pygmo_pso(meter: Meter) -> None:
    import pygmo

    class Problem:
        def fitness(self, x: Floats) -> list[float]:
            return [meter.one(x)]

        def get_bounds(self) -> Any:
            return tuple(meter.problem.bounds.T)

    population = pygmo.population(Problem(), 40, seed=meter.seed)
    pygmo.algorithm(pygmo.pso(gen=meter.budget // 40, seed=meter.seed)).evolve(population)
