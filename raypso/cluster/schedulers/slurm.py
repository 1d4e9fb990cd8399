"""Slurm. A chunk is a task with several CPUs."""

import functools
import os
import re
from pathlib import Path

from raypso.cluster.schedulers import Scheduler, ask, clock_time
from raypso.config.cluster import Request
from raypso.errors import RunError

# srun would give a step only one task's part, and an MPI would believe the compatibility plugin.
_NARROWING = re.compile(
    r"(SLURM|SRUN)_((CPUS|GPUS|TRES)_PER_TASK|NTASKS_PER_\w+|(GPU|TRES)_BIND|EXACT)|PBS_.*"
)
_HOPELESS = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid|(QOS|Assoc)(Min|Max\w+PerJob)"
)


class Slurm(Scheduler):
    name = "slurm"
    job_variable = "SLURM_JOB_ID"
    submit_command, cancel_command = "sbatch", "scancel"

    def directives(self, request: Request, name: str, gpus: int) -> list[str]:
        place, _, exclusive = (request.place or "free").partition(":")
        options = {
            "job-name": name,
            "ntasks": request.chunks,
            "cpus-per-task": request.cores,
            "gpus-per-task": gpus,
            "nodes": {"pack": 1, "scatter": request.chunks}.get(place),
            "mem-per-cpu": request.memory and f"{-(-request.memory // request.cores)}M",
            "time": clock_time(request.walltime),
            "partition": request.queue,
            "account": request.account,
        }
        lines = [f"#SBATCH --{key}={value}" for key, value in options.items() if value]
        return lines + (["#SBATCH --exclusive"] if exclusive else [])

    def submit(self, script: Path, after: str | None) -> str:
        depend = [f"--dependency=afterany:{after}"] if after else []
        return ask("sbatch", "--parsable", *depend, script.name, cwd=script.parent).split(";")[0]

    def is_active(self, job: str) -> bool:
        try:
            state = ask("squeue", "--noheader", "--format=%t", "--jobs", job)
        except RunError as error:
            if "Invalid job id" in str(error):
                return False
            raise
        return state not in ("", "BF", "CA", "CD", "DL", "F", "NF", "OOM", "PR", "TO")

    def why_queued(self, job: str) -> tuple[str, bool]:
        reason = ask("squeue", "--noheader", "--states=PENDING", "--format=%r", "--jobs", job)
        return reason.removeprefix("None"), bool(_HOPELESS.match(reason))

    def _by_host(self, variable: str) -> dict[str, int]:
        hosts = ask("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
        groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ[variable])  # such as 8(x2),4
        counts = [int(count) for count, times in groups for _ in range(int(times or 1))]
        return dict(zip(hosts, counts, strict=True))

    def allotted(self) -> dict[str, int]:
        return self._by_host("SLURM_JOB_CPUS_PER_NODE")

    @functools.cached_property
    def _gpu_holders(self) -> dict[str, int]:
        """The chunks on each host, if each chunk has GPUs of its own."""
        has_gpus = re.fullmatch(r"([\w.-]+:)?\d+", os.environ.get("SLURM_GPUS_PER_TASK", ""))
        return self._by_host("SLURM_TASKS_PER_NODE") if has_gpus else {}

    def remote(self, host: str) -> list[str]:
        words = ["srun", "--nodes=1", "--ntasks=1", f"--nodelist={host}"]
        if chunks := self._gpu_holders.get(host):  # unasked, the task would get one chunk's
            kind, colon, each = os.environ["SLURM_GPUS_PER_TASK"].rpartition(":")
            words.append(f"--gpus={kind}{colon}{chunks * int(each)}")
        return words

    def launching_environment(self) -> dict[str, str]:
        """One task on each host starts all its workers, so it needs all that the job has there."""
        kept = {name: value for name, value in os.environ.items() if not _NARROWING.fullmatch(name)}
        return kept | {
            "SLURM_TASKS_PER_NODE": os.environ["SLURM_JOB_CPUS_PER_NODE"],  # Open MPI's slots
            "SLURM_CPU_BIND": "none",
            "SLURM_OVERLAP": "1",
            "SLURM_MPI_TYPE": "none",
            "SLURM_EXPORT_ENV": "ALL",
        }

    def mpi_variables(self, remote_shell: dict[str, str]) -> dict[str, str]:
        # An MPI's own call of srun cannot ask each host for another number of GPUs.
        if max(self._gpu_holders.values(), default=1) > 1:
            return remote_shell | {"OMPI_MCA_plm": "rsh", "PRTE_MCA_plm": "ssh"}
        return {"I_MPI_HYDRA_BOOTSTRAP": "slurm"}  # given a list of hosts, it would take ssh
