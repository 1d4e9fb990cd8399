"""An objective that works alone works with workers and with a timeout."""

import ctypes
import importlib
import signal
import sqlite3
import sys
from pathlib import Path

import numpy as np
import pytest
from support import RAYPSO, alive, answer, execute, mpiexec, slow, started, wait_until

import raypso

pytestmark = pytest.mark.usefixtures("callers_ray")

SMALL = {"bounds": [(-2, 2)] * 2, "max_evals": 16, "seed": 1}
PLACES = [{"timeout": 60}, {"workers": 2}, {"workers": 2, "timeout": 60}]

DEMANDING = """
import ctypes, multiprocessing, signal, sqlite3, threading, time
solver = ctypes.CDLL("libm.so.6")
solver.cosh.argtypes, solver.cosh.restype = [ctypes.c_double], ctypes.c_double
LEVEL = 0

class Table:
    def __init__(self):
        self.connection, self.lock, self.scale = sqlite3.connect(":memory:"), threading.Lock(), 1
table = Table()

def one_site(value):
    return solver.cosh(value - LEVEL)

def misfit(x):
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    child = multiprocessing.get_context("fork").Process(target=time.sleep, args=(100,))
    child.start()
    child.terminate()
    child.join(20)
    assert child.exitcode == -signal.SIGTERM
    with table.lock, multiprocessing.get_context("fork").Pool(2) as pool:
        total = sum(pool.map(one_site, x.tolist()))
        return table.scale * table.connection.execute("SELECT ?", [total]).fetchone()[0]
"""


