"""The queue engine, on real threads, actors and ranks."""

import json
import os
import signal
import sys
import time
from collections import Counter
from pathlib import Path

import pinned
import pytest
from support import (
    ROOT,
    answer,
    defined,
    execute,
    mpiexec,
    raypso_json,
    record_of,
    slow,
    sql,
    straggler_source,
)

import raypso

BOX = [(-5, 5)] * 3
EXAMPLE = ROOT / "examples/predator_prey/calibrate.toml"

# Uneven enough that results come back out of order, and slow enough to be handed out singly.
UNEVEN = """
import random, time
def uneven(x):
    time.sleep(0.03 * random.Random(x.tobytes()).random() ** 3)
    return {"fitness": float(((x - 1) ** 2).sum()), "first": x[0]}
"""

# One evaluation returns only once most others of its iteration have, which static shares forbid.
STRAGGLER = straggler_source(waits_for=11, others_take=0.011)

IN_STEP = [
    {"method": method, "particles": 12, "max_evals": 80, "seed": 1}
    for method in ("auto", "spso2011")
]


def assert_as_alone(settings, db, run_id, workers):
    raypso.minimize(lambda x: float(((x - 1) ** 2).sum()), BOX, db="alone.db", **settings)
    assert record_of(db, run_id) == record_of("alone.db", raypso.open_run("alone.db").id)
    found = raypso.open_run(db, run_id).evaluations
    assert found["first"].tolist() == found["x1"].tolist() and len(found["id"]) == 80
    assert set(found["worker"]) == set(range(workers))


@pytest.mark.usefixtures("callers_ray")
@pytest.mark.parametrize(("settings", "collective"), [(IN_STEP[0], "zmq"), (IN_STEP[1], "gloo")])
def test_one_answer_on_ray(settings, collective):
    raypso.minimize(
        defined(UNEVEN, "uneven"), BOX, workers=3, collective=collective, db="a.db", **settings
    )
    assert_as_alone(settings, "a.db", 1, 3)


@pytest.mark.more
def test_one_answer_on_mpi_where_an_idle_rank_takes_the_next_trial():
    script = f"""{UNEVEN}{STRAGGLER}
import raypso
for settings in {IN_STEP}:
    raypso.minimize(uneven, {BOX}, db="a.db", **settings)
raypso.minimize(straggler, {BOX}, method="classic", particles=12, iterations=0)
"""
    done = execute(*mpiexec(3), sys.executable, "-c", script, timeout=60)
    assert done.returncode == 0, done.stderr
    for run_id, settings in enumerate(IN_STEP, 1):
        assert_as_alone(settings, "a.db", run_id, 3)


@pytest.mark.usefixtures("callers_ray")
def test_an_idle_actor_takes_the_next_trial():
    result = raypso.minimize(
        defined(STRAGGLER, "straggler"),
        BOX,
        method="classic",
        particles=12,
        iterations=0,
        workers=2,
    )
    assert result.nfev == len(Path("calls").read_text()) == 12


