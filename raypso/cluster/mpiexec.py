"""The words and variables that make each kind of mpiexec put our ranks where we want them."""

import shutil
import subprocess
from pathlib import Path

from raypso.errors import RunError

# Ranks have threads, and jobs may share a node, so only the scheduler may bind them.
VARIABLES = {
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "I_MPI_PIN": "off",
    "I_MPI_JOB_RESPECT_PROCESS_PLACEMENT": "off",
}


def command(workers: dict[str, int], scratch: Path, in_a_container: bool) -> list[str]:
    """`workers` is the number of ranks on each host."""
    if not shutil.which("mpiexec"):
        raise RunError("mpiexec is not on PATH; add --setup 'module load ...' for your MPI")
    ranks = [host for host, count in workers.items() for _ in range(count)]
    (hosts := scratch / "hosts").write_text("\n".join(ranks) + "\n")
    version = _version()
    # Only Intel's -machinefile counts a host's lines, and Cray's launcher lacks that flag.
    flag = "-machinefile" if "Intel" in version or "HYDRA" in version else "--hostfile"
    options = container_options() if in_a_container else []
    return ["mpiexec", *options, "-n", str(len(ranks)), flag, str(hosts)]


def container_options() -> list[str]:
    """Neither MPICH's open descriptor nor its shared memory reaches a rank in a container."""
    return ["-pmi-port", "-genv", "MPIR_CVAR_NOLOCAL", "1"] if "HYDRA" in _version() else []


def _version() -> str:
    done = subprocess.run(["mpiexec", "--version"], stdin=subprocess.DEVNULL, capture_output=True)
    return done.stdout.decode(errors="replace")
