"""What raypso makes of a launcher's variables. The system tests have the real srun set them."""

import os

import pytest

import raypso
from raypso.backends.base import backend_name
from raypso.backends.ranks import warn_of_tasks_without_mpi
from raypso.cluster.schedulers import scheduler_of_this_job

PMIX = "PMIX_RANK=0 PMIX_NAMESPACE=slurm.pmix.7.0"


@pytest.fixture
def launched(monkeypatch):
    def launch(variables):
        for pair in variables.split():
            monkeypatch.setenv(*pair.split("="))

    warn_of_tasks_without_mpi.cache_clear()
    return launch


@pytest.mark.parametrize(
    ("variables", "workers", "backend", "warns"),
    [
        (f"{PMIX} SLURM_STEP_NUM_TASKS=2", None, "mpi", False),
        (f"{PMIX} SLURM_STEP_NUM_TASKS=1", None, "local", False),
        (f"{PMIX} SLURM_STEP_NUM_TASKS=1", 2, "ray", False),
        ("PMIX_RANK=1 PMIX_NAMESPACE=prterun-a@1 SLURM_STEP_NUM_TASKS=1", None, "mpi", False),
        ("PMI_RANK=3 PMI_SIZE=4 SLURM_STEP_NUM_TASKS=1", None, "mpi", False),
        ("PMI_RANK=0 PMI_SIZE=1 SLURM_STEP_NUM_TASKS=2", None, "local", False),
        ("PMI_RANK=0 PMI_SIZE=1", None, "mpi", False),
        ("PMI_RANK=0 PMI_SIZE=1", 2, "ray", False),
        ("SLURM_NTASKS=2", None, "local", False),  # the job's own script
        ("SLURM_STEP_NUM_TASKS=2", None, "local", True),
    ],
)
def test_the_backend(launched, caplog, variables, workers, backend, warns):
    launched(variables)
    assert backend_name(None, workers, False, None) == backend
    assert ("2 tasks without MPI" in caplog.text) == warns


def test_a_lone_task_hides_its_step_from_the_objective(launched):
    launched(f"{PMIX} SLURM_STEP_NUM_TASKS=1")
    result = raypso.minimize(lambda x: float("PMIX_RANK" in os.environ), [(0, 1)], max_evals=20)
    assert result.fun == 0 and os.environ["PMIX_RANK"] == "0"


@pytest.mark.parametrize(
    ("variables", "named", "found"),
    [
        ("SLURM_JOB_ID=7 PBS_JOBID=7", None, "slurm"),
        ("SLURM_JOB_ID=7 PBS_JOBID=7 PBS_NODEFILE=made", "pbs", "slurm"),
        ("SLURM_JOB_ID=7 PBS_JOBID=3.server PBS_NODEFILE=nodes", "slurm", "slurm"),
        ("SLURM_JOB_ID=7 PBS_JOBID=3.server PBS_NODEFILE=nodes", "pbs", "pbs"),
        ("PBS_JOBID=3.server PBS_NODEFILE=nodes", "slurm", "pbs"),
    ],
)
def test_the_scheduler(launched, variables, named, found):
    launched(variables)
    assert scheduler_of_this_job(named).name == found