@pytest.fixture
def module(tmp_path, monkeypatch, request):
    def imported(source):
        Path("wrapped_model.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        request.addfinalizer(lambda: sys.modules.pop("wrapped_model"))
        return importlib.import_module("wrapped_model")

    alarm = signal.getsignal(signal.SIGALRM)
    yield imported
    signal.signal(signal.SIGALRM, alarm)


@pytest.mark.parametrize("place", PLACES, ids=str)
def test_handles_a_pool_an_alarm_and_values_set_after_the_import(module, place, capfd):
    model = module(DEMANDING)
    model.LEVEL, model.table.scale = 1, 3
    alone = raypso.minimize(model.misfit, **SMALL)
    assert answer(raypso.minimize(model.misfit, **SMALL, **place)) == answer(alone)
    assert alone.fun == pytest.approx(3 * np.cosh(alone.x - 1).sum())
    assert "Traceback" not in capfd.readouterr().err


def test_the_same_from_a_file(cli):
    Path("m.py").write_text(DEMANDING.replace("signal.signal(signal.SIGALRM, signal.SIG_IGN)", ""))
    settings = SMALL | {"function": "m.py:misfit"}
    assert answer(raypso.minimize(None, workers=2, **settings)) == answer(
        raypso.minimize(None, **settings)
    )


def test_a_c_library_in_a_closure_travels_with_its_signatures():
    library = ctypes.CDLL("libm.so.6")
    modf = library.modf
    modf.argtypes, modf.restype = (
        [ctypes.c_double, ctypes.POINTER(ctypes.c_double)],
        ctypes.c_double,
    )

    def fun(x):
        return modf(x[0], ctypes.c_double()) + library.modf(x[1], ctypes.c_double())

    assert answer(raypso.minimize(fun, workers=2, **SMALL)) == answer(raypso.minimize(fun, **SMALL))


def test_a_timeout_takes_whatever_the_function_holds():
    connection = sqlite3.connect(":memory:")
    connection.execute("CREATE TABLE levels AS SELECT 1")

    def fun(x):
        while x[0] > 1.5:
            pass
        return abs(x[0] - connection.execute("SELECT * FROM levels").fetchone()[0])

    result = raypso.minimize(
        fun, timeout=0.5, on_failure="worst", x0=[[2, 0], [1, 0]], **SMALL | {"max_evals": 3}
    )
    assert (result.fun, result.x.tolist()) == (0, [1, 0])


@pytest.mark.parametrize("place", [{}, {"method": "classic"}, *PLACES], ids=str)
def test_a_constraint_sees_what_the_function_has_just_computed(place):
    class Beam:
        stress = 0.0

        def cost(self, x):
            self.stress = 10 / x[0]
            return x[0]

    beam = Beam()
    safe = {"type": "ineq", "fun": lambda _: 5 - beam.stress}
    result = raypso.minimize(
        beam.cost, [(0.1, 10)], constraints=safe, max_evals=200, seed=1, **place
    )
    assert result.success and 2 <= result.x[0] < 2.1


def test_a_handle_that_no_import_makes_is_named(module):
    model = module("connection = None\ndef misfit(x): return connection.total_changes")
    model.connection = sqlite3.connect(":memory:")
    with pytest.raises(ValueError, match=r"wrapped_model\.connection cannot be pickled"):
        raypso.minimize(model.misfit, workers=2, **SMALL)


def test_an_alarm_in_a_run_that_would_be_in_lockstep():
    def rows(x):
        signal.signal(signal.SIGVTALRM, signal.SIG_DFL)
        return x[:, 0]

    settings = SMALL | {"method": "classic", "vectorized": True, "max_evals": 100}
    assert answer(raypso.minimize(rows, workers=2, db="a.db", **settings)) == answer(
        raypso.minimize(rows, **settings)
    )


@pytest.mark.parametrize(
    "place", [*PLACES, {"workers": 2, "method": "classic", "particles": 1000}], ids=str
)
def test_no_two_processes_draw_the_same_random_numbers(module, place):
    model = module("""
import os, random, numpy as np
GENERATOR, LEGACY = np.random.default_rng(1), np.random.RandomState(2)
class Model:
    def __init__(self):
        self.plain = random.Random(3)
    def misfit(self, x, crashes):
        with open("draws", "a") as draws:
            print(GENERATOR.random(), LEGACY.rand(), self.plain.random(), file=draws)
        return os._exit(1) if crashes and x[0] < -1 else 1.0
""")
    crashes = "timeout" in place
    settings = SMALL | place | {"on_failure": "worst" if crashes else "abort"}
    settings["max_evals"] = place.get("particles", 16)
    raypso.minimize(model.Model().misfit, args=(crashes,), **settings)
    draws = Path("draws").read_text().split()
    assert len(set(draws)) == len(draws) >= 48


LINGERING = """
import os, subprocess, time
def f(x):
    subprocess.run("setsid sleep 1000 >/dev/null 2>&1 & echo $! >> pids", shell=True)
    if not (child := os.fork()):
        os.setsid()
        time.sleep(1000)
    print(child, file=open("pids", "a"), flush=True)
    time.sleep(1000)
"""


@pytest.mark.parametrize(
    ("number", "ranks", "words"),
    [
        (signal.SIGTERM, 0, []),
        (signal.SIGKILL, 0, ["--method", "classic"]),
        (signal.SIGTERM, 2, []),
        slow(signal.SIGTERM, 0, ["--backend", "ray", "--workers", 1]),
    ],
    ids=str,
)
def test_nothing_that_an_evaluation_started_outlives_a_stopped_run(number, ranks, words):
    Path("m.py").write_text(LINGERING)
    Path("pids").touch()
    run = "run", "--function", "m.py:f", "--dimensions", 1, "--bounds", 0, 1, *words
    with started(*(mpiexec(ranks) if ranks else []), *RAYPSO, *run) as process:
        wait_until(lambda: len(Path("pids").read_text().split()) == 2 * max(1, ranks))
        process.send_signal(number)
        process.wait(30)
        wait_until(lambda: not any(alive(int(pid)) for pid in Path("pids").read_text().split()), 15)


def test_a_server_that_the_function_started_is_still_there_after_a_normal_end():
    script = """
import subprocess, time, raypso
servers = []
def fun(x):
    servers.append(subprocess.Popen(["sleep", "30"]))
    return x[0]
raypso.minimize(fun, [(0, 1)], max_evals=1)
time.sleep(1)
print(servers[0].poll())
servers[0].kill()
"""
    assert execute(sys.executable, "-c", script).stdout == "None\n"
