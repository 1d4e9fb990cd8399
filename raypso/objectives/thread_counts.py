"""Tell the libraries of a parallel simulator how many cores each evaluation has."""

import contextlib
import sys
from collections.abc import Iterator

from raypso.processes import environment

_VARIABLES = (
    "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
    "NUMEXPR_NUM_THREADS", "JULIA_NUM_THREADS", "RAYON_NUM_THREADS",
)  # fmt: skip


def thread_variables(cores: int | None, with_numba: bool = True) -> dict[str, str]:
    """numba raises if its variable changes in a process that has started its threads."""
    names = (*_VARIABLES, "NUMBA_NUM_THREADS") if with_numba else _VARIABLES
    return dict.fromkeys(names, str(cores)) if cores else {}


@contextlib.contextmanager
def threads_limited(cores: int | None) -> Iterator[None]:
    """For this process, whose libraries may have read their variables already."""
    with contextlib.ExitStack() as stack:
        if cores:
            from threadpoolctl import threadpool_limits

            if numba := sys.modules.get("numba"):
                stack.callback(numba.set_num_threads, numba.get_num_threads())
                numba.set_num_threads(min(cores, numba.config.NUMBA_NUM_THREADS))
            stack.enter_context(environment(thread_variables(cores, with_numba=False)))
            stack.enter_context(threadpool_limits(cores))
        yield
