"""Helpers for tests that start real processes and read real databases."""

import contextlib
import importlib.util
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parent.parent
RAYPSO = [sys.executable, "-m", "raypso"]
ANSWER = ("fun", "x", "nit", "nfev")


def require(condition, reason):
    if not condition:
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason, allow_module_level=True)


def need_tool(name):
    require(shutil.which(name), f"{name} is not installed")


def need_module(name):
    require(importlib.util.find_spec(name), f"{name} is not installed")


def slow(*values, **options):
    """A costly variant of a case that CI runs. `make test-systems` runs these."""
    return pytest.param(*values, marks=pytest.mark.slow, **options)


def mpiexec(ranks):
    need_tool("mpiexec")
    return ["mpiexec", "-n", str(ranks)]


def execute(*command, timeout=180, **options):
    return subprocess.run(
        list(map(str, command)), capture_output=True, text=True, timeout=timeout, **options
    )


def raypso_json(*arguments, launcher=(), **options):
    done = execute(*launcher, *RAYPSO, *arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@contextlib.contextmanager
def started(*command, **options):
    """A process that is gone, with all its descendants, when the block ends."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    with subprocess.Popen(list(map(str, command)), start_new_session=True, **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                kill_all(family(process.pid))


def family(pid):
    try:
        return [psutil.Process(pid), *psutil.Process(pid).children(recursive=True)]
    except psutil.Error:
        return []


def kill_all(processes):
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()


def alive(process):
    try:
        process = psutil.Process(process) if isinstance(process, int) else process
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def sql(db, query, *parameters):
    with contextlib.closing(sqlite3.connect(db, timeout=30)) as connection, connection:
        return connection.execute(query, parameters).fetchall()


def recorded_iteration(db):
    """The latest iteration on disk, or -1."""
    with contextlib.suppress(sqlite3.OperationalError):
        if os.path.exists(db):
            return sql(db, "SELECT coalesce(max(iteration), -1) FROM iterations")[0][0]
    return -1


def record_of(db, run_id=1):
    """Everything in a run's record that must not depend on how or where it ran."""
    columns = "iteration, evaluations, best_fitness, iteration_best, mean_fitness"
    swarms = "iteration, first_particle, fitness, positions, velocities"
    return [
        sql(db, f"SELECT {names} FROM {table} WHERE run_id = ? ORDER BY 1, 2", run_id)
        for table, names in (("iterations", columns), ("swarms", swarms))
    ]


def answer(result):
    return {key: list(result[key]) if key == "x" else result[key] for key in ANSWER}


def flags(**settings):
    words = []
    for key, value in settings.items():
        words += [f"--{key.replace('_', '-')}", *(value if isinstance(value, tuple) else [value])]
    return list(map(str, words))


def defined(source, name):
    exec(source, namespace := {})
    return namespace[name]


def straggler_source(waits_for, others_take=0):
    """Defines `straggler`, whose first call returns only once `waits_for` others have."""
    return f"""
import os, time
def straggler(x):
    try:
        os.mkdir("first")
        while not os.path.exists("calls") or os.path.getsize("calls") < {waits_for}:
            time.sleep(0.01)
    except FileExistsError:
        time.sleep({others_take})
    with open("calls", "a") as calls:
        calls.write(".")
    return float(x @ x)
"""
