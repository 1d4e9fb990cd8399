import functools
import random
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import soak
from support import (
    RAYPSO,
    answer,
    execute,
    flags,
    mpiexec,
    raypso_json,
    record_of,
    recorded_iteration,
    slow,
    sql,
    started,
    wait_until,
)

import raypso

SMALL = {"dimensions": 3, "method": "classic", "particles": 10, "seed": 1, "record_every": 4}
SLOW = """
import time
def f(x):
    with open("calls", "a") as calls:
        print(x.tolist(), file=calls)
    time.sleep(0.05)
    return float(x @ x)
"""


def calls():
    return Path("calls").read_text().splitlines() if Path("calls").exists() else []


@pytest.mark.parametrize("neighbors", [3, 10])
@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({"iterations": 0}, {"iterations": 30}),
        ({"iterations": 9}, {"iterations": 30}),
        ({"iterations": 9}, {"iterations": 9}),
        ({"max_evals": 7}, {"max_evals": 305}),
        ({"max_evals": 95}, {"max_evals": 305}),
        ({"stall": 2}, {"stall": 9}),
    ],
)
def test_an_extended_run_equals_an_unbroken_one(neighbors, short, long):
    raypso.minimize("rastrigin", neighbors=neighbors, db="cut.db", **SMALL, **short)
    whole = raypso.minimize("rastrigin", neighbors=neighbors, db="whole.db", **SMALL, **long)
    assert answer(raypso.resume("cut.db", **long)) == answer(whole)
    assert answer(raypso.resume("cut.db")) == answer(whole)
    assert record_of("cut.db") == record_of("whole.db")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return functools.cache(functools.partial(soak.unbroken, tmp_path_factory.mktemp("unbroken")))


@pytest.mark.parametrize(
    ("engine", "victim", "number"),
    [
        ("lockstep", "local driver", signal.SIGKILL),
        ("lockstep", "local driver", signal.SIGTERM),
        slow("lockstep", "rank", signal.SIGKILL),
        slow("lockstep", "rank", signal.SIGINT),
        slow("lockstep", "ray driver", signal.SIGTERM),
        ("lockstep", "actor", signal.SIGKILL),
        ("queue", "local driver", signal.SIGKILL),
        slow("queue", "local driver", signal.SIGTERM),
        ("queue", "rank", signal.SIGKILL),
        slow("queue", "rank", signal.SIGINT),
        ("queue", "ray driver", signal.SIGTERM),
        slow("queue", "actor", signal.SIGKILL),
    ],
)
@pytest.mark.more
def test_a_killed_run_loses_nothing(tmp_path, unbroken, engine, victim, number):
    rng = random.Random(f"{victim} {number}")
    soak.kill_and_compare(rng, victim, number, tmp_path / "a.db", engine, unbroken(engine))


@pytest.mark.parametrize(
    ("ranks", "mode"), [(0, []), (2, []), (2, ["--asynchronous"])], ids=["local", "mpi", "async"]
)
@pytest.mark.parametrize("method", [slow("classic"), "auto"])
@pytest.mark.more
def test_only_evaluations_in_flight_are_repeated(ranks, mode, method):
    Path("slow.py").write_text(SLOW)
    settings = SMALL | {"bounds": (-1, 1), "iterations": 4, "record_every": 1000}
    settings |= {"method": method, "checkpoint_every": 0.4}
    run = "run", "--function", "slow.py:f", *flags(**settings), "--db", "a.db", *mode
    with started(*(mpiexec(ranks) if ranks else []), *RAYPSO, *run):
        wait_until(lambda: len(calls()) >= 26)
    wait_until(lambda: execute(*RAYPSO, "resume", "a.db").returncode == 0)
    result = raypso.resume("a.db")
    assert result.nfev == 50 and 50 <= len(calls()) <= 50 + max(ranks, 1)
    assert [row[0] for row in record_of("a.db")[0]] == [0, 1, 2, 3, 4]
    assert len(raypso.open_run("a.db").evaluations["id"]) == 50
    if not mode:
        assert answer(result) == answer(raypso.minimize(lambda x: float(x @ x), **settings))


