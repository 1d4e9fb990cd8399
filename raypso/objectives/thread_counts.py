"""Tell an objective's libraries and programs how many cores each evaluation has."""

import contextlib
import gc
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

from raypso.config.settings import Settings
from raypso.objectives.loading import Objective, calling
from raypso.objectives.ray_session import is_rays_preset
from raypso.processes import allowed_cores, environment

_OPENMP, _NUMBA = "OMP_NUM_THREADS", "NUMBA_NUM_THREADS"
_FALLING_BACK_ON_OPENMP = (
    "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS", "NUMEXPR_NUM_THREADS",
)  # fmt: skip
_VARIABLES = (_OPENMP, *_FALLING_BACK_ON_OPENMP, "JULIA_NUM_THREADS", "RAYON_NUM_THREADS", _NUMBA)


def thread_variables(cores: int | None) -> dict[str, str]:
    return dict.fromkeys(_VARIABLES, str(cores)) if cores else {}


def unclaimed_variables(cores: int, in_an_actor: bool = False) -> dict[str, str]:
    """Those of `thread_variables` on which the user has not spoken."""
    claimed = {name for name in _VARIABLES if os.environ.get(name)}
    if in_an_actor:
        claimed = {name for name in claimed if not is_rays_preset(name)}
    if _OPENMP in claimed:
        if "PBS_JOBID" in os.environ and os.environ[_OPENMP] == os.environ.get("NCPUS"):
            # PBS has set it for a whole chunk or MPI rank, which several evaluations may share.
            cores = min(cores, _number_in(_OPENMP) or cores)
            claimed.remove(_OPENMP)
        else:
            claimed.update(_FALLING_BACK_ON_OPENMP)
    return {name: n for name, n in thread_variables(cores).items() if name not in claimed}


def without_numba(variables: dict[str, str]) -> dict[str, str]:
    """Its variable is a ceiling, and must not change once its threads have started."""
    return {name: count for name, count in variables.items() if name != _NUMBA}


class Share(NamedTuple):
    """An evaluation's cores, as the variables that a new process would be given."""

    variables: dict[str, str]
    may_raise: bool = False  # else a library keeps a lower count, which the user may have set
    is_given: bool = False

    @contextlib.contextmanager
    def applied(self) -> Iterator[None]:
        """For this process, whose libraries may have read their variables already."""
        with self._numba_set(), self.libraries_set(), environment(without_numba(self.variables)):
            yield

    @contextlib.contextmanager
    def libraries_set(self) -> Iterator[None]:
        before = {}
        for library, name in self._libraries():
            before[library.filepath] = present = library.get_num_threads()
            if (cores := int(self.variables[name])) < present or self.may_raise:
                library.set_num_threads(cores)
        try:
            yield
        finally:
            for library, name in self._libraries():  # one that was loaded meanwhile read our count
                usual = _number_in(name) or _number_in(_OPENMP) or len(allowed_cores())
                library.set_num_threads(before.get(library.filepath, usual))

    def _libraries(self) -> Iterator[tuple[Any, str]]:
        if self.variables:
            from threadpoolctl import ThreadpoolController

            for library in ThreadpoolController().lib_controllers:
                name = f"{library.internal_api.upper()}_NUM_THREADS"
                if (name := name if name in _VARIABLES else _OPENMP) in self.variables:
                    yield library, name

    @contextlib.contextmanager
    def _numba_set(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if (numba := sys.modules.get("numba")) and _NUMBA in self.variables:
                cores = min(int(self.variables[_NUMBA]), numba.config.NUMBA_NUM_THREADS)
                is_fewer = cores < numba.config.NUMBA_NUM_THREADS
                # Asking numba starts its threads, after which a forked child cannot use them.
                if self.is_given or (is_fewer and _has_parallel_functions(numba)):
                    stack.callback(numba.set_num_threads, present := numba.get_num_threads())
                    numba.set_num_threads(cores if self.is_given else min(cores, present))
            yield


def share_of(objective: Objective, settings: Settings) -> Share:
    """A worker's threads are its cores, and the evaluations that it runs at once divide them."""
    if settings.evaluation_cores:
        return Share(thread_variables(settings.evaluation_cores), may_raise=True, is_given=True)
    cores = threads = settings.threads or 1
    is_compiled = objective.is_jitted and calling(objective, settings) == "compiled"
    is_on_our_threads = is_compiled and not objective.has_threads
    if settings.command or is_on_our_threads:
        cores //= min(threads, settings.most_at_once or threads)
    is_built_in = objective.function is None and not (settings.command or objective.constraints)
    if is_built_in or (settings.backend == "local" and _is_left_alone(settings, cores)):
        return Share({})
    in_an_actor = settings.backend == "ray"
    variables = unclaimed_variables(cores, in_an_actor)
    return Share(without_numba(variables) if is_on_our_threads else variables, in_an_actor)


def _is_left_alone(settings: Settings, cores: int) -> bool:
    """For a run in the caller's own process."""
    if not settings.command and threading.current_thread() is not threading.main_thread():
        return True  # runs side by side would restore each other's counts
    # One thread is how to have a parallel simulator use the whole machine.
    return settings.threads == 1 or cores >= len(allowed_cores())


def _number_in(name: str) -> int:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else 0


def _has_parallel_functions(numba: Any) -> bool:
    if getattr(numba.np.ufunc.parallel, "_is_initialized", True):
        return True
    kind = numba.core.registry.CPUDispatcher
    return any(type(o) is kind and o.targetoptions.get("parallel") for o in gc.get_objects())
