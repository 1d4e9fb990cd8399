"""Load MPI, and wait on it without burning a core."""

import contextlib
import functools
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from raypso.backends.ranks import launcher_rank, launcher_size
from raypso.errors import InputError, RunError

# How long a failed rank waits for the others to finish their evaluations before it aborts the job.
PATIENCE_SECONDS = 3.0
LONELY_SECONDS = 8.0  # before a rank says that the others have not come
_SPIN_SECONDS = 300e-6
_LONGEST_NAP = 2e-3


def why_waiting(rank: int | None, size: int | None) -> str:
    return (
        f"rank {rank} is waiting for all {size or 'the'} MPI ranks to call raypso, since they "
        'share the work; to run on this rank alone, pass comm=MPI.COMM_SELF or backend="local"'
    )


@contextlib.contextmanager
def _complaining() -> Iterator[None]:
    """MPI's start waits for every rank, and keeps the GIL, so only another process can say so."""
    if "mpi4py.MPI" in sys.modules or (launcher_size() or 1) == 1:
        yield
        return
    program = f"import select, sys; select.select([0], [], [], {LONELY_SECONDS})[0]"
    program += " or sys.exit(sys.argv[1])"
    text = why_waiting(launcher_rank(), launcher_size())
    with subprocess.Popen([sys.executable, "-I", "-S", "-c", program, text], stdin=subprocess.PIPE):
        yield


@functools.cache
def load_mpi() -> Any:
    try:
        with warnings.catch_warnings(), _complaining():
            warnings.simplefilter("ignore")  # a foreign launcher gets a clearer message below
            from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"backend: no MPI library could be loaded ({str(error).splitlines()[0]}); load your "
            "cluster's MPI module, set MPI4PY_LIBMPI, or on a laptop run: pip install mpich"
        ) from None
    size = MPI.COMM_WORLD.size
    if (launcher_size() or size) != size or (launcher_rank() or 0) >= size:
        raise InputError(
            f"backend: the launcher started {launcher_size() or 'several'} ranks, but the MPI "
            f"library ({library_name(MPI)}) sees {size}: the two do not match; use that "
            "library's own launcher, or point MPI4PY_LIBMPI at the launcher's library"
        )
    if MPI.Query_thread() < MPI.THREAD_MULTIPLE:
        raise RunError("the MPI library lacks MPI_THREAD_MULTIPLE, which raypso needs")
    return MPI


def library_name(mpi: Any) -> str:
    return " ".join(mpi.Get_library_version().splitlines()[0].split(", package")[0].split())


def wait_for(
    ready: Callable[[], Any], seconds: float = float("inf"), nap: float = _LONGEST_NAP
) -> Any:
    """Poll until `ready` gives something, or time is up.

    MPI's own waits spin, which starves ranks that share a core, and are deaf to signals.
    """
    began = time.perf_counter()
    while not (result := ready()) and (waited := time.perf_counter() - began) < seconds:
        if waited < _SPIN_SECONDS:
            os.sched_yield()
        else:
            time.sleep(min(waited / 16, nap))
    return result
