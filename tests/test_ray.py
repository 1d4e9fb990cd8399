"""Real actors, on a Ray that the caller started."""

import importlib
import os
import re
import signal
import threading
import time
from pathlib import Path

import numba
import pytest
import ray
from support import answer, need_module, record_of, slow, sql, wait_until

import raypso

pytestmark = pytest.mark.usefixtures("callers_ray")

SWARM = {"dimensions": 7, "method": "classic", "particles": 203, "iterations": 20, "seed": 5}
BOX = [(-3, 3)] * 2


@pytest.mark.parametrize(
    ("collective", "workers", "threads", "neighbors"),
    [
        ("zmq", 1, 2, 5),
        ("zmq", 2, 2, 203),
        ("zmq", 3, 2, 90),
        slow("zmq", 5, 1, 5),
        slow("gloo", 1, 1, 203),
        ("gloo", 3, 2, 90),
    ],
)
def test_any_number_of_actors_gives_the_local_result(collective, workers, threads, neighbors):
    if collective == "gloo":
        need_module("torch")
    settings = SWARM | {"neighbors": neighbors}
    placement = {"backend": "ray", "collective": collective, "workers": workers, "threads": threads}
    result = raypso.minimize("rastrigin", db="ray.db", **settings, **placement)
    assert answer(result) == answer(raypso.minimize("rastrigin", db="local.db", **settings))
    assert record_of("ray.db") == record_of("local.db")
    assert sql("ray.db", "SELECT backend, workers FROM runs") == [("ray", workers)]
    wait_until(lambda: ray.available_resources().get("CPU") == 6)


def test_a_closure_over_files_that_the_workers_lack_and_a_callback(monkeypatch, tmp_path):
    Path("lost_helper.py").write_text("def gap(x, c):\n    return abs(x - c).sum()")
    Path("lost_model.py").write_text(
        "import lost_helper\ndef make(c):\n    return lambda x: lost_helper.gap(x, c)"
    )
    monkeypatch.syspath_prepend(tmp_path)
    fun = importlib.import_module("lost_model").make(1.5)
    for file in tmp_path.glob("lost_*.py"):
        file.unlink()
    seen = []
    result = raypso.minimize(
        fun, BOX, seed=1, workers=2, callback=lambda now: seen.append(now.nit) or now.nit == 9
    )
    assert seen == list(range(1, 10))
    assert answer(result) == answer(raypso.minimize(fun, BOX, seed=1, iterations=9))


def test_a_numba_function_on_actors():
    fun = numba.njit(lambda x: abs(x[0] - x[1] ** 2))
    results = [raypso.minimize(fun, BOX, seed=1, iterations=20, workers=w) for w in (1, 2)]
    assert answer(results[0]) == answer(results[1])


def test_one_actors_exception_ends_the_run_while_the_other_evaluates():
    def fun(x):
        try:
            Path("first").touch(exist_ok=False)
        except FileExistsError:
            raise ValueError("bad mesh") from None
        time.sleep(1000)

    with pytest.raises(ValueError, match="bad mesh") as caught:
        raypso.minimize(fun, BOX, workers=2)
    assert re.search(r'test_ray.py", line \d+, in fun', "".join(caught.value.__notes__))


def test_an_objective_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(raypso.InputError, match="cannot be sent"):
        raypso.minimize(lambda x: lock.locked(), BOX, workers=2)


def test_ctrl_c_does_not_wait_for_a_slow_evaluation(tmp_path, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    driver = os.getpid()

    def slow(x):
        os.kill(driver, signal.SIGINT)
        time.sleep(600)

    with pytest.raises(KeyboardInterrupt):
        raypso.minimize(slow, [(0, 1)], backend="ray", workers=1, db="a.db")
    assert raypso.open_run("a.db").status == "stopped"


@pytest.mark.parametrize("method", ["auto", "classic"])
def test_a_local_run_resumes_on_actors(method):
    settings = {"dimensions": 4, "method": method, "seed": 1}
    raypso.minimize("rastrigin", iterations=30, db="whole.db", **settings)
    raypso.minimize("rastrigin", iterations=11, db="cut.db", **settings)
    raypso.resume("cut.db", iterations=30, workers=2)
    assert record_of("cut.db") == record_of("whole.db")
