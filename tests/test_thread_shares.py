"""The threads that an objective's libraries and programs are told to use."""

import contextlib
import os
import sqlite3
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import RAYPSO, execute, flags, mpiexec
from threadpoolctl import threadpool_info, threadpool_limits

import raypso
from raypso.backends.machine import usable_cores
from raypso.objectives.thread_counts import thread_variables

SMALL = {"bounds": (-5, 5), "dimensions": 2, "max_evals": 24, "seed": 1}
PBS = {"PBS_JOBID": "1.server", "NCPUS": "3", "OMP_NUM_THREADS": "3"}


@pytest.fixture(autouse=True)
def nothing_said(monkeypatch):
    for name in thread_variables(1):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def sixteen_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)))


def column(name):
    return set(raypso.open_run("a.db").evaluations[name])


def told_to_programs(**settings):
    """OpenMP's, OpenBLAS's and Julia's counts, with 0 for none."""
    names = "OMP", "OPENBLAS", "JULIA"
    script = "".join(f'echo "{name}=${{{name}_NUM_THREADS:-0}}"; ' for name in names)
    raypso.minimize(
        command=["sh", "-c", script + "echo {{x1}} {{x2}}"], particles=4, db="a.db",
        extra_outputs={name: rf"{name}=(\d+)" for name in names}, **SMALL, **settings,
    )  # fmt: skip
    return [count for name in names for count in column(name)]


@pytest.mark.parametrize(
    ("threads", "variables", "told"),
    [
        (4, {}, [1, 1, 1]),
        (16, {}, [4, 4, 4]),  # only four run at once
        (1, {}, [0, 0, 0]),
        (4, {"OMP_NUM_THREADS": "3"}, [3, 0, 1]),
        (4, {"OPENBLAS_NUM_THREADS": "3"}, [1, 3, 1]),
        (4, PBS, [1, 1, 1]),
        (16, PBS, [3, 3, 3]),
        (4, PBS | {"OMP_NUM_THREADS": "2"}, [2, 0, 1]),
    ],
)
@pytest.mark.more
def test_programs_share_the_cores(sixteen_cores, monkeypatch, threads, variables, told):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert told_to_programs(threads=threads) == told


def test_programs_share_an_actors_cores_whatever_ray_presets(callers_ray):
    assert told_to_programs(backend="ray", workers=1, threads=4) == [1, 1, 1]


def test_fewer_programs_run_at_once_and_each_is_told_its_cores():
    script = (
        'touch "$0/$$"; sleep 0.1; echo "running=$(ls "$0" | wc -l)"; rm "$0/$$"; '
        'echo "told=$OMP_NUM_THREADS$MKL_NUM_THREADS$NUMBA_NUM_THREADS"; echo {{x1}} {{x2}}'
    )
    os.mkdir("running")
    raypso.minimize(
        command=["sh", "-c", script, os.path.abspath("running")], threads=7, evaluation_cores=3,
        extra_outputs={name: rf"{name}=(\d+)" for name in ("running", "told")}, db="a.db", **SMALL,
    )  # fmt: skip
    assert max(column("running")) == 2 and column("told") == {333}


def threads_seen(x):
    blas = {
        library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"
    }
    return {"fitness": x[0], "omp": int(os.environ["OMP_NUM_THREADS"]), "blas": max(blas)}


@pytest.mark.parametrize("timeout", [None, 60])
def test_a_python_function_gets_its_threads_and_the_caller_keeps_theirs(timeout, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    raypso.minimize(threads_seen, evaluation_cores=1, timeout=timeout, db="a.db", **SMALL)
    assert column("omp") == column("blas") == {1} and os.environ["OMP_NUM_THREADS"] == "5"


@pytest.mark.parametrize("picklable", [True, False])
def test_a_function_in_a_process_of_its_own_gets_its_share(sixteen_cores, picklable):
    with contextlib.closing(sqlite3.connect(":memory:")) as connection:
        held = None if picklable else connection
        raypso.minimize(
            lambda x, _: threads_seen(x), args=(held,), threads=2, timeout=60, db="a.db", **SMALL
        )
    assert column("omp") == {2} and max(column("blas")) <= 2


def test_a_lower_count_that_the_caller_set_is_kept(sixteen_cores):
    import scipy.linalg  # noqa: F401  # the caller can limit only a BLAS that is loaded

    with threadpool_limits(1):
        raypso.minimize(threads_seen, threads=2, db="a.db", **SMALL)
    assert (column("omp"), column("blas")) == ({2}, {1})


def test_a_run_on_another_thread_leaves_the_process_alone(sixteen_cores):
    with ThreadPoolExecutor() as pool:
        run = pool.submit(
            raypso.minimize, lambda x: -float("OMP_NUM_THREADS" in os.environ), threads=2, **SMALL
        )
    assert run.result().fun == 0


@pytest.mark.parametrize(("variables", "told"), [({}, 2), ({"OMP_NUM_THREADS": "1"}, 1)])
def test_an_actor_gets_its_threads_unless_told_otherwise(callers_ray, variables, told):
    def seen(x):
        return {"fitness": x[0], "omp": int(os.environ["OMP_NUM_THREADS"])}

    placed = {"workers": 1, "threads": 2, "resources": {"CPU": 1}}
    raypso.minimize(seen, runtime_env={"env_vars": variables}, db="a.db", **placed, **SMALL)
    assert column("omp") == {told}


MODEL = """
import numba, threadpoolctl
@numba.njit(parallel=True)
def unused(): pass
def f(x):
    blas = max(library["num_threads"] for library in threadpoolctl.threadpool_info())
    return {"fitness": x[0], "blas": blas, "numba": numba.get_num_threads()}
"""


def test_a_ranks_libraries_leave_the_other_ranks_their_cores():
    Path("model.py").write_text(MODEL)
    run = *RAYPSO, "run", "--function", "model.py:f", *flags(**SMALL, db="a.db")
    done = execute(*mpiexec(2), *run)
    assert done.returncode == 0, done.stderr
    assert column("blas") == column("numba") == {max(1, usable_cores() // 2)}


def test_a_library_that_loads_during_the_run_gets_its_cores_afterwards():
    script = (
        "import os, raypso, threadpoolctl\n"
        "def f(x):\n    import scipy.linalg\n    return x[0]\n"
        f"raypso.minimize(f, evaluation_cores=1, **{SMALL})\n"
        "print({library['num_threads'] for library in threadpoolctl.threadpool_info()})"
    )
    assert execute(sys.executable, "-c", script).stdout == f"{{{len(os.sched_getaffinity(0))}}}\n"
