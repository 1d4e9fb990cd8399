"""A launcher may bind a rank to fewer cores than the user has asked it to use."""

import contextlib
import os
import re
from collections.abc import Iterator
from typing import Any

from raypso.backends.base import Backend
from raypso.backends.machine import threads_on
from raypso.backends.ranks import is_a_task_of_srun, is_launched, is_one_of_several_ranks
from raypso.config.settings import Settings
from raypso.logs import log
from raypso.objectives.thread_counts import Share, unclaimed_variables
from raypso.processes import allowed_cores

_CHOSEN_BY_VARIABLE = re.compile(r"(OMPI|PRTE)_MCA_\w*(binding|mapping|cpu_(set|list)|rank_?file)")
_CHOSEN_BY_FLAG = re.compile(
    r"--?(bind-?to|map-?by|cpu-(set|list)|cpus-per|rankfile|rf$)|hwloc_|rmaps_"
)


@contextlib.contextmanager
def room_for_threads(backend: Backend, settings: Settings) -> Iterator[None]:
    """Lifts the binding that Open MPI makes unasked, and warns of any other that is too narrow."""
    wanted, own = threads_on(1, settings), allowed_cores()
    if not (is_one_of_several_ranks() or settings.address):  # Ray's workers will share its cores
        wanted *= backend.workers_asked_for(settings)
    launcher = _open_mpi_launcher()
    # Only on its own host can the launcher's command line be read.
    is_chosen = backend.on_leader(lambda: not launcher or _binding_is_chosen(launcher))
    wider = set(launcher.cpu_affinity()) if launcher and not is_chosen else own
    with contextlib.ExitStack() as stack:
        if len(own) < wanted and own < wider:
            _bind(wider)
            stack.callback(_bind, own)
            # Libraries have counted their cores already.
            share = Share(unclaimed_variables(len(wider)), may_raise=True)
            stack.enter_context(share.libraries_set())
        is_narrow = len(allowed_cores()) < min(wanted, os.cpu_count() or 1)
        if is_narrow and backend.leads and (is_launched() or is_a_task_of_srun()):
            log.warning(
                "threads: %d are asked for, but this process is bound to %d of the cores; give "
                "mpiexec --bind-to none, or srun --cpus-per-task %d",
                wanted, len(allowed_cores()), wanted,
            )  # fmt: skip
        yield


def _open_mpi_launcher() -> Any:
    """The process that started this rank, which has all the cores that the job has here."""
    if "OMPI_COMM_WORLD_RANK" not in os.environ or not hasattr(os, "sched_setaffinity"):
        return None
    import psutil

    with contextlib.suppress(psutil.Error):
        for parent in psutil.Process().parents():
            if "OMPI_COMM_WORLD_RANK" not in parent.environ():
                return parent
    return None


def _binding_is_chosen(launcher: Any) -> bool:
    return any(map(_CHOSEN_BY_VARIABLE.match, launcher.environ())) or any(
        map(_CHOSEN_BY_FLAG.match, launcher.cmdline())
    )


def _bind(cores: set[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with contextlib.suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), cores)
