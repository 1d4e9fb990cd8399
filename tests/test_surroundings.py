"""Closed terminals, the signals of schedulers, and locks."""

import errno
import fcntl
import json
import os
import pty
import signal
import sqlite3
import sys
import time
from pathlib import Path

import pytest
from support import RAYPSO, execute, sql, started, wait_until

import raypso

pytestmark = pytest.mark.more

CHATTY = """
import os, subprocess, sys, time
def f(x):
    print(x, flush=True)
    print(x, file=open("calls", "a"), flush=True)
    while os.path.getsize("calls") > 300 and not os.path.exists("closed"):
        time.sleep(0.02)
    time.sleep(0.012)
    print(x, file=sys.stderr)
    subprocess.run(["sh", "-c", "echo out; echo err >&2"], check=True)
    return float(x @ x)
"""
RUN = [*RAYPSO, "run", "--function", "m.py:f", "--dimensions", 2, "--bounds", -1, 1, "--seed", 1]


def calls():
    return Path("calls").read_text() if Path("calls").exists() else ""


@pytest.mark.parametrize(
    ("kind", "words"), [("terminal", ["--db", "a.db"]), ("pipe", []), ("pipe", ["--timeout", 60])]
)
def test_closed_output_loses_no_result_and_fails_no_evaluation(kind, words):
    Path("m.py").write_text(CHATTY)
    ours, theirs = pty.openpty() if kind == "terminal" else os.pipe()
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONUNBUFFERED"} | {"TERM": "xterm"}
    with started(
        *RUN, "--max-evals", 40, *words, stdout=theirs, stderr=theirs, env=variables
    ) as run:
        os.close(theirs)
        wait_until(lambda: len(calls()) > 300)
        os.close(ours)
        Path("closed").touch()
        assert run.wait(60) == 0
    if "--db" in words:
        assert sql("a.db", "SELECT status, evaluations FROM runs") == [("finished", 40)]
    else:
        (file,) = Path().glob("raypso-result-*.json")
        assert json.loads(file.read_text())["nfev"] == 40


def test_a_result_that_standard_output_cannot_take_goes_to_standard_error():
    done = execute(
        "sh",
        "-c",
        '"$@" > /dev/full',
        "sh",
        *RAYPSO,
        "run",
        "--function",
        "sphere",
        "--dimensions",
        1,
        "--db",
        "a.db",
    )
    assert done.returncode == 0 and "Best fitness" in done.stderr and "Error" not in done.stderr


@pytest.mark.parametrize("number", [signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2, signal.SIGXCPU])
def test_a_schedulers_warning_checkpoints_unless_the_user_has_a_use_for_it(cli, request, number):
    def fun(x):
        if len(seen := Path("calls").read_text() + ".") == 20:
            signal.raise_signal(number)
        Path("calls").write_text(seen)
        return x[0]

    before, heard = signal.getsignal(number), []
    request.addfinalizer(lambda: signal.signal(number, before))
    for handler in signal.SIG_IGN, lambda *_: heard.append(1):
        Path("calls").write_text("")
        signal.signal(number, handler)
        assert raypso.minimize(fun, [(0, 1)], max_evals=50).nfev == 50
    assert heard == [1]
    signal.signal(number, signal.SIG_DFL)
    Path("m.py").write_text(
        f"import os\ndef f(x):\n    os.kill(os.getpid(), {int(number)})\n    return x[0]"
    )
    assert cli(*RUN[3:], "--db", "a.db").exit_code == 128 + number
    assert sql("a.db", "SELECT DISTINCT status, iteration FROM runs, checkpoints") == [
        ("stopped", 0)
    ]
    assert signal.getsignal(number) == signal.SIG_DFL


STUCK = """
import time
calls = []
def f(x):
    calls.append(x)
    if len(calls) == 3:
        open("calls", "w").write(".")
        time.sleep(1000)
    time.sleep(0.012)
    return 7.5 + len(calls) % 2
"""


@pytest.mark.parametrize("method", ["auto", "classic"])
@pytest.mark.parametrize("from_python", [False, True])
def test_ctrl_c_without_a_database_shows_the_best_so_far(method, from_python):
    Path("m.py").write_text(STUCK)
    script = f"""
import signal, m, raypso
signal.signal(signal.SIGINT, signal.default_int_handler)
raypso.minimize(m.f, [(0, 1)], method="{method}")
"""
    command = (sys.executable, "-c", script) if from_python else (*RUN, "--method", method)
    with started(*command) as run:
        wait_until(calls)
        run.send_signal(signal.SIGINT)
        output, log = run.communicate(timeout=30)
    if from_python:
        assert "the best so far is 7.5 at [0." in log and "KeyboardInterrupt" in log
    else:
        assert run.returncode == 130 and output.endswith("Best fitness 7.5\n")


@pytest.mark.parametrize("seconds", [0, 0.02])
def test_a_signal_is_obeyed_while_the_database_is_locked(seconds):
    Path("m.py").write_text(
        f"import time\ndef f(x):\n    time.sleep({seconds})\n"
        "    open('calls', 'a').write('.')\n    return x[0]"
    )
    with started(*RUN, "--time-limit", 500, "--db", "a.db", "--lock-timeout", 500) as run:
        wait_until(calls)
        reader = sqlite3.connect("a.db", isolation_level=None, timeout=30)
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM runs").fetchall()
        time.sleep(1.5)
        run.terminate()
        _, log = run.communicate(timeout=30)
    assert run.returncode == 143 and "is locked" in log and "Traceback" not in log
    reader.close()
    assert raypso.resume("a.db", time_limit=0.1).success


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_is_named(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    raypso.minimize("sphere", dimensions=1, iterations=1, db="a.db")
    monkeypatch.setattr(fcntl, "lockf", refuse)
    with pytest.raises(raypso.RunError, match="file system has no locks"):
        raypso.resume("a.db", iterations=2)
    # To SQLite, a refusal looks like a lock that another process holds.
    holder = sqlite3.connect("a.db", isolation_level=None)
    holder.execute("BEGIN EXCLUSIVE")
    with pytest.raises(raypso.RunError, match="file system has no locks"):
        raypso.minimize("sphere", dimensions=1, db="a.db", lock_timeout=500)
