"""Objectives that use Ray themselves, and runs that are Ray tasks."""

import importlib
import logging
import os
import sys
import time
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
import ray
from support import alive, answer, slow, wait_until

import raypso
from raypso.config.settings import Settings
from raypso.objectives.loading import Objective
from raypso.objectives.ray_use import with_its_use_of_ray

SMALL = {"bounds": [(-5, 5)] * 2, "max_evals": 24, "seed": 1}
CENTRE = np.array([1.0, 2.0])


def gap(x, centre=CENTRE):
    return float(((x - centre) ** 2).sum())


remote_gap = ray.remote(gap)


@ray.remote(num_cpus=0)
class Counter:
    count = 0

    def add(self, more=1):
        self.count += more
        return self.count


@pytest.fixture
def two_cpus_free(callers_ray):
    holder = Counter.options(num_cpus=4).remote()
    ray.get(holder.add.remote())
    yield
    ray.kill(holder)
    wait_until(lambda: ray.available_resources().get("CPU") == 6)


@pytest.mark.parametrize(
    "placement",
    [
        {"workers": 2},
        {"workers": 2, "method": "classic", "particles": 1000, "max_evals": 2000},
        {"backend": "ray", "workers": 1, "timeout": 60},
        {"timeout": 60},
    ],
    ids=["queue", "lockstep", "timeout on an actor", "timeout here"],
)
def test_references_and_handles_reach_the_objective(callers_ray, placement):
    counter, first = Counter.remote(), ray.put(CENTRE[0])

    def fun(x, data):
        if x[0] > 4:
            ray.get(counter.add.remote())
        return gap(x, np.array([ray.get(first), ray.get(data["second"])]))

    settings, beyond = SMALL | placement, []
    result = raypso.minimize(fun, args=({"second": ray.put(CENTRE[1])},), **settings)
    alone = {k: v for k, v in settings.items() if k not in ("workers", "backend", "timeout")}
    expected = raypso.minimize(lambda x: beyond.append(x[0] > 4) or gap(x), **alone)
    assert answer(result) == answer(expected)
    assert ray.get(counter.add.remote(0)) == sum(beyond) > 0


def test_the_workers_leave_the_cpus_to_their_tasks(two_cpus_free):
    result = raypso.minimize(lambda x: ray.get(remote_gap.remote(x)), workers=2, **SMALL)
    assert answer(result) == answer(raypso.minimize(gap, **SMALL))


def test_a_timeout_ends_the_evaluations_tasks_too(callers_ray):
    folder = Path.cwd()

    @ray.remote
    def slow_once(x):
        if not (folder / "pid").exists():
            (folder / "pid").write_text(str(os.getpid()))
            time.sleep(600)
        return gap(x)

    settings = SMALL | {"timeout": 8, "retries": 5, "max_evals": 8}
    result = raypso.minimize(lambda x: ray.get(slow_once.remote(x)), **settings)
    assert answer(result) == answer(raypso.minimize(gap, **SMALL | {"max_evals": 8}))
    wait_until(lambda: not alive(int(Path("pid").read_text())))


def test_a_class_that_uses_ray_survives_a_crash_under_a_timeout(callers_ray):
    builds, closes = Counter.remote(), Counter.remote()

    class Model:
        def __init__(self, centre):
            self.centre, self.is_first = ray.get(centre), ray.get(builds.add.remote()) == 1

        def __call__(self, x):
            if self.is_first:
                os._exit(0)
            x -= self.centre
            return gap(x, 0)

        def close(self):
            ray.get(closes.add.remote())

    result = raypso.minimize(Model, args=(ray.put(CENTRE),), timeout=60, retries=1, **SMALL)
    assert answer(result) == answer(raypso.minimize(gap, **SMALL))
    assert ray.get([builds.add.remote(0), closes.add.remote(0)]) == [2, 1]


@pytest.mark.parametrize("method", ["auto", slow("classic")])
def test_runs_in_tasks_that_hold_every_cpu(two_cpus_free, method):
    settings = {"dimensions": 2, "method": method, "iterations": 3}
    meeting = Counter.remote()

    @ray.remote
    def fit(seed):
        meeting.add.remote()
        while ray.get(meeting.add.remote(0)) < 2:
            time.sleep(0.1)
        return raypso.minimize("sphere", workers=2, seed=seed, **settings)

    results = ray.get([fit.remote(seed) for seed in (1, 2)], timeout=180)
    for seed, result in enumerate(results, 1):
        assert answer(result) == answer(raypso.minimize("sphere", seed=seed, **settings))


def test_tasks_that_raypso_cannot_foresee_are_said_to_starve(two_cpus_free):
    class Leave(logging.Handler):
        def emit(self, record):
            Path("said").write_text(record.getMessage())
            os._exit(1)

    def fun(x):
        logging.getLogger("raypso").addHandler(Leave())
        api = vars(sys.modules["ray"])
        return api["get"](vars(api["remote"](lambda: 0))["remote"]())

    with pytest.raises(raypso.RunError, match="gave up"):
        raypso.minimize(fun, backend="ray", workers=1, threads=2, recoveries=0, **SMALL)
    assert 'give resources={"CPU": 0}' in Path("said").read_text()


def test_without_a_cluster_a_hidden_call_to_ray_fails_and_starts_none(monkeypatch):
    def fun(x):
        api = vars(importlib.import_module("ray"))
        api["init"] = lambda: os._exit(1)  # if the guard fails, still no stock Ray may start
        return api["put"](x)

    monkeypatch.setattr("raypso.objectives.ray_session.is_connected", lambda: False)
    with pytest.raises(Exception, match="Ray has not been started"):
        raypso.minimize(fun, timeout=60, **SMALL)


def use_of_ray(fun, *args):
    objective = with_its_use_of_ray(Objective(fun, args), Settings(backend="ray"))
    return objective.uses_ray, objective.submits_tasks


def test_the_use_of_ray_is_told_from_the_code(monkeypatch):
    def imports_it(x):
        from ray import get, remote

        return get(remote(gap).remote(x))

    class Sensing:
        remote = 1.0

        def __call__(self, x):
            return self.remote * gap(x)

    library = ModuleType("library")
    library.__file__ = np.__file__
    exec("def run(x): return 0", vars(library))
    monkeypatch.setitem(sys.modules, "library", library)
    assert use_of_ray(gap) == use_of_ray(Sensing) == use_of_ray(library.run) == (False, False)
    assert use_of_ray(lambda x, data: gap(x, ray.get(data))) == (True, False)
    assert use_of_ray(lambda x: ray.get(remote_gap.remote(x))) == (True, True)
    assert use_of_ray(imports_it) == (True, True)
    library.task = remote_gap
    assert use_of_ray(library.run) == (True, True)


def test_a_changed_task_is_noticed_on_resume(callers_ray):
    def using(task):
        return lambda x: ray.get(task.remote(x))

    raypso.minimize(using(ray.remote(lambda x: x[0])), db="a.db", **SMALL | {"max_evals": 8})
    with pytest.raises(raypso.InputError, match="has changed"):
        raypso.resume("a.db", using(ray.remote(lambda x: x[1])), max_evals=16)