@pytest.mark.usefixtures("callers_ray")
@pytest.mark.parametrize("placement", ["local", "zmq", "gloo", "mpi"])
@pytest.mark.more
def test_each_thread_of_each_worker_runs_a_program(tmp_path, placement):
    """No program ends before all six have begun."""
    wait = (
        f'cd {tmp_path}; touch "began$0"; until [ $(ls began* | wc -l) = 6 ]; do sleep 0.05; done'
    )
    settings = {"command": ["sh", "-c", f"{wait}; echo $0", "{{x1}}"], "bounds": [[0, 1]]}
    settings |= {"particles": 6, "iterations": 0, "seed": 1, "timeout": 30}
    if placement == "mpi":
        Path("a.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in settings.items()))
        result = raypso_json("run", "a.toml", "--threads", 3, launcher=mpiexec(2))
    elif placement == "local":
        result = raypso.minimize(None, threads=6, **settings)
    else:
        result = raypso.minimize(None, workers=2, threads=3, collective=placement, **settings)
    assert answer(result) == answer(raypso.minimize(lambda x: x[0], **settings | {"command": None}))


@pytest.mark.parametrize("name", list(pinned.cases())[::3])
def test_a_named_method_keeps_its_bits_on_the_queue(monkeypatch, name):
    case = pinned.cases()[name]
    in_lockstep = pinned.bits("a.db", raypso.minimize(None, db="a.db", **case))
    monkeypatch.setattr("raypso.driver.run.needs_the_queue", lambda *_: True)
    assert pinned.bits("a.db", raypso.minimize(None, db="a.db", **case)) == in_lockstep


@pytest.mark.parametrize("method", ["classic", "comprehensive", "spso2011"])
def test_either_engine_resumes_the_others_run(method):
    def fun(x):
        return float(x @ x)

    settings = {"method": method, "particles": 9, "seed": 1, "inertia": "constant"}
    raypso.minimize(fun, BOX, max_evals=300, db="whole.db", **settings)
    raypso.minimize(fun, BOX, max_evals=50, db="cut.db", **settings)
    for budget, retries in (130, 1), (300, 0):  # a policy for failures takes the queue
        raypso.resume("cut.db", fun, max_evals=budget, retries=retries)
    assert record_of("cut.db") == record_of("whole.db")


@pytest.mark.usefixtures("callers_ray")
@pytest.mark.parametrize(
    ("number", "mode"),
    [
        (signal.SIGKILL, {}),
        (signal.SIGKILL, {"collective": "gloo"}),
        slow(signal.SIGSTOP, {"asynchronous": True}),
    ],
    ids=str,
)
def test_a_lost_actor_repeats_only_its_trial_in_flight(caplog, number, mode):
    def fun(x):
        with open("calls", "a+") as calls:
            print(x.tolist(), file=calls, flush=True)
            calls.seek(0)
            if calls.readlines()[40:41] == [f"{x.tolist()}\n"] and not Path("done").exists():
                Path("done").touch()
                os.kill(os.getpid(), number)
        time.sleep(0.011)
        return float(x @ x)

    settings = {"max_evals": 120, "seed": 1}
    result = raypso.minimize(fun, BOX, workers=3, peer_timeout=2, **settings, **mode)
    calls = Path("calls").read_text().splitlines()
    assert result.nfev == len(set(calls)) == len(calls) - 1 == 120
    assert Counter(calls)[calls[40]] == 2 and "recovery 1 of 3" in caplog.text
    if "asynchronous" not in mode:
        assert answer(result) == answer(raypso.minimize(lambda x: float(x @ x), BOX, **settings))


@pytest.mark.slow
def test_the_example_runs_auto_on_every_worker_asynchronously():
    placement = "--workers", 10, "--asynchronous", "--db", "fit.db", "--max-evals", 150
    result = raypso_json("run", EXAMPLE, *placement, "--seed", 1, launcher=mpiexec(10))
    run = raypso.open_run("fit.db")
    assert (result["method"], run.settings["particles"]) == ("auto", 10)
    assert sql("fit.db", "SELECT method, workers FROM runs") == [("auto", 10)]
    assert set(run.evaluations["worker"]) == set(range(10))
    assert run.evaluations["fitness"].min() == result["fun"]


@pytest.mark.more
def test_rank_0_stops_evaluating_if_that_keeps_it_from_dispatching():
    script = """
import ctypes, raypso
def fun(x):
    ctypes.PyDLL(None).usleep(80_000)  # keeps the GIL, as wrapped Fortran does
    return x[0]
raypso.minimize(fun, [(0, 1)], asynchronous=True, max_evals=60, db="a.db", seed=1)
"""
    done = execute(*mpiexec(4), sys.executable, "-c", script)
    assert done.returncode == 0, done.stderr
    shares = Counter(raypso.open_run("a.db").evaluations["worker"].tolist())
    assert shares[0] <= 6 and shares.total() == 60


@pytest.mark.more
class TestWidth:
    def width(self, cli, *words):
        done = cli("run", *words, "--iterations", 0, "--db", "a.db", "--seed", 1)
        width = raypso.open_run("a.db").settings["particles"]
        assert f"auto, {width} particles" in done.stderr
        return width

    def test_it_grows_with_what_the_user_asks_for_and_not_with_the_machine(self, cli, monkeypatch):
        monkeypatch.setattr("raypso.backends.local.usable_cores", lambda: 24)
        Path("m.py").write_text("def f(x): return x[0]")
        python = "--function", "m.py:f", "--bounds", 0, 1, "--dimensions", 2
        assert self.width(cli, EXAMPLE) == self.width(cli, *python, "--threads", 12) == 8
        assert self.width(cli, EXAMPLE, "--threads", 12) == 12
        assert self.width(cli, EXAMPLE, "--threads", 12, "--particles", 5) == 5

    def test_a_laptop_repeats_the_wider_run(self):
        problem = "run", "--function", "ackley", "--dimensions", 3, "--iterations", 20, "--seed", 1
        wide = raypso_json(*problem, "--threads", 5, launcher=mpiexec(2))
        assert wide["nfev"] == 210 and answer(wide) == answer(
            raypso_json(*problem, "--particles", 10)
        )

    def test_more_workers_than_particles_is_no_error(self):
        words = "--function", "ackley", "--dimensions", 3, "--particles", 2, "--iterations", 3
        done = execute(*mpiexec(3), sys.executable, "-m", "raypso", "run", *words)
        assert done.returncode == 0 and done.stderr.count("of the 3 workers busy") == 1

    def test_submit_fills_its_allocation(self, cli):
        job = "submit", EXAMPLE, "--scheduler", "pbs", "--chunks", 4, "--cores", 32, "--dry-run"
        for words in [], ["--asynchronous", "--particles", 16]:
            done = cli(*job, *words)
            assert "--workers 128 " in done.stdout and done.stderr == ""
        assert "--particles 128" in cli(*job, "--particles", 16).stderr
