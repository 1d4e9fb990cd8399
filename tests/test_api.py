import math
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest
import scipy.optimize
from support import answer, execute

import raypso
from raypso.config.choices import METHODS

BOX = [(-5, 5), (0, 3), (-1, 8)]


def bowl(x, centre=1.0):
    return float(np.sum((x - centre) ** 2))


@pytest.mark.parametrize("method", METHODS)
def test_result_is_the_best_point_evaluated_and_walls_hold(method):
    seen = []

    def fun(x):
        seen.append((bowl(x, 4.0), x.copy()))
        x[:] = 99  # must not reach the swarm
        return seen[-1][0]

    result = raypso.minimize(fun, BOX, method=method, max_evals=1234, seed=1)
    assert isinstance(result, scipy.optimize.OptimizeResult)
    assert result.fun == bowl(result.x, 4.0) == min(value for value, _ in seen)
    assert result.nfev == len(seen) == 1234
    points, (low, high) = np.array([x for _, x in seen]), np.transpose(BOX)
    assert (low <= points).all() and (points <= high).all()
    assert result.x[1] == pytest.approx(
        3, abs=0.05 if method in ("comprehensive", "spso2011") else 0
    )


def test_all_kinds_of_objective_give_one_answer():
    def fun(x, centre):
        return (x[0] - centre) * (x[0] - centre) + x[1] * x[2]

    jitted = numba.njit(fun)
    results = [
        raypso.minimize(objective, bounds, args, seed=2, iterations=30, vectorized=vectorized)
        for objective, bounds, args, vectorized in [
            (fun, BOX, (2.0,), False),
            (lambda x: np.array([fun(x, 2.0)]), np.array(BOX), (), False),
            (lambda x, centre: fun(x.T, centre), BOX, 2.0, True),
            (jitted, scipy.optimize.Bounds(*np.transpose(BOX)), (2.0,), False),
            (numba.njit(lambda x: jitted(x, 2.0)), BOX, (), False),
        ]
    ]
    assert all(answer(result) == answer(results[0]) for result in results)


def test_a_drawn_seed_repeats_the_run():
    first, second = (raypso.minimize(bowl, BOX, iterations=5) for _ in range(2))
    assert first.seed != second.seed
    assert answer(raypso.minimize(bowl, BOX, iterations=5, seed=first.seed)) == answer(first)


