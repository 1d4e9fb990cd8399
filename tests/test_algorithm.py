"""Whole runs against the oracle, the random numbers, and the built-ins' optima."""

import numba
import numpy as np
import oracle
import pytest
import scipy.optimize
import scipy.stats
from support import answer, record_of, sql

import raypso
from raypso.config.choices import SWARMS
from raypso.kernels import functions, random, update


def bumpy(x):
    return np.sum(np.abs(x - 0.3) + np.sin(3 * x))


def terraced(x):
    return np.floor(np.abs(x).max())


def holed(x):
    return np.nan if x[0] > 0 else np.inf if x[0] < -2.5 else x @ x


@pytest.mark.parametrize("case", range(36))
def test_every_iteration_matches_the_oracle(case):
    rng = np.random.default_rng(case)
    fun = [bumpy, terraced, holed][case % 3]
    particles, width = int(rng.choice([1, 2, 9, 40, 300])), int(rng.choice([1, 2, 5, 13]))
    settings = {
        "particles": particles,
        "neighbors": int(rng.choice([1, min(3, particles), particles // 2 + 1, particles])),
        "iterations": 4 if particles > 40 else 25,
        "seed": int(rng.integers(2**63)),
        "w": rng.uniform(0, 1.2),
        "phi_1": rng.uniform(0, 2),
        "phi_2": rng.uniform(0, 2),
        "distance": str(rng.choice(["euclidean", "manhattan", "chebyshev"])),
    }
    bounds = [(-3 - c, 2 + c / 3) for c in range(width)]
    x, value, history = oracle.run(fun, bounds, **settings)

    sign = -1 if case % 2 else 1
    result = raypso.minimize(
        lambda x: sign * fun(x), bounds, method="classic", maximize=sign < 0, db="a.db", **settings
    )
    np.testing.assert_array_equal(result.x, x)
    np.testing.assert_array_equal(sign * result.fun, value)
    recorded = sql("a.db", "SELECT positions, velocities, fitness FROM swarms ORDER BY iteration")
    for blobs, (x, v, f) in zip(recorded, history, strict=True):
        for blob, expected in zip(blobs, (x, v, sign * f), strict=True):
            np.testing.assert_array_equal(np.frombuffer(blob), expected.ravel())


@pytest.mark.parametrize("method", SWARMS)
@pytest.mark.more
def test_threads_that_share_compiled_iterations_give_the_same_run(method):
    settings = {"method": method, "dimensions": 12, "particles": 1501, "iterations": 60, "seed": 2}
    settings |= {"record_every": 25, "walls": "reflect"}
    # A callback keeps the iterations apart.
    raypso.minimize("rosenbrock", db="apart.db", threads=1, callback=lambda _: False, **settings)
    for threads in 2, 7:
        raypso.minimize("rosenbrock", db=f"{threads}.db", threads=threads, **settings)
        assert record_of(f"{threads}.db") == record_of("apart.db")


@pytest.mark.parametrize("method", ["classic", "fully_informed"])
@pytest.mark.more
def test_an_error_ends_the_iterations_that_threads_share(method):
    @numba.njit
    def brittle(x):
        if abs(x[0]) + abs(x[1]) < 1e-4:
            raise ValueError("too close")
        return abs(x[0]) + abs(x[1])

    with pytest.raises(ValueError, match="too close"):
        raypso.minimize(brittle, [(-4, 5)] * 8, method=method, particles=3000, threads=3, seed=1)


@pytest.mark.parametrize("size", [{"particles": 30}, {"particles": 9000}, {"neighbors": 4}])
def test_fused_and_threaded_paths_agree_with_plain_python(size):
    def fun(x):
        return abs(x[0] - 1) + np.floor(abs(x[1])) + abs(x[2] * x[6])

    settings = {"method": "classic", "seed": 3, "iterations": 12} | size
    plain = answer(raypso.minimize(fun, [(-4, 4)] * 7, **settings))
    compiled = numba.njit(fun)
    for threads in 1, 2:
        assert (
            answer(raypso.minimize(compiled, [(-4, 4)] * 7, threads=threads, **settings)) == plain
        )


def test_splitmix64_known_answers():
    """The first outputs of the reference implementation for the state 1234567."""
    known = [6457827717110365317, 3203168211198807973, 9817491932198370423, 4593380528125082431]
    output = numba.njit(lambda n: random.output(1234567, n))
    assert [output(n) for n in range(4)] == known
    assert oracle.splitmix(np.uint64(1234567), np.arange(4)).tolist() == known


def test_draws_are_uniform_and_unrelated_along_every_counter():
    bits = np.array([[oracle.random_bits(s, t, 20, 20) for t in range(20)] for s in range(20)])
    draws = np.stack([bits >> np.uint64(32), bits & np.uint64(2**32 - 1)]) / 2.0**32
    assert scipy.stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    for axis in range(draws.ndim):
        along = np.moveaxis(draws, axis, 0)
        assert scipy.stats.pearsonr(along[1:].ravel(), along[:-1].ravel()).pvalue > 0.001


FORMULAS = {
    "sphere": lambda x: x @ x,
    "wave": lambda x: x[0] ** 3 + x[1:] @ x[1:],
    "rosenbrock": scipy.optimize.rosen,
    "rastrigin": lambda x: 10 * len(x) + np.sum(x**2 - 10 * np.cos(2 * np.pi * x)),
    "griewank": lambda x: 1 + x @ x / 4000 - np.cos(x / np.sqrt(np.arange(len(x)) + 1)).prod(),
    "schwefel": lambda x: 418.9828872724 * len(x) - x @ np.sin(np.sqrt(np.abs(x))),
    "ackley": lambda x: (
        20 + np.e - 20 * np.exp(-0.2 * np.mean(x**2) ** 0.5) - np.exp(np.cos(2 * np.pi * x).mean())
    ),
    "easom": lambda x: x[2:] @ x[2:] - np.cos(x[:2]).prod() * np.exp(-np.sum((x[:2] - np.pi) ** 2)),
    "himmelblau": lambda x: (
        (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2 + x[2:] @ x[2:]
    ),
    "holder_table": lambda x: (
        x[2:] @ x[2:] - abs(np.sin(x[0]) * np.cos(x[1]) * np.exp(abs(1 - np.hypot(*x[:2]) / np.pi)))
    ),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_built_in_formulas(name):
    for width in 2, 3, 5, 6, 11:
        points, fitness = np.random.default_rng(width).uniform(-5, 5, (20, width)), np.empty(20)
        update.evaluate(functions.compiled(name).address, points, fitness, 0, 20)
        np.testing.assert_allclose(fitness, [FORMULAS[name](x) for x in points], rtol=1e-10)


@pytest.mark.parametrize("name", sorted(FORMULAS.keys() - {"wave"}))
@pytest.mark.parametrize("dimensions", [2, 3])
def test_built_ins_reach_their_optimum(name, dimensions):
    optimum = {"easom": -1, "holder_table": -19.2085025679}.get(name, 0)
    result = raypso.minimize(
        name, dimensions=dimensions, method="classic", particles=3000, iterations=400, seed=1
    )
    assert result.fun == pytest.approx(optimum, abs=1e-8)


def test_all_four_himmelblau_minima_are_found():
    runs = (
        raypso.minimize("Himmelblau", [(-5, 5)] * 2, neighbors=5, iterations=150, seed=seed)
        for seed in range(30)
    )
    found = {tuple(result.x.round(3)) for result in runs}
    assert found == {(3, 2), (-2.805, 3.131), (-3.779, -3.283), (3.584, -1.848)}
