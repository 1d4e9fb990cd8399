"""raypso as the tasks of srun."""

import pytest
from mpis import module_load
from support import RAYPSO, flags, sql

import raypso

SWARM = {"dimensions": 4, "neighbors": 5, "iterations": 30, "seed": 1}
RASTRIGIN = ["--function", "rastrigin", *flags(**SWARM)]


@pytest.mark.parametrize(
    ("library", "plugin"),
    [("mpich", "pmi2"), ("openmpi4", "pmix"), ("openmpi5", "pmix"), ("intel", "pmi2")],
)
def test_sruns_tasks_are_the_ranks(slurm, library, plugin):
    step = "srun", f"--mpi={plugin}", "-N2", "-n2"
    done = slurm.run(*step, *RAYPSO, "run", *RASTRIGIN, "--db", "a.db", **module_load(library))
    assert done.returncode == 0, done.stderr
    best = raypso.minimize("rastrigin", **SWARM).fun
    assert sql("a.db", "SELECT backend, workers, best_fitness FROM runs") == [("mpi", 2, best)]


def test_tasks_without_mpi_say_that_they_are_alone(slurm):
    step = "srun", "--mpi=none", "-n2", *RAYPSO, "run", *RASTRIGIN
    assert "2 tasks without MPI, so each makes a whole run" in slurm.run(*step).stderr
    assert "without MPI" not in slurm.run(*step, "--backend", "local").stderr
    refused = slurm.run(*step, "--backend", "mpi")
    assert refused.returncode == 2 and "--mpi=pmix" in refused.stderr and not refused.stdout


@pytest.mark.parametrize("plugin", ["pmix", "pmi2"])
def test_a_lone_task_is_no_mpi_job(slurm, plugin):
    thrice = "sh", "-ec", '"$@"; "$@"; "$@" --workers 2', "sh"
    run = *RAYPSO, "run", *RASTRIGIN, "--db", "a.db"
    step = "srun", f"--mpi={plugin}", "-n1", "-c2"
    done = slurm.run(*step, *thrice, *run, **module_load("openmpi4"))
    assert done.returncode == 0, done.stderr
    assert sql("a.db", "SELECT backend FROM runs") == [("local",), ("local",), ("ray",)]


def test_threads_that_srun_crowds_on_one_core_get_a_warning(slurm):
    done = slurm.run("srun", "-n1", "-c1", *RAYPSO, "run", *RASTRIGIN, "--threads", 2)
    assert "bound to 1 of the cores" in done.stderr and "--cpus-per-task 2" in done.stderr
