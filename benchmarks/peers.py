"""The other libraries, each set up for the same work. All return seconds per iteration."""

import os
from typing import Any

import numpy as np

from benchmarks.measure import Timed, stopwatch

Floats = Any  # importing raypso here would be charged to pyswarms' whole process


def sphere(points: Floats) -> Floats:
    return (points * points).sum(axis=1)


def pyswarms(particles: int, dimensions: int, iterations: int, neighbors: int = 0) -> Timed:
    from pyswarms.single import GlobalBestPSO, LocalBestPSO

    def timed() -> float:
        options = {"w": 0.8, "c1": 0.3, "c2": 0.3, "k": neighbors, "p": 2}
        start = np.random.default_rng(1).uniform(-500, 500, (particles, dimensions))
        kind = LocalBestPSO if neighbors else GlobalBestPSO
        swarm = kind(particles, dimensions, options, init_pos=start)
        return stopwatch(lambda: swarm.optimize(sphere, iterations, verbose=False), iterations)()

    return timed


def pygmo_rosenbrock(particles: int, dimensions: int, iterations: int) -> Timed:
    import pygmo

    population = pygmo.population(pygmo.rosenbrock(dimensions), particles, seed=1)
    # Inertia form, a fresh random number per coordinate, global best: the classic swarm's work.
    settings = {"omega": 0.7298, "eta1": 1.49618, "eta2": 1.49618, "variant": 1, "neighb_type": 1}
    algorithm = pygmo.algorithm(pygmo.pso(gen=iterations, seed=1, **settings))
    return stopwatch(lambda: algorithm.evolve(population), iterations)


def evosax(particles: int, dimensions: int, iterations: int) -> Timed:
    """One compiled scan in float64. It draws two numbers a particle, not two a coordinate."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})  # XLA's threads inherit this, and heed no other limit
    try:
        import jax
        from evosax.algorithms import PSO

        jax.config.update("jax_enable_x64", True)
        key = jax.random.key(1)
        start = jax.random.uniform(key, (particles, dimensions), minval=-500, maxval=500)
        swarm = PSO(population_size=particles, solution=start[0])
        params = swarm.default_params.replace(
            inertia_coeff=0.8, cognitive_coeff=0.3, social_coeff=0.3
        )

        def iterate(state: Any, key: Any) -> tuple[Any, None]:
            points, state = swarm.ask(key, state, params)
            return swarm.tell(key, points, sphere(points), state, params)[0], None

        first, keys = (
            swarm.init(key, start, sphere(start), params),
            jax.random.split(key, iterations),
        )
        run = jax.jit(lambda state: jax.lax.scan(iterate, state, keys)[0])
        assert run(first).population.block_until_ready().dtype == np.float64
    finally:
        os.sched_setaffinity(0, cores)
    return stopwatch(lambda: jax.block_until_ready(run(first)), iterations)


def faiss(positions: Floats, k: int) -> Timed:
    """The search alone, in float32, with the index already made."""
    from faiss import IndexFlatL2

    index, points = IndexFlatL2(positions.shape[1]), positions.astype(np.float32)
    index.add(points)
    return stopwatch(lambda: index.search(points, k))


def scikit_learn(positions: Floats, k: int) -> Timed:
    from sklearn.neighbors import NearestNeighbors

    search = NearestNeighbors(n_neighbors=k, algorithm="brute").fit(positions)
    return stopwatch(lambda: search.kneighbors(positions, return_distance=False))


def kd_tree(positions: Floats, k: int) -> Timed:
    from scipy.spatial import cKDTree

    return stopwatch(lambda: cKDTree(positions).query(positions, k))


def matrix_product(count: int, width: int) -> Timed:
    left = np.random.default_rng(1).random((count, width), np.float32)
    right, out = left.T.copy(), np.ones((count, count), np.float32)
    return stopwatch(lambda: np.matmul(left, right, out=out))
