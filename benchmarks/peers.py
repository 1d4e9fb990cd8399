"""The other libraries, each set up for the same work. All return seconds per iteration."""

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
