"""Batch systems: a file for each family, listed in config/choices.py."""

import os
import shutil
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path

from raypso.config import choices
from raypso.config.cluster import Request
from raypso.errors import InputError, RunError

_ANSWER_SECONDS, _CANCELLING_SECONDS = 120, 10


class Scheduler(ABC):
    name: str
    job_variable: str  # holds the job's id inside a job
    submit_command: str
    cancel_command: str
    preamble: tuple[str, ...] = ()  # lines of a job's script, before the user's own

    @abstractmethod
    def directives(self, request: Request, name: str, gpus: int) -> list[str]:
        """`gpus` is for each chunk."""

    @abstractmethod
    def submit(self, script: Path, after: str | None) -> str:
        """Queue the script, to start once job `after` has ended in any way. Returns its id."""

    @abstractmethod
    def is_active(self, job: str) -> bool:
        """Whether the job is queued or running. Raises RunError if the scheduler does not say."""

    @abstractmethod
    def why_queued(self, job: str) -> tuple[str, bool]:
        """The scheduler's reason, if the job is waiting, and whether that can never pass."""

    def cancel(self, *jobs: str) -> bool:
        """Returns whether the scheduler agreed. A job may have ended, or a node lack the right."""
        try:
            ask(self.cancel_command, *jobs, seconds=_CANCELLING_SECONDS)
        except (InputError, RunError, OSError):
            return False
        return True

    def runs_this_job(self) -> bool:
        return self.job_variable in os.environ

    @abstractmethod
    def allotted(self) -> dict[str, int]:
        """Inside a job: the cores on each host, this host first."""

    @abstractmethod
    def remote(self, host: str) -> list[str]:
        """Inside a job: the words that run a program, given by its absolute path, on a host."""

    def launching_environment(self) -> dict[str, str]:
        """Inside a job: the environment for `remote` and for mpiexec."""
        return dict(os.environ)

    def mpi_variables(self, remote_shell: dict[str, str]) -> dict[str, str]:
        """What mpiexec needs to reach the other hosts. Under `remote_shell`, it uses `remote`.

        An MPI that was built without support for the scheduler would use ssh, which sites forbid.
        """
        return remote_shell


def ask(*command: str, cwd: Path | None = None, seconds: float = _ANSWER_SECONDS) -> str:
    try:
        done = subprocess.run(
            command, cwd=cwd, stdin=subprocess.DEVNULL, capture_output=True, text=True,
            timeout=seconds,
        )  # fmt: skip
    except FileNotFoundError:
        raise InputError(f"{command[0]} is not on PATH") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"{command[0]} gave no answer in {seconds} s") from None
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join((done.stderr or done.stdout).split())}")
    return done.stdout.strip()


def clock_time(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def installed_scheduler() -> str | None:
    # Slurm ships a qsub of its own, so it is looked for first.
    if shutil.which("sbatch") and not os.path.exists(
        os.environ.get("PBS_CONF_FILE", "/etc/pbs.conf")
    ):
        return "slurm"
    if not shutil.which("qsub"):
        return None
    try:
        return "pbs" if "pbs_version" in ask("qsub", "--version") else "torque"
    except RunError:
        return "torque"


def scheduler_named(name: str | None) -> Scheduler:
    """Where there is none, PBS: a dry run on a laptop still prints a script."""
    return choices.load(choices.SCHEDULERS, name or installed_scheduler() or "pbs")()


def scheduler_of_this_job(likeliest: str | None) -> Scheduler:
    for name in filter(None, (likeliest, *choices.SCHEDULERS)):
        if (scheduler := scheduler_named(name)).runs_this_job():
            return scheduler
    raise InputError("this is not a PBS or Slurm job; use raypso submit, or raypso run")
