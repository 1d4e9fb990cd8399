"""Open MPI binds each rank to one core unless it is told otherwise."""

import os
from pathlib import Path

import pytest
from hosts import two_hosts
from mpis import module_load
from support import RAYPSO, execute, flags, require

import raypso

MODEL = """
import subprocess, threadpoolctl
def f(x):
    blas = max(library["num_threads"] for library in threadpoolctl.threadpool_info())
    child = subprocess.check_output("env -u OMP_NUM_THREADS nproc", shell=True)
    return {"fitness": x[0], "blas": blas, "cores": int(child)}
"""


@pytest.mark.parametrize("library", ["openmpi4", "openmpi5"])
@pytest.mark.parametrize(
    ("launch", "threads", "cores"),
    [("-n 1", 2, 2), ("-n 2", 2, 2), ("-n 2", 1, 1), ("-n 2 --bind-to core", 2, 1)],
)
def test_threads_get_their_cores_or_a_warning(library, launch, threads, cores):
    require(os.geteuid() == 0, "network namespaces need root")
    Path("model.py").write_text(MODEL)
    settings = flags(function="model.py:f", dimensions=2, bounds=(0, 1), max_evals=24, seed=1)
    two_cores = "taskset", "-c", ",".join(map(str, sorted(os.sched_getaffinity(0))[:2]))
    with two_hosts() as (host, _):
        done = execute(
            *host.prefix, *two_cores, "mpiexec", "--allow-run-as-root", *launch.split(),
            *RAYPSO, "run", *settings, "--threads", threads, "--db", "a.db",
            env=os.environ | module_load(library),
        )  # fmt: skip
    assert done.returncode == 0, done.stderr
    seen = raypso.open_run("a.db").evaluations
    assert set(seen["cores"]) == set(seen["blas"]) == {cores}
    assert done.stderr.count("--bind-to none") == (cores < threads)
