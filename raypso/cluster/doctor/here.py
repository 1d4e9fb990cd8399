"""The checks of this machine."""

import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec

from raypso.backends.machine import usable_cores
from raypso.cluster.doctor import MATCH_MPI, Finding
from raypso.cluster.schedulers import installed_scheduler
from raypso.processes import allowed_cores

_PROBE_SECONDS = 90
_RAY_PROBE = """
from raypso.backends.ray import runtime
import ray
with runtime.private(1, 100 << 20):
    print(ray.__version__)
"""
_GPU_PROBE = """
from raypso.kernels.cuda.gpu import SIMULATED, count_gpus
print(0 if SIMULATED else count_gpus())
"""
_MPI_PROBE = """
from raypso.backends.mpi.world import library_name, load_mpi
MPI = load_mpi()
if MPI.COMM_WORLD.rank == 0:
    print(MPI.COMM_WORLD.size, library_name(MPI))
"""


def examine() -> Iterator[Finding]:
    for check in _cores, _threads, _cache, _ray, _mpi, _gpu, _scheduler, _container:
        yield check()


def _probe(script: str, *launcher: str) -> tuple[bool, str]:
    """In a process of its own, since a broken library may crash or hang. Gives its last line."""
    command = [*launcher, sys.executable, "-c", script]
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=_PROBE_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return False, f"no answer in {_PROBE_SECONDS} s"
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    last = next((line for line in lines[::-1] if "Error" in line), lines[-1] if lines else "")
    return not done.returncode, last.partition("Error: ")[2] or last or f"status {done.returncode}"


def _cores() -> Finding:
    usable, present = usable_cores(), os.cpu_count() or 1
    seen = f"{usable} usable of {present}"
    if usable == present:
        return Finding("cores", "ok", seen)
    limit = "a CPU quota" if usable < len(allowed_cores()) else "the affinity mask"
    return Finding("cores", "ok", f"{seen}, by {limit}", "for more, ask the scheduler or engine")


def _threads() -> Finding:
    works, seen = _probe(
        "import numba, raypso.kernels.simd as s; print(numba.__version__, s.WORD_LANES * 32)"
    )
    if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
        return Finding("threads", "problem", "numba is switched off", "unset NUMBA_DISABLE_JIT")
    if not works:
        return Finding("threads", "problem", seen, "pip install --force-reinstall numba")
    version, bits = seen.split()
    layer = f"raypso's own threading layer on numba {version}, with {bits}-bit vectors"
    return Finding("threads", "ok", layer)


def _cache() -> Finding:
    works, seen = _probe("from raypso.kernels.jit import cache_directory as d; print(d())")
    if works and seen != "None":
        return Finding("cache", "ok", seen)
    fix = "set NUMBA_CACHE_DIR to a writable folder of your own"
    return Finding("cache", "problem", "none, so every run compiles the kernels", fix)


def _ray() -> Finding:
    works, seen = _probe(_RAY_PROBE)
    if works:
        return Finding("ray", "ok", f"{seen} starts")
    return Finding("ray", "problem", seen, "check that /tmp and /dev/shm have room, or use MPI")


def _mpi() -> Finding:
    loads, seen = _probe(_MPI_PROBE)
    launcher = shutil.which("mpiexec")
    if not loads or not launcher:
        seen = "mpiexec is not on PATH" if loads else seen.removeprefix("backend: ").split(";")[0]
        fix = "load your cluster's MPI module or set MPI4PY_LIBMPI; on a laptop, pip install mpich"
        return Finding("mpi", "problem" if launcher else "absent", seen, fix)
    library = seen.partition(" ")[2]
    works, seen = _probe(_MPI_PROBE, launcher, "-n", "2")
    if works and seen.startswith("2 "):
        return Finding("mpi", "ok", f"{library} matches {launcher}")
    cause = "each rank believes it is alone" if works else seen.split(";")[0]
    seen = f"{library} does not work with {launcher}: {cause}"
    return Finding("mpi", "problem", seen, MATCH_MPI)


def _gpu() -> Finding:
    if not find_spec("numba_cuda"):
        fix = 'only --device cuda needs it: pip install "raypso[cuda]"'
        return Finding("gpu", "absent", "numba-cuda is not installed", fix)
    works, seen = _probe(_GPU_PROBE)
    if works and seen != "0":
        return Finding("gpu", "ok", f"{seen} usable")
    fix = "only --device cuda needs one: check nvidia-smi and CUDA_VISIBLE_DEVICES"
    return Finding("gpu", *(("absent", "none is usable") if works else ("problem", seen)), fix)


def _scheduler() -> Finding:
    if name := installed_scheduler():
        return Finding("scheduler", "ok", name)
    fix = "submit from a login node; elsewhere, raypso submit --dry-run prints the script"
    return Finding("scheduler", "absent", "neither qsub nor sbatch is on PATH", fix)


def _container() -> Finding:
    if engines := [name for name in ("udocker", "apptainer") if shutil.which(name)]:
        return Finding("container", "ok", ", ".join(engines))
    fix = "only --container needs one: pip install udocker, or load the apptainer module"
    return Finding("container", "absent", "neither udocker nor apptainer is on PATH", fix)
