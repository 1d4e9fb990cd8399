"""`Swarm.suggest` and `observe`, and pickling."""

import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen
from support import answer

import raypso

BOX = [(-5, 5)] * 3


def valley(x):
    return 100 * (x[0] - x[1]) ** 2 + (x[1] + x[2] - 1) ** 2 + 0.1 * (x[0] - 2) ** 2


def test_trials_have_ids_points_and_names_and_auto_never_waits():
    swarm = raypso.Swarm(parameters={"a": (0, 1), "kind": {"choices": ["u", "v"]}}, seed=1)
    trials = [trial for count in (1, 0, 7, 300) for trial in swarm.suggest(count)]
    assert [trial.id for trial in trials] == list(range(308))
    assert len({tuple(trial.x) for trial in trials}) == 308
    assert all(t.parameters == {"a": t.x[0], "kind": "uv"[int(t.x[1])]} for t in trials)
    swarm.observe(trials[200].id, 1.5)
    assert (swarm.result.nfev, swarm.result.parameters) == (1, trials[200].parameters)


@pytest.mark.parametrize("at_once", [1, 5, 40])
@pytest.mark.more
def test_results_in_any_order_find_the_optimum_within_the_budget(at_once):
    swarm, random = raypso.Swarm(BOX, seed=1, max_evals=4003), np.random.default_rng(1)
    running, values = swarm.suggest(at_once), []
    while running:
        assert not swarm.done
        trial = running.pop(random.integers(len(running)))
        values.append(valley(trial.x))
        swarm.observe(trial.id, values[-1])
        running += swarm.suggest(1)
    assert swarm.done and swarm.result.success and swarm.result.nfev == len(values) == 4003
    assert swarm.result.fun == min(values) == valley(swarm.result.x) < 1e-6


@pytest.mark.parametrize("method", ["auto", "classic"])
def test_whole_iterations_visit_the_points_of_minimize(method):
    settings = {"method": method, "particles": 10, "seed": 1, "iterations": 30}
    swarm = raypso.Swarm(BOX, **settings)
    while not swarm.done:
        for trial in reversed(swarm.suggest(10)):
            swarm.observe(trial.id, rosen(trial.x))
    assert answer(swarm.result) == answer(raypso.minimize(rosen, BOX, **settings))


def test_a_named_method_waits_for_its_iteration():
    swarm = raypso.Swarm(BOX, method="classic", particles=4, seed=1)
    trials = swarm.suggest(9)
    assert len(trials) == 4 and swarm.suggest(1) == []
    for trial in trials:
        swarm.observe(trial.id, None)
    assert len(swarm.suggest(9)) == 4 and not swarm.result.success


def test_a_target_ends_it_at_once_and_late_results_still_count():
    swarm = raypso.Swarm(BOX, seed=1, target=1)
    first, second, third = swarm.suggest(3)
    swarm.observe(second.id, {"fitness": 0.5, "mass": 3})
    assert swarm.done and swarm.suggest(1) == [] and "target" in swarm.result.message
    swarm.observe(third.id, 0.25)
    swarm.observe(first.id, np.ma.masked)
    assert (swarm.result.fun, swarm.result.nfev) == (0.25, 3)


@pytest.mark.parametrize("method", ["auto", "spso2011"])
def test_a_swarm_can_be_pickled_at_any_point(method):
    def visited(copy):
        ring = NonlinearConstraint(lambda x: x @ x, 1, 9)
        swarm = raypso.Swarm(BOX, method=method, particles=7, constraints=ring, seed=1)
        random, running, seen = np.random.default_rng(1), [], []
        for _ in range(150):
            running += (swarm := copy(swarm)).suggest(random.integers(3))
            if running:
                trial = running.pop(random.integers(len(running)))
                seen.append(trial.x.tolist())
                swarm.observe(trial.id, rosen(trial.x))
        for trial in running:
            swarm.observe(trial.id, rosen(trial.x))
        for _ in range(5):
            points = swarm.ask()
            (swarm := copy(swarm)).tell(list(map(rosen, points)))
        return seen, answer(copy(swarm).result)

    assert visited(lambda swarm: pickle.loads(pickle.dumps(swarm))) == visited(lambda swarm: swarm)


def test_a_finished_swarm_stays_finished_when_pickled():
    swarm = raypso.Swarm(BOX, seed=1, max_evals=11)
    while not swarm.done:
        swarm.tell(swarm.ask()[:, 0])
    copy = pickle.loads(pickle.dumps(swarm))
    assert copy.done and answer(copy.result) == answer(swarm.result) and copy.result.nfev == 11


def test_misuse_is_named_and_loses_nothing():
    swarm = raypso.Swarm(BOX, seed=1)
    (trial,) = swarm.suggest(1)
    for number in 1, -1, "0", trial:
        with pytest.raises(raypso.InputError, match="not the id"):
            swarm.observe(number, 1.0)
    with pytest.raises(raypso.InputError, match="expected one number"):
        swarm.observe(trial.id, [1, 2])
    with pytest.raises(raypso.InputError, match="count: must be at least 0"):
        swarm.suggest(-1)
    with pytest.raises(raypso.RunError, match="observe"):
        swarm.ask()
    swarm.observe(trial.id, 1.0)
    with pytest.raises(raypso.InputError, match="observed already"):
        swarm.observe(trial.id, 0.0)
    assert swarm.result.fun == 1