@pytest.mark.parametrize("fun", ["sphere", lambda x: x @ x])
class TestStopping:
    def run(self, fun, **settings):
        return raypso.minimize(fun, [(-5, 5)] * 2, method="classic", seed=1, **settings)

    @pytest.mark.parametrize("budget", [1, 39, 40, 41, 4000])
    def test_evaluations(self, fun, budget):
        result = self.run(fun, max_evals=budget)
        assert (result.nfev, result.nit, result.success) == (budget, (budget - 1) // 40, True)

    def test_target_stops_at_the_first_iteration_that_reaches_it(self, fun):
        result = self.run(fun, target=1e-6)
        assert result.fun <= 1e-6 < self.run(fun, iterations=result.nit - 1).fun
        assert self.run(fun, target=49, maximize=True).nit < 20

    def test_stall(self, fun):
        result = self.run(fun, stall=7, stall_tolerance=1e-3)
        assert "stalled" in result.message
        assert self.run(fun, iterations=result.nit - 7).fun - result.fun <= 1e-3

    def test_time_limit(self, fun):
        result = self.run(fun, time_limit=0.2)
        assert "time limit" in result.message and result.loop_seconds >= 0.2

    def test_callback(self, fun):
        seen = []
        result = self.run(fun, callback=lambda now: seen.append(now) or now.nit == 6)
        assert [now.nit for now in seen] == [1, 2, 3, 4, 5, 6]
        assert answer(result) == answer(seen[-1]) == answer(self.run(fun, iterations=6))
        assert self.run(fun, callback=lambda _: next(iter(()))).nit == 1


@pytest.mark.parametrize("value", [math.nan, math.inf, -math.inf])
def test_no_finite_value_is_no_success(value):
    result = raypso.minimize(lambda x: value, BOX, iterations=3)
    assert not result.success and "finite" in result.message
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize(("name", "w"), [("sphere", 2), ("wave", 1.1)])
@pytest.mark.parametrize("neighbors", [4, 40])
def test_a_diverging_swarm(name, w, neighbors):
    settings = {"w": w, "neighbors": neighbors, "seed": 1, "iterations": 5000, "dimensions": 3}
    walled = raypso.minimize(name, (-5, 5), **settings)
    assert walled.success and np.abs(walled.x).max() <= 5
    free = raypso.minimize(name, init_position=(-5, 5), **settings)
    assert not free.success and "diverged" in free.message
    assert np.isfinite([free.fun, *free.x]).all()


@pytest.mark.parametrize(
    ("fun", "vectorized"),
    [
        (lambda x: x, False),
        (lambda x: None, False),
        (lambda x: "1.5", False),
        (lambda x: 1j, False),
        (lambda x: x, True),
        (lambda x: x.sum(), True),
        (lambda x: x.sum(axis=0), True),
        (numba.njit(lambda x: x * 2), False),
    ],
)
def test_a_wrong_return_value_is_named(fun, vectorized):
    with pytest.raises(raypso.InputError, match="function: return"):
        raypso.minimize(fun, BOX, vectorized=vectorized)


@pytest.mark.parametrize("wrap", [lambda f: f, numba.njit])
def test_the_users_exception_is_raised_as_it_is(wrap):
    def fun(x):
        if x @ x < 0.01:
            raise ZeroDivisionError("too close")
        return x @ x

    with pytest.raises(ZeroDivisionError, match="too close"):
        raypso.minimize(wrap(fun), [(-5, 5)] * 3, seed=1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"bounds": [(1, 0)]}, "bounds: is reversed"),
        ({"bounds": [(0, math.inf)]}, "bounds: x1 runs from 0 to inf"),
        ({"bounds": []}, "bounds: is empty"),
        ({"bounds": (0, 1)}, "dimensions: missing"),
        ({"bounds": None}, "bounds: missing"),
        ({"partciles": 3}, "did you mean particles"),
        ({"particles": 2.5}, "particles: must be a whole number"),
        ({"particles": True}, "particles: True is not a number"),
        ({"seed": -1}, "seed: must be at least 0"),
        ({"callback": 3}, "callback"),
        ({"dimensions": 2}, "bounds: has 3 entries for 2 dimensions"),
    ],
)
def test_bad_keywords(settings, words):
    with pytest.raises(raypso.InputError, match=words):
        raypso.minimize(bowl, **{"bounds": BOX} | settings)


@pytest.mark.parametrize("settings", [{}, {"neighbors": 3, "maximize": True}])
def test_ask_and_tell_visit_the_points_of_minimize(settings):
    swarm = raypso.Swarm(BOX, seed=4, max_evals=500, **settings)
    while not swarm.done:
        points = swarm.ask()
        np.testing.assert_array_equal(points, swarm.ask())
        swarm.tell([bowl(x) for x in points])
    expected = raypso.minimize(bowl, BOX, seed=4, max_evals=500, **settings)
    assert answer(swarm.result) == answer(expected)


def test_a_misused_swarm_says_so_and_loses_nothing():
    swarm = raypso.Swarm(BOX, seed=1)
    with pytest.raises(raypso.RunError, match="ask"):
        swarm.tell([1.0])
    with pytest.raises(raypso.RunError, match="first tell"):
        _ = swarm.result
    points = swarm.ask()
    with pytest.raises(raypso.InputError, match="shape"):
        swarm.tell([1.0, 2.0])
    swarm.tell(points[:, 0])
    assert swarm.result.fun == points[:, 0].min()
    with pytest.raises(raypso.InputError, match="db: does not apply"):
        raypso.Swarm(BOX, db="a.db")


def test_runs_in_parallel_threads_do_not_disturb_each_other():
    def run(_):
        return answer(
            raypso.minimize(
                "sphere", dimensions=9, particles=900, neighbors=5, iterations=9, seed=1
            )
        )

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(run, range(4))) == [run(0)] * 4


def test_import_and_use_change_no_global_state(tmp_path):
    script = """
import logging, os, random, signal, numpy as np
def state():
    return (logging.root.handlers[:], logging.root.level, random.getstate(),
            np.random.get_state()[1].tolist(), os.listdir(), dict(os.environ),
            signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGTERM))
before = state()
import raypso
from raypso.config.choices import METHODS
assert state() == before
raypso.minimize("sphere", [(-1, 1)] * 2, iterations=3)
assert state() == before
"""
    done = execute(sys.executable, "-c", script)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
