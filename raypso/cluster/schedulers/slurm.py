"""Slurm. A chunk is a task with several CPUs."""

import os
import re
from pathlib import Path

from raypso.cluster.schedulers import Scheduler, ask, clock_time
from raypso.config.cluster import Request
from raypso.errors import RunError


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

    def allotted(self) -> dict[str, int]:
        hosts = ask("scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]).split()
        # Such as 8(x2),4
        groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", os.environ["SLURM_JOB_CPUS_PER_NODE"])
        cores = [int(count) for count, times in groups for _ in range(int(times or 1))]
        return dict(zip(hosts, cores, strict=True))

    def remote(self, host: str) -> list[str]:
        step = "--nodes=1", "--ntasks=1", f"--cpus-per-task={self.allotted()[host]}", "--overlap"
        return ["srun", *step, f"--nodelist={host}"]
