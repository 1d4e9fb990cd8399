"""Each optimiser as a function of (objective, bounds, evaluations, seed), with its own defaults."""

import functools
from typing import Any

import numpy as np

import raypso


def with_raypso(fun: Any, bounds: Any, budget: int, seed: int, **settings: Any) -> None:
    raypso.minimize(fun, bounds, max_evals=budget, seed=seed, log_level="error", **settings)


def with_pyswarms(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    from pyswarms.single import GlobalBestPSO

    np.random.seed(seed)
    options = {"w": 0.7298, "c1": 1.49618, "c2": 1.49618}
    swarm = GlobalBestPSO(40, len(bounds), options, bounds=tuple(bounds.T))
    swarm.optimize(lambda points: np.array(list(map(fun, points))), budget // 40, verbose=False)


def with_pymoo(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    from pymoo.algorithms.soo.nonconvex.pso import PSO
    from pymoo.optimize import minimize
    from pymoo.problems.functional import FunctionalProblem

    problem = FunctionalProblem(len(bounds), fun, xl=bounds[:, 0], xu=bounds[:, 1])
    minimize(problem, PSO(), ("n_eval", budget), seed=seed)


def with_pygmo(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    import pygmo

    class Problem:
        def fitness(self, x: Any) -> list[float]:
            return [fun(x)]

        def get_bounds(self) -> Any:
            return tuple(bounds.T)

    population = pygmo.population(Problem(), 40, seed=seed)
    pygmo.algorithm(pygmo.pso(gen=budget // 40, seed=seed)).evolve(population)


def with_scipy(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    from scipy.optimize import differential_evolution

    differential_evolution(fun, bounds, maxiter=budget, tol=0, seed=seed)


def with_cma(fun: Any, bounds: Any, budget: int, seed: int) -> None:
    import cma

    low, high = bounds.T
    random, span = np.random.default_rng(seed), high - low
    options = {"bounds": [low, high], "maxfevals": budget, "seed": seed, "verbose": -9}
    cma.fmin2(
        fun, lambda: random.uniform(low + span / 10, high - span / 10), span[0] / 5, options,
        restarts=9, bipop=True,
    )  # fmt: skip


def variant(**settings: Any) -> Any:
    return functools.partial(with_raypso, **settings)


LEADERS = {"raypso auto": with_raypso, "BIPOP-CMA-ES": with_cma, "pygmo pso": with_pygmo}
OTHERS = {
    "scipy differential_evolution": with_scipy,
    "pymoo PSO": with_pymoo,
    "pyswarms GlobalBestPSO": with_pyswarms,
    "classic, w = 0.8, phi = 0.3, k = 5": variant(w=0.8, phi_1=0.3, phi_2=0.3, neighbors=5),
}