@pytest.mark.more
def test_a_signal_to_the_whole_job_is_no_failure_of_the_simulator(tmp_path):
    script = f"echo $$ >> {tmp_path}/calls; [ -e {tmp_path}/quick ] || exec sleep 1000; echo $0"
    Path("a.toml").write_text(
        f'command = ["sh", "-c", "{script}", "{{{{x1}}}}"]\nbounds = [[0, 1]]\nthreads = 1\n'
        'on_failure = "worst"\nparticles = 3\niterations = 1\ndb = "a.db"'
    )
    with started(*RAYPSO, "run", "a.toml") as process:
        execute("kill", wait_until(calls)[0])
        process.terminate()
        assert process.wait(30) == 143
    Path("quick").touch()
    assert raypso_json("resume", "a.db")["nfev"] == 6
    assert sql("a.db", "SELECT * FROM failures") == []


def test_a_changed_file_is_refused_but_a_new_comment_is_not(cli, refused):
    Path("m.py").write_text("def f(x):\n    return x @ x")
    cli("run", "--function", "m.py:f", *flags(**SMALL, bounds=(-1, 1), iterations=3, db="a.db"))
    Path("m.py").write_text("# the misfit\ndef f(x):\n    return x @ x")
    assert "m.py:f" in cli("resume", "a.db", "--iterations", 5).stderr
    Path("m.py").write_text("open('ran', 'w')\ndef f(x):\n    return x @ x + 1")
    assert cli("resume", "a.db").exit_code == 0 and not Path("ran").exists()
    assert "--force" in refused("resume", "a.db", "--iterations", 7)
    assert recorded_iteration("a.db") == 5
    assert cli("resume", "a.db", "--iterations", 7, "--force").exit_code == 0
    assert recorded_iteration("a.db") == 7


def test_a_callable_is_passed_again_and_compared():
    def make(power):
        log = Counter()
        return lambda x, data: log.update("x") or float(np.abs(x - data).sum() ** power)

    data, settings = np.ones(3), SMALL | {"bounds": (-2, 2)}
    raypso.minimize(make(2), args=data, iterations=3, db="a.db", **settings)
    with pytest.raises(raypso.InputError, match="holds no code"):
        raypso.resume("a.db", iterations=9)
    for fun, args in (make(3), data), (make(2), 2 * data), (lambda x, _: 0.0, data):
        with pytest.raises(raypso.InputError, match="has changed"):
            raypso.resume("a.db", fun, args, iterations=9)
    whole = raypso.minimize(make(2), args=data, iterations=9, **settings)
    assert answer(raypso.resume("a.db", make(2), data, iterations=9)) == answer(whole)


def test_ctrl_c_in_python_checkpoints_and_raises(request):
    # A test run that was started in the background inherits an ignored SIGINT.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    with pytest.raises(KeyboardInterrupt):
        raypso.minimize(
            "sphere", iterations=50, db="a.db", **SMALL,
            callback=lambda now: now.nit == 5 and signal.raise_signal(signal.SIGINT),
        )  # fmt: skip
    assert sql("a.db", "SELECT DISTINCT iteration FROM checkpoints") == [(6,)]
    assert answer(raypso.resume("a.db")) == answer(
        raypso.minimize("sphere", iterations=50, **SMALL)
    )


def test_a_run_cannot_be_resumed_twice_at_once():
    attempts = []

    def try_to_resume(_):
        attempts.append(execute(*RAYPSO, "resume", "a.db"))
        with pytest.raises(raypso.RunError, match="already running"):
            raypso.resume("a.db")

    raypso.minimize("sphere", iterations=1, db="a.db", **SMALL)
    raypso.resume("a.db", iterations=3, callback=try_to_resume)
    assert [(a.returncode, "already running" in a.stderr) for a in attempts] == [(1, True)] * 2


def test_bad_requests(refused):
    raypso.minimize("sphere", iterations=9, db="a.db", **SMALL)
    assert "no file" in refused("resume", "absent.db")
    assert "no run 5" in refused("resume", "a.db", "--run", 5)
    assert "already at iteration 9" in refused("resume", "a.db", "--iterations", 3)
    with pytest.raises(raypso.InputError, match="particles: cannot change"):
        raypso.resume("a.db", particles=5)
