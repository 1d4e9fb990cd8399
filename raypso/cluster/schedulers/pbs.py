"""OpenPBS and PBS Pro, and Torque, which differs in how resources are asked for."""

import os
import re
from collections import Counter
from pathlib import Path

from raypso.cluster.schedulers import Scheduler, ask, clock_time
from raypso.config.cluster import Request
from raypso.errors import InputError, RunError


class Pbs(Scheduler):
    name = "pbs"
    job_variable = "PBS_JOBID"
    submit_command, cancel_command = "qsub", "qdel"
    preamble = ("unset OMP_NUM_THREADS # which PBS sets without knowing the workers",)

    def directives(self, request: Request, name: str, gpus: int) -> list[str]:
        options = self._resources(request, name, gpus)
        options += [f"-l walltime={clock_time(request.walltime)}"]
        options += [f"-q {request.queue}"] if request.queue else []
        options += [f"-A {request.account}"] if request.account else []
        return [f"#PBS {option}" for option in [*options, "-j oe", "-S /bin/bash"]]

    def _resources(self, request: Request, name: str, gpus: int) -> list[str]:
        # With mpiprocs = ncpus the node file has a line for each core, as Torque's has.
        select = f"-l select={request.chunks}:ncpus={request.cores}:mpiprocs={request.cores}"
        select += f":mem={request.memory}mb" if request.memory else ""
        select += f":ngpus={gpus}" if gpus else ""
        return [f"-N {name}", select, *([f"-l place={request.place}"] if request.place else [])]

    def submit(self, script: Path, after: str | None) -> str:
        depend = ["-W", f"depend=afterany:{after}"] if after else []
        if not (words := ask("qsub", *depend, script.name, cwd=script.parent).split()):
            raise RunError("qsub printed no job id")
        return words[-1]

    def is_active(self, job: str) -> bool:
        try:
            return not re.search(r"job_state = [FCX]", ask("qstat", "-f", job))
        except RunError as error:
            if re.search("Unknown Job Id|Job has finished", str(error)):
                return False
            raise

    def why_queued(self, job: str) -> tuple[str, bool]:
        status = ask("qstat", "-f", job).replace("\n\t", "")  # which continues a long line
        found = re.search(r"comment = ((Not Running|Can Never Run).*)", status)
        return (found[1], found[2] == "Can Never Run") if found else ("", False)

    def runs_this_job(self) -> bool:
        # Slurm's compatibility plugin sets PBS's variables too.
        slurms = os.environ.get("SLURM_JOB_ID")
        is_slurms = slurms == os.environ.get("PBS_JOBID") or "PBS_NODEFILE" not in os.environ
        return super().runs_this_job() and not (slurms and is_slurms)

    def _node_file(self) -> list[str]:
        try:
            return Path(os.environ["PBS_NODEFILE"]).read_text().split()
        except (KeyError, OSError):
            raise InputError("PBS_NODEFILE is missing: run this from the job's script") from None

    def allotted(self) -> dict[str, int]:
        return dict(Counter(self._node_file()))

    def remote(self, host: str) -> list[str]:
        return ["pbsdsh", "-n", str(self._node_file().index(host)), "--"]


class Torque(Pbs):
    name = "torque"

    def _resources(self, request: Request, name: str, gpus: int) -> list[str]:
        place, nodes, cores = request.place or "", request.chunks, request.cores
        if place.startswith("pack"):
            nodes, cores, gpus = 1, nodes * cores, nodes * gpus
        options = [
            f"-N {name[:15]}",
            f"-l nodes={nodes}:ppn={cores}" + f":gpus={gpus}" * bool(gpus),
        ]
        options += [f"-l mem={request.memory * request.chunks}mb"] if request.memory else []
        return options + (["-n"] if place.endswith("excl") else [])
