"""The words and variables that make each kind of mpiexec put our ranks where we want them."""

import functools
import re
import shlex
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
# A rank in udocker may have another user id, which PMIx refuses, and shares no memory.
UDOCKER_VARIABLES = {"PMIX_MCA_psec": "none", "PMIX_MCA_gds": "hash", "OMPI_MCA_btl": "self,tcp"}


def command(workers: dict[str, int], scratch: Path, in_a_container: bool) -> list[str]:
    """`workers` is the number of ranks on each host."""
    if not shutil.which("mpiexec"):
        raise RunError("mpiexec is not on PATH; add --setup 'module load ...' for your MPI")
    ranks = [host for host, count in workers.items() for _ in range(count)]
    (hosts := scratch / "hosts").write_text("\n".join(ranks) + "\n")
    words = ["mpiexec", *(container_options() if in_a_container else []), "-n", str(len(ranks))]
    if re.search("Open ?(MPI|RTE)", _version()):
        words += "--map-by", "seq"  # or it would fill each host's allotment before the next
        words += ["--leave-session-attached"]  # or its daemons would escape the scheduler
    # Intel's --hostfile does not count a host's lines, and Cray's launcher has no other flag.
    flag = "-machinefile" if re.search("Intel|HYDRA", _version()) else "--hostfile"
    return [*words, flag, str(hosts)]


def remote_shell(starters: dict[str, list[str]], scratch: Path) -> dict[str, str]:
    """Variables under which these words, which run a command on each host, stand in for ssh."""
    cases = "".join(
        f"{shlex.quote(host)}|{shlex.quote(host.partition('.')[0])}) shift; "
        f'exec {shlex.join(words)} /bin/sh -c "$*";;\n'
        for host, words in starters.items()
    )
    shell = scratch / "rsh"
    shell.write_text(f'#!/bin/sh\ncase "$1" in\n{cases}esac\nexit 255\n', errors="surrogateescape")
    shell.chmod(0o700)
    return {
        "HYDRA_LAUNCHER": "rsh",
        "HYDRA_LAUNCHER_EXEC": str(shell),
        "I_MPI_HYDRA_BOOTSTRAP": "rsh",
        "I_MPI_HYDRA_BOOTSTRAP_EXEC": str(shell),
        "OMPI_MCA_plm_rsh_agent": str(shell),
        "OMPI_MCA_plm_rsh_no_tree_spawn": "1",
        "PRTE_MCA_plm_ssh_agent": str(shell),
        "PRTE_MCA_plm_ssh_no_tree_spawn": "1",
    }


def container_options() -> list[str]:
    """Neither MPICH's open descriptor nor its shared memory reaches a rank in a container."""
    return ["-pmi-port", "-genv", "MPIR_CVAR_NOLOCAL", "1"] if "HYDRA" in _version() else []


@functools.cache
def _version() -> str:
    done = subprocess.run(["mpiexec", "--version"], stdin=subprocess.DEVNULL, capture_output=True)
    return done.stdout.decode(errors="replace")
