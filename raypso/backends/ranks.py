"""Whether a launcher started this process, and with how many others."""

import functools
import os

from raypso.logs import log

SRUN_WITH_MPI = "give srun --mpi=pmix for Open MPI, or --mpi=pmi2 for MPICH and Intel MPI"

_SIZE_VARIABLES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE")
_RANK_VARIABLES = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "MV2_COMM_WORLD_RANK", "PMIX_RANK")
_STEP_SIZE = "SLURM_STEP_NUM_TASKS"


def _first_number(*names: str) -> int | None:
    return next((int(os.environ[n]) for n in names if os.environ.get(n, "").isdecimal()), None)


def launcher_rank() -> int | None:
    return _first_number(*_RANK_VARIABLES)


def launcher_size() -> int | None:
    # PMIx gives no size. A step's is that of the ranks only if they are srun's own tasks.
    by_srun = "PMIX_RANK" in os.environ and "slurm" in os.environ.get("PMIX_NAMESPACE", "slurm")
    return _first_number(*_SIZE_VARIABLES, *[_STEP_SIZE] * by_srun)


def is_launched() -> bool:
    return launcher_rank() is not None or launcher_size() is not None


def is_one_of_several_ranks() -> bool:
    return is_launched() and launcher_size() != 1


def is_a_task_of_srun() -> bool:
    return _STEP_SIZE in os.environ


def tasks_without_mpi() -> int:
    """How many tasks srun started, if they are several and it told them of no MPI."""
    tasks = _first_number(_STEP_SIZE) or 0
    return 0 if tasks == 1 or is_launched() else tasks


@functools.cache
def warn_of_tasks_without_mpi() -> None:
    """It is no error, since each task may have a problem of its own."""
    if tasks := tasks_without_mpi():
        log.warning(
            "srun started %d tasks without MPI, so each makes a whole run of its own. To share one "
            "run, %s; to keep them apart, set backend to local or ray", tasks, SRUN_WITH_MPI,
        )  # fmt: skip
